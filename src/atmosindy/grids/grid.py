"""The axes that fields are sampled on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from atmosindy.grids.geometry import PLANE, Geometry
from atmosindy.runtime.errors import InputError, suggest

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

    `role` is t, x, y, z, p (pressure) or k (a vertical index with no metric). `stored[i]` is where
    sample i lies in the dataset. Indices beyond the ends of a periodic axis wrap.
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
        turns, inside = np.divmod(indices, len(self))
        return self.values[inside] + turns * (self.period or 0.0)

    def part(self, keep: slice | np.ndarray) -> Axis:
        values = self.values[keep]
        return replace(
            self,
            values=values,
            stored=self.stored[keep],
            period=self.period if len(values) == len(self) else None,
        )

    @cached_property
    def step(self) -> float:
        return float(np.median(np.diff(self.values))) if len(self) > 1 else 1.0

    @cached_property
    def segments(self) -> list[range]:
        """The stretches between gaps. Only time has gaps: a wide step in space is an uneven grid."""
        steps = np.diff(self.values)
        if self.role != "t" or len(steps) < 2:
            return [range(len(self))]
        if np.mean(np.abs(steps / self.step - 1) < 0.05) >= 0.5:
            gaps = steps > 1.5 * self.step
        else:
            nearby = np.lib.stride_tricks.sliding_window_view(np.pad(steps, 5, mode="reflect"), 11)
            gaps = steps > 6 * np.median(nearby, axis=1)
        edges = [0, *(np.flatnonzero(gaps) + 1).tolist(), len(self)]
        return [range(start, stop) for start, stop in zip(edges, edges[1:], strict=False)]

    @property
    def longest_segment(self) -> range:
        return max(self.segments, key=len)


def is_even(values: np.ndarray) -> bool:
    steps = np.diff(values, axis=-1)
    return steps.size == 0 or bool(np.ptp(steps) <= 1e-7 * np.abs(steps).max())


@dataclass(frozen=True, eq=False)
class Grid:
    """The axes that windows span, time first and x last, and apart from them any `levels`.

    Data without time have a time axis of one sample. `level` is the one to fit, or the middle of a `stack`.
    """

    axes: tuple[Axis, ...]
    geometry: Geometry = PLANE
    levels: Axis | None = None
    level: int = 0
    stack: range | None = None

    @property
    def stacked(self) -> bool:
        return self.stack is not None

    @property
    def fitted(self) -> range:
        return self.stack or range(self.level, self.level + 1)

    @cached_property
    def roles(self) -> tuple[str, ...]:
        return tuple(axis.role for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    @property
    def time(self) -> Axis:
        return self.axes[0]

    @property
    def in_si(self) -> bool:
        """Whether the geometry's own lengths and rates are in metres and seconds, as the Earth's are."""
        return bool(self.geometry.known_factors()) and self.time.unit == "s"

    @property
    def area_weights(self) -> np.ndarray:
        """Shaped to broadcast over one frame."""
        y = self.axis("y").values if "y" in self.roles else np.zeros(1)
        return np.asarray(self.along("y", self.geometry.area_weights(y))[0])

    def axis(self, role: str) -> Axis:
        return self.axes[self.roles.index(role)]

    def named(self, name: str) -> Axis:
        """The axis that a user means: by its own name, or else by a usual word for its role."""
        for axis in self.axes:
            if axis.name == name:
                return axis
        for axis in self.axes:
            if name.lower() in (axis.name.lower(), *_AXIS_WORDS.get(axis.role, ())):
                return axis
        raise InputError(f"There is no axis '{name}'. {suggest(name, (axis.name for axis in self.axes))}")

    def by_role(self, given: Mapping[str, Any] | float | None) -> dict[str, Any]:
        """A setting that is one value for all axes, or a value for some of them by name."""
        if isinstance(given, Mapping):
            return {self.named(name).role: value for name, value in given.items()}
        return {} if given is None else dict.fromkeys(self.roles, given)

    def along(self, role: str, values: np.ndarray) -> np.ndarray:
        """Shape a vector to broadcast along one axis."""
        return values.reshape([-1 if other == role else 1 for other in self.roles])
