"""Bridge short gaps in a field, where its own values show that this can be done.

A missing value is interpolated between the nearest values along one axis, by a line or by a cubic. The axis
and the rule are those that did best when known values were hidden in gaps of the same length. Bridging is
linear in the data, so the noise's twin can be bridged alike, and the noise correction stays valid.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from atmosindy.terms.stencils import lagrange_weights

# No longer gap is bridged, which bounds how far beyond a block must be read.
LONGEST_GAP = 12
# Scattered holes seldom run longer than this. Along the smoothest axes such gaps are always bridged, since
# otherwise a few of them would cost every window.
SHORT_GAP = 4
# An axis counts among the smoothest if its error in a gap of one sample is within this factor of the least.
SMOOTHEST = 3
# A longer gap is bridged if that errs by no more than so many σ, or this share of the field's variation.
ERROR_IN_SIGMAS = 2.5
ERROR_SHARE = 0.03
# A cubic's outer values lie within this many samples of its inner ones.
OUTER_REACH = 3
# A rule is tested at about this many places, and must find the fewer to count.
TESTED_PLACES = 20_000
FEWEST_PLACES = 20

# What a walk along an axis can meet, besides a value (0) and an obstacle (2).
_HOLE = 1
_BORDER = 3
_LAST_RESORT = 1e300


@dataclass(frozen=True)
class Bridges:
    """How gaps are bridged. Each array has the axes (axis of the grid, length of the gap).

    Attributes:
        errors: The error to expect, or infinity for a gap that is not bridged.
        cubic: Whether the cubic does better than the line.
    """

    errors: np.ndarray
    cubic: np.ndarray

    @property
    def margins(self) -> list[int]:
        """How many samples beyond a block its bridges may rest on, along each axis."""
        longest = np.isfinite(self.errors).sum(axis=1)
        return [int(gap + OUTER_REACH) if gap else 0 for gap in longest]


def choose_bridges(values: np.ndarray, positions: Sequence[np.ndarray], sigma: float) -> Bridges:
    """Measure how well gaps of each length can be bridged along each axis.

    Args:
        values: A sample of the field, with NaN where it is missing.
        positions: The coordinates along each of its axes.
        sigma: Its noise.
    """
    errors = np.full((values.ndim, LONGEST_GAP + 1), np.inf)
    cubic = np.zeros(errors.shape, bool)
    random = np.random.default_rng(0)
    for axis, coordinates in enumerate(positions):
        lines = np.moveaxis(values, axis, -1).reshape(-1, len(coordinates))
        for gap in range(1, min(LONGEST_GAP, len(coordinates) - 4) + 1):
            line = random.integers(len(lines), size=TESTED_PLACES)
            start = random.integers(len(coordinates) - gap - 3, size=TESTED_PLACES)
            nodes = start + np.array([0, 1, gap + 2, gap + 3])[:, None]
            middle = start + 1 + (gap + 1) // 2
            known = np.isfinite(lines[line, nodes]).all(axis=0) & np.isfinite(lines[line, middle])
            if known.sum() < FEWEST_PLACES:
                break
            line, nodes, middle = line[known], nodes[:, known], middle[known]
            by_rule = []
            for used in (nodes[1:3], nodes):
                weights = lagrange_weights(coordinates[used], coordinates[middle])
                misses = (weights * lines[line, used]).sum(axis=0) - lines[line, middle]
                by_rule.append(np.sqrt(np.mean(misses**2)))
            errors[axis, gap] = min(by_rule)
            cubic[axis, gap] = by_rule[1] < by_rule[0]

    allowed = errors <= max(ERROR_IN_SIGMAS * sigma, ERROR_SHARE * float(np.nanstd(values)))
    smoothest = errors[:, 1] <= SMOOTHEST * errors[:, 1].min()
    allowed[smoothest, : SHORT_GAP + 1] = True
    if values.ndim == 1:  # Nothing at all was seen in a series' gap, so anything may have happened there.
        allowed[:, SHORT_GAP + 1 :] = False
    allowed[:, 1:] = np.logical_and.accumulate(allowed[:, 1:], axis=1)
    return Bridges(np.where(allowed, errors, np.inf), cubic)


@dataclass(frozen=True)
class Plan:
    """The interpolation of the holes of one block. Indices count along the flattened block.

    Attributes:
        holes: The index of each hole that is bridged.
        sources: The four values that each rests on, as (node, hole).
        weights: Their weights.
    """

    holes: np.ndarray
    sources: np.ndarray
    weights: np.ndarray

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Return a copy of the block's `values` with the holes filled."""
        filled = np.array(values, order="C")
        flat = filled.reshape(-1)
        flat[self.holes] = (self.weights * flat[self.sources]).sum(axis=0)
        return filled


