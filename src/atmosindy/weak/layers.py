"""The test functions across levels, which are too few and too uneven for a smooth bump.

They are as narrow as the equation's vertical derivatives allow: a level by itself, a box between two levels
for first derivatives, or a hat over three for second ones. The derivative then integrates exactly. The
support of each is called a layer.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from atmosindy.grids.grid import PASCALS_PER_HECTOPASCAL, Grid
from atmosindy.terms.algebra import Expression
from atmosindy.terms.pointwise import reach
from atmosindy.terms.stencils import difference_weights
from atmosindy.weak.bump import highest_order

# The Gauss points between two levels. Polynomials would need fewer, but the integrand may hold 1/p.
GAUSS_POINTS = 8


@dataclass(frozen=True)
class Layers:
    """The test functions across levels. Layer k spans the levels firsts[k] to firsts[k] + order.

    Attributes:
        levels: The coordinate of every level of the grid.
        firsts: The first level of each layer.
        order: The highest vertical derivative: 0 for single levels, 1 for boxes and 2 for hats.
        in_pressure: Whether the coordinate is pressure, in pascals.
        with_error: Whether the rule's discretisation error is to be estimated, which takes one more level.
    """

    levels: tuple[float, ...]
    firsts: range
    order: int = 0
    in_pressure: bool = False
    with_error: bool = False

    def __len__(self) -> int:
        return len(self.firsts)

    @property
    def used(self) -> range:
        """The levels that any layer spans."""
        return range(self.firsts.start, self.firsts.stop + self.order)

    @cached_property
    def spans(self) -> np.ndarray:
        """The indices of the levels that each layer spans, as (layer, level)."""
        return np.array(self.firsts)[:, None] + np.arange(self.order + 1)

    @cached_property
    def levels_read(self) -> np.ndarray:
        """The indices of the levels that each layer reads: its span, and one more to estimate its error."""
        if not self.with_error or not self.order or len(self) < 2:
            return self.spans
        count = self.order + 2
        # The extra level follows the span, except in the last layer, where it must come before.
        firsts = np.minimum(self.spans[:, :1], self.used.stop - count)
        return firsts + np.arange(count)

    @property
    def positions(self) -> np.ndarray:
        """The mean coordinate of each layer's levels."""
        return np.take(self.levels, self.spans).mean(axis=1)

    @property
    def labels(self) -> np.ndarray:
        """The positions as they are shown to the user, with pressure in hectopascals."""
        if self.in_pressure:
            return self.positions / PASCALS_PER_HECTOPASCAL
        return self.positions

    def weights(self, derivative: int, error: bool = False) -> np.ndarray:
        """Return the matrix (layer, level) that gives each layer's mean of a vertical derivative.

        Each row is multiplied by the root of its layer's share of the mass.

        Args:
            derivative: The order of the derivative, from 0 to `order`.
            error: Give instead how much the mean would change if one more level joined the interpolation.
        """
        weights = np.zeros((len(self), len(self.levels)))
        for row, span, wider_span in zip(weights, self.spans, self.levels_read, strict=True):
            spanned = np.take(self.levels, span)
            row[span] = self._rule(spanned, spanned, derivative)
            if error:
                row[wider_span] -= self._rule(spanned, np.take(self.levels, wider_span), derivative)
        if len(self) == 1:
            return weights
        thickness = np.gradient(self.positions)
        return weights * np.sqrt(thickness / thickness.mean())[:, None]

    def _rule(self, spanned: np.ndarray, known: np.ndarray, derivative: int) -> np.ndarray:
        """Return weights on the `known` levels for a derivative's mean over the layer of the `spanned`."""
        if not self.order:
            return np.ones(1)
        if derivative == self.order:
            # By parts, the highest derivative becomes a finite difference of the spanned levels.
            return (known[:, None] == spanned) @ difference_weights(spanned - spanned.mean(), derivative)
        nodes, gauss_weights = np.polynomial.legendre.leggauss(GAUSS_POINTS)
        depths = np.diff(spanned)[:, None]
        points = spanned[:-1, None] + depths * (nodes + 1) / 2  # (cell, node)
        interpolation = difference_weights(known - points[..., None], 0)  # (cell, node, level)
        # Interpolating p × q is exact for 1/p as well, which is hydrostatics.
        if self.in_pressure and known[0] > 0:
            interpolation *= known / points[..., None]
        if self.order == 1:
            test_function = 1 / depths  # a box
        elif derivative:
            test_function = np.array([[-2], [2]]) / (depths * np.ptp(spanned))  # minus the slope of a hat
        else:
            test_function = np.stack([1 + nodes, 1 - nodes]) / np.ptp(spanned)  # a hat
        return np.einsum("cn,cnl->l", test_function * depths * gauss_weights / 2, interpolation)


def choose_layers(grid: Grid, expressions: Sequence[Expression]) -> Layers:
    """Return the narrowest layers that can take the vertical derivatives of these terms.

    Args:
        grid: The grid. One without levels gets a single layer.
        expressions: The terms of one equation.
    """
    if grid.levels is None:
        return Layers((0.0,), range(1))
    role = grid.levels.role
    order = highest_order(expressions, role)
    firsts = range(grid.fitted.start, grid.fitted.stop - order)
    if not order and any(reach(expression, role) for expression in expressions):
        # At the outermost levels a stencil is one-sided, which shrinks its coefficient by up to half.
        interior = range(max(firsts.start, 1), min(firsts.stop, len(grid.levels) - 1))
        if interior:
            firsts = interior
    return Layers(tuple(grid.levels.values.tolist()), firsts, order, in_pressure=role == "p")
