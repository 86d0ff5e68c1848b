"""The test functions across levels, which are too few and too uneven for a smooth bump.

They are as narrow as the equation's vertical derivatives allow: a level by itself, a box between two levels
for first derivatives, or a hat over three for second ones. The derivative then integrates exactly.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from atmosindy.grids.grid import Grid
from atmosindy.terms.algebra import Expression
from atmosindy.terms.pointwise import reach
from atmosindy.terms.stencils import difference_weights

GAUSS_POINTS = 8


@dataclass(frozen=True)
class Layers:
    """Layer k spans the levels firsts[k] to firsts[k] + order."""

    levels: tuple[float, ...]
    firsts: range
    order: int = 0
    in_pressure: bool = False
    emphasis: tuple[float, ...] = ()  # a further factor on each layer
    probed: bool = False  # whether the rule's own error is wanted, which takes one more level

    def __len__(self) -> int:
        return len(self.firsts)

    @property
    def used(self) -> range:
        return range(self.firsts.start, self.firsts.stop + self.order)

    @cached_property
    def spans(self) -> np.ndarray:
        return np.array(self.firsts)[:, None] + np.arange(self.order + 1)

    @cached_property
    def reaches(self) -> np.ndarray:
        """The levels that each layer reads."""
        if not self.probed or not self.order or len(self) < 2:
            return self.spans
        return np.minimum(self.spans[:, :1], self.used.stop - self.order - 2) + np.arange(self.order + 2)

    @property
    def positions(self) -> np.ndarray:
        return np.take(self.levels, self.spans).mean(axis=1)

    @property
    def labels(self) -> np.ndarray:
        return self.positions / (100 if self.in_pressure else 1)

    def weights(self, derivative: int, error: bool = False) -> np.ndarray:
        """(layer, level): each layer's mean of that derivative, times the root of its share of the mass.

        With `error`, how much that would change if one more level joined the interpolation.
        """
        weights = np.zeros((len(self), len(self.levels)))
        for row, span, wider in zip(weights, self.spans, self.reaches, strict=True):
            at = np.take(self.levels, span)
            row[span] = self._rule(at, at, derivative)
            if error:
                row[wider] -= self._rule(at, np.take(self.levels, wider), derivative)
        if len(self) == 1:
            return weights
        thickness = np.gradient(self.positions)
        return (
            weights * np.sqrt(thickness / thickness.mean())[:, None] * np.reshape(self.emphasis or 1, (-1, 1))
        )

    def against(self, misfits: np.ndarray, windows: np.ndarray) -> Layers:
        """With the layers that fit worse than most, as at a tropopause, weighed down to match.

        `misfits` are their squared residuals under the present weights.
        """
        held, present = windows > 0, np.gradient(self.positions) * np.square(self.emphasis or 1)
        variances = np.pad(misfits, (0, len(self) - len(misfits))) / present / np.maximum(windows, 1)
        typical = max(np.median(variances[held]), 1e-300)
        return replace(self, emphasis=tuple(np.sqrt(typical / np.maximum(variances, typical)).tolist()))

    def _rule(self, at: np.ndarray, known: np.ndarray, derivative: int) -> np.ndarray:
        if not self.order:
            return np.ones(1)
        if derivative == self.order:
            return (known[:, None] == at) @ difference_weights(at - at.mean(), derivative)
        nodes, measure = np.polynomial.legendre.leggauss(GAUSS_POINTS)
        depths = np.diff(at)[:, None]
        points = at[:-1, None] + depths * (nodes + 1) / 2
        values = difference_weights(known - points[..., None], 0)
        # Interpolating p × q is exact for 1/p as well, which is hydrostatics.
        if self.in_pressure and known[0] > 0:
            values *= known / points[..., None]
        hat = np.stack([1 + nodes, 1 - nodes]) / np.ptp(at)
        test = 1 / depths if self.order == 1 else [[-2], [2]] / (depths * np.ptp(at)) if derivative else hat
        return np.einsum("cn,cnl->l", test * depths * measure / 2, values)


def choose_layers(grid: Grid, expressions: Sequence[Expression]) -> Layers:
    if grid.levels is None:
        return Layers((0.0,), range(1))
    role, fitted = grid.levels.role, grid.fitted
    order = max((piece.order(role) for one in expressions for piece, _ in one.pieces), default=0)
    firsts = range(fitted.start, fitted.stop - order)
    if not order and any(reach(one, role) for one in expressions):
        # At the outermost levels a stencil is one-sided, which shrinks its coefficient by up to half.
        firsts = range(max(firsts.start, 1), min(firsts.stop, len(grid.levels) - 1)) or firsts
    return Layers(tuple(grid.levels.values.tolist()), firsts, order, role == "p")
