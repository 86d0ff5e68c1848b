"""The axes that fields are sampled on."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from atmosindy.grids.geometry import PLANE, Geometry
from atmosindy.runtime.errors import InputError, suggest

# Pressure axes are in pascals, and users give levels in hectopascals.
PASCALS_PER_HECTOPASCAL = 100
# No pressure in the atmosphere exceeds this many hectopascals, so larger values are pascals.
LARGEST_HECTOPASCALS = 1100

# Time is regular if at least half of its steps lie within this share of the median step.
REGULAR_STEP_TOLERANCE = 0.05
# In regular time one missing frame doubles a step, so a step beyond this multiple of the median is a gap.
REGULAR_GAP = 1.5
# In irregular time a gap is a step beyond this multiple of the median of those nearby. A smaller multiple
# would cut uneven sampling to pieces, and a larger one would integrate across holes.
IRREGULAR_GAP = 6
# Frames that are missing more often than one in this many are uneven sampling, and not gaps.
SHORTEST_MEAN_SEGMENT = 25
# Steps are jittered if they depart from a smooth change by more than this share.
JITTER = 0.01
# "Nearby" means this many steps on each side, so that the median follows a changing rate of sampling.
NEARBY_STEPS = 5
# Steps that differ by at most this share of the largest are equal but for rounding.
EVEN_TOLERANCE = 1e-7

# The words by which a user may name the axis of each role.
_AXIS_WORDS = {
    "t": ("t", "time"),
    "x": ("x", "lon", "longitude"),
    "y": ("y", "lat", "latitude"),
    "z": ("z",),
    "p": ("p", "level"),
}


@dataclass(frozen=True, eq=False)
class Axis:
    """One dimension, sorted ascending and in working units (SI or radians, where units are known).

    Args:
        name: The dimension's name in the dataset.
        role: t, x, y, z, p (pressure) or k (a vertical index with no metric).
        values: The coordinate of each sample.
        stored: `stored[i]` is the position of sample i in the dataset.
        unit: The unit of `values`, if it is known.
        period: The length after which a periodic axis repeats, or None. Indices beyond its ends wrap.
    """

    name: str
    role: str
    values: np.ndarray
    stored: np.ndarray
    unit: str | None = None
    period: float | None = None

    def __len__(self) -> int:
        return len(self.values)

    def at(self, indices: np.ndarray) -> np.ndarray:
        """Return the coordinates of some samples.

        Args:
            indices: Their positions. Each turn beyond the ends of a periodic axis adds one period.
        """
        turns, inside = np.divmod(indices, len(self))
        return self.values[inside] + turns * (self.period or 0.0)

    def part(self, keep: slice | np.ndarray) -> Axis:
        """Return the axis of some of the samples. It stays periodic only if all are kept.

        Args:
            keep: A slice, indices or a Boolean mask.
        """
        values = self.values[keep]
        period = self.period if len(values) == len(self) else None
        return replace(self, values=values, stored=self.stored[keep], period=period)

    @cached_property
    def step(self) -> float:
        """The median distance between samples, or 1 if there is only one sample."""
        if len(self) < 2:
            return 1.0
        return float(np.median(np.diff(self.values)))

    @cached_property
    def segments(self) -> list[range]:
        """The stretches between gaps. Only time has gaps: a wide step in space is an uneven grid."""
        steps = np.diff(self.values)
        if self.role != "t" or len(steps) < 2:
            return [range(len(self))]
        regular_share = np.mean(np.abs(steps / self.step - 1) < REGULAR_STEP_TOLERANCE)
        gaps = steps > REGULAR_GAP * self.step
        is_cut_to_pieces = gaps.sum() > max(len(steps) / SHORTEST_MEAN_SEGMENT, 2)
        if regular_share < 0.5 or is_cut_to_pieces:
            padded = np.pad(steps, NEARBY_STEPS, mode="reflect")
            nearby = np.lib.stride_tricks.sliding_window_view(padded, 2 * NEARBY_STEPS + 1)
            ratios = steps / np.median(nearby, axis=1)
            # Times that fall at random have long steps by chance, and so a gap must be longer among them.
            gaps = ratios > IRREGULAR_GAP * max(1, np.quantile(ratios, 0.8))
        edges = [0, *(np.flatnonzero(gaps) + 1).tolist(), len(self)]
        return [range(start, stop) for start, stop in pairwise(edges)]

    @cached_property
    def is_jittered(self) -> bool:
        """Whether the steps change erratically, so that plain differences leave a smooth signal in."""
        steps = np.diff(self.values[self.longest_segment.start : self.longest_segment.stop])
        return len(steps) > 2 and bool(np.mean(np.abs(np.diff(steps, 2)) / steps[1:-1]) > JITTER)

    @property
    def longest_segment(self) -> range:
        """The longest stretch without a gap."""
        return max(self.segments, key=len)


def is_even(values: np.ndarray) -> bool:
    """Tell whether coordinates are evenly spaced, to within rounding.

    Args:
        values: Coordinates along the last axis. Several rows must all have the same step.
    """
    steps = np.diff(values, axis=-1)
    return steps.size == 0 or bool(np.ptp(steps) <= EVEN_TOLERANCE * np.abs(steps).max())


@dataclass(frozen=True, eq=False)
class Grid:
    """The axes that the test functions span, and apart from them any levels.

    Args:
        axes: Time first and x last. Data without time have a time axis of one sample.
        geometry: The plane or the sphere.
        levels: The vertical axis, if the test functions do not span it.
        level: The position along `levels` of the level to fit, or of the middle of `stack`.
        stack: The positions of the levels, if one equation is fitted across several.
    """

    axes: tuple[Axis, ...]
    geometry: Geometry = PLANE
    levels: Axis | None = None
    level: int = 0
    stack: range | None = None

    @property
    def stacked(self) -> bool:
        """Whether one equation is fitted across several levels."""
        return self.stack is not None

    @property
    def fitted(self) -> range:
        """The positions along `levels` of every level that is fitted."""
        return self.stack or range(self.level, self.level + 1)

    @cached_property
    def roles(self) -> tuple[str, ...]:
        """The role of each axis, such as ("t", "y", "x")."""
        return tuple(axis.role for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of samples along each axis."""
        return tuple(len(axis) for axis in self.axes)

    @property
    def samples(self) -> int:
        """The number of points in space and time, on one level."""
        return math.prod(self.shape)

    @property
    def time(self) -> Axis:
        """The time axis."""
        return self.axes[0]

    @property
    def in_si(self) -> bool:
        """Whether the geometry's lengths and rates are in metres and seconds, as the Earth's are."""
        return bool(self.geometry.known_factors()) and self.time.unit == "s"

    @property
    def area_weights(self) -> np.ndarray:
        """The geometry's weight of area at each y, shaped to broadcast over one frame."""
        y = self.axis("y").values if "y" in self.roles else np.zeros(1)
        weights = self.along("y", self.geometry.area_weights(y))
        return np.asarray(weights[0])  # A frame has no time axis.

    def axis(self, role: str) -> Axis:
        """Return the axis that has this `role`."""
        return self.axes[self.roles.index(role)]

    def named(self, name: str) -> Axis:
        """Return the axis that a user means.

        Args:
            name: The axis's name in the dataset, or else a usual word for its role, such as "lon".
        """
        for axis in self.axes:
            if axis.name == name:
                return axis
        for axis in self.axes:
            if name.lower() in (axis.name.lower(), *_AXIS_WORDS.get(axis.role, ())):
                return axis
        raise InputError(f"There is no axis '{name}'. {suggest(name, (axis.name for axis in self.axes))}")

    def by_role(self, given: Mapping[str, Any] | float | None) -> dict[str, Any]:
        """Return a setting's value for each axis that it covers, by the axis's role.

        Args:
            given: One value for all axes, values for some of them by name, or None.
        """
        if given is None:
            return {}
        if isinstance(given, Mapping):
            return {self.named(name).role: value for name, value in given.items()}
        return dict.fromkeys(self.roles, given)

    def along(self, role: str, values: np.ndarray) -> np.ndarray:
        """Shape a vector to broadcast along one axis of the grid.

        Args:
            role: The role of that axis.
            values: A value for each of its samples.
        """
        return values.reshape([-1 if other == role else 1 for other in self.roles])
