"""The linear system of a fit, reduced as it is assembled so that its size is bounded.

It knows only columns: any of them can later be a left-hand side. Rows fall into groups: a block of
neighbouring windows, within one half of the held-out axis and one stratum. A group keeps only the
triangular factor R of its rows, with a last column of ones, and factors of the same group merge by a QR.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from atmosindy.weak.fast.factors import triangular
from atmosindy.weak.layers import Layers
from atmosindy.weak.windows import Layout, count_windows

MOST_BLOCKS = 64
MOST_BANDS = 36
KEPT_ROW_BYTES = 48 * 2**20


class Group(NamedTuple):
    block: int
    half: int  # 2 holds the windows that touch both halves
    stratum: int  # a band of levels or latitudes, or 0 when the system is not split


@dataclass
class System:
    """`noise` holds the Gram matrices of the imaginary parts, which estimate the noise's share."""

    magnitudes: np.ndarray
    held_out_axis: str = ""
    factors: dict[Group, np.ndarray] = field(default_factory=dict)
    noise: dict[Group, np.ndarray] = field(default_factory=dict)
    by_layer: np.ndarray = field(default_factory=lambda: np.zeros(1, int))  # the number of windows
    independent: float = 0.0  # what the overlapping windows are worth
    undefined: int = 0  # windows dropped for a value outside a function's domain
    kept_rows: list[np.ndarray] = field(default_factory=list)
    # (trajectory, window along each axis, layer).
    kept_positions: list[np.ndarray] = field(default_factory=list)
    strata: Strata | None = None
    noise_at_most: bool = False  # whether the noise may be overstated

    @property
    def windows(self) -> int:
        return int(self.by_layer.sum())

    def shaped(self, factors: Mapping[int, np.ndarray]) -> System:
        """With some columns multiplied by a factor for each stratum."""
        assert self.strata is not None
        scales = np.ones((len(self.strata.positions), len(self.magnitudes) + 1))
        for column, values in factors.items():
            scales[:, column] = values
        strata = (self.strata.labels[at[1 + self.strata.axis]] for at in self.kept_positions)
        return replace(
            self,
            factors={group: factor * scales[group.stratum] for group, factor in self.factors.items()},
            noise={
                g: gram * np.outer(scales[g.stratum], scales[g.stratum]) for g, gram in self.noise.items()
            },
            kept_rows=[rows * scales[own, :-1].T for rows, own in zip(self.kept_rows, strata, strict=True)],
        )

    def of_columns(self, columns: Sequence[int]) -> System:
        """The system of these columns alone, in this order."""
        index = [*columns, len(self.magnitudes)]
        if index == list(range(len(self.magnitudes) + 1)):
            return self
        return replace(
            self,
            magnitudes=self.magnitudes[index[:-1]],
            factors={group: factor.take(index, 1) for group, factor in self.factors.items()},
            noise={group: gram[np.ix_(index, index)] for group, gram in self.noise.items()},
            kept_rows=[rows[index[:-1]] for rows in self.kept_rows],
        )

    def absorb(self, other: System) -> None:
        for group, factor in other.factors.items():
            ours = self.factors.get(group)
            self.factors[group] = factor if ours is None else triangular(np.vstack([ours, factor]))
        for group, gram in other.noise.items():
            self.noise[group] = self.noise.get(group, 0) + gram
        self.magnitudes = np.maximum(self.magnitudes, other.magnitudes)
        self.by_layer = self.by_layer + other.by_layer
        self.undefined += other.undefined
        self.kept_rows += other.kept_rows
        self.kept_positions += other.kept_positions


@dataclass(frozen=True, eq=False)
class Strata:
    """A split of the windows along one axis: `labels[k]` is the stratum of its window k."""

    along: str  # level or latitude
    axis: int  # in the layout; one past its end for layers
    labels: np.ndarray
    positions: np.ndarray  # of each stratum, in working units


