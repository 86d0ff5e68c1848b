"""MPAS: cells whose places are in radians, beside edges and vertices that are not used."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

CONVENTIONS = {
    "latCell": {"standard_name": "latitude", "units": "radian"},
    "lonCell": {"standard_name": "longitude", "units": "radian"},
    "xCell": {"axis": "X", "units": "m"},
    "yCell": {"axis": "Y", "units": "m"},
    "pressure": {"standard_name": "air_pressure", "units": "Pa"},
    "uReconstructZonal": {"standard_name": "eastward_wind"},
    "uReconstructMeridional": {"standard_name": "northward_wind"},
    "velocityZonal": {"standard_name": "eastward_sea_water_velocity"},
    "velocityMeridional": {"standard_name": "northward_sea_water_velocity"},
}


def recognises(dataset: xr.Dataset) -> bool:
    """Tell whether a `dataset` has MPAS's cells with their places."""
    return set(_places(dataset)) <= dataset.variables.keys()


def _places(dataset: xr.Dataset) -> tuple[str, str]:
    is_planar = str(dataset.attrs.get("on_a_sphere")).strip().upper() == "NO"
    return ("yCell", "xCell") if is_planar else ("latCell", "lonCell")


def adapt(dataset: xr.Dataset) -> xr.Dataset:
    """Keep the fields that a `dataset` has on its cells and that change with time."""
    fields = {
        name: field.reset_coords(drop=True)
        for name, field in dataset.data_vars.items()
        if "nCells" in field.dims
        and ("Time" in field.dims or "Time" not in dataset.dims)
        and name not in ("latCell", "lonCell", "xCell", "yCell", "zCell")
    }
    places: dict[Hashable, Any] = {name: dataset.variables[name] for name in _places(dataset)}
    if "nVertLevels" in dataset.dims:
        attributes = {"standard_name": "model_level_number", "long_name": "hybrid level", "units": "1"}
        places["nVertLevels"] = ("nVertLevels", np.arange(dataset.sizes["nVertLevels"]), attributes)
    result = xr.Dataset(fields, attrs=dataset.attrs).assign_coords(places)
    return result.squeeze("Time") if result.sizes.get("Time") == 1 and "Time" not in result.coords else result
