"""MPAS: cells whose places are in radians, beside edges and vertices that are not used."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

_STANDARD_NAMES = {
    "uReconstructZonal": "eastward_wind",
    "uReconstructMeridional": "northward_wind",
    "velocityZonal": "eastward_sea_water_velocity",
    "velocityMeridional": "northward_sea_water_velocity",
}


def recognises(dataset: xr.Dataset) -> bool:
    """Tell whether a `dataset` has MPAS's cells with their places."""
    return {"latCell", "lonCell"} <= dataset.variables.keys()


def adapt(dataset: xr.Dataset) -> xr.Dataset:
    """Keep the fields that a `dataset` has on its cells and that change with time."""
    fields = {}
    for name, field in dataset.data_vars.items():
        if (
            "nCells" in field.dims
            and ("Time" in field.dims or "Time" not in dataset.dims)
            and name not in ("latCell", "lonCell")
        ):
            described = {"standard_name": _STANDARD_NAMES[name]} if name in _STANDARD_NAMES else {}
            fields[name] = field.assign_attrs(described)
    places: dict[Hashable, Any] = {
        "latCell": ("nCells", np.degrees(dataset["latCell"].values), {"units": "degrees_north"}),
        "lonCell": ("nCells", np.degrees(dataset["lonCell"].values), {"units": "degrees_east"}),
    }
    if "nVertLevels" in dataset.dims:
        attributes = {"standard_name": "model_level_number", "long_name": "hybrid level", "units": "1"}
        places["nVertLevels"] = ("nVertLevels", np.arange(dataset.sizes["nVertLevels"]), attributes)
    result = xr.Dataset(fields, attrs=dataset.attrs).assign_coords(places)
    return result.squeeze("Time") if result.sizes.get("Time") == 1 and "Time" not in result.coords else result
