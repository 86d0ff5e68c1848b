"""Oceananigans: a C grid whose dimensions are named for their axis and their place in the cell."""

from __future__ import annotations

from collections.abc import Hashable

import xarray as xr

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
_OF_THE_GRID = ("Δ", "inactive_nodes", "peripheral_nodes")


def recognises(dataset: xr.Dataset) -> bool:
    """Tell whether a `dataset` has Oceananigans's dimensions."""
    return any({centres, faces} <= set(dataset.dims) for _, centres, faces in _DIMENSIONS) or (
        "Oceananigans" in dataset.attrs and any(centres in dataset.dims for _, centres, _ in _DIMENSIONS)
    )


def adapt(dataset: xr.Dataset) -> xr.Dataset:
    """Mask the solid cells of a `dataset`, unstagger it, and name its axes.

    No axis is taken to wrap round. A periodic one has as many faces as centres, but so has a part of any.
    """
    fluid = ~dataset.variables["inactive_nodes_ccc"].astype(bool) if "inactive_nodes_ccc" in dataset else None
    of_the_grid = [name for name in dataset.data_vars if str(name).startswith(_OF_THE_GRID)]
    faces: dict[Hashable, Faces] = {}
    names = {}
    for axis, centres, of_faces in _DIMENSIONS:
        if centres in dataset.dims:
            faces[of_faces] = Faces(centres, first_is_before=True, vertical=axis == "z")
            names[centres] = axis
    dataset = unstaggered(dataset.drop_vars(of_the_grid), faces, fluid).rename(names)
    flat = [axis for axis in names.values() if dataset.sizes[axis] == 1]
    return dataset.squeeze(flat, drop=True)
