"""One free forecast of an outlook: the system that it runs, and what is kept of it."""

from __future__ import annotations

from dataclasses import replace

import xarray as xr

from atmosindy.cf.axes import recognise_dimensions
from atmosindy.cf.hints import Hints
from atmosindy.equation import EquationSystem
from atmosindy.forecast.result import Forecast
from atmosindy.terms.presets import PHYSICS

MAPPED_LEVEL = 500


def without_physics(system: EquationSystem) -> EquationSystem:
    return EquationSystem(
        [
            replace(one, terms=[term for term in one.terms if term.name not in PHYSICS.get(one.lhs, ())])
            for one in system
        ]
    )


def maps(forecast: Forecast) -> xr.Dataset:
    """The northward wind on one level, over (time, latitude, longitude): small enough to keep."""
    names = {kind: one.dims[0] for kind, one in recognise_dimensions(forecast.fields, Hints()).items()}
    fields = forecast.fields[[name for name in ("v", "v_data") if name in forecast.fields]]
    if level := names.get("level"):
        in_pascals = 100 if fields[level].max() > 2000 else 1
        fields = fields.sel({level: MAPPED_LEVEL * in_pascals}, method="nearest")
        fields.attrs["level"] = float(fields[level]) / in_pascals
    return fields.transpose(names["time"], names["latitude"], names["longitude"]).assign_coords(
        lead=(names["time"], forecast.leads)
    )
