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
    if "zh" in labelled and _has_terrain(dataset):
        labelled["zh"].attrs["standard_name"] = "atmosphere_hybrid_height_coordinate"
    dataset = dataset.assign_coords(labelled)
    # With one row or one column, the run is two-dimensional.
    return dataset.squeeze([name for name in ("xh", "yh") if dataset.sizes[name] == 1], drop=True)


def _has_terrain(dataset: xr.Dataset) -> bool:
    """Over terrain zh is only nominal, and CM1 writes the true heights as zhval."""
    for name in ("zs", "zhval"):
        if name in dataset:
            heights = dataset[name].isel(time=0, zh=0, missing_dims="ignore")
            return bool(heights.max() > heights.min())
    return False
