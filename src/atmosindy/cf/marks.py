"""The attributes by which a reader tells the later steps what it found. Each is declared here, with its type.

They are attributes so that they survive whatever a user does to a dataset between opening and fitting it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import xarray as xr

Value = TypeVar("Value")
Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)
PREFIX = "atmosindy_"


@dataclass(frozen=True)
class Mark(Generic[Value]):
    """One attribute. Where it is absent, it reads as `kind()`: empty, zero or false."""

    name: str
    kind: Callable[..., Value]

    @property
    def key(self) -> str:
        """Its key among the attributes."""
        return PREFIX + self.name

    def of(self, holder: xr.Dataset | xr.DataArray | xr.Variable) -> Value:
        """Its value on a dataset or a variable."""
        return self.kind(holder.attrs[self.key]) if self.key in holder.attrs else self.kind()

    def as_attribute(self, value: Value) -> dict[Any, Any]:
        """Attributes that hold this `value`. NetCDF has no booleans."""
        return {self.key: int(value) if isinstance(value, bool) else value}

    def set(self, holder: Labelled, value: Value) -> Labelled:
        """A shallow copy of a dataset or an array, with this `value`."""
        return holder.assign_attrs(self.as_attribute(value))


# On a dataset.
NOTES = Mark("notes", str)  # sentences for the user, one a line
READING = Mark("reading", str)  # the user's hints and the source files, as JSON
READING_ERROR = Mark("reading_error", float)  # the share by which regridding may make a term err
ADDRESS = Mark("address", str)  # of a remote store
DIALECT = Mark("dialect", str)  # the model whose layout has been turned into CF
FORMAT = Mark("format", str)  # "table" or "arrays", for files that do not label their axes
TO_PRESSURE = Mark("to_pressure", str)  # the pressures to which the levels have been interpolated
LONE_FRAME = Mark("lone_frame", bool)  # the file holds one frame of a series, and no time
CENTRED = Mark("centred", bool)  # the file's fields have been moved to the centres of the cells

# On a field.
AUXILIARY = Mark("auxiliary", bool)  # a term may name it, but it is no standard field and joins no preset
DERIVED = Mark("derived", str)  # the theory from which we computed it
PARTNER = Mark("y_component", str)  # on the x component of a vector, the name of its y component

# On a coordinate.
PERIODIC = Mark("periodic", int)  # the length of the whole axis that wraps round, since a part does not
PLACE_IN_BOUNDS = Mark("timing", str)  # where the step that a mean covers lies, as `Trajectory.step_timing`
X_IS_REVERSED = Mark("x_is_reversed", bool)  # on a latitude: the grid's x axis runs against its columns

# The names of two coordinates of ours.
ANGLE = PREFIX + "angle"  # of the grid's x axis, anticlockwise from east
DEPTH = PREFIX + "depth"  # of every point of an ocean model; its attribute `level` names the dimension


def with_note(dataset: xr.Dataset, note: str, error: float = 0.0) -> xr.Dataset:
    """Record something that was done to a dataset while reading it.

    Args:
        dataset: The data.
        note: A sentence for the user.
        error: The share by which that may make a term err.
    """
    dataset = NOTES.set(dataset, f"{NOTES.of(dataset)}\n{note}".strip())
    return READING_ERROR.set(dataset, max(error, READING_ERROR.of(dataset)))
