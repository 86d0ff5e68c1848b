"""Values of atoms and expressions on a block of the grid, each computed once."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from atmosindy.grids.geometry import Curvilinear
from atmosindy.grids.grid import Grid
from atmosindy.grids.trajectory import Block
from atmosindy.runtime.errors import InputError
from atmosindy.terms.algebra import (
    Applied,
    Atom,
    Coordinate,
    Derived,
    Expression,
    Metric,
    Monomial,
    Observed,
    Piece,
    Pressure,
    Stencil,
)
from atmosindy.terms.functions import apply_function
from atmosindy.terms.stencils import half_width, interpolate_in_time, level_weights

Read = Callable[[str, int], np.ndarray]  # (variable, level)
Differentiate = Callable[[np.ndarray, str, int], np.ndarray]  # (values, role, order)


def reach(expression: Expression, role: str, outer: bool = False) -> int:
    """Return how many samples to each side of a point the stencils of an expression read.

    Args:
        expression: The term in normal form.
        role: The axis along which to count.
        outer: Whether the outer derivative ∂^α counts as a stencil too.
    """
    farthest = 0
    for piece, _ in expression.pieces:
        monomial = piece.pointwise() if outer else piece.monomial
        farthest = max(farthest, _reach_of_monomial(monomial, role))
    return farthest


def _reach_of_monomial(monomial: Monomial, role: str) -> int:
    return max((_reach_of_atom(atom, role) for atom in set(monomial)), default=0)


def _reach_of_atom(atom: Atom, role: str) -> int:
    if isinstance(atom, Stencil):
        samples = _reach_of_monomial(atom.of, role)
        if atom.role == role:
            samples += half_width(atom.order)
        return samples
    if isinstance(atom, Applied):
        samples = max(reach(argument, role, outer=True) for argument in atom.arguments)
        if atom.function == "lag" and role == "t":
            _, frames_back = atom.parameters
            samples += int(frames_back)
        return samples
    if isinstance(atom, Derived):
        return reach(atom.definition, role, outer=True)
    return 0


class Pointwise:
    """Evaluates expressions on a block of the grid, and remembers the values of every atom.

    The arrays that it returns may be shared or broadcast: do not write to them. A `level` is the index of a
    level, and None stands for the grid's chosen level.

    Args:
        grid: The grid of the data.
        block: The indices of the block's samples along each axis.
        read: Gives a variable's values on the block, at a level.
        differentiate: Gives the derivative of values on the block, along an axis and of an order.
    """

    def __init__(self, grid: Grid, block: Block, read: Read, differentiate: Differentiate) -> None:
        self.grid = grid
        self.block = block
        self.read = read
        self.differentiate = differentiate
        self.shape = tuple(map(len, block))
        self.known: dict[tuple[Atom, int], np.ndarray] = {}  # the values computed so far, by atom and level

    def expression(self, expression: Expression, level: int | None = None) -> np.ndarray:
        """Return the values of `expression` at `level`, with its outer derivatives taken as stencils."""
        products = []
        for piece, weight in expression.pieces:
            factor = self._factor(piece, weight)
            monomial = piece.pointwise()
            # A metric has no time axis, so it is cheaper to fold into the factor than into the product.
            for atom in monomial:
                if isinstance(atom, Metric):
                    factor = factor * self._metric(atom)
            fields = tuple(atom for atom in monomial if not isinstance(atom, Metric))
            products.append((factor, self.monomial(fields, level)))
        return self._sum(products)

    def monomial(self, monomial: Monomial, level: int | None = None) -> np.ndarray:
        """Return the product of the atoms of `monomial` at `level`. The empty product is 1."""
        if not monomial:
            return np.ones(())
        product, *factors = [self.atom(atom, level) for atom in monomial]
        if not factors:
            return product
        out = self.blank(product, *factors)
        for factor in factors:
            product = np.multiply(product, factor, out=out)
        return product

    def atom(self, atom: Atom, level: int | None = None) -> np.ndarray:
        """Return the values of `atom` at `level`, computing them only the first time."""
        if level is None:
            level = self.grid.level
        key = (atom, level)
        if key not in self.known:
            self.known[key] = self.compute(atom, level)
        return self.known[key]

    def blank(self, *operands: np.ndarray, brief: bool = False) -> np.ndarray:
        """Return an uninitialised array for the result of some arithmetic. A subclass may reuse memory.

        Args:
            operands: The arrays whose shapes and types the result must cover.
            brief: Whether the caller is finished with the array before it asks for another.
        """
        return np.empty(np.broadcast(*operands).shape, np.result_type(*operands))

    def filled(self, values: np.ndarray) -> np.ndarray:
        """Return `values` as a contiguous array over the whole block."""
        if values.shape != self.shape:
            values = np.broadcast_to(values, self.shape)
        return np.ascontiguousarray(values)

    def coordinate(self, role: str, level: int) -> np.ndarray:
        """Return the coordinate of the axis `role` at `level`, shaped to broadcast against the block."""
        if self.grid.levels is not None and role == self.grid.levels.role:
            return np.asarray(self.grid.levels.values[level])
        if role in "xy" and isinstance(self.grid.geometry, Curvilinear):
            return self._metric(Metric(role))
        position = self.grid.roles.index(role)
        values = self.grid.axes[position].values.take(self.block[position], mode="wrap")
        return self.grid.along(role, values)

    def compute(self, atom: Atom, level: int) -> np.ndarray:
        """Compute the values of `atom` at `level` afresh. Subclasses override this for particular atoms."""
        levels = self.grid.levels
        match atom:
            case Observed(variable):
                return self.read(variable, level)
            case Pressure(power):
                return np.asarray(self.coordinate("p", level) ** power)
            case Coordinate(role):
                return self.coordinate(role, level)
            case Metric():
                return self._metric(atom)
            case Applied("lag", (delayed,), (delay, _)):
                return self._delayed(self.filled(self.expression(delayed, level)), delay)
            case Applied("mean", (argument,)):
                return self._mean(self.filled(self.expression(argument, level)))
            case Applied(function, arguments, parameters):
                values = [self.expression(argument, level) for argument in arguments]
                return apply_function(function, values, parameters)
            case Derived(_, definition):
                return self.expression(definition, level)
            case Stencil(role, order, operand):
                if levels is None or role != levels.role:
                    return self.differentiate(self.filled(self.monomial(operand, level)), role, order)
                # A block holds one level, so a vertical derivative combines the blocks of its neighbours.
                weights = level_weights(tuple(levels.values), level, order)
                products = [
                    (np.asarray(weight), self.monomial(operand, neighbour))
                    for neighbour, weight in weights.items()
                ]
                return self._sum(products)

    def _metric(self, atom: Metric) -> np.ndarray:
        geometry = self.grid.geometry
        assert isinstance(geometry, Curvilinear)
        y, x = (
            axis.values[indices] for axis, indices in zip(self.grid.axes[-2:], self.block[-2:], strict=True)
        )
        return np.asarray(geometry.metric(atom.name, atom.cos, atom.sin)[geometry.cells(y, x)])

    def _delayed(self, values: np.ndarray, delay: float) -> np.ndarray:
        """Return the values `delay` earlier. They are NaN where that is before a gap or the first frame."""
        time = self.grid.time
        frames = self.block[0]
        times = time.values[frames]
        starts = np.array([segment.start for segment in time.segments])
        earliest = time.values[starts[np.searchsorted(starts, frames, "right") - 1]]
        delayed = interpolate_in_time(values, times, times - delay)
        delayed[times - delay < earliest] = np.nan
        return delayed

    def _mean(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of each frame by area, where it is known. A block may repeat a periodic axis."""
        whole = self.grid.shape[1:]
        if any(held < needed for held, needed in zip(self.shape[1:], whole, strict=True)):
            raise InputError(
                "'mean' needs whole frames, and these are too large to hold or lack windows at an edge."
            )
        frames = values[(slice(None), *map(slice, whole))]
        weights = np.isfinite(frames) * self.grid.area_weights
        space = tuple(range(1, frames.ndim))
        total = (np.nan_to_num(frames) * weights).sum(axis=space, keepdims=True)
        return np.asarray(total / np.maximum(weights.sum(axis=space, keepdims=True), 1e-300))

    def _factor(self, piece: Piece, weight: float) -> np.ndarray:
        """Return weight · cos(lat)ᵃ sin(lat)ᵇ, the part of a piece that needs no data."""
        if not piece.cos and not piece.sin:
            return np.asarray(weight)
        latitude = self.coordinate("y", self.grid.level)
        return weight * np.cos(latitude) ** piece.cos * np.sin(latitude) ** piece.sin

    def _sum(self, products: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """Return Σ factor × values over (factor, values) pairs."""
        if not products:
            return np.zeros(())
        # One array of each shape is enough to size the total, and NumPy broadcasts only so many at once.
        by_shape = {}
        for factor, values in products:
            by_shape[factor.shape] = factor
            by_shape[values.shape] = values
        zero_of_widest_type = np.zeros((), np.result_type(*(values for _, values in products)))
        total = self.blank(zero_of_widest_type, *by_shape.values())
        first_factor, first_values = products[0]
        np.multiply(first_factor, first_values, out=total)
        for factor, values in products[1:]:
            total += np.multiply(factor, values, out=self.blank(factor, values, brief=True))
        return total
