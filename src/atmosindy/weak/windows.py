"""Where the test functions sit along each axis."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from atmosindy.grids.grid import Axis
from atmosindy.runtime.errors import InputError, setting

WINDOWS_PER_CANDIDATE = 2
NARROWEST_RADIUS = 2


@dataclass(frozen=True, eq=False)
class Windows:
    """Windows of 2 × radius + 1 samples, one every `stride`, none across a gap."""

    axis: Axis
    radius: int
    degree: int
    stride: int

    @cached_property
    def runs(self) -> list[tuple[range, np.ndarray]]:
        """Each segment that holds a window, with the centres of its windows."""
        margin = 0 if self.axis.period else self.radius
        runs = [(s, np.arange(s.start + margin, s.stop - margin, self.stride)) for s in self.axis.segments]
        return [(segment, centres) for segment, centres in runs if len(centres)]

    @cached_property
    def centres(self) -> np.ndarray:
        return np.concatenate([centres for _, centres in self.runs] or [np.zeros(0, int)])

    @property
    def count_without_gaps(self) -> int:
        """How many windows there would be had no frame been missing."""
        axis = self.axis
        if len(axis.segments) == 1:
            return len(self.centres)
        gaps = [axis.values[s.start] - axis.values[s.start - 1] for s in axis.segments[1:]]
        size = len(axis) + sum(round(gap / axis.step) - 1 for gap in gaps)
        return max(len(self.centres), len(range(self.radius, size - self.radius, self.stride)))

    def halves(self) -> np.ndarray:
        """0 or 1 for a window wholly inside that half of the axis, 2 for one that touches both."""
        size, low, high = len(self.axis), self.centres - self.radius, self.centres + self.radius
        middle = size // 2
        return np.where((low >= 0) & (high < middle), 0, np.where((low >= middle) & (high < size), 1, 2))


Layout = tuple[Windows, ...]  # one for each axis of a grid


def count_windows(layouts: Sequence[Layout], gapless: bool = False) -> int:
    return sum(math.prod(w.count_without_gaps if gapless else len(w.centres) for w in one) for one in layouts)


def windows_needed(candidates: int) -> int:
    return WINDOWS_PER_CANDIDATE * candidates + 2


def require_a_large_enough_grid(layouts: Sequence[Layout], candidates: int, layers: int = 1) -> None:
    """Narrower and closer windows can make up the number, but only if enough of them are independent."""
    narrowest = [
        [replace(w, radius=min(w.radius, NARROWEST_RADIUS), stride=1) for w in one] for one in layouts
    ]
    apart = sum(math.prod(1 + (len(w.centres) - 1) / (1.5 * w.radius or 1) for w in one) for one in narrowest)
    if apart * layers < windows_needed(candidates):
        require_windows(count_windows(layouts), layouts, candidates, layers)


def require_windows(
    usable: float, layouts: Sequence[Layout], candidates: int, layers: int = 1, culprit: str = ""
) -> None:
    """`usable` is the number of windows in each of the `layers`, on average."""
    needed, possible = windows_needed(candidates), layers * count_windows(layouts, gapless=True)
    if (left := round(usable * layers)) >= needed:
        return
    shape = " × ".join(f"{len(windows.axis)} {windows.axis.name}" for windows in layouts[0])
    causes = [f"the grid ({shape}) is too small"] if possible < 3 * needed else []
    if possible > left:
        causes.append(f"{possible - left:,} of {possible:,} touch missing values or gaps")
    narrowest = [
        tuple(replace(w, radius=min(w.radius, NARROWEST_RADIUS), stride=1) for w in one) for one in layouts
    ]
    helps = layers * count_windows(narrowest) >= needed and count_windows(narrowest) > count_windows(layouts)
    remedy = f"Lower {setting('support')} or {setting('stride')}, use" if helps else "Use"
    raise InputError(
        f"Too few windows: {left} are left and {candidates} candidates need at least {needed}, because "
        f"{' and '.join(causes)}. {culprit + ' ' * bool(culprit)}{remedy} fewer terms, or supply more data."
    )
