"""Find spikes: single values that lie far outside the range of their neighbours along every axis.

A shock or a front is no spike, since each of its points has neighbours like itself. The most extreme
neighbour on either side is ignored, so that two spikes side by side do not hide each other.
"""

from __future__ import annotations

from collections.abc import Iterable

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
# Another field answers the spikes if it bends at them by as much as chance would give this seldom.
UNUSUAL = 0.01
# It does not if it has nearly all the same spikes, as when one faulty pixel spoils every field.
SHARED_SPIKES = 0.9


def least_spike(sigma: float, values: np.ndarray) -> float:
    """Return how far beyond its neighbours a spike must lie, in a field with this `sigma` and `values`."""
    low, high = np.quantile(values[:: (len(values) // 8192) | 1], [0.01, 0.99])
    variation = float(high - low) / 4  # a standard deviation that a few huge spikes do not inflate
    return max(LEAST_SIGMAS * sigma, LEAST_SHARE * variation)


def damaged_values(values: np.ndarray, least: float, others: Iterable[np.ndarray]) -> np.ndarray:
    """Return the flat indices of a field's spikes, or none if its outliers are signal.

    They are signal if they are the tail of its own distribution, or if another field answers them, as a
    potential has a kink at a point source and a store rises in a shower.

    Args:
        values: A sample of the field, with NaN where it is missing.
        least: From `least_spike`.
        others: The equation's other fields at the same points.
    """
    if not _are_a_population_apart(values, least):
        return np.zeros(0, int)
    spikes = find_spikes(values, least)
    return spikes[:0] if any(_answers(other, spikes) for other in others) else spikes


def _answers(other: np.ndarray, spikes: np.ndarray) -> bool:
    """Whether a field bends sharply at most of these places, without being spiked there itself."""
    known = other[np.isfinite(other)]
    if not known.size or np.isin(spikes, find_spikes(other, least_spike(0, known))).mean() > SHARED_SPIKES:
        return False
    by_chance = min(UNUSUAL ** (2 / (len(spikes) + 1)), 0.1)  # Half of them must bend as seldom as this.
    for axis in range(other.ndim):
        if other.shape[axis] > 2 * REACH:
            ends = [(1, 1) if each == axis else (0, 0) for each in range(other.ndim)]
            bends = np.nan_to_num(np.pad(np.abs(np.diff(other, 2, axis)), ends, "edge")).ravel()
            if np.median(bends[spikes]) > np.quantile(bends, 1 - by_chance):
                return True
    return False


def _are_a_population_apart(values: np.ndarray, least: float) -> bool:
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
