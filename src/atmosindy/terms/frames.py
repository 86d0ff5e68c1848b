"""The values of terms on whole frames of the grid, by centred differences."""

from __future__ import annotations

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
