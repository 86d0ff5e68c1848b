"""Oceananigans: a C grid whose dimensions are named for their axis and their place in the cell."""

from __future__ import annotations

from collections.abc import Hashable

import xarray as xr

from atmosindy.cf.axes import PERIODIC
from atmosindy.grids.staggering import Faces, unstaggered

# The names of the centres and the faces along each axis, as they are now and as they were before version
# 0.96.
_DIMENSIONS = [
    ("x", "x_caa", "x_faa"),
    ("y", "y_aca", "y_afa"),
    ("z", "z_aac", "z_aaf"),
    ("longitude", "λ_caa", "λ_faa"),
    ("latitude", "φ_aca", "φ_afa"),
    ("x", "xC", "xF"),
    ("y", "yC", "yF"),
    ("z", "zC", "zF"),
]


def recognises(dataset: xr.Dataset) -> bool:
    """Tell whether a `dataset` has Oceananigans's dimensions."""
    return any({centres, faces} <= set(dataset.dims) for _, centres, faces in _DIMENSIONS) or (
        "Oceananigans" in dataset.attrs and any(centres in dataset.dims for _, centres, _ in _DIMENSIONS)
    )


def adapt(dataset: xr.Dataset) -> xr.Dataset:
    """Unstagger a `dataset`, and name its axes. An axis with as many faces as centres is periodic."""
    dataset = dataset.drop_vars([name for name in dataset.data_vars if str(name).startswith("Δ")])
    faces: dict[Hashable, Faces] = {}
    names = {}
    for axis, centres, of_faces in _DIMENSIONS:
        if centres not in dataset.dims:
            continue
        is_periodic = axis != "z" and dataset.sizes.get(of_faces) == dataset.sizes[centres] > 1
        faces[of_faces] = Faces(centres, first_is_before=True, vertical=axis == "z", periodic=is_periodic)
        names[centres] = axis
        if is_periodic:
            dataset = dataset.assign_coords(
                {centres: dataset[centres].assign_attrs({PERIODIC: dataset.sizes[centres]})}
            )
    dataset = unstaggered(dataset, faces).rename(names)
    flat = [axis for axis in names.values() if dataset.sizes[axis] == 1]
    return dataset.squeeze(flat, drop=True)