def plan_bridges(
    missing: np.ndarray, obstacles: np.ndarray, positions: Sequence[np.ndarray], bridges: Bridges
) -> Plan:
    """Choose the bridge for each hole of a block.

    Args:
        missing: Where the block has no value.
        obstacles: The missing points that no bridge may fill or cross, such as land. It broadcasts.
        positions: The coordinates along each axis.
        bridges: The rules.
    """
    # A border stops every walk at the block's edge.
    kinds = np.pad(missing.astype(np.uint8) + (missing & obstacles), 1, constant_values=_BORDER)
    flat = kinds.reshape(-1)
    holes = np.flatnonzero(flat == _HOLE)
    least_error = np.full(len(holes), np.inf)
    best_axis = np.zeros(len(holes), int)
    offsets = np.zeros((4, len(holes)), int)
    for axis in np.argsort(bridges.errors[:, 1]).tolist():
        errors = bridges.errors[axis]
        (open_holes,) = np.nonzero(least_error > errors[1:].min())
        step = kinds.strides[axis]
        before = _distance_to_value(flat, holes[open_holes], -step, LONGEST_GAP)
        after = _distance_to_value(flat, holes[open_holes], step, LONGEST_GAP)
        gap = before + after - 1
        error = np.where(
            (before > 0) & (after > 0) & (gap <= LONGEST_GAP), errors[gap.clip(0, LONGEST_GAP)], np.inf
        )
        # At the grid's edge a test function is nil, so a hole there may as a last resort copy its neighbour.
        at_edge = (before * after < 0) & (np.maximum(before, after) <= SHORT_GAP) & np.isfinite(errors[1])
        error[at_edge] = _LAST_RESORT
        before, after = np.where(before < 0, -after, before), np.where(after < 0, -before, after)
        is_better = error < least_error[open_holes]
        chosen = open_holes[is_better]
        least_error[chosen] = error[is_better]
        best_axis[chosen] = axis
        offsets[1, chosen] = -before[is_better]
        offsets[2, chosen] = after[is_better]

    bridged = np.isfinite(least_error)
    holes, best_axis, offsets = holes[bridged], best_axis[bridged], offsets[:, bridged]
    steps = np.array(kinds.strides)[best_axis]
    further_before = _distance_to_value(flat, holes + offsets[1] * steps, -steps, OUTER_REACH)
    further_after = _distance_to_value(flat, holes + offsets[2] * steps, steps, OUTER_REACH)
    is_between = offsets[1] != offsets[2]
    has_outer_values = is_between & (further_before > 0) & (further_after > 0)
    is_cubic = bridges.cubic[best_axis, offsets[2] - offsets[1] - 1] & has_outer_values
    offsets[0] = offsets[1] - further_before * is_cubic
    offsets[3] = offsets[2] + further_after * is_cubic

    indices = np.array(np.unravel_index(holes, kinds.shape)) - 1
    first_of_axis = np.cumsum([0, *map(len, positions)])[best_axis]
    coordinates = np.concatenate(positions)
    own = first_of_axis + indices[best_axis, np.arange(len(holes))]
    nodes = coordinates[own + offsets]
    weights = np.zeros(offsets.shape)
    weights[1] = 1
    weights[1:3, is_between] = lagrange_weights(nodes[1:3, is_between], coordinates[own[is_between]])
    weights[:, is_cubic] = lagrange_weights(nodes[:, is_cubic], coordinates[own[is_cubic]])

    in_block = np.ravel_multi_index(tuple(indices), missing.shape)
    block_steps = np.cumprod([1, *missing.shape[:0:-1]])[::-1]
    return Plan(in_block, in_block + offsets * block_steps[best_axis], weights)


def _distance_to_value(
    kinds: np.ndarray, starts: np.ndarray, steps: np.ndarray | int, farthest: int
) -> np.ndarray:
    """Walk from each start over holes. Return the steps to the first value, −1 at the border, or else 0."""
    distances = np.zeros(len(starts), int)
    walking = np.arange(len(starts))
    steps = np.broadcast_to(steps, starts.shape)
    for distance in range(1, farthest + 1):
        met = kinds[starts[walking] + distance * steps[walking]]
        distances[walking[met == 0]] = distance
        distances[walking[met == _BORDER]] = -1
        walking = walking[met == _HOLE]
    return distances
