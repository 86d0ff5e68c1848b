"""Bring the fields that a model keeps on the faces of its cells to their centres."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from atmosindy.cf.lazy import Cuts, computed, lazy_variable, read_cuts
from atmosindy.cf.marks import with_note

# The weights of the faces at ½, 1½ and 2½ cells from a centre, in interpolation of order 2, 4 and 6.
_MIDPOINT_WEIGHTS = {1: [1 / 2], 2: [9 / 16, -1 / 16], 3: [75 / 128, -25 / 256, 3 / 256]}
WIDEST_REACH = 3
# The share by which interpolation and the model's own averaging may make a term differ, on a resolved flow.
STAGGERING_ERROR = 1e-3


class Faces(NamedTuple):
    """How a dimension of faces lies among the centres.

    Attributes:
        centres: The name of the dimension of the centres.
        first_is_before: Whether the first face lies before the first centre, and not after it.
        vertical: Whether it counts levels. Models put their centres midway between those.
    """

    centres: Hashable
    first_is_before: bool
    vertical: bool = False


def unstaggered(
    dataset: xr.Dataset, faces: Mapping[Hashable, Faces], fluid: xr.Variable | None = None
) -> xr.Dataset:
    """Interpolate every field from faces to centres. Nothing is computed until it is read.

    Args:
        dataset: The data.
        faces: The dimensions of faces. Any that the data lack is passed over.
        fluid: Which centres lie in the fluid, if some are land. Those become missing.
    """
    present = {name: place for name, place in faces.items() if name in dataset.dims}
    if fluid is not None and not fluid.all():
        on_faces = [
            _faces_in_fluid(fluid, name, place, dataset.sizes[name])
            for name, place in present.items()
            if place.centres in fluid.dims
        ]
        return only_in_fluid(unstaggered(only_in_fluid(dataset, on_faces), faces), [fluid])
    moved: dict[Hashable, xr.Variable] = {}
    for name, field in dataset.data_vars.items():
        staggered = [dimension for dimension in field.dims if dimension in present]
        if not staggered or field.ndim == 1 or field.dtype.kind not in "fiu":
            continue
        variable = field.variable
        for dimension in staggered:
            place = present[dimension]
            count = dataset.sizes.get(place.centres, field.sizes[dimension] - place.first_is_before)
            variable = _at_centres(variable, dimension, place, count)
        moved[name] = variable
    result = dataset.drop_dims(list(present)).assign(moved)
    if not moved:
        return result
    return with_note(
        result,
        f"Moved from the faces of the cells to their centres: {', '.join(map(str, moved))}.",
        STAGGERING_ERROR,
    )


def only_in_fluid(dataset: xr.Dataset, masks: Sequence[xr.Variable]) -> xr.Dataset:
    """Make each field of a `dataset` missing outside the first of the `masks` whose dimensions it has."""
    masked = {}
    for name, field in dataset.data_vars.items():
        mask = next((mask for mask in masks if set(mask.dims) <= set(field.dims)), None)
        if mask is not None and field.dtype.kind in "fiu":
            masked[name] = computed(_missing_outside, [field.variable, mask], **field.attrs)
    return dataset.assign(masked)


def _missing_outside(values: np.ndarray, fluid: np.ndarray) -> np.ndarray:
    return np.where(fluid, values, np.nan)


def _faces_in_fluid(fluid: xr.Variable, dimension: Hashable, place: Faces, count: int) -> xr.Variable:
    """A face is on land only if both the cells beside it are, since a coast has a true zero."""
    axis = fluid.dims.index(place.centres)
    before = np.arange(count) - place.first_is_before
    beside = fluid.values.take(before, axis, mode="clip") | fluid.values.take(before + 1, axis, mode="clip")
    return xr.Variable([dimension if name == place.centres else name for name in fluid.dims], beside)


def _at_centres(variable: xr.Variable, dimension: Hashable, place: Faces, count: int) -> xr.Variable:
    face_count = variable.sizes[dimension]
    axis = variable.dims.index(dimension)
    widest = 1 if place.vertical else WIDEST_REACH

    def compute(cuts: Cuts) -> np.ndarray:
        after = np.arange(count)[cuts[place.centres]] + place.first_is_before  # the face after each centre
        low, high = max(after.min() - widest, 0), after.max() + widest
        own_cuts = {dimension if name == place.centres else name: cut for name, cut in cuts.items()}
        values = read_cuts(variable, own_cuts | {dimension: slice(low, high)})
        result: np.ndarray | None = None
        for reach in range(1, widest + 1):
            total = np.zeros((), values.dtype)
            for distance, weight in enumerate(_MIDPOINT_WEIGHTS[reach]):
                for indices in (after - 1 - distance, after + distance):
                    total = total + weight * values.take(indices - low, axis, mode="clip")
            # The widest stencil is used that lies within the grid and touches no land.
            fits = (after >= reach) & (after + reach <= face_count)
            usable = np.isfinite(total) & fits.reshape(
                [-1 if other == axis else 1 for other in range(values.ndim)]
            )
            result = total if result is None else np.where(usable, total, result)
        return np.asarray(result)

    sizes = {
        (place.centres if name == dimension else name): (count if name == dimension else size)
        for name, size in variable.sizes.items()
    }
    return lazy_variable(sizes, np.result_type(variable.dtype, np.float32), compute, variable.attrs, variable)


def declared_faces(dataset: xr.Dataset) -> dict[Hashable, Faces]:
    """Return the dimensions of faces that a `dataset` declares by the SGRID or the COMODO conventions."""
    faces: dict[Hashable, Faces] = {}
    for variable in dataset.variables.values():
        if variable.attrs.get("cf_role") != "grid_topology":
            continue
        for key in ("face_dimensions", "volume_dimensions", "vertical_dimensions"):
            pattern = r"(\w+):\s*(\w+)\s*\(padding:\s*(\w+)\)"
            for centres, nodes, padding in re.findall(pattern, str(variable.attrs.get(key, ""))):
                # The padding says at which ends there is one more centre.
                faces[nodes] = Faces(centres, padding in ("none", "high"), key == "vertical_dimensions")

    by_axis = {name: dataset[name].attrs for name in dataset.dims if name in dataset.variables}
    for name, attributes in by_axis.items():
        if not attributes.get("c_grid_axis_shift"):
            continue
        for other, others in by_axis.items():
            if others.get("axis") == attributes.get("axis") and not others.get("c_grid_axis_shift"):
                extra = dataset.sizes[name] - dataset.sizes[other]
                is_before = extra > 0 or (extra == 0 and float(attributes["c_grid_axis_shift"]) < 0)
                faces[name] = Faces(other, is_before, attributes.get("axis") == "Z")
    return faces
