"""Find spikes: single values that lie far outside the range of their neighbours along every axis.

A shock or a front is no spike, since each of its points has neighbours like itself. The most extreme
neighbour on either side is ignored, so that two spikes side by side do not hide each other.
"""

from __future__ import annotations

import numpy as np

# The neighbours are the samples up to this far away along each axis.
REACH = 2
# A spike lies beyond its neighbours by this many σ. They reach about 1 σ themselves, so noise alone would
# need 6 σ, which one value in a thousand million has.
LEAST_SIGMAS = 5
# It also lies beyond them by this many times their own range. A smooth peak does so by a third of it.
LEAST_RANGES = 0.75
# Spikes are a population apart, and the typical one passes that test this many times over. The extremes of an
# intermittent field, such as convective updraughts, crowd just beyond any threshold.
LEAST_TYPICAL_EXCESS = 3
# On clean data, it does so by this share of the field's standard deviation. A smaller one does no harm.
LEAST_SHARE = 0.2
# In a corner, or on the rim of a hole, a value has half its neighbours or fewer, and may rightly exceed them.
LEAST_SHARE_OF_NEIGHBOURS = 0.6


def least_spike(sigma: float, variation: float) -> float:
    """Return how far beyond its neighbours a spike must lie.

    Args:
        sigma: The field's noise.
        variation: Its standard deviation.
    """
    return max(LEAST_SIGMAS * sigma, LEAST_SHARE * variation)


def has_spikes(values: np.ndarray, least: float) -> bool:
    """Return whether a field's outliers are spikes, and not the tail of its own distribution.

    Args:
        values: A sample of the field, with NaN where it is missing.
        least: From `least_spike`.
    """
    outliers, excesses = _outliers(values, least)
    # On the sample's edge a smooth peak has neighbours on one side only, so an outlier there is no evidence.
    is_inside = np.ones(len(outliers), bool)
    for index, length in zip(np.unravel_index(outliers, values.shape), values.shape, strict=True):
        if length > 2 * REACH:
            is_inside &= (index > 0) & (index < length - 1)
    excesses = excesses[is_inside]
    return len(excesses) > 0 and bool(np.median(excesses) > LEAST_TYPICAL_EXCESS)


def find_spikes(values: np.ndarray, least: float) -> np.ndarray:
    """Return the indices of the spikes in the flattened `values`.

    Args:
        values: A block of a field, with NaN where it is missing.
        least: From `least_spike`.
    """
    indices, _ = _outliers(values, least)
    # A spike with two others among its neighbours shows only once they are gone.
    without = values.astype(float)
    without.reshape(-1)[indices] = np.nan
    hidden, _ = _outliers(without, least)
    return np.concatenate([indices, hidden])


def _outliers(values: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """The flat index of each outlier, and how many times over it passes the test against its neighbours."""
    flat = values.reshape(-1)
    steps = np.cumprod([1, *values.shape[:0:-1]])[::-1]
    suspects = _suspects(values, least, steps)
    indices = np.unravel_index(suspects, values.shape)
    neighbours = []
    for index, length, step in zip(indices, values.shape, steps, strict=True):
        for offset in (*range(-REACH, 0), *range(1, REACH + 1)):
            inside = (index + offset >= 0) & (index + offset < length)
            neighbours.append(np.where(inside, flat[suspects + inside * offset * step], np.nan))
    ordered = np.sort(neighbours, axis=0)  # NaN comes last.
    count = np.isfinite(ordered).sum(axis=0)
    ignored = (count > 3 * REACH).astype(int)  # A single line has too few to spare any.
    places = np.arange(len(suspects))
    lowest = ordered[ignored, places]
    highest = ordered[count - 1 - ignored, places]
    beyond = np.maximum(flat[suspects] - highest, lowest - flat[suspects])
    is_surrounded = count >= max(2 * REACH, LEAST_SHARE_OF_NEIGHBOURS * len(neighbours))
    is_spike = is_surrounded & (beyond > np.maximum(least, LEAST_RANGES * (highest - lowest)))
    with np.errstate(divide="ignore"):
        return suspects[is_spike], beyond[is_spike] / (LEAST_RANGES * (highest - lowest)[is_spike])


@np.errstate(invalid="ignore")  # Infinities count as missing.
def _suspects(values: np.ndarray, least: float, steps: np.ndarray) -> np.ndarray:
    """A value that is level with both its neighbours along some axis is no spike, which rules out most."""
    flat = values.reshape(-1)
    is_suspect = np.isfinite(values)
    for axis, step in enumerate(steps):
        is_level = np.abs(flat[step:] - flat[:-step]) <= least
        is_between = np.zeros(values.shape, bool)
        is_between.reshape(-1)[step:-step] = is_level[:-step] & is_level[step:]
        np.moveaxis(is_between, axis, 0)[[0, -1]] = False  # At either end, one of the two is no neighbour.
        is_suspect &= ~is_between
    return np.flatnonzero(is_suspect)
