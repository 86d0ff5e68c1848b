"""Every term of an equation as a field on the data's own grid, with the residual."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from atmosindy.equation.equation import Equation
from atmosindy.equation.expressions import weighted_term, with_values_of_constants
from atmosindy.forecast.restart import load_like_the_fit, settings_like_the_fit
from atmosindy.grids.geometry import Curvilinear
from atmosindy.grids.trajectory import Trajectory
from atmosindy.io.loading import Fields
from atmosindy.settings.fit import DataSettings
from atmosindy.settings.forecast import ForecastSettings
from atmosindy.terms.algebra import Expression
from atmosindy.terms.frames import lazy_terms
from atmosindy.terms.units import coefficient_unit
from atmosindy.terms.vocabulary import Vocabulary


def runs_like_the_fit(equation: Equation, fields: Fields, options: dict[str, Any]) -> list[Trajectory]:
    """Load some `fields` on the levels and region of an `equation`'s fit, unless `options` say otherwise."""
    DataSettings.of(options)  # This refuses an unknown keyword.
    settings = settings_like_the_fit([equation], ForecastSettings.picked(options))
    trajectories = load_like_the_fit([equation], fields, settings)
    if not options.get("frames"):
        return trajectories
    parts = [(each, each.grid.time.part(slice(*options["frames"]))) for each in trajectories]
    return [replace(each, grid=replace(each.grid, axes=(time, *each.grid.axes[1:]))) for each, time in parts]


def columns_of(equation: Equation, vocabulary: Vocabulary) -> list[Expression]:
    """Each term of an `equation` times its coefficient, and then its left-hand side, in a `vocabulary`."""
    equation = with_values_of_constants(equation)
    return [*(weighted_term(term, vocabulary) for term in equation.terms), vocabulary.expand(equation.lhs)]


def budget(equation: Equation, fields: Fields, **options: Any) -> xr.Dataset:
    """Return the budget of an `equation` on some `fields`, read with these `options`."""
    budgets = [
        _of_one_run(equation, trajectory) for trajectory in runs_like_the_fit(equation, fields, options)
    ]
    return budgets[0] if len(budgets) == 1 else xr.concat(budgets, "trajectory", join="outer")


def _of_one_run(equation: Equation, trajectory: Trajectory) -> xr.Dataset:
    vocabulary = Vocabulary(trajectory)
    columns = columns_of(equation, vocabulary)
    lazy = lazy_terms(trajectory, columns)
    every = lazy.variable
    unit = coefficient_unit(with_values_of_constants(equation).lhs, "1", vocabulary)
    variables = {
        "lhs": (every[-1], equation.lhs),
        "terms": (every[:-1], "coefficient × term"),
        "residual": (every[-1] - every[:-1].sum("term", skipna=False), f"{equation.lhs} − Σ terms"),
    }
    for variable, meaning in variables.values():
        variable.attrs = {"long_name": meaning} | ({"units": unit} if unit else {})
    return xr.Dataset(
        {name: variable for name, (variable, _) in variables.items()},
        {"term": [term.name for term in equation.terms], **lazy.coords, **_places(trajectory)},
    )


def _places(trajectory: Trajectory) -> dict[str, Any]:
    """The latitude and the longitude of each point of a curvilinear grid."""
    geometry = trajectory.grid.geometry
    if not isinstance(geometry, Curvilinear):
        return {}
    y, x = trajectory.grid.axes[-2:]
    cells = geometry.cells(y.values, x.values)
    return {
        name: ((y.name, x.name), np.degrees(geometry.fields[role][cells]), {"units": unit})
        for name, role, unit in (("latitude", "y", "degrees_north"), ("longitude", "x", "degrees_east"))
    }
