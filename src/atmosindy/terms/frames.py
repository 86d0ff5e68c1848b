"""The values of terms on whole frames of the grid, by centred differences or Fourier transforms."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from functools import cache

import numpy as np
import xarray as xr

from atmosindy.cf.lazy import Cuts, lazy_variable
from atmosindy.grids.trajectory import Trajectory
from atmosindy.terms.algebra import Expression
from atmosindy.terms.chain_rule import along_grid
from atmosindy.terms.pointwise import Pointwise, reach
from atmosindy.terms.stencils import derivative_matrix, half_width, is_spectral, spectral_derivative

# The values of one term that are computed at once. This bounds the memory, whatever the record's length.
CHUNK_VALUES = 2**19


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
        if is_spectral(grid, axis) and np.isfinite(values).all():
            return spectral_derivative(values, position, axis.step * len(axis), order)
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


def frames_at_once(trajectory: Trajectory) -> int:
    """Return how many frames of a `trajectory` to pass to `terms_on_frames` at a time."""
    return max(1, CHUNK_VALUES // (math.prod(trajectory.grid.shape[1:]) * len(trajectory.grid.fitted)))


def terms_on_frames(trajectory: Trajectory, expressions: Sequence[Expression], frames: range) -> np.ndarray:
    """Return some `expressions` on some `frames` of a `trajectory`, as (term, time, level, ...).

    Derivatives in time read beyond the frames, but never across a gap.
    """
    grid = trajectory.grid
    expressions = [along_grid(expression, grid.geometry) for expression in expressions]
    margin = max(reach(expression, "t", outer=True) for expression in expressions)
    values = np.full((len(expressions), len(frames), len(grid.fitted), *grid.shape[1:]), np.nan)
    for segment in grid.time.segments if margin else [range(len(grid.time))]:
        wanted = np.arange(max(frames.start, segment.start), min(frames.stop, segment.stop))
        if not len(wanted) or len(segment) < min(2 * margin + 1, 3):
            continue
        read = np.arange(max(wanted[0] - margin, segment.start), min(wanted[-1] + margin + 1, segment.stop))
        pointwise = pointwise_on_frames(trajectory, read)
        for place, level in enumerate(grid.fitted):
            for number, expression in enumerate(expressions):
                on_level = pointwise.filled(pointwise.expression(expression, level))
                values[number, wanted - frames.start, place] = on_level[wanted - read[0]]
    return values


def pointwise_r2(runs: Sequence[tuple[Trajectory, Sequence[Expression]]]) -> float | None:
    """Return 1 − Σ (b − Σ terms)² / Σ (b − b̄)² over every point, weighed by area, or None if b is constant.

    Args:
        runs: Each trajectory, with its terms and then its left-hand side b.
    """
    sums = np.zeros(4)
    for trajectory, columns in runs:
        count, step = len(trajectory.grid.time), frames_at_once(trajectory)
        for start in range(0, count, step):
            *terms, lhs = terms_on_frames(trajectory, columns, range(start, min(start + step, count)))
            residual = lhs - sum(terms)
            is_known = np.isfinite(residual)
            weights = np.broadcast_to(trajectory.grid.area_weights, lhs.shape)[is_known]
            sums += [
                weights.sum(),
                weights @ lhs[is_known],
                weights @ lhs[is_known] ** 2,
                weights @ residual[is_known] ** 2,
            ]
    area, total, squares, residual = sums
    variance = squares - total**2 / area if area else 0
    return float(1 - residual / variance) if variance > 0 else None


def lazy_terms(trajectory: Trajectory, columns: Sequence[Expression]) -> xr.DataArray:
    """Return some `columns` on the grid of a `trajectory`, along "term", as Dask chunks of a few frames."""
    grid = trajectory.grid
    labels = {axis.name: trajectory.coordinate(axis, np.arange(len(axis))) for axis in grid.axes}
    if grid.stacked and grid.levels:
        time, *space = labels.items()
        labels = dict(
            [time, (grid.levels.name, trajectory.coordinate(grid.levels, np.array(grid.fitted))), *space]
        )
    sizes: dict[Hashable, int] = {name: label.size for name, label in labels.items()}

    def compute(cuts: Cuts) -> np.ndarray:
        frames = range(len(grid.time))[cuts[grid.time.name]]
        values = terms_on_frames(trajectory, columns, range(frames.start, frames.stop))[:, :: frames.step]
        values = values if grid.stacked else values[:, :, 0]
        return values[(cuts["term"], slice(None), *list(cuts.values())[2:])]

    every = lazy_variable({"term": len(columns)} | sizes, float, compute, {}, xr.Variable((), 0.0))
    every = every.chunk({grid.time.name: frames_at_once(trajectory)})
    return xr.DataArray(every, labels)
