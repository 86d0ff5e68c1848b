"""Where the test functions sit along each axis, and whether there are enough of them.

A window is the support of one test function, and its centre is what the paper calls a query point.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from atmosindy.grids.grid import Axis
from atmosindy.runtime.errors import InputError, setting

# With no more rows than candidates any data would fit exactly, so a fit needs a multiple of that.
WINDOWS_PER_CANDIDATE = 2
# The smallest radius that can take a derivative, which makes a window of five samples.
NARROWEST_RADIUS = 2
# The narrowest windows count as independent when they lie this many radii apart.
INDEPENDENT_RADII = 1.5
# A message blames the grid's size unless the grid, without gaps, holds this many times the windows needed.
AMPLE_WINDOWS = 3


class Run(NamedTuple):
    """A segment of an axis between gaps, with the centres of the windows that lie in it."""

    segment: range
    centres: np.ndarray


@dataclass(frozen=True, eq=False)
class Windows:
    """The windows along one axis. None lies across a gap.

    Attributes:
        axis: The axis.
        radius: The half-width of a window, which holds 2 × radius + 1 samples.
        degree: The power p of the bump (1 − s²)ᵖ.
        stride: The number of samples from one centre to the next.
    """

    axis: Axis
    radius: int
    degree: int
    stride: int

    @cached_property
    def runs(self) -> list[Run]:
        """Each segment that holds a window, with the centres of its windows."""
        margin = 0 if self.axis.period else self.radius
        runs = []
        for segment in self.axis.segments:
            centres = np.arange(segment.start + margin, segment.stop - margin, self.stride)
            if len(centres):
                runs.append(Run(segment, centres))
        return runs

    @cached_property
    def centres(self) -> np.ndarray:
        """The index of the sample at the centre of each window."""
        if not self.runs:
            return np.zeros(0, int)
        return np.concatenate([run.centres for run in self.runs])

    @property
    def count_without_gaps(self) -> int:
        """How many windows there would be had no frame been missing."""
        axis = self.axis
        if len(axis.segments) == 1:
            return len(self.centres)
        gaps = [axis.values[segment.start] - axis.values[segment.start - 1] for segment in axis.segments[1:]]
        full_length = len(axis) + sum(round(gap / axis.step) - 1 for gap in gaps)
        full_centres = range(self.radius, full_length - self.radius, self.stride)
        return max(len(self.centres), len(full_centres))

    def halves(self) -> np.ndarray:
        """Return 0 or 1 for each window wholly inside that half of the axis, and 2 if it touches both."""
        middle = len(self.axis) // 2
        first = self.centres - self.radius
        last = self.centres + self.radius
        halves = np.full(len(self.centres), 2)
        halves[(first >= 0) & (last < middle)] = 0
        halves[(first >= middle) & (last < len(self.axis))] = 1
        return halves


Layout = tuple[Windows, ...]  # one for each axis of a grid


def on_axes(layout: Sequence[Windows], axes: Sequence[Axis]) -> Layout:
    """Return windows of the same radius, degree and stride on the axes of another trajectory."""
    return tuple(replace(windows, axis=axis) for windows, axis in zip(layout, axes, strict=True))


def count_windows(layouts: Sequence[Layout], gapless: bool = False) -> int:
    """Return the number of windows in one layer, over all trajectories.

    Args:
        layouts: The windows of each trajectory.
        gapless: Count them as if no frame were missing.
    """
    if gapless:
        return sum(math.prod(windows.count_without_gaps for windows in layout) for layout in layouts)
    return sum(math.prod(len(windows.centres) for windows in layout) for layout in layouts)


def windows_needed(candidates: int) -> int:
    """Return the fewest windows with which a fit is attempted.

    Args:
        candidates: The number of terms in the library.
    """
    return WINDOWS_PER_CANDIDATE * candidates + 2


def require_a_large_enough_grid(layouts: Sequence[Layout], candidates: int, layers: int = 1) -> None:
    """Refuse a grid that has too few windows, unless narrower and closer ones could make up the number.

    They can do so only if enough of them are independent.

    Args:
        layouts: The windows of each trajectory.
        candidates: The number of terms in the library.
        layers: The number of layers.

    Raises:
        InputError: If the grid is too small.
    """
    independent = sum(math.prod(map(_independent_count, layout)) for layout in _narrowest(layouts))
    if independent * layers < windows_needed(candidates):
        require_windows(count_windows(layouts), layouts, candidates, layers)


def require_windows(
    usable: float, layouts: Sequence[Layout], candidates: int, layers: int = 1, culprit: str = ""
) -> None:
    """Refuse a fit that has too few usable windows, saying why and what would help.

    Args:
        usable: The number of usable windows in each layer, on average.
        layouts: The windows of each trajectory.
        candidates: The number of terms in the library.
        layers: The number of layers.
        culprit: A sentence for the message that says what is missing, if that is known.

    Raises:
        InputError: If there are too few.
    """
    needed = windows_needed(candidates)
    left = round(usable * layers)
    if left >= needed:
        return

    possible = layers * count_windows(layouts, gapless=True)
    causes = []
    if possible < AMPLE_WINDOWS * needed:
        shape = " × ".join(f"{len(windows.axis)} {windows.axis.name}" for windows in layouts[0])
        causes.append(f"the grid ({shape}) is too small")
    if possible > left:
        causes.append(f"{possible - left:,} of {possible:,} touch missing values or gaps")
    sentences = [
        f"Too few windows: {left} are left and {candidates} candidates need at least {needed}, because "
        f"{' and '.join(causes)}."
    ]
    if culprit:
        sentences.append(culprit)

    narrowest_count = count_windows(_narrowest(layouts))
    if layers * narrowest_count >= needed and narrowest_count > count_windows(layouts):
        sentences.append(
            f"Lower {setting('support')} or {setting('stride')}, use fewer terms, or supply more data."
        )
    else:
        sentences.append("Use fewer terms, or supply more data.")
    raise InputError(" ".join(sentences))


def _narrowest(layouts: Sequence[Layout]) -> list[Layout]:
    """Return the layouts with the narrowest windows, at every sample."""

    def narrowed(windows: Windows) -> Windows:
        return replace(windows, radius=min(windows.radius, NARROWEST_RADIUS), stride=1)

    return [tuple(map(narrowed, layout)) for layout in layouts]


def _independent_count(windows: Windows) -> float:
    """Return how many of these windows, which lie at every sample, are independent."""
    spacing = max(INDEPENDENT_RADII * windows.radius, 1)
    return 1 + (len(windows.centres) - 1) / spacing
