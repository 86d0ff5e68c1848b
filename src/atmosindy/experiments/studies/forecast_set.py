"""One free forecast of a forecast set: the system that it runs, and what is kept of it."""

from __future__ import annotations

from dataclasses import replace

import xarray as xr

from atmosindy.cf.axes import recognise_dimensions
from atmosindy.cf.hints import Hints
from atmosindy.equation import EquationSystem
from atmosindy.forecast.result import Forecast
from atmosindy.terms.presets import PHYSICS

MAPPED_LEVEL = 500  # hPa, the level of the score V500 that the report leads with
HIGHEST_HECTOPASCALS = 2000  # No pressure in the atmosphere reaches this, so larger levels are in pascals.


def without_physics(system: EquationSystem) -> EquationSystem:
    """Return `system` without its terms for drag, diffusion and relaxation."""
    equations = []
    for equation in system:
        physics = PHYSICS.get(equation.lhs, ())
        dynamics = [term for term in equation.terms if term.name not in physics]
        equations.append(replace(equation, terms=dynamics))
    return EquationSystem(equations)


def maps(forecast: Forecast) -> xr.Dataset:
    """Reduce `forecast` to the northward wind on one level, which is small enough to keep.

    Returns:
        `v` and any `v_data` over (time, latitude, longitude), with the `lead` of each time.
    """
    coordinates = recognise_dimensions(forecast.fields, Hints())
    names = {kind: coordinate.dims[0] for kind, coordinate in coordinates.items()}
    fields = forecast.fields[[name for name in ("v", "v_data") if name in forecast.fields]]
    level = names.get("level")
    if level:
        units_per_hectopascal = 100 if fields[level].max() > HIGHEST_HECTOPASCALS else 1
        fields = fields.sel({level: MAPPED_LEVEL * units_per_hectopascal}, method="nearest")
        fields.attrs["level"] = float(fields[level]) / units_per_hectopascal
    fields = fields.transpose(names["time"], names["latitude"], names["longitude"])
    return fields.assign_coords(lead=(names["time"], forecast.leads))
