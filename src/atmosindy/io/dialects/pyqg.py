"""PyQG's `to_dataset()`: layers on a periodic plane, beside their spectra and their background flow."""

from __future__ import annotations

from collections.abc import Hashable

import xarray as xr

from atmosindy.cf.axes import PERIODIC
from atmosindy.cf.variables import AUXILIARY

_WINDS = {"u": "x_wind", "v": "y_wind"}


def recognises(dataset: xr.Dataset) -> bool:
    """Tell whether a `dataset` has PyQG's attributes."""
    return any(str(key).startswith("pyqg:") for key in dataset.attrs) and "lev" in dataset.coords


def adapt(dataset: xr.Dataset) -> xr.Dataset:
    """Keep what a `dataset` holds on the grid. Its u and v are the departures from the background flow."""
    fields: dict[Hashable, xr.DataArray] = {}
    for name, field in dataset.data_vars.items():
        if name in _WINDS:
            fields[name] = field.assign_attrs(standard_name=_WINDS[str(name)])
        elif name == "q":
            fields[name] = field
        elif {"x", "y"} <= set(field.dims):
            # The others are these three over again: with the background, or as their tendency.
            fields[name] = field.assign_attrs({AUXILIARY: 1})
    result = xr.Dataset(fields, attrs=dataset.attrs)
    for axis in "xy":
        attributes = {"units": "m", PERIODIC: dataset.attrs.get(f"pyqg:n{axis}", 0)}
        result = result.assign_coords({axis: (axis, result[axis].values, attributes)})
    if "lev" in result.dims:
        result = result.assign_coords(
            lev=("lev", result["lev"].values, {"standard_name": "model_level_number", "units": "1"})
        )
    return result
