"""Finite differences on any spacing, for the derivatives that cannot be integrated by parts."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from atmosindy.grids.grid import Axis, Grid, is_even
from atmosindy.runtime.errors import InputError
from atmosindy.terms.banded import Banded

SMALLEST_HALF_WIDTH = 3  # Seven points give sixth-order first and second derivatives.


def _narrowest_half_width(order: int) -> int:
    """Return the fewest samples on each side that allow a centred derivative of this order."""
    return (order + 1) // 2


def half_width(order: int) -> int:
    """Return how many samples on each side of a point the stencil for a derivative of this `order` uses."""
    return max(SMALLEST_HALF_WIDTH, _narrowest_half_width(order) + 1)


def difference_weights(offsets: np.ndarray, order: int) -> np.ndarray:
    """Return the weights wⱼ that give the derivative at 0 of the polynomial through some samples.

    They solve Σⱼ wⱼ xⱼᵏ = k! for k = order, and Σⱼ wⱼ xⱼᵏ = 0 for every other k below the number of samples.

    Args:
        offsets: The samples' positions xⱼ, along the last axis. Other axes count separate stencils.
        order: The order of the derivative.
    """
    count = offsets.shape[-1]
    scale = np.abs(offsets).max(axis=-1, keepdims=True)  # It keeps the powers near 1 in any unit.
    powers = (offsets / scale)[..., None, :] ** np.arange(count)[:, None]
    moments = np.zeros((*offsets.shape, 1))
    moments[..., order, 0] = math.factorial(order)
    return np.linalg.solve(powers, moments)[..., 0] / scale**order


def lagrange_weights(nodes: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Return the weight of each node in the value of the polynomial through them all.

    Args:
        nodes: Their positions, along the first axis. Other axes count separate polynomials.
        at: Where each polynomial is evaluated.
    """
    weights = np.ones(nodes.shape)
    for own in range(len(nodes)):
        for other in range(len(nodes)):
            if other != own:
                weights[own] *= (at - nodes[other]) / (nodes[own] - nodes[other])
    return weights


def derivative_matrix(positions: np.ndarray, order: int) -> Banded:
    """Return the matrix of centred differences, which narrow towards the ends and are one-sided only at them.

    Args:
        positions: The coordinate of each sample along the axis.
        order: The order of the derivative.
    """
    size = len(positions)
    widest = half_width(order)
    narrowest = _narrowest_half_width(order)
    if size < 2 * narrowest + 1:
        raise InputError(f"An axis of {size} samples is too short for a derivative of order {order}.")
    rows = np.arange(size)
    distance_to_end = np.minimum(rows, size - 1 - rows)
    half_widths = np.clip(distance_to_end, narrowest, widest)
    band_width = min(2 * widest + 1, size)
    starts = np.clip(rows - widest, 0, size - band_width)
    weights = np.zeros((size, band_width))
    for half in np.unique(half_widths):
        centres = rows[half_widths == half]
        width = 2 * half + 1
        first_samples = np.clip(centres - half, 0, size - width)
        samples = first_samples[:, None] + np.arange(width)
        offsets = positions[samples] - positions[centres, None]
        weights[centres[:, None], samples - starts[centres, None]] = difference_weights(offsets, order)
    return Banded(starts, weights[None])


@lru_cache(maxsize=1024)
def level_weights(levels: tuple[float, ...], level: int, order: int) -> dict[int, float]:
    """Return the weights of a vertical derivative, by the index of the level that each multiplies.

    The stencil is the narrowest centred one, because levels are far apart and each one costs a read.

    Args:
        levels: The coordinate of every level.
        level: The index of the level at which the derivative is taken.
        order: The order of the derivative.
    """
    if len(levels) <= order:
        raise InputError(f"A vertical derivative of order {order} needs at least {order + 1} levels.")
    width = min(2 * _narrowest_half_width(order) + 1, len(levels))
    neighbours = np.clip(level - width // 2, 0, len(levels) - width) + np.arange(width)
    weights = difference_weights(np.take(levels, neighbours) - levels[level], order)
    return dict(zip(neighbours.tolist(), weights.tolist(), strict=True))


# The frames through which a delayed value is interpolated, which makes a cubic.
LAG_POINTS = 4


def interpolate_in_time(values: np.ndarray, times: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Interpolate frames by a polynomial through the nearest few. Beyond the ends, the end frames are held.

    Args:
        values: The frames, along the first axis.
        times: Their times, in ascending order.
        wanted: The times of the frames to return.
    """
    count = min(LAG_POINTS, len(times))
    wanted = np.clip(wanted, times[0], times[-1])
    firsts = np.clip(np.searchsorted(times, wanted) - count // 2, 0, len(times) - count)
    neighbours = firsts[:, None] + np.arange(count)
    weights = difference_weights(times[neighbours] - wanted[:, None], 0)
    result = np.zeros((len(wanted), *values.shape[1:]), values.dtype)
    for weight, frames in zip(weights.T, neighbours.T, strict=True):
        result += weight.reshape(-1, *[1] * (values.ndim - 1)) * values[frames]
    return result


def spectral_symbol(size: int, period: float, order: int, real: bool = True) -> np.ndarray:
    """Return (ik)ⁿ, by which the nth derivative multiplies each Fourier mode.

    Args:
        size: The number of points along the axis.
        period: The axis's period.
        order: The order n of the derivative.
        real: Whether the modes are those of `rfft`, rather than of `fft`.
    """
    frequencies = np.fft.rfftfreq if real else np.fft.fftfreq
    modes = frequencies(size, 1 / size).round()
    if order % 2:  # The Nyquist mode of a real field has no odd derivative.
        modes[2 * np.abs(modes) == size] = 0
    return (2j * np.pi / period * modes) ** order


def spectral_derivative(values: np.ndarray, axis: int, period: float, order: int) -> np.ndarray:
    """Differentiate along a periodic axis by Fourier transform.

    Args:
        values: Values at evenly spaced points.
        axis: The position of the axis in the array.
        period: The axis's period.
        order: The order of the derivative.
    """
    if np.iscomplexobj(values):
        real, imaginary = (
            spectral_derivative(part, axis, period, order) for part in (values.real, values.imag)
        )
        return real + 1j * imaginary
    size = values.shape[axis]
    later_axes = [1] * (values.ndim - 1 - axis)
    spectrum = np.fft.rfft(values, axis=axis)
    spectrum *= spectral_symbol(size, period, order).reshape(-1, *later_axes)
    return np.fft.irfft(spectrum, size, axis=axis)


def is_spectral(grid: Grid, axis: Axis) -> bool:
    """Return whether derivatives along an `axis` of a `grid` are taken by Fourier transform.

    On the sphere they are not, so that a term has the same accuracy along longitude as along latitude.
    """
    return bool(axis.period) and not grid.geometry.angles and is_even(axis.values)
