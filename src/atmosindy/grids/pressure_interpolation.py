"""Interpolate columns of model levels to pressure levels, by Lagrange polynomials in ln p."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from dataclasses import field as dataclass_field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from atmosindy.cf.lazy import Cuts, read_cuts

# A cubic passes through four levels: two above the target and two below.
INTERPOLATION_POINTS = 4
# A typical surface pressure in pascals. It puts the levels in order before any real one is read.
REFERENCE_PRESSURE = 1e5
# A target this share beyond an end of the column is still inside it. That allows for single precision.
END_TOLERANCE = 1e-6


class Pressures(NamedTuple):
    """The pressure in pascals on each level from the top down, and at the ground."""

    levels: np.ndarray
    ground: np.ndarray


@dataclass(frozen=True)
class ModelColumns:
    """The columns of a dataset whose levels lie at p = a + b pₛ.

    The methods take `cuts`, a slice for each of the dataset's dimensions, and work on the whole columns
    there. Their arrays have levels first, from the top down, and then the other dimensions of `cuts`.

    Args:
        level: The name of the vertical dimension.
        a: In pascals, for each level in stored order.
        b: For each level in stored order.
        surface_pressure: pₛ in pascals, or None if b is zero throughout.
        field: The pressure at every point, for a model that stores it. `a` then only orders the levels.
        in_depth: Whether `field` is the depth below the sea's surface, and not a pressure.
    """

    level: Hashable
    a: np.ndarray
    b: np.ndarray
    surface_pressure: xr.Variable | None = None
    field: xr.Variable | None = None
    in_depth: bool = False

    @property
    def reference_pressures(self) -> np.ndarray:
        """The pressure of each level, in stored order, where pₛ is `REFERENCE_PRESSURE`."""
        return self.a + REFERENCE_PRESSURE * self.b

    @property
    def downward(self) -> np.ndarray:
        """The stored positions of the levels, from the top down."""
        return np.argsort(self.reference_pressures)

    def whole(self, cuts: Cuts) -> Cuts:
        """Widen `cuts` to all levels, and put the levels first."""
        others = {name: cut for name, cut in cuts.items() if name != self.level}
        return {self.level: slice(None)} | others

    def read(self, variable: xr.Variable, cuts: Cuts) -> np.ndarray:
        """Read the whole columns of `variable` at `cuts`. A surface field comes as a single level."""
        values = read_cuts(variable, self.whole(cuts))
        if len(values) > 1:
            return values[self.downward]
        return values

    def pressures(self, cuts: Cuts) -> Pressures:
        """Compute p = a + b pₛ in the columns at `cuts`."""
        along_levels = (-1,) + (1,) * (len(cuts) - 1)
        if self.surface_pressure is None:
            ground = np.zeros(1).reshape(along_levels)
        else:
            ground = self.read(self.surface_pressure, cuts)
        if self.field is not None:
            return Pressures(self.read(self.field, cuts), ground)
        a = self.a[self.downward].reshape(along_levels)
        b = self.b[self.downward].reshape(along_levels)
        return Pressures(a + b * ground, ground)

    def as_stored(self, values: np.ndarray, cuts: Cuts) -> np.ndarray:
        """Undo `read`: give whole columns of `values` the levels and the order of dimensions of `cuts`."""
        in_stored_order = values[np.argsort(self.downward)]
        return np.moveaxis(in_stored_order[cuts[self.level]], 0, list(cuts).index(self.level))


class _Stencil(NamedTuple):
    """The value at each target is Σᵢ weights[i] × (the value on level first_level + i)."""

    cuts: str  # the part of the data that it serves, as text
    first_level: np.ndarray
    weights: np.ndarray


@dataclass
class PressureInterpolator:
    """Interpolates fields from model levels to given pressures.

    Args:
        columns: The model levels.
        targets: The pressures to interpolate to, in pascals.
    """

    columns: ModelColumns
    targets: np.ndarray
    # Every field of a batch asks for the same weights in turn, so the last ones are kept.
    _last_stencil: _Stencil | None = dataclass_field(default=None, repr=False)

    def interpolate(self, variable: xr.Variable, cuts: Cuts) -> np.ndarray:
        """Interpolate part of a field. The result is NaN below the ground and above the top level.

        Args:
            variable: The field on model levels.
            cuts: A slice for each dimension of the result. The vertical one selects among the targets.
        """
        stencil = self._last_stencil  # read once, since another thread may replace it
        if stencil is None or stencil.cuts != str(cuts):
            stencil = self._stencil(cuts)
            self._last_stencil = stencil
        values = self.columns.read(variable, cuts)
        result: Any = sum(
            weight * np.take_along_axis(values, stencil.first_level + offset, 0)
            for offset, weight in enumerate(stencil.weights)
        )
        return np.moveaxis(result, 0, list(cuts).index(self.columns.level))

    def _stencil(self, cuts: Cuts) -> _Stencil:
        pressure, ground = self.columns.pressures(cuts)
        points = min(INTERPOLATION_POINTS, len(pressure))
        along_levels = (-1,) + (1,) * (pressure.ndim - 1)
        targets = self.targets[cuts[self.columns.level]].reshape(along_levels)

        # Centre the stencil on each target, as far as the ends of the column allow.
        levels_above = np.stack([(pressure <= target).sum(axis=0) for target in targets])
        first_level = np.clip(levels_above - points // 2, 0, len(pressure) - points)
        if self.columns.in_depth:
            # The top level stands for the water above it.
            targets = np.maximum(targets, pressure[:1])
            heights, wanted = pressure, targets
        else:
            heights, wanted = np.log(pressure), np.log(targets)
        nodes = [np.take_along_axis(heights, first_level + offset, 0) - wanted for offset in range(points)]

        if self.columns.surface_pressure is None:
            bottom = pressure[-1]
        else:
            # The lowest level stands for the half layer below it, as far as that is above ground.
            bottom = np.minimum(ground, 1.5 * pressure[-1] - pressure[-2] / 2)
        inside = (targets >= pressure[0] - END_TOLERANCE * np.abs(pressure[0])) & (
            targets <= bottom * (1 + END_TOLERANCE)
        )
        return _Stencil(str(cuts), first_level, np.where(inside, _lagrange_weights(nodes), np.nan))


def _lagrange_weights(nodes: list[np.ndarray]) -> np.ndarray:
    """The weights wᵢ = Πⱼ xⱼ / (xⱼ − xᵢ), over j ≠ i, that interpolate from the nodes x to 0."""
    weights = []
    for index, node in enumerate(nodes):
        others = nodes[:index] + nodes[index + 1 :]
        weights.append(math.prod(other / (other - node) for other in others))
    return np.stack(weights)
