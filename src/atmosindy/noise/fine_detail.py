"""The finest detail of a field along one axis, which shows noise that has holes or that follows the signal.

The detail is a divided difference, scaled so that white noise keeps its variance. It removes a resolved
signal on any spacing of the samples, and needs only a few of them in a row.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from atmosindy.grids.trajectory import Block, Trajectory
from atmosindy.noise.gaussian import Noise
from atmosindy.terms.stencils import difference_weights

# The orders of difference to try in turn. A higher order removes more of the signal, but needs more samples.
DIFFERENCE_ORDERS = (4, 6, 8)
# No axis of a sample is cut much shorter than this, so that most of it survives the highest difference.
SHORTEST_SAMPLE = 3 * max(DIFFERENCE_ORDERS)
# One more difference along any axis changes the estimate for white noise by no more than this factor.
FLATNESS = 1.06
# A difference above this many medians, or five standard deviations, is a front or a spike and not noise.
OUTLIER = 7.5
# The points that are looked at, and the fewest differences that give σ to a tenth.
SAMPLED_POINTS = 120_000
FEWEST_DIFFERENCES = 100
# The values are sorted into this many bins of equal count, and σ² is measured in each.
BINS = 10
# Noise follows the signal if σ² differs by this factor between the bins, and a quadratic in the signal
# accounts for it to within the second share.
LEAST_CONTRAST = 3
LARGEST_MISFIT = 0.15
# Counts may be zero in the dark, but a law must give a variance for this share of the values.
LEAST_POSITIVE_SHARE = 0.8


def middle_block(trajectory: Trajectory, points: int) -> Block:
    """Return a block of about so many `points` from the middle of the `trajectory`, clear of gaps in time."""
    segments = [np.array(axis.longest_segment) for axis in trajectory.grid.axes]
    lengths = list(map(len, segments))
    while math.prod(lengths) > points and max(lengths) > SHORTEST_SAMPLE:
        longest_axis = int(np.argmax(lengths))
        lengths[longest_axis] = lengths[longest_axis] * 9 // 10
    block = []
    for segment, length in zip(segments, lengths, strict=True):
        start = (len(segment) - length) // 2
        block.append(segment[start : start + length])
    return block


class Detail(NamedTuple):
    """Differences along an axis, and the mean of the values in each. The axis comes last."""

    differences: np.ndarray
    means: np.ndarray


def detail_along(values: np.ndarray, axis: int, positions: np.ndarray, order: int) -> Detail:
    """Return the divided differences of a block.

    Args:
        values: The block, with NaN where it is missing.
        axis: The position of the axis in it.
        positions: The coordinates along that axis.
        order: The order of the differences.
    """
    nodes = sliding_window_view(positions, order + 1)
    weights = difference_weights(nodes - nodes.mean(axis=1, keepdims=True), order)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    lines = np.moveaxis(values, axis, -1)
    differences = np.zeros((*lines.shape[:-1], len(nodes)))
    sums = np.zeros(differences.shape)
    with np.errstate(invalid="ignore"):
        for node in range(order + 1):
            shifted = lines[..., node : node + len(nodes)]
            differences += weights[:, node] * shifted
            sums += shifted
    return Detail(differences, sums / (order + 1))


def _rms_without_outliers(differences: np.ndarray) -> float:
    sizes = np.abs(differences[np.isfinite(differences)])
    if len(sizes) < FEWEST_DIFFERENCES:
        return math.nan
    return float(np.sqrt(np.mean(sizes[sizes <= OUTLIER * np.median(sizes)] ** 2)))


def sigma_along_one_axis(trajectory: Trajectory, variable: str) -> tuple[float, bool]:
    """Return the least σ that any one axis shows, and whether the detail behind it is white.

    Args:
        trajectory: The data.
        variable: The name of the field.
    """
    block = middle_block(trajectory, SAMPLED_POINTS)
    values = trajectory.read(variable, block)
    white = []
    other = []
    for position, (axis, indices) in enumerate(zip(trajectory.grid.axes, block, strict=True)):
        # Among many holes only a low order survives, so one is tried first.
        for order in (2, *DIFFERENCE_ORDERS):
            if len(indices) < order + 3:
                break
            sigma, further = (
                _rms_without_outliers(detail_along(values, position, axis.at(indices), each).differences)
                for each in (order, order + 1)
            )
            if sigma / FLATNESS < further < sigma * FLATNESS:
                white.append(further)
                break
            if further > 0:
                other.append(further)
    if white:
        return min(white), True
    return min(other, default=0.0), False


def with_dependence_on_signal(noise: Noise, trajectory: Trajectory, variable: str) -> Noise:
    """Return the noise with its variance as a + b y + c y², if it follows the signal y, and else as it is.

    Photon counts have b alone, and relative noise has c alone. A signal that the grid does not resolve may
    also be rougher where it is large, but its detail is not white.

    Args:
        noise: The noise, as estimated with one σ for all values.
        trajectory: The data.
        variable: The name of the field.
    """
    block = middle_block(trajectory, SAMPLED_POINTS // 4)
    values = trajectory.read(variable, block)
    axis = int(np.argmax(values.shape))
    order = DIFFERENCE_ORDERS[0]
    if values.shape[axis] < SHORTEST_SAMPLE:
        return noise
    positions = trajectory.grid.axes[axis].at(block[axis])
    detail = detail_along(values, axis, positions, order)
    binned = _variance_by_value(detail)
    if binned is None or binned.variances.max() < LEAST_CONTRAST * binned.variances.min():
        return noise
    if not _is_independent_across(detail.differences):
        return noise
    finer_detail = detail_along(values, axis, positions, order + 2)

    # The simplest law that fits is taken: counts, relative noise, each with a floor, and then all together.
    for powers in ([1], [2], [0, 1], [0, 2], [0, 1, 2]):
        design = binned.moments[:, powers] / binned.variances[:, None]
        scales = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
        variance = np.zeros(3)
        variance[powers] = np.linalg.lstsq(design / scales, np.ones(BINS))[0] / scales
        shares = _shares_of_law(detail, variance)
        finer_shares = _shares_of_law(finer_detail, variance)
        if shares is None or finer_shares is None:
            continue
        # Neighbouring differences share most of their samples, so a bin is worth a third of its count.
        by_chance = 1.5 * math.sqrt(2 * 3 / binned.size)
        is_flat = np.std(np.log(shares)) < max(LARGEST_MISFIT, by_chance)
        is_white = abs(np.log(finer_shares / shares).mean()) < 2 * math.log(FLATNESS)
        if is_flat and is_white:
            sigma = math.sqrt(binned.variances.mean())
            law = tuple((variance * shares.mean()).tolist())
            return replace(
                noise, sigma=sigma, detected=True, relative=noise.relative * sigma / noise.sigma, variance=law
            )
    return noise


def _is_independent_across(differences: np.ndarray) -> bool:
    """Whether detail along the last axis is unrelated between neighbours along each other, as noise is.

    Convection is rough along a line, and roughest where it is strong, but it spans lines and outlasts frames.
    Signs are compared, so that a few large values cannot decide.
    """
    signs = np.sign(differences)
    for axis in range(signs.ndim - 1):
        lines = np.moveaxis(signs, axis, 0)
        agreement = (lines[1:] * lines[:-1]).ravel()
        agreement = agreement[np.isfinite(agreement)]
        by_chance = 5 / math.sqrt(max(len(agreement), 1))
        if len(agreement) and abs(agreement.mean()) > max(FLATNESS - 1, by_chance):
            return False
    return True


def _shares_of_law(detail: Detail, variance: np.ndarray) -> np.ndarray | None:
    """In each bin, the measured variance over the one that a law gives, or None if that is not positive."""
    expected = np.polynomial.polynomial.polyval(detail.means, variance)
    is_positive = expected > 0
    if np.mean(is_positive[np.isfinite(expected)]) < LEAST_POSITIVE_SHARE:
        return None
    scaled = detail.differences / np.sqrt(np.where(is_positive, expected, np.nan))
    binned = _variance_by_value(Detail(scaled, detail.means))
    return binned.variances if binned else None


class _Binned(NamedTuple):
    moments: np.ndarray  # the means of 1, y and y² in each bin
    variances: np.ndarray
    size: int  # the number of differences in a bin


def _variance_by_value(detail: Detail) -> _Binned | None:
    known = np.isfinite(detail.differences)
    means = detail.means[known]
    differences = detail.differences[known]
    if len(means) < BINS * FEWEST_DIFFERENCES // 4:
        return None
    moments = []
    variances = []
    for members in np.array_split(np.argsort(means), BINS):
        sizes = np.abs(differences[members])
        # Counts near zero are mostly all zero, so outliers are judged from an upper quantile.
        variances.append(np.mean(sizes[sizes <= OUTLIER * np.quantile(sizes, 0.8)] ** 2))
        moments.append([1, means[members].mean(), np.mean(means[members] ** 2)])
    if not min(variances) > 0:
        return None
    return _Binned(np.array(moments), np.array(variances), len(means) // BINS)
