"""NEMO: a C grid on the ocean, with one file for each kind of point."""

from __future__ import annotations

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from atmosindy.cf import marks
from atmosindy.cf.marks import with_note
from atmosindy.grids.staggering import Faces, only_in_fluid, unstaggered
from atmosindy.runtime.errors import setting

# Each current along x, with that along y. The first pair that the data hold is their u and v.
_CURRENTS = {"uo": "vo", "uoce": "voce", "vozocrtx": "vomecrty", "uos": "vos", "ssu": "ssv"}
CONVENTIONS = {name: {"units": "m s-1"} for pair in _CURRENTS.items() for name in pair}
_DEPTHS = ("deptht", "depthu", "depthv")
_PLACES = {"nav_lat": "degrees_north", "nav_lon": "degrees_east"}
# Version 5 adds the name of its grid to each axis and place, as in x_grid_T.
_GRID_SUFFIX = re.compile(r"(?<=.)_grid_[TUVW]\w*")


def recognises(dataset: xr.Dataset) -> bool:
    """Tell whether a `dataset` has NEMO's coordinates, or is its mesh."""
    names = {_GRID_SUFFIX.sub("", str(name)) for name in (*dataset.dims, *dataset.variables)}
    is_mesh = "tmask" in names and dataset["tmask"].ndim == 4
    return {"x", "y"} <= names and ({"time_counter", "nav_lat"} <= names or is_mesh)


def adapt_file(dataset: xr.Dataset) -> xr.Dataset:
    """Bring the U or V points of a `dataset` to the T points, which lie half a cell before them."""
    if marks.CENTRED.of(dataset):
        return dataset
    if "tmask" in dataset and dataset.sizes.get("time_counter", 1) == 1:
        sea = dataset["tmask"].values  # The mesh file serves only for its land.
        return xr.Dataset({"tmask": (("depth", "y", "x"), sea.reshape(-1, *sea.shape[-2:]))})
    dataset = _on_one_grid(dataset.reset_coords())
    places = {name: dataset[name].values.astype(float) for name in _PLACES}
    dataset = dataset.drop_vars(list(_PLACES))

    currents = {"x": list(_CURRENTS), "y": list(_CURRENTS.values())}
    staggered = [axis for axis, names in currents.items() if any(name in dataset for name in names)]
    if len(staggered) == 1:  # A file with both currents has been put on the T points already.
        (axis,) = staggered
        dataset = unstaggered(
            dataset.rename_dims({axis: "faces"}), {"faces": Faces(axis, first_is_before=False)}
        )
        for name, values in places.items():
            steps = np.gradient(np.unwrap(values, period=360, axis="yx".index(axis)), axis="yx".index(axis))
            places[name] = values - steps / 2
    coordinates = {name: (("y", "x"), places[name], {"units": units}) for name, units in _PLACES.items()}
    return marks.CENTRED.set(dataset.assign_coords(coordinates), True)


def _on_one_grid(dataset: xr.Dataset) -> xr.Dataset:
    """The fields and places under plain names. Any on a smaller grid, such as its inner part, is left out."""
    shape = max(field.shape for name, field in dataset.data_vars.items() if str(name).startswith("nav_lat"))
    fields: dict[Hashable, xr.Variable] = {}
    left_out = []
    for name, field in dataset.data_vars.items():
        dimensions = ["depth" if one in _DEPTHS else _GRID_SUFFIX.sub("", str(one)) for one in field.dims]
        if dimensions[-2:] != ["y", "x"]:
            continue
        if field.shape[-2:] == shape:
            variable = fields[_GRID_SUFFIX.sub("", str(name))] = field.variable.copy(deep=False)
            variable.dims = tuple(dimensions)
        elif not str(name).startswith("nav_"):
            left_out.append(str(name))
    labels = {
        "depth" if name in _DEPTHS else name: coordinate
        for name, coordinate in dataset.coords.items()
        if name in (*_DEPTHS, "depthw", "time_counter")
    }
    coordinates = {name: (name, one.values, one.attrs) for name, one in labels.items()}
    result = xr.Dataset(fields, coordinates, dataset.attrs)
    return (
        with_note(result, f"Left out, as they lie on a smaller grid: {', '.join(left_out)}.")
        if left_out
        else result
    )


def adapt(dataset: xr.Dataset) -> xr.Dataset:
    """Pair the currents of a `dataset`, and mask its land if the mesh file came with it."""
    dataset = dataset.copy()
    pairs = [(x, y) for x, y in _CURRENTS.items() if x in dataset and y in dataset]
    for x, y in pairs:
        dataset[x] = marks.PARTNER.set(dataset[x], y)
        for name, axis in ((x, "x"), (y, "y")):
            if (x, y) == pairs[0]:
                dataset[name].attrs.setdefault("standard_name", f"sea_water_{axis}_velocity")
            else:
                dataset[name] = marks.AUXILIARY.set(dataset[name], True)
    if "tmask" in dataset:
        sea = dataset["tmask"].variable > 0
        return only_in_fluid(dataset.drop_vars("tmask"), [sea, sea.isel(depth=0)])

    first = dataset.isel(time_counter=0, missing_dims="ignore")
    with_zeros = [str(name) for name, field in first.data_vars.items() if 0 < (field == 0).mean() < 1]
    if not with_zeros:
        return dataset
    return with_note(
        dataset,
        f"Land seems to be stored as zeros in {', '.join(with_zeros)}. Add mesh_mask.nc as one more FILE, or "
        f"{setting('mask', 0)}.",
    )
