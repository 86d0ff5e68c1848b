"""Values of atoms and expressions on a block of the grid, each computed once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from atmosindy.grids.grid import Grid
from atmosindy.grids.trajectory import Block
from atmosindy.terms.algebra import (
    Applied,
    Atom,
    Coordinate,
    Derived,
    Expression,
    Monomial,
    Observed,
    Piece,
    Pressure,
    Stencil,
)
from atmosindy.terms.functions import apply_function
from atmosindy.terms.stencils import half_width, level_weights

Read = Callable[[str, int], np.ndarray]  # (variable, level)
Differentiate = Callable[[np.ndarray, str, int], np.ndarray]  # (values, role, order)


def reach(expression: Expression, role: str, outer: bool = False) -> int:
    """How many samples the stencils of an expression look along an axis; `outer` takes ∂^α as one too."""

    def of_monomial(monomial: Monomial) -> int:
        return max(map(of_atom, set(monomial)), default=0)

    def of_atom(atom: Atom) -> int:
        if isinstance(atom, Stencil):
            return of_monomial(atom.of) + (half_width(atom.order) if atom.role == role else 0)
        if isinstance(atom, Applied):
            return max(reach(argument, role, outer=True) for argument in atom.arguments)
        return reach(atom.definition, role, outer=True) if isinstance(atom, Derived) else 0

    return max((of_monomial(p.pointwise() if outer else p.monomial) for p, _ in expression.pieces), default=0)


class Pointwise:
    """Arrays that this returns may be shared or broadcast: do not write to them."""

    def __init__(self, grid: Grid, block: Block, read: Read, differentiate: Differentiate) -> None:
        self.grid, self.block, self.read, self.differentiate = grid, block, read, differentiate
        self.shape = tuple(map(len, block))
        self.known: dict[tuple[Atom, int], np.ndarray] = {}

    def expression(self, expression: Expression, level: int | None = None) -> np.ndarray:
        return self._sum(
            [(self._factor(p, w), self.monomial(p.pointwise(), level)) for p, w in expression.pieces]
        )

    def monomial(self, monomial: Monomial, level: int | None = None) -> np.ndarray:
        if not monomial:
            return np.ones(())
        first, *others = (self.atom(atom, level) for atom in monomial)
        out = self.blank(first, *others) if others else None
        return reduce(lambda product, factor: np.multiply(product, factor, out=out), others, first)

    def atom(self, atom: Atom, level: int | None = None) -> np.ndarray:
        key = (atom, self.grid.level if level is None else level)
        if key not in self.known:
            self.known[key] = self.compute(*key)
        return self.known[key]

    def blank(self, *operands: np.ndarray, brief: bool = False) -> np.ndarray:
        """Room for arithmetic on these. What is `brief` is finished with before more room is asked for."""
        return np.empty(np.broadcast(*operands).shape, np.result_type(*operands))

    def filled(self, values: np.ndarray) -> np.ndarray:
        """`values` as a contiguous array over the whole block."""
        return np.ascontiguousarray(
            values if values.shape == self.shape else np.broadcast_to(values, self.shape)
        )

    def coordinate(self, role: str, level: int) -> np.ndarray:
        if self.grid.levels is not None and role == self.grid.levels.role:
            return np.asarray(self.grid.levels.values[level])
        position = self.grid.roles.index(role)
        return self.grid.along(role, self.grid.axes[position].values.take(self.block[position], mode="wrap"))

    def compute(self, atom: Atom, level: int) -> np.ndarray:
        levels = self.grid.levels
        match atom:
            case Observed(variable):
                return self.read(variable, level)
            case Pressure(power):
                return np.asarray(self.coordinate("p", level) ** power)
            case Coordinate(role):
                return self.coordinate(role, level)
            case Applied(function, arguments, parameters):
                return apply_function(
                    function, [self.expression(one, level) for one in arguments], parameters
                )
            case Derived(_, definition):
                return self.expression(definition, level)
            case Stencil(role, order, of):
                if levels is None or role != levels.role:
                    return self.differentiate(self.filled(self.monomial(of, level)), role, order)
                weights = level_weights(tuple(levels.values), level, order)
                return self._sum([(np.asarray(w), self.monomial(of, other)) for other, w in weights.items()])

    def _factor(self, piece: Piece, weight: float) -> np.ndarray:
        if not piece.cos and not piece.sin:
            return np.asarray(weight)
        latitude = self.coordinate("y", self.grid.level)
        return weight * np.cos(latitude) ** piece.cos * np.sin(latitude) ** piece.sin

    def _sum(self, products: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        if not products:
            return np.zeros(())
        shapes = {one.shape: one for product in products for one in product}
        kind = np.zeros((), np.result_type(*(values for _, values in products)))
        total = self.blank(kind, *shapes.values())
        np.multiply(*products[0], out=total)
        for factor, values in products[1:]:
            total += np.multiply(factor, values, out=self.blank(factor, values, brief=True))
        return total
