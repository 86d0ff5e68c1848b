"""pySPEEDY: CF's standard names stand in `long_name`, and the model's own in `standard_name`."""

from __future__ import annotations

import xarray as xr

_UNITS = {"ps_grid": "Pa", "phi_grid": "m"}


def recognises(dataset: xr.Dataset) -> bool:
    """Tell whether a `dataset` has pySPEEDY's names."""
    return any(
        field.attrs.get("standard_name") in ("u_grid", "t_grid") for field in dataset.data_vars.values()
    )


def adapt(dataset: xr.Dataset) -> xr.Dataset:
    """Give the fields of a `dataset` their standard names and units."""
    fields = {}
    for name, field in dataset.data_vars.items():
        own = str(field.attrs.get("standard_name"))
        if own.endswith("_grid"):
            units = {"units": _UNITS[own]} if own in _UNITS and "units" not in field.attrs else {}
            fields[name] = field.assign_attrs(units, standard_name=field.attrs.get("long_name", ""))
    return dataset.assign(fields)
