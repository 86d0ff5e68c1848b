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
    """Return an evaluator of terms on whole frames. Values are NaN wherever a stencil meets a missing one.

    Args:
        trajectory: The data.
        frames: The indices of the frames along the time axis.
    """
    grid = trajectory.grid
    block = [frames, *(np.arange(len(axis)) for axis in grid.axes[1:])]

    def differentiate(values: np.ndarray, role: str, order: int) -> np.ndarray:
        position = grid.roles.index(role)
        axis = grid.axes[position]
        samples = block[position]
        if not axis.period:
            return derivative_matrix(axis.at(samples), order).apply_around_holes(values, position)
        # A periodic axis is padded from its other end, so that every stencil is centred.
        margin = half_width(order)
        wrapped = np.arange(-margin, len(axis) + margin)
        padded = values.take(wrapped, position, mode="wrap")
        result = derivative_matrix(axis.at(wrapped), order).apply_around_holes(padded, position)
        return result.take(samples + margin, position)

    def read(variable: str, level: int) -> np.ndarray:
        return trajectory.read(variable, block, level)

    return Pointwise(grid, block, read, differentiate)


def values_on_frames(
    trajectory: Trajectory, expression: Expression, frames: np.ndarray, level: int | None = None
) -> np.ndarray:
    """Return an expression's values at every point of some frames, with the grid's axes.

    Args:
        trajectory: The data.
        expression: The term in normal form.
        frames: The indices of the frames along the time axis.
        level: The index of the level. By default it is the grid's chosen level.
    """
    pointwise = pointwise_on_frames(trajectory, frames)
    return pointwise.filled(pointwise.expression(expression, level))


@takes(DataSettings)
def evaluate(fields: Fields, term: str, **options: Any) -> xr.DataArray:
    """Compute the values of a term at every point, with derivatives by centred differences.

    Args:
        fields: A dataset, a list of datasets, or paths. Members and runs stack along "trajectory".
        term: Such as "pv" or "advect(T)".
        **options
    """
    settings = DataSettings.of(options)
    trajectories = load(fields, settings, settings, names_in(term)).trajectories
    arrays = [_labelled_values(trajectory, term) for trajectory in trajectories]
    if len(arrays) == 1:
        return arrays[0]
    return xr.concat(arrays, "trajectory", join="outer")


def _labelled_values(trajectory: Trajectory, term: str) -> xr.DataArray:
    """Evaluate a term on one whole trajectory, and attach its coordinates and unit."""
    grid = trajectory.grid
    vocabulary = Vocabulary(trajectory)
    coordinates = {axis.name: trajectory.coordinate(axis, np.arange(len(axis))) for axis in grid.axes}
    expression = vocabulary.expand(term)
    frames = np.arange(len(grid.time))
    by_level = [values_on_frames(trajectory, expression, frames, level) for level in grid.fitted]
    if grid.stacked:
        values = np.stack(by_level)
        if grid.levels:
            levels = trajectory.coordinate(grid.levels, np.array(grid.fitted))
            coordinates = {grid.levels.name: levels, **coordinates}
    else:
        values = by_level[0]
    unit = coefficient_unit(term, "1", vocabulary)  # In term = c × 1, c has the term's unit.
    attributes = {"units": unit} if unit else {}
    return xr.DataArray(values, coords=coordinates, dims=list(coordinates), name=term, attrs=attributes)
