"""Sort the windows into the groups whose rows a `System` keeps apart.

Blocks of neighbouring windows can be resampled, the two halves of one axis can be held out in turn, and
strata of levels or latitudes can have coefficients of their own.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from atmosindy.weak.layers import Layers
from atmosindy.weak.windows import Layout, count_windows

# More blocks give steadier error bars, but each costs a triangular factor in every half and stratum.
MOST_BLOCKS = 64
# More bands of latitude resolve a profile more finely, at the same cost. On a globe these are about 5° wide.
MOST_BANDS = 36
# The memory allowed for the sample of rows that is kept unreduced.
KEPT_ROW_BYTES = 48 * 2**20
# The bump's weight lies in the middle half of its window, so if there are few blocks, short ones will do.
FEW_BLOCKS = 16
# The length of such a short block, in windows.
SHORTEST_BLOCK = 0.4
# Longitude is held out if each half wholly holds this share of its windows. The rest straddle, and are lost.
LEAST_SHARE_IN_LONGITUDE = 0.3
# The same for time, which is worth more loss, because the alternative is a half of space that may be empty.
LEAST_SHARE_IN_TIME = 0.12

# A window lies in the first half of the held-out axis, in the second, or in both.
_HALF_LABELS = 3
_LABELS_PER_STRATUM = _HALF_LABELS * MOST_BLOCKS


class Group(NamedTuple):
    """The windows whose rows are reduced together.

    Attributes:
        block: The block of neighbouring windows.
        half: 0 or 1 for that half of the held-out axis, or 2 for the windows that touch both.
        stratum: A band of levels or latitudes, or 0 when the system is not split.
    """

    block: int
    half: int
    stratum: int


@dataclass(frozen=True, eq=False)
class Strata:
    """A split of the windows into bands along one axis.

    Attributes:
        along: "level" or "latitude".
        axis: The index of the axis in the layout. Layers come one past its end.
        labels: The stratum of each window along that axis.
        positions: The coordinate of each stratum, in working units.
    """

    along: str
    axis: int
    labels: np.ndarray
    positions: np.ndarray


@dataclass(frozen=True, eq=False)
class Grouping:
    """The groups of the windows of one trajectory, described axis by axis.

    Attributes:
        trajectory: The trajectory's index.
        blocks: For each axis, a number for each of its windows. They add up to the number of the block.
        held_out_axis: The index of the axis that is cut in halves.
        halves: The half of each window along that axis.
        keep_every: One row in so many is also kept unreduced.
        strata: The bands of levels or latitudes, if there are any.
    """

    trajectory: int
    blocks: list[np.ndarray]
    held_out_axis: int
    halves: np.ndarray
    keep_every: int
    strata: Strata | None = None

    def labels(self, windows: list[np.ndarray], layers: int) -> np.ndarray:
        """Return the group of every row of a tile, as one number for `group` to unpack.

        The number is (stratum × MOST_BLOCKS + block) × 3 + half, which is a sum of one term for each axis.

        Args:
            windows: The indices of the tile's windows along each axis.
            layers: The number of layers.

        Returns:
            An array of (layer, window along each axis...), flattened.
        """
        terms = [_HALF_LABELS * blocks[indices] for blocks, indices in zip(self.blocks, windows, strict=True)]
        terms[self.held_out_axis] += self.halves[windows[self.held_out_axis]]
        terms.append(np.zeros(layers, int))
        if self.strata:
            windows_and_layers = [*windows, np.arange(layers)]
            strata = self.strata.labels[windows_and_layers[self.strata.axis]]
            terms[self.strata.axis] += _LABELS_PER_STRATUM * strata
        *axis_terms, layer_term = terms
        return reduce(np.add.outer, axis_terms, layer_term).ravel()

    @staticmethod
    def group(label: int) -> Group:
        """Return the group that a number stands for.

        Args:
            label: A number from `labels`.
        """
        stratum, within_stratum = divmod(label, _LABELS_PER_STRATUM)
        block, half = divmod(within_stratum, _HALF_LABELS)
        return Group(block, half, stratum)


def group_windows(
    layouts: list[Layout], layers: Layers, columns: int, vary: str | None = None
) -> list[Grouping]:
    """Sort the windows of each trajectory into groups.

    Blocks are at least a window long where the data allow, so that they are nearly independent. Every block
    holds all levels, because neighbouring levels are not independent, and all strata.

    Args:
        layouts: The windows of each trajectory.
        layers: The test functions across levels.
        columns: How many values each kept row will hold.
        vary: "latitude" for strata of latitude. Otherwise each layer is a stratum.
    """
    strata = _strata(layouts[0], layers, vary)
    strata_axis = strata.axis if strata else None
    keep_every = _keep_every(layouts, layers, columns)
    held_out_axis = _held_out_axis(layouts[0])
    blocks_per_trajectory = max(1, MOST_BLOCKS // len(layouts))
    groupings = []
    for trajectory, layout in enumerate(layouts):
        block_counts = _block_counts(layout, blocks_per_trajectory, strata_axis)
        blocks = []
        for axis, windows in enumerate(layout):
            window_count = len(windows.centres)
            block_along_axis = np.arange(window_count) * block_counts[axis] // window_count
            blocks.append(block_along_axis * math.prod(block_counts[axis + 1 :]))
        # If there are more trajectories than blocks, they share.
        blocks[0] += (trajectory % MOST_BLOCKS) * blocks_per_trajectory
        halves = layout[held_out_axis].halves()
        groupings.append(Grouping(trajectory, blocks, held_out_axis, halves, keep_every, strata))
    return groupings


def _keep_every(layouts: list[Layout], layers: Layers, columns: int) -> int:
    """Return the step between kept rows that fits them in `KEPT_ROW_BYTES`."""
    rows = len(layers) * count_windows(layouts)
    step = math.ceil(np.dtype(float).itemsize * rows * columns / KEPT_ROW_BYTES)
    # If the step shared a factor with the length of an axis, the kept rows would line up on a few planes.
    lengths = [len(layers), *(len(windows.centres) for windows in layouts[0])]
    while any(math.gcd(step, length) > 1 for length in lengths):
        step += 1
    return step


def _strata(layout: Layout, layers: Layers, vary: str | None) -> Strata | None:
    if vary == "latitude":
        axis = [windows.axis.role for windows in layout].index("y")
        latitudes = layout[axis].axis.at(layout[axis].centres)
        band_count = min(MOST_BANDS, len(latitudes))
        labels = np.arange(len(latitudes)) * band_count // len(latitudes)
        mean_latitudes = np.bincount(labels, latitudes) / np.bincount(labels)
        return Strata("latitude", axis, labels, mean_latitudes)
    if len(layers) > 1:
        return Strata("level", len(layout), np.arange(len(layers)), layers.positions)
    return None


def _held_out_axis(layout: Layout) -> int:
    """Choose longitude on the globe, or else time, since half of a small domain may be empty.

    If neither has room for windows in both halves, choose the axis that has most.
    """
    smaller_shares = []
    for windows in layout:
        halves = windows.halves()
        smaller_shares.append(min(np.mean(halves == 0), np.mean(halves == 1)))
    if layout[-1].axis.unit == "rad" and smaller_shares[-1] >= LEAST_SHARE_IN_LONGITUDE:
        return len(layout) - 1
    if smaller_shares[0] >= LEAST_SHARE_IN_TIME:
        return 0
    return int(np.argmax(smaller_shares))


def _block_counts(layout: Layout, most_blocks: int, uncut_axis: int | None) -> list[int]:
    """Return the number of blocks along each axis, adding each cut where it leaves the longest blocks."""
    lengths = []  # in windows laid end to end
    for axis, windows in enumerate(layout):
        if axis == uncut_axis:
            lengths.append(0.0)
        else:
            width = 2 * windows.radius + 1
            lengths.append(len(windows.centres) * windows.stride / max(width, windows.stride))
    counts = [1] * len(layout)
    while True:
        lengths_if_cut = [length / (count + 1) for length, count in zip(lengths, counts, strict=True)]
        axis = int(np.argmax(lengths_if_cut))
        total = math.prod(counts)
        total_if_cut = total // counts[axis] * (counts[axis] + 1)
        shortest_allowed = SHORTEST_BLOCK if total < FEW_BLOCKS else 1
        if lengths_if_cut[axis] < shortest_allowed or total_if_cut > most_blocks:
            return counts
        counts[axis] += 1
