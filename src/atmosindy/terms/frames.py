"""The values of terms on whole frames of the grid, by centred differences."""

from __future__ import annotations

from functools import cache

import numpy as np

from atmosindy.grids.trajectory import Trajectory
from atmosindy.terms.algebra import Expression
from atmosindy.terms.chain_rule import along_grid
from atmosindy.terms.pointwise import Pointwise
from atmosindy.terms.stencils import derivative_matrix, half_width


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
    return pointwise.filled(pointwise.expression(along_grid(expression, trajectory.grid.geometry), level))


def values_on_levels(trajectory: Trajectory, expression: Expression, frame: int) -> np.ndarray:
    """Return an expression's values on all the fitted levels of one frame, with levels for a first axis.

    Each variable is read once, since a level that is interpolated costs as much as the whole column.

    Args:
        trajectory: The data.
        expression: The term in normal form.
        frame: A position along the time axis.
    """
    grid = trajectory.grid
    pointwise = pointwise_on_frames(trajectory, np.array([frame]))
    if grid.stacked and grid.levels:
        levels = range(len(grid.levels))

        @cache
        def column(variable: str) -> np.ndarray:
            values = trajectory.read_levels(variable, pointwise.block, levels)
            return np.broadcast_to(values.astype(float), (len(levels), *values.shape[1:]))

        pointwise.read = lambda variable, level: column(variable)[level]
    expression = along_grid(expression, grid.geometry)
    on_levels = [pointwise.filled(pointwise.expression(expression, level)) for level in grid.fitted]
    return np.concatenate(on_levels)
