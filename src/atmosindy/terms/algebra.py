"""The normal form of a term: a sum of pieces  c · cos(lat)ᵃ sin(lat)ᵇ · ∂^α (monomial).

The outer derivative ∂^α moves onto the test function. A derivative that is caught inside a product
cannot, and becomes a `Stencil` atom of the monomial. Equal terms have equal normal forms.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from atmosindy.runtime.errors import InputError
from atmosindy.terms.functions import apply_function

MAX_PIECES = 400
MAX_ORDER = 8
MAX_DEGREE = 24


@dataclass(frozen=True)
class Observed:
    """A variable of the dataset."""

    variable: str


@dataclass(frozen=True)
class Pressure:
    """The pressure coordinate, to a real power."""

    power: float


@dataclass(frozen=True)
class Coordinate:
    """Any other coordinate, in its working unit."""

    role: str


@dataclass(frozen=True)
class Applied:
    """A function of expressions, from `terms.functions`."""

    function: str
    arguments: tuple[Expression, ...]
    parameters: tuple[float, ...] = ()


@dataclass(frozen=True)
class Stencil:
    """A derivative taken point by point."""

    role: str
    order: int
    of: Monomial


@dataclass(frozen=True)
class Derived:
    """A named field that is computed point by point from others."""

    name: str
    definition: Expression

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return f"Derived({self.name})"


Atom = Observed | Pressure | Coordinate | Applied | Stencil | Derived
Monomial = tuple[Atom, ...]  # sorted, with repeats for powers
Orders = tuple[tuple[str, int], ...]  # (axis role, order), sorted


class Piece(NamedTuple):
    monomial: Monomial = ()
    orders: Orders = ()
    cos: int = 0
    sin: int = 0
    alternating: str = ""  # an axis along which every second sample is negated, to probe the grid

    def order(self, role: str) -> int:
        return dict(self.orders).get(role, 0)

    def pointwise(self) -> Monomial:
        """The monomial with the outer derivatives taken inside."""
        monomial = self.monomial
        for role, order in self.orders:
            monomial = (Stencil(role, order, monomial),)
        return monomial


@dataclass(frozen=True)
class Expression:
    pieces: tuple[tuple[Piece, float], ...] = ()

    @staticmethod
    def collect(pieces: Iterable[tuple[Piece, float]]) -> Expression:
        totals: dict[Piece, float] = defaultdict(float)
        sizes: dict[Piece, float] = defaultdict(float)
        for piece, weight in pieces:
            totals[piece] += weight
            sizes[piece] += abs(weight)
            if len(totals) > MAX_PIECES:
                raise InputError(f"it expands past the limit of {MAX_PIECES} products. Split or simplify it")
        if not all(size < 1e150 for size in sizes.values()):
            raise InputError("its numbers pass the limit of 1e150. Rescale them")
        return Expression(tuple((p, total) for p, total in totals.items() if abs(total) > 1e-13 * sizes[p]))

    @staticmethod
    def known(weight: float, cos: int = 0, sin: int = 0) -> Expression:
        return Expression.collect([(Piece(cos=cos, sin=sin), weight)])

    @staticmethod
    def of(atom: Atom) -> Expression:
        return Expression(((Piece((atom,)), 1.0),))

    def __add__(self, other: Expression) -> Expression:
        return Expression.collect(self.pieces + other.pieces)

    def __sub__(self, other: Expression) -> Expression:
        return self + other.scaled(-1)

    def __mul__(self, other: Expression) -> Expression:
        return Expression.collect(
            (piece, a * b * factor)
            for left, a in self.pieces
            for right, b in other.pieces
            for piece, factor in [_multiply(left, right)]
        )

    def scaled(self, factor: float) -> Expression:
        return Expression.collect((piece, weight * factor) for piece, weight in self.pieces)

    def power(self, exponent: float) -> Expression:
        """Negative whole powers of a product go factor by factor, so that u/u cancels."""
        whole = float(exponent).is_integer()
        if whole and exponent >= 0:
            return reduce(Expression.__mul__, [self] * int(exponent), Expression.known(1.0))
        if not self.pieces and exponent < 0:
            raise InputError("it divides by zero")
        piece, weight = self.pieces[0] if len(self.pieces) == 1 else (None, 0)
        if piece and not piece.orders and not piece.sin and (whole or weight > 0 and not piece.cos):
            with np.errstate(over="ignore"):
                known = Expression.known(float(np.float64(weight) ** exponent), int(piece.cos * exponent))
            if whole or all(isinstance(atom, Pressure) for atom in piece.monomial):
                return reduce(Expression.__mul__, (_raised(a, exponent) for a in piece.monomial), known)
        return applied("power", (self,), (exponent,))

    def constant(self) -> float | None:
        """Its value, if it is a number."""
        return sum(w for _, w in self.pieces) if all(p == Piece() for p, _ in self.pieces) else None

    def derivative(self, role: str, pointwise: bool = False) -> Expression:
        """∂ along one axis; along y, the product rule covers the factors of latitude."""
        return Expression.collect(
            (result, weight * factor)
            for piece, weight in self.pieces
            for result, factor in _differentiate(piece, role, pointwise)
        )

    def atoms(self) -> Iterator[Atom]:
        """Every atom, nested ones included."""
        for piece, _ in self.pieces:
            yield from atoms_within(piece.monomial)

    def pointwise_atoms(self) -> Iterator[Atom]:
        """Every atom once the outer derivatives too are taken point by point."""
        for piece, _ in self.pieces:
            yield from atoms_within(piece.pointwise())

    def variables(self) -> list[str]:
        return list(dict.fromkeys(atom.variable for atom in self.atoms() if isinstance(atom, Observed)))

    def degree(self) -> int:
        """The most factors in any of its products."""
        return max((sum(map(_degree, piece.monomial)) for piece, _ in self.pieces), default=0)

    def order(self) -> int:
        """The most derivatives in any of its products."""
        orders = (
            sum(a.order for a in atoms_within(p.pointwise()) if isinstance(a, Stencil))
            for p, _ in self.pieces
        )
        return max(orders, default=0)

    def uses_stencil(self) -> bool:
        return any(isinstance(atom, Stencil) for atom in self.atoms())


def atoms_within(monomial: Monomial) -> Iterator[Atom]:
    for atom in dict.fromkeys(monomial):
        yield atom
        if isinstance(atom, Stencil):
            yield from atoms_within(atom.of)
        elif isinstance(atom, Derived):
            yield from atom.definition.atoms()
        elif isinstance(atom, Applied):
            for argument in atom.arguments:
                yield from argument.pointwise_atoms()


def applied(
    function: str, arguments: tuple[Expression, ...], parameters: tuple[float, ...] = ()
) -> Expression:
    values = [argument.constant() for argument in arguments]
    if None not in values:
        value = float(apply_function(function, [np.array(one, float) for one in values], parameters))
        if np.isnan(value):
            raise InputError(f"{function} is not defined at {values[0]:g}")
        return Expression.known(value)
    ordered = (Expression(tuple(sorted(one.pieces, key=repr))) for one in arguments)
    return Expression(((Piece(_sorted((Applied(function, tuple(ordered), parameters),))), 1.0),))


def _degree(atom: Atom) -> int:
    return 1 + max(one.degree() for one in atom.arguments) if isinstance(atom, Applied) else 1


def _inverse(atom: Atom) -> Applied:
    return Applied("power", (Expression.of(atom),), (-1,))


def _raised(atom: Atom, exponent: float) -> Expression:
    if isinstance(atom, Pressure):
        return Expression.of(Pressure(atom.power * exponent))
    if isinstance(atom, Applied) and (atom.function, atom.parameters) == ("power", (-1,)):
        return atom.arguments[0].power(-exponent)
    return Expression.of(_inverse(atom)).power(-exponent)


def varies_along(monomial: Monomial, role: str) -> bool:
    """False only if it is surely constant along that axis: it is made of other coordinates."""

    def varies(atom: Atom) -> bool:
        if isinstance(atom, Applied):
            return role == "y" and any(p.cos or p.sin for one in atom.arguments for p, _ in one.pieces)
        return (
            atom == Coordinate(role)
            or isinstance(atom, Observed)
            or isinstance(atom, Pressure)
            and role == "p"
        )

    return any(map(varies, atoms_within(monomial)))


def differentiate_trigonometric(cos: int, sin: int) -> Iterator[tuple[int, int, int]]:
    """d/dθ cosᵃθ sinᵇθ, as (factor, power of cos, power of sin)."""
    if cos:
        yield -cos, cos - 1, sin + 1
    if sin:
        yield sin, cos + 1, sin - 1


def _differentiate(piece: Piece, role: str, pointwise: bool) -> Iterator[tuple[Piece, float]]:
    if role == "y":
        for factor, cos, sin in differentiate_trigonometric(piece.cos, piece.sin):
            yield piece._replace(cos=cos, sin=sin), factor
    if not varies_along(piece.monomial, role):
        return
    if piece.monomial in ((Coordinate(role),), (Pressure(1),)):
        yield piece._replace(monomial=()), 1
        return
    if pointwise:
        order, inner = 1, piece.monomial
        if len(inner) == 1 and isinstance(inner[0], Stencil) and inner[0].role == role:
            order, inner = inner[0].order + 1, inner[0].of
        result = piece._replace(monomial=(Stencil(role, order, inner),))
    else:
        order = piece.order(role) + 1
        result = piece._replace(orders=tuple(sorted((dict(piece.orders) | {role: order}).items())))
    if order > MAX_ORDER:
        raise InputError(f"it passes the limit of {MAX_ORDER} derivatives along one axis")
    yield result, 1


def _multiply(left: Piece, right: Piece) -> tuple[Piece, float]:
    cos, sin = left.cos + right.cos, left.sin + right.sin
    for plain, other in ((left, right), (right, left)):
        if not plain.orders and not any(varies_along(plain.monomial, role) for role, _ in other.orders):
            # A factor that is constant along the derivative passes through it, as y ∂ₓq = ∂ₓ(y q).
            return Piece(_sorted(plain.monomial + other.monomial), other.orders, cos, sin), 1
        first_derivative = sum(order for _, order in other.orders) == 1
        if first_derivative and not plain.orders and len({*plain.monomial, *other.monomial}) == 1:
            # qᵐ ∂(qⁿ) = n/(m+n) ∂(qᵐ⁺ⁿ) needs no stencil.
            merged = _sorted(plain.monomial + other.monomial)
            return Piece(merged, other.orders, cos, sin), len(other.monomial) / len(merged)
    return Piece(_sorted(left.pointwise() + right.pointwise()), (), cos, sin), 1


def _sorted(atoms: Monomial) -> Monomial:
    if len(atoms) > MAX_DEGREE or len(repr(atoms)) > 4000:
        raise InputError(f"a product passes the size limit of {MAX_DEGREE} factors. Simplify it")
    counts = Counter(atom for atom in atoms if not isinstance(atom, Pressure))
    if any(isinstance(atom, Applied) for atom in counts):
        for atom in list(counts):
            pairs = min(counts[atom], counts[_inverse(atom)])
            counts.subtract({atom: pairs, _inverse(atom): pairs})
    power = round(sum(atom.power for atom in atoms if isinstance(atom, Pressure)), 12)
    return tuple(sorted([*counts.elements(), *[Pressure(float(power))] * bool(power)], key=repr))
