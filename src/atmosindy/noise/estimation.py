"""Estimate the standard deviation of the noise in a field."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from atmosindy.grids.trajectory import Trajectory
from atmosindy.noise.fine_detail import (
    DIFFERENCE_ORDERS,
    FLATNESS,
    OUTLIER,
    SHORTEST_SAMPLE,
    middle_block,
    sigma_along_one_axis,
    with_dependence_on_signal,
)
from atmosindy.noise.gaussian import Noise, colouring

# The points on which the orders are tried. They are few, because each order is tested along every axis.
TESTED_POINTS = 60_000
# The points on which σ is then measured. More would add little precision, and cost time on a large record.
SAMPLED_POINTS = 2_000_000
# A long record is sampled in this many places, so that no one period speaks for all of it.
SAMPLED_STRETCHES = 3
# Noise below this share of a field's standard deviation, as from packing, is not worth measuring closely.
FAINT = 1e-3
# About so many values give that median, which is needed only roughly.
MEDIAN_SAMPLES = 8192

# Where fewer than this share of the differences escape the holes, they are taken along one axis alone.
LEAST_UNSPOILT = 0.2

# For coloured noise, the fine scales of an axis are picked out by a difference of this order.
BAND_ORDER = 4
# Its coarse scales are picked out by a Gaussian filter of this width, in samples.
BAND_WIDTH = 4.0
# An axis is filtered only if it is this many times as long as the filter, so that some samples are left.
BAND_ROOM = 1.25
# A band with fewer values is ignored. Even if they are independent, so many give σ only to 7%.
FEWEST_BAND_SAMPLES = 100
# Two bands differ significantly if intervals of this many standard errors about them do not overlap.
BAND_CONFIDENCE = 3.0


class _Bound(NamedTuple):
    """An upper bound on σ from one band of scales, with its standard error as a share of it."""

    sigma: float
    relative_error: float


def estimate_noise(trajectory: Trajectory, variable: str, widths: tuple[float, ...] = ()) -> Noise:
    """Estimate σ from differences along every axis at once, which remove a resolved signal.

    A difference of order k multiplies the variance of white noise by C(2k, k). The order rises until
    further differences agree, which shows that only noise is left.

    Args:
        trajectory: The data.
        variable: The name of the field.
        widths: For coloured noise, the width of its Gaussian filter along each axis, in samples. The
            estimate is then only an upper bound.
    """
    grid = trajectory.grid
    # Noise in a field that lacks an axis repeats along it, so it is not white and is left alone.
    if not all(axis.name in trajectory.dataset[variable].dims for axis in grid.axes if len(axis) > 1):
        return Noise(0.0, detected=False)
    filters = [colouring(width) for width in widths or [0.0] * len(grid.axes)]
    small_sample = _stretches(trajectory, variable, TESTED_POINTS)
    field_size = _standard_deviation(small_sample)
    coloured = any(widths)
    if coloured:
        sigma = _quietest_band(_stretches(trajectory, variable, SAMPLED_POINTS), filters)
        detected = True
    elif any(axis.is_jittered for axis in grid.axes):
        sigma, detected = sigma_along_one_axis(trajectory, variable)
    elif _has_many_holes(small_sample):
        sigma, detected = sigma_along_one_axis(trajectory, variable)
        sigma = min(sigma, _bound_among_holes(small_sample, filters))
    else:
        sigma, detected, orders = _difference_until_white(small_sample, filters)
        if detected and math.prod(grid.shape) > TESTED_POINTS and sigma > FAINT * field_size:
            large_sample = _stretches(trajectory, variable, SAMPLED_POINTS // len(grid.fitted))
            differenced = [_differences(stretch, orders) for stretch in large_sample]
            sigma = _sigma_of_differences(differenced, orders, filters)
    relative = sigma / field_size if field_size else 0.0
    largest = max(np.abs(stretch[np.isfinite(stretch)]).max(initial=0) for stretch in small_sample)
    noise = Noise(sigma, detected, relative, widths, at_most=coloured, largest_value=float(largest))
    if coloured or not relative:
        return noise
    # Rounding follows the signal too, but is too faint to matter.
    following = with_dependence_on_signal(noise, trajectory, variable)
    return following if following.relative > FAINT else noise


def _bound_among_holes(stretches: Sequence[np.ndarray], filters: Sequence[np.ndarray]) -> float:
    """An upper bound on σ from low differences along all axes, which suit a rough signal better than one."""
    bounds = [math.inf]
    for order in range(1, min(DIFFERENCE_ORDERS) + 1):
        orders = [min(order, length - 1) for length in stretches[0].shape]
        differenced = [_differences(stretch, orders) for stretch in stretches]
        count = sum(int(np.isfinite(stretch).sum()) for stretch in differenced)
        if count >= FEWEST_BAND_SAMPLES:
            bounds.append(
                _sigma_of_differences(differenced, orders, filters) * (1 + BAND_CONFIDENCE / math.sqrt(count))
            )
    return min(bounds)


def _has_many_holes(stretches: Sequence[np.ndarray]) -> bool:
    """Whether holes spoil nearly every difference that is taken along all the axes at once."""
    if all(np.isfinite(stretch).all() for stretch in stretches):
        return False
    orders = [min(max(DIFFERENCE_ORDERS), max(length - 2, 0)) for length in stretches[0].shape]
    return bool(np.isfinite(_differences(stretches[0], orders)).mean() < LEAST_UNSPOILT)


def _standard_deviation(stretches: Sequence[np.ndarray]) -> float:
    """Return the root of the mean variance within the stretches, leaving out missing values."""
    variances = []
    for stretch in stretches:
        present = stretch[np.isfinite(stretch)]
        if len(present):
            variances.append(np.var(present))
    if not variances:
        return 0.0
    return float(np.sqrt(np.mean(variances)))


class _WhiteEstimate(NamedTuple):
    """An estimate of σ, whether what it measured was white, and the orders of difference that gave it."""

    sigma: float
    is_white: bool
    orders: list[int]


def _difference_until_white(stretches: Sequence[np.ndarray], filters: Sequence[np.ndarray]) -> _WhiteEstimate:
    """Return the estimate from the lowest order that leaves white noise, or else from the highest."""
    shape = stretches[0].shape
    differenced = stretches
    orders = [0] * len(shape)
    for order in DIFFERENCE_ORDERS:
        # A short axis keeps two samples, so that one more difference can still be tested.
        next_orders = [min(order, max(length - 2, 0)) for length in shape]
        increments = np.subtract(next_orders, orders).tolist()
        differenced = [_differences(stretch, increments) for stretch in differenced]
        orders = next_orders
        sigma = _sigma_of_differences(differenced, orders, filters)
        is_white = sigma > 0 and _is_white(differenced, orders, filters, sigma)
        if is_white and (len(shape) <= 2 or _is_a_floor(differenced, orders, filters, sigma)):
            return _WhiteEstimate(sigma, True, orders)
    return _WhiteEstimate(sigma, False, orders)


def _is_white(
    differenced: Sequence[np.ndarray], orders: Sequence[int], filters: Sequence[np.ndarray], sigma: float
) -> bool:
    """Return whether one more difference, along each axis in turn, gives nearly the same σ."""
    for axis, length in enumerate(differenced[0].shape):
        if length <= 1:
            continue
        increments = [0] * len(orders)
        increments[axis] = 1
        further = [_differences(stretch, increments) for stretch in differenced]
        further_sigma = _sigma_of_differences(further, np.add(orders, increments).tolist(), filters)
        if not sigma / FLATNESS < further_sigma < sigma * FLATNESS:
            return False
    return True


def _is_a_floor(
    differenced: Sequence[np.ndarray], orders: Sequence[int], filters: Sequence[np.ndarray], sigma: float
) -> bool:
    """Return whether σ is the same an octave above the grid's scale in space.

    High differences see so narrow a band that turbulence, whose energy falls all the way, looks flat in it.
    """
    filters = list(filters)
    for axis in range(1, len(orders)):
        if differenced[0].shape[axis] > SHORTEST_SAMPLE // 2:
            differenced = [sliding_window_view(each, 3, axis) @ np.array([1.0, 2, 1]) for each in differenced]
            filters[axis] = np.convolve(filters[axis], [1, 2, 1])
    return sigma / FLATNESS < _sigma_of_differences(differenced, orders, filters) < sigma * FLATNESS


def _quietest_band(stretches: Sequence[np.ndarray], filters: Sequence[np.ndarray]) -> float:
    """Return an upper bound on σ for coloured noise, from the bands of scales with the least signal.

    Coloured noise has little at the finest scales, where a signal's tail would pass for it. So each axis is
    either differenced or smoothed, and each band gives a bound. The least would be too low by its own
    scatter, so it is averaged with those that are not significantly higher.
    """
    bounds = []
    for is_differenced in itertools.product((True, False), repeat=len(filters)):
        bound = _bound_from_band(stretches, filters, is_differenced)
        if bound is not None:
            bounds.append(bound)
    if not bounds:
        return 0.0
    sigmas, errors = np.array(bounds).T
    lowest = sigmas * (1 - BAND_CONFIDENCE * errors)
    highest = sigmas * (1 + BAND_CONFIDENCE * errors)
    quiet = lowest <= highest.min()
    return float(np.average(sigmas[quiet], weights=errors[quiet] ** -2))


def _bound_from_band(
    stretches: Sequence[np.ndarray], filters: Sequence[np.ndarray], is_differenced: Sequence[bool]
) -> _Bound | None:
    """Return the σ that would explain all of one band of scales, or None if it has too few values."""
    bands = stretches
    gain = 1.0  # the standard deviation that noise of σ = 1 has in this band
    values_per_independent = 1.0
    # Smoothed axes go first, because they are thinned, which leaves less to do.
    for axis in np.argsort(is_differenced).tolist():
        if is_differenced[axis]:
            weights = np.diff(np.eye(BAND_ORDER + 1), BAND_ORDER)[:, 0]
            step = 1
        else:
            weights = colouring(BAND_WIDTH)
            step = int(BAND_WIDTH)
        if stretches[0].shape[axis] >= BAND_ROOM * len(weights):
            earlier_axes = (slice(None),) * axis
            windows = (sliding_window_view(band, len(weights), axis) for band in bands)
            bands = [view[(*earlier_axes, slice(None, None, step))] @ weights for view in windows]
        else:
            weights = np.ones(1)
            step = 1
        response = np.convolve(weights, filters[axis])
        covariances = np.correlate(response, response, "full")[len(response) - 1 :: step]
        gain *= math.sqrt(covariances[0])
        values_per_independent *= 2 * np.sum((covariances / covariances[0]) ** 2) - 1
    values = np.concatenate([band[np.isfinite(band)] for band in bands])
    if len(values) < FEWEST_BAND_SAMPLES:
        return None
    # The standard deviation of n independent values has a relative error of 1/√(2n).
    return _Bound(np.sqrt(np.mean(values**2)) / gain, math.sqrt(values_per_independent / 2 / len(values)))


def _stretches(trajectory: Trajectory, variable: str, points: int) -> list[np.ndarray]:
    """Read blocks from the middle of the grid, spread along the first axis, of about `points` in all."""
    block = middle_block(trajectory, points)
    frames = np.array(trajectory.grid.time.longest_segment)
    stretch_length = len(block[0]) // SAMPLED_STRETCHES
    if len(frames) == len(block[0]) or stretch_length < SHORTEST_SAMPLE:
        return [trajectory.read(variable, block)]
    periods = np.array_split(frames, SAMPLED_STRETCHES)
    return [trajectory.read(variable, [period[:stretch_length], *block[1:]]) for period in periods]


@np.errstate(invalid="ignore")  # Infinities count as missing.
def _differences(values: np.ndarray, orders: Sequence[int]) -> np.ndarray:
    """Return `np.diff` of these orders along each axis, taken on the flat array since short rows are slow."""
    flat = values.ravel()
    steps = [math.prod(values.shape[axis + 1 :]) for axis in range(values.ndim)]
    for step, order in zip(steps, orders, strict=True):
        for _ in range(order):
            flat = flat[step:] - flat[:-step]
    # The original strides with a smaller shape skip the differences that ran over the end of a row.
    shape = [length - order for length, order in zip(values.shape, orders, strict=True)]
    return np.ndarray(shape, flat.dtype, flat, strides=[step * flat.itemsize for step in steps])


def _sigma_of_differences(
    differenced: Sequence[np.ndarray], orders: Sequence[int], filters: Sequence[np.ndarray]
) -> float:
    """Return the RMS of the differences, without outliers, over what noise of σ = 1 would give."""
    sizes = np.concatenate([np.abs(stretch).ravel() for stretch in differenced])
    finite = np.isfinite(sizes)
    if not finite.all():
        sizes = sizes[finite]
    if not len(sizes):
        return 0.0
    step = (len(sizes) // MEDIAN_SAMPLES) | 1  # It is odd, so as not to follow rows of even length.
    sizes = sizes[sizes <= OUTLIER * np.median(sizes[::step])]
    gains = []
    for noise_filter, order in zip(filters, orders, strict=True):
        difference = [(-1.0) ** index * math.comb(order, index) for index in range(order + 1)]
        gains.append(np.linalg.norm(np.convolve(noise_filter, difference)))
    return float(np.sqrt(sizes @ sizes / len(sizes)) / math.prod(gains))
