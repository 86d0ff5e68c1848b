"""CM1: a flat C grid, whose centres end in h and whose faces end in f."""

from __future__ import annotations

from collections.abc import Hashable

import xarray as xr

from atmosindy.grids.staggering import Faces, unstaggered


def recognises(dataset: xr.Dataset) -> bool:
    """Tell whether a `dataset` has CM1's dimensions."""
    return "CM1 version" in dataset.attrs and {"xh", "yh"} <= set(dataset.dims)


def adapt(dataset: xr.Dataset) -> xr.Dataset:
    """Unstagger a `dataset`, and label its axes."""
    faces: dict[Hashable, Faces] = {
        f"{axis}f": Faces(f"{axis}h", True, vertical=axis == "z") for axis in "xyz"
    }
    dataset = unstaggered(dataset, faces).drop_dims("one", errors="ignore")
    labelled = {
        f"{axis}h": dataset[f"{axis}h"].assign_attrs(axis=axis.upper())
        for axis in "xyz"
        if f"{axis}h" in dataset.coords
    }
    return dataset.assign_coords(labelled)
