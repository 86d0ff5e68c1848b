"""The values of terms on whole frames of the grid, by centred differences."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from atmosindy.grids.trajectory import Trajectory
from atmosindy.io.loading import Fields, load
from atmosindy.settings.fit import DataSettings
from atmosindy.settings.options import takes
from atmosindy.terms.algebra import Expression
from atmosindy.terms.pointwise import Pointwise
from atmosindy.terms.stencils import derivative_matrix, half_width
from atmosindy.terms.syntax import names_in
from atmosindy.terms.units import coefficient_unit
from atmosindy.terms.vocabulary import Vocabulary


def pointwise_on_frames(trajectory: Trajectory, frames: np.ndarray) -> Pointwise:
    """Values are NaN wherever a stencil meets a missing one."""
    grid = trajectory.grid
    block = [frames, *(np.arange(len(axis)) for axis in grid.axes[1:])]

    def differentiate(values: np.ndarray, role: str, order: int) -> np.ndarray:
        position = grid.roles.index(role)
        axis, samples = grid.axes[position], block[position]
        if not axis.period:
            return derivative_matrix(axis.at(samples), order).apply_around_holes(values, position)
        wrapped = np.arange(-half_width(order), len(axis) + half_width(order))
        padded = values.take(wrapped, position, mode="wrap")
        result = derivative_matrix(axis.at(wrapped), order).apply_around_holes(padded, position)
        return result.take(samples + half_width(order), position)

    return Pointwise(grid, block, lambda name, level: trajectory.read(name, block, level), differentiate)


def values_on_frames(
    trajectory: Trajectory, expression: Expression, frames: np.ndarray, level: int | None = None
) -> np.ndarray:
    pointwise = pointwise_on_frames(trajectory, frames)
    return pointwise.filled(pointwise.expression(expression, level))


@takes(DataSettings)
def evaluate(fields: Fields, term: str, **options: Any) -> xr.DataArray:
    """The values of a term at every point, with derivatives by centred differences.

    Args:
        fields: A dataset, a list of datasets, or paths. Members and runs stack along "trajectory".
        term: Such as "pv" or "advect(T)".
        **options
    """
    settings, arrays = DataSettings.of(options), []
    for trajectory in load(fields, settings, settings, names_in(term)).trajectories:
        grid = trajectory.grid
        vocabulary = Vocabulary(trajectory)
        labels = {axis.name: trajectory.coordinate(axis, np.arange(len(axis))) for axis in grid.axes}
        expression, frames = vocabulary.expand(term), np.arange(len(grid.time))
        stack = [values_on_frames(trajectory, expression, frames, level) for level in grid.fitted]
        values = np.stack(stack) if grid.stacked else stack[0]
        if grid.stacked and grid.levels:
            labels = {grid.levels.name: trajectory.coordinate(grid.levels, np.array(grid.fitted)), **labels}
        unit = coefficient_unit(term, "1", vocabulary)
        arrays.append(xr.DataArray(values, labels, list(labels), term, {"units": unit} if unit else {}))
    return arrays[0] if len(arrays) == 1 else xr.concat(arrays, "trajectory", join="outer")
