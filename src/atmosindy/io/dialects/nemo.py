"""NEMO: a C grid on the ocean, with one file for each kind of point."""

from __future__ import annotations

import numpy as np
import xarray as xr

from atmosindy.cf.lazy import computed
from atmosindy.grids.staggering import Faces, unstaggered

_CURRENTS = {"x": ("uo", "uoce", "vozocrtx", "uos", "ssu"), "y": ("vo", "voce", "vomecrty", "vos", "ssv")}
_DEPTHS = ("deptht", "depthu", "depthv")
_PLACES = {"nav_lat": "degrees_north", "nav_lon": "degrees_east"}


def recognises(dataset: xr.Dataset) -> bool:
    """Tell whether a `dataset` has NEMO's coordinates."""
    return {"x", "y", "time_counter"} <= set(dataset.dims) and "nav_lat" in dataset.variables


def adapt_file(dataset: xr.Dataset) -> xr.Dataset:
    """Bring the U or V points of a `dataset` to the T points, which lie half a cell before them."""
    if "tmask" in dataset:  # The mesh file serves only for its land.
        sea = dataset["tmask"].isel(time_counter=0, drop=True).reset_coords(drop=True)
        return xr.Dataset({"tmask": (("depth", "y", "x"), sea.values)})
    if "atmosindy_centred" in dataset.attrs:
        return dataset
    depth = next((name for name in _DEPTHS if name in dataset.dims), None)
    dataset = dataset.rename({depth: "depth"} if depth else {}).reset_coords()
    places = {name: dataset[name].values.astype(float) for name in _PLACES}
    unused = [
        name for name in dataset.data_vars if not {"x", "y"} <= set(dataset[name].dims) or name in _PLACES
    ]
    dataset = dataset.drop_vars(unused).drop_vars(["x", "y"], errors="ignore").copy()

    staggered = [axis for axis, names in _CURRENTS.items() if any(name in dataset for name in names)]
    for axis in staggered:
        current = next(name for name in _CURRENTS[axis] if name in dataset)
        dataset[current].attrs["standard_name"] = f"sea_water_{axis}_velocity"
    if len(staggered) == 1:  # A file with both currents has been put on the T points already.
        (axis,) = staggered
        dataset = unstaggered(
            dataset.rename_dims({axis: "faces"}), {"faces": Faces(axis, first_is_before=False)}
        )
        for name, values in places.items():
            steps = np.gradient(np.unwrap(values, period=360, axis="yx".index(axis)), axis="yx".index(axis))
            places[name] = values - steps / 2
    coordinates = {name: (("y", "x"), places[name], {"units": units}) for name, units in _PLACES.items()}
    return dataset.assign_coords(coordinates).assign_attrs(atmosindy_centred=1)


def adapt(dataset: xr.Dataset) -> xr.Dataset:
    """Mask the land in a `dataset`, if the mesh file came with it."""
    if "tmask" not in dataset:
        return dataset
    sea = dataset["tmask"].variable > 0
    dataset = dataset.drop_vars("tmask")
    masked = {}
    for name, field in dataset.data_vars.items():
        mask = sea if "depth" in field.dims else sea.isel(depth=0)
        masked[name] = computed(
            lambda values, sea: np.where(sea, values, np.nan), [field.variable, mask], **field.attrs
        )
    return dataset.assign(masked)