@dataclass(frozen=True, eq=False)
class Grouping:
    """Labels for the windows of one trajectory, axis by axis."""

    trajectory: int
    blocks: list[np.ndarray]  # these add up to a window's block
    held_out_axis: int
    halves: np.ndarray
    keep_every: int
    strata: Strata | None = None

    def labels(self, windows: list[np.ndarray], layers: int) -> np.ndarray:
        """The group of every window of a tile, as one number for `group` to unpack."""
        parts = [3 * blocks[at] for blocks, at in zip(self.blocks, windows, strict=True)]
        parts[self.held_out_axis] = parts[self.held_out_axis] + self.halves[windows[self.held_out_axis]]
        parts.append(np.zeros(layers, int))
        if self.strata:
            axis = self.strata.axis
            parts[axis] = (
                parts[axis] + 3 * MOST_BLOCKS * self.strata.labels[[*windows, np.arange(layers)][axis]]
            )
        return reduce(np.add.outer, [parts[-1], *parts[:-1]]).ravel()

    @staticmethod
    def group(label: int) -> Group:
        stratum, rest = divmod(label, 3 * MOST_BLOCKS)
        return Group(*divmod(rest, 3), stratum)


def group_windows(
    layouts: list[Layout], layers: Layers, columns: int, vary: str | None = None
) -> list[Grouping]:
    """Blocks are at least a window long where the data allow, so that they are nearly independent.

    Every block holds all levels, because neighbouring levels are not independent, and all strata.
    """
    rows, strata = len(layers) * count_windows(layouts), _strata(layouts[0], layers, vary)
    counts = [len(layers), *(len(windows.centres) for windows in layouts[0])]
    keep_every = math.ceil(8 * rows * columns / KEPT_ROW_BYTES)
    while any(math.gcd(keep_every, count) > 1 for count in counts):
        keep_every += 1  # or the kept rows would line up on a few planes
    held_out = _held_out_axis(layouts[0])
    budget = max(1, MOST_BLOCKS // len(layouts))
    groupings = []
    for index, layout in enumerate(layouts):
        splits = _splits(layout, budget, strata.axis if strata else None)
        blocks = [
            np.arange(len(windows.centres)) * count // len(windows.centres) * math.prod(splits[axis + 1 :])
            for axis, (windows, count) in enumerate(zip(layout, splits, strict=True))
        ]
        blocks[0] = blocks[0] + index % MOST_BLOCKS * budget
        groupings.append(Grouping(index, blocks, held_out, layout[held_out].halves(), keep_every, strata))
    return groupings


def _strata(layout: Layout, layers: Layers, vary: str | None) -> Strata | None:
    if vary != "latitude":
        return (
            Strata("level", len(layout), np.arange(len(layers)), layers.positions)
            if len(layers) > 1
            else None
        )
    axis = [windows.axis.role for windows in layout].index("y")
    latitudes = layout[axis].axis.at(layout[axis].centres)
    labels = np.arange(len(latitudes)) * min(MOST_BANDS, len(latitudes)) // len(latitudes)
    return Strata(vary, axis, labels, np.bincount(labels, latitudes) / np.bincount(labels))


def _held_out_axis(layout: Layout) -> int:
    """Longitude on the globe, or else time, since half of a small domain may be empty. Both need room."""
    kept = [min(np.mean(windows.halves() == half) for half in (0, 1)) for windows in layout]
    if layout[-1].axis.unit == "rad" and kept[-1] >= 0.3:
        return len(layout) - 1
    return 0 if kept[0] >= 0.12 else int(np.argmax(kept))


def _splits(layout: Layout, budget: int, whole: int | None) -> list[int]:
    lengths = [len(w.centres) * w.stride / max(2 * w.radius + 1, w.stride) for w in layout]  # in windows
    lengths = [0.0 if axis == whole else length for axis, length in enumerate(lengths)]
    splits = [1] * len(layout)
    while True:
        axis = max(range(len(layout)), key=lambda a: lengths[a] / (splits[a] + 1))
        block_length = lengths[axis] / (splits[axis] + 1)
        # The bump's weight lies in the middle half of its window, so shorter blocks will do if few remain.
        too_short = block_length < (1 if math.prod(splits) >= 16 else 0.4)
        if too_short or math.prod(splits) // splits[axis] * (splits[axis] + 1) > budget:
            return splits
        splits[axis] += 1
