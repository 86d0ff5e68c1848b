"""The order of authority in reading a file. A lower source never overrules a higher one.

1. The user's option.
2. The file's own attributes and coordinates. Of several files, those that hold the record outrank a grid
file.
3. The model's documented convention.
4. A guess, which whoever makes it must state in a note, with the option that overrules it.

A dialect only declares its conventions. They are applied here, and it then reads the attributes that result.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from atmosindy.cf import marks
from atmosindy.cf.hints import Hints
from atmosindy.cf.variables import standard_name_of
from atmosindy.runtime.errors import InputError, separate_runs

# The attributes that a model's manual gives each of its variables.
Conventions = Mapping[str, Mapping[str, str]]

# The global attributes that enter a result. Files may differ in any other, such as their history.
_PHYSICAL = re.compile(
    r"(sphere|earth)_radius|rotation_rate|on_a_sphere|f|beta|D[XY]|MAP_PROJ|GRID_ID|hc|Cs_r|sc_r|Vtransform"
    r"|VertCoordType|healpix_\w+|pyqg:(beta|delta|rd|rek|L|W|n[xyz]|dt|filterfac)"
)


def with_conventions(dataset: xr.Dataset, conventions: Conventions, hints: Hints) -> xr.Dataset:
    """Describe variables by a model's `conventions`, where the `dataset` and the `hints` are silent."""
    dataset = dataset.copy()
    for name in conventions.keys() & dataset.variables.keys():
        variable = dataset.variables[name]
        stated = {key: value for key, value in variable.attrs.items() if str(value).strip()}
        if standard_name := standard_name_of(variable):
            stated["standard_name"] = standard_name
        if name in hints.units:
            stated["units"] = hints.units[name]
        variable.attrs = {**conventions[name], **stated}
    return dataset


def common_attributes(records: Sequence[xr.Dataset], grids: Sequence[xr.Dataset]) -> dict[Hashable, Any]:
    """Return the global attributes of several files, whatever their order.

    Args:
        records: The files that hold fields in time.
        grids: The others, which speak only where those are silent.

    Raises:
        InputError: If files of equal rank disagree on an attribute that enters the result.
    """
    attributes: dict[Hashable, Any] = {}
    for parts in (grids, records):
        for key in {key: None for part in parts for key in part.attrs}:
            first, *others = (part.attrs[key] for part in parts if key in part.attrs)
            differing = [other for other in others if not _agree(first, other)]
            if differing and _PHYSICAL.fullmatch(str(key)):
                raise InputError(
                    f"The files disagree on the attribute {key}: {first} and {differing[0]}. Correct one, or "
                    f"fit them as {separate_runs()}."
                )
            if not differing or str(key).startswith(marks.PREFIX):
                attributes[key] = first
    parts = [*records, *grids]
    notes = dict.fromkeys(note for part in parts for note in marks.NOTES.of(part).splitlines())
    attributes |= marks.NOTES.as_attribute("\n".join(notes))
    return attributes | marks.READING_ERROR.as_attribute(max(map(marks.READING_ERROR.of, parts)))


def _agree(first: Any, second: Any) -> bool:
    one, other = np.asarray(first), np.asarray(second)
    if one.dtype.kind in "fiu" and other.dtype.kind in "fiu" and one.shape == other.shape:
        # One may be in single precision.
        return bool(np.allclose(one, other, rtol=1e-6, atol=0, equal_nan=True))
    return str(first) == str(second)
