"""Noise: adding it to a dataset, and measuring it in one."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from atmosindy.grids.trajectory import Trajectory
from atmosindy.noise.gaussian import Noise, colouring

DIFFERENCE_ORDERS = (4, 6, 8)
SAMPLED_POINTS = 2_000_000
TESTED_POINTS = 60_000
SAMPLED_STRETCHES = 3
# One more difference along any axis changes the estimate for white noise by no more than this factor.
FLATNESS = 1.06
FAINT = 1e-3  # of a field's variation. Noise that faint, as from packing, is not worth measuring closely.
BAND_ORDER, BAND_WIDTH, FEWEST_BAND_SAMPLES = 4, 4.0, 100
BAND_CONFIDENCE = 3.0  # standard errors
OUTLIER = 7.5  # medians, or five standard deviations: a front or a spike is not noise


def estimate_noise(trajectory: Trajectory, variable: str, widths: tuple[float, ...] = ()) -> Noise:
    """σ from differences along every axis at once, which a resolved signal escapes.

    A difference of order k multiplies the variance of white noise by C(2k, k). The order rises until
    further differences agree, which shows that only noise is left.
    """
    grid = trajectory.grid
    # Noise in a field that lacks an axis repeats along it, so it is not white and is left alone.
    if not all(axis.name in trajectory.dataset[variable].dims for axis in grid.axes if len(axis) > 1):
        return Noise(0.0, detected=False)
    filters = [colouring(width) for width in widths or [0.0] * len(grid.axes)]
    small = _stretches(trajectory, variable, TESTED_POINTS)
    size = float(
        np.sqrt(np.mean([np.var(one[np.isfinite(one)]) for one in small if np.isfinite(one).any()] or [0]))
    )
    if any(widths):
        sigma = _quietest_band(_stretches(trajectory, variable, SAMPLED_POINTS), filters)
        return Noise(sigma, True, sigma / size if size else 0.0, widths, at_most=True)
    differenced, orders = small, [0] * len(grid.axes)
    for order in DIFFERENCE_ORDERS:
        taken, orders = orders, [min(order, max(length - 2, 0)) for length in small[0].shape]
        differenced = [_differences(one, np.subtract(orders, taken).tolist()) for one in differenced]
        sigma = _level(differenced, orders, filters)
        flat = sigma > 0
        for axis in (axis for axis, length in enumerate(differenced[0].shape) if length > 1 and flat):
            further = [own + (other == axis) for other, own in enumerate(orders)]
            again = _level(
                [_differences(one, np.subtract(further, orders).tolist()) for one in differenced],
                further,
                filters,
            )
            flat = flat and sigma / FLATNESS < again < sigma * FLATNESS
        if flat:
            break
    if flat and math.prod(grid.shape) > TESTED_POINTS and sigma > FAINT * size:
        large = _stretches(trajectory, variable, SAMPLED_POINTS // len(grid.fitted))
        sigma = _level([_differences(one, orders) for one in large], orders, filters)
    return Noise(sigma, flat, sigma / size if size else 0.0, widths)


def _quietest_band(stretches: Sequence[np.ndarray], filters: Sequence[np.ndarray]) -> float:
    """Coloured noise has little at the finest scales, where a signal's tail would pass for it.

    So each axis is either differenced or smoothed, and each band gives a bound. The least would be too low
    by its own scatter, so it is averaged with those that are not significantly higher.
    """
    difference, smoothing = np.diff(np.eye(BAND_ORDER + 1), BAND_ORDER)[:, 0], colouring(BAND_WIDTH)
    bounds = []
    for differenced in itertools.product((True, False), repeat=len(filters)):
        bands, gain, repeats = list(stretches), 1.0, 1.0
        for axis in np.argsort(differenced).tolist():
            weights, step = (difference, 1) if differenced[axis] else (smoothing, int(BAND_WIDTH))
            if stretches[0].shape[axis] >= 1.25 * len(weights):
                windows = (sliding_window_view(one, len(weights), axis) for one in bands)
                bands = [one[(slice(None),) * axis + (slice(None, None, step),)] @ weights for one in windows]
            else:
                weights, step = np.ones(1), 1
            response = np.convolve(weights, filters[axis])
            covariances = np.correlate(response, response, "full")[len(response) - 1 :: step]
            gain *= math.sqrt(covariances[0])
            repeats *= 2 * np.sum((covariances / covariances[0]) ** 2) - 1  # samples to one independent
        values = np.concatenate([one[np.isfinite(one)] for one in bands])
        if len(values) >= FEWEST_BAND_SAMPLES:
            bounds.append((np.sqrt(np.mean(values**2)) / gain, math.sqrt(repeats / 2 / len(values))))
    if not bounds:
        return 0.0
    sigmas, errors = np.array(bounds).T
    quiet = sigmas * (1 - BAND_CONFIDENCE * errors) <= (sigmas * (1 + BAND_CONFIDENCE * errors)).min()
    return float(np.average(sigmas[quiet], weights=errors[quiet] ** -2))


def _stretches(trajectory: Trajectory, variable: str, points: int) -> list[np.ndarray]:
    """Blocks from the middle of the grid, spread along the first axis, with about this many points in all."""
    runs = [np.array(axis.longest_segment) for axis in trajectory.grid.axes]
    lengths = list(map(len, runs))
    while math.prod(lengths) > points and max(lengths) > 3 * max(DIFFERENCE_ORDERS):
        lengths[int(np.argmax(lengths))] = max(lengths) * 9 // 10
    block = [run[(len(run) - length) // 2 :][:length] for run, length in zip(runs, lengths, strict=True)]
    part = lengths[0] // SAMPLED_STRETCHES
    if len(runs[0]) == lengths[0] or part < 3 * max(DIFFERENCE_ORDERS):
        return [trajectory.read(variable, block)]
    return [
        trajectory.read(variable, [run[:part], *block[1:]])
        for run in np.array_split(runs[0], SAMPLED_STRETCHES)
    ]


@np.errstate(invalid="ignore")  # Infinities count as missing.
def _differences(values: np.ndarray, orders: Sequence[int]) -> np.ndarray:
    """As `np.diff` along each axis, but on the flat array, since short rows are slow."""
    flat, steps = values.ravel(), [math.prod(values.shape[axis + 1 :]) for axis in range(values.ndim)]
    for step, order in zip(steps, orders, strict=True):
        for _ in range(order):
            flat = flat[step:] - flat[:-step]
    shape = [length - order for length, order in zip(values.shape, orders, strict=True)]
    return np.ndarray(shape, flat.dtype, flat, strides=[step * flat.itemsize for step in steps])


def _level(differenced: Sequence[np.ndarray], orders: Sequence[int], filters: Sequence[np.ndarray]) -> float:
    sizes = np.concatenate([np.abs(one).ravel() for one in differenced])
    if not (finite := np.isfinite(sizes)).all():
        sizes = sizes[finite]
    if not len(sizes):
        return 0.0
    sizes = sizes[sizes <= OUTLIER * np.median(sizes[:: len(sizes) // 8192 | 1])]
    gains = (
        np.linalg.norm(np.convolve(one, [(-1.0) ** i * math.comb(k, i) for i in range(k + 1)]))
        for one, k in zip(filters, orders, strict=True)
    )
    return float(np.sqrt(sizes @ sizes / len(sizes)) / math.prod(gains))
