"""The normal form of a term: a sum of pieces  c · cos(lat)ᵃ sin(lat)ᵇ · ∂^α (monomial).

A monomial is a product of atoms, which are the factors that can be evaluated point by point. The outer
derivative ∂^α moves onto the test function. A derivative that is caught inside a product cannot, and becomes
a `Stencil` atom of the monomial. Equal terms have equal normal forms.

An axis is named by its role, such as "t", "x" or "p", whatever the data call it.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from atmosindy.runtime.errors import InputError
from atmosindy.terms.functions import apply_function

# These limits bound the time and memory that expanding and evaluating one term can take.
MAX_PIECES = 400  # products in one expression
MAX_ORDER = 8  # derivatives along one axis
MAX_DEGREE = 24  # factors in one product
MAX_SPELLED_LENGTH = 4000  # characters in a product's repr, which also counts what is nested in its atoms

MAX_WEIGHT = 1e150  # so that the product of two weights is still a finite float
CANCELLED = 1e-13  # A sum below this share of its addends' sizes is only rounding error, and counts as zero.
POWER_DECIMALS = 12  # Powers of pressure are rounded to this, so that equal powers compare equal.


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
    """A coordinate other than pressure, in its working unit."""

    role: str


@dataclass(frozen=True)
class Metric:
    """One of the `fields` of a curvilinear geometry, or 1 if `name` is empty, times powers of cos and sin."""

    name: str
    cos: int = 0
    sin: int = 0


@dataclass(frozen=True)
class Applied:
    """A function from `terms.functions`, applied to expressions. `parameters` holds, say, an exponent."""

    function: str
    arguments: tuple[Expression, ...]
    parameters: tuple[float, ...] = ()


@dataclass(frozen=True)
class Stencil:
    """A derivative of the monomial `of` along the axis `role`, taken by finite differences."""

    role: str
    order: int
    of: Monomial


@dataclass(frozen=True)
class Derived:
    """A named field, such as vorticity, that is computed point by point from others."""

    name: str
    definition: Expression

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return f"Derived({self.name})"


Atom = Observed | Pressure | Coordinate | Metric | Applied | Stencil | Derived
Monomial = tuple[Atom, ...]  # sorted, with repeats for powers
Orders = tuple[tuple[str, int], ...]  # (axis role, order), sorted


class Piece(NamedTuple):
    """One product of an expression, without its weight: cos(lat)^cos · sin(lat)^sin · ∂^orders (monomial)."""

    monomial: Monomial = ()
    orders: Orders = ()
    cos: int = 0
    sin: int = 0
    # An axis along which every second sample is negated, to estimate discretisation error.
    alternating: str = ""

    def order(self, role: str) -> int:
        """Return the order of the outer derivative along the axis `role`."""
        return dict(self.orders).get(role, 0)

    def pointwise(self) -> Monomial:
        """Return the monomial with the outer derivatives taken inside it, as stencils."""
        monomial = self.monomial
        for role, order in self.orders:
            monomial = (Stencil(role, order, monomial),)
        return monomial


@dataclass(frozen=True)
class Expression:
    """A term in normal form: Σ weight × piece, held as (piece, weight) pairs. With no pieces it is zero."""

    pieces: tuple[tuple[Piece, float], ...] = ()

    @staticmethod
    def collect(pieces: Iterable[tuple[Piece, float]]) -> Expression:
        """Add up (piece, weight) pairs, merging equal pieces and leaving out those that cancel."""
        totals: dict[Piece, float] = defaultdict(float)
        sizes: dict[Piece, float] = defaultdict(float)
        for piece, weight in pieces:
            totals[piece] += weight
            sizes[piece] += abs(weight)
            if len(totals) > MAX_PIECES:
                raise InputError(f"it expands past the limit of {MAX_PIECES} products. Split or simplify it")
        if not all(size < MAX_WEIGHT for size in sizes.values()):
            raise InputError("its numbers pass the limit of 1e150. Rescale them")
        kept = [(piece, total) for piece, total in totals.items() if abs(total) > CANCELLED * sizes[piece]]
        return Expression(tuple(kept))

    @staticmethod
    def known(weight: float, cos: int = 0, sin: int = 0) -> Expression:
        """Return weight · cos(lat)^cos · sin(lat)^sin, a factor that is known without any data."""
        return Expression.collect([(Piece(cos=cos, sin=sin), weight)])

    @staticmethod
    def of(atom: Atom) -> Expression:
        """Return the expression that consists of this atom alone."""
        return Expression(((Piece((atom,)), 1.0),))

    def __add__(self, other: Expression) -> Expression:
        return Expression.collect(self.pieces + other.pieces)

    def __sub__(self, other: Expression) -> Expression:
        return self + other.scaled(-1)

    def __mul__(self, other: Expression) -> Expression:
        # A generator, so that `collect` can stop an expansion as soon as it passes the limit.
        def products() -> Iterator[tuple[Piece, float]]:
            for left, left_weight in self.pieces:
                for right, right_weight in other.pieces:
                    piece, factor = _multiply(left, right)
                    yield piece, left_weight * right_weight * factor

        return Expression.collect(products())

    def scaled(self, factor: float) -> Expression:
        """Return the expression times the number `factor`."""
        return Expression.collect((piece, weight * factor) for piece, weight in self.pieces)

    def power(self, exponent: float) -> Expression:
        """Raise the expression to a real `exponent`.

        A whole power that is not negative is multiplied out. A negative whole power of a single product is
        taken factor by factor, so that u/u cancels. Most other powers become an `Applied` atom.
        """
        is_whole = float(exponent).is_integer()
        if is_whole and exponent >= 0:
            result = Expression.known(1.0)
            for _ in range(int(exponent)):
                result = result * self
            return result
        if not self.pieces and exponent < 0:
            raise InputError("it divides by zero")
        if len(self.pieces) == 1:
            piece, weight = self.pieces[0]
            can_raise_known_factor = not piece.sin and (is_whole or (weight > 0 and not piece.cos))
            if can_raise_known_factor and not piece.orders:
                with np.errstate(over="ignore"):
                    raised_weight = float(np.float64(weight) ** exponent)
                result = Expression.known(raised_weight, int(piece.cos * exponent))
                if is_whole or all(isinstance(atom, Pressure) for atom in piece.monomial):
                    for atom in piece.monomial:
                        result = result * _raised(atom, exponent)
                    return result
        return applied("power", (self,), (exponent,))

    def constant(self) -> float | None:
        """Return the expression's value if it is a plain number, and None otherwise."""
        if all(piece == Piece() for piece, _ in self.pieces):
            return sum(weight for _, weight in self.pieces)
        return None

    def derivative(self, role: str, pointwise: bool = False) -> Expression:
        """Differentiate once. Along y, the product rule covers the factors of latitude.

        Args:
            role: The axis along which to differentiate.
            pointwise: Whether to make the derivative a `Stencil` atom, and not part of the outer ∂^α.
        """
        pieces = []
        for piece, weight in self.pieces:
            for differentiated, factor in _differentiate(piece, role, pointwise):
                pieces.append((differentiated, weight * factor))
        return Expression.collect(pieces)

    def atoms(self) -> Iterator[Atom]:
        """Yield every atom, nested ones included."""
        for piece, _ in self.pieces:
            yield from atoms_within(piece.monomial)

    def pointwise_atoms(self) -> Iterator[Atom]:
        """Yield every atom that there is once the outer derivatives too are taken as stencils."""
        for piece, _ in self.pieces:
            yield from atoms_within(piece.pointwise())

    def variables(self) -> list[str]:
        """Return the dataset's variables that the expression reads, each once, in order of appearance."""
        return list(dict.fromkeys(atom.variable for atom in self.atoms() if isinstance(atom, Observed)))

    def degree(self) -> int:
        """Return the largest number of factors in any of its products."""
        return max((sum(map(_degree, piece.monomial)) for piece, _ in self.pieces), default=0)

    def order(self) -> int:
        """Return the largest number of derivatives, outer and inner together, in any of its products."""
        largest = 0
        for piece, _ in self.pieces:
            atoms = atoms_within(piece.pointwise())
            largest = max(largest, sum(atom.order for atom in atoms if isinstance(atom, Stencil)))
        return largest

    def uses_stencil(self) -> bool:
        """Return whether any derivative has to be taken by finite differences."""
        return any(isinstance(atom, Stencil) for atom in self.atoms())


def atoms_within(monomial: Monomial) -> Iterator[Atom]:
    """Yield each distinct atom of `monomial`, followed by the atoms that are nested in it."""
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
    """Return the expression function(arguments). A function of plain numbers is evaluated at once.

    Args:
        function: A name that `functions.apply_function` knows.
        arguments: The expressions to which it is applied.
        parameters: The numbers that `power` and `table` take besides.
    """
    constants = [argument.constant() for argument in arguments]
    if None not in constants:
        arrays = [np.array(constant, float) for constant in constants]
        value = float(apply_function(function, arrays, parameters))
        if np.isnan(value):
            raise InputError(f"{function} is not defined at {constants[0]:g}")
        return Expression.known(value)
    # The pieces are sorted so that exp(u + v) and exp(v + u) are the same atom.
    ordered = tuple(Expression(tuple(sorted(argument.pieces, key=repr))) for argument in arguments)
    monomial = _normalised((Applied(function, ordered, parameters),))
    return Expression(((Piece(monomial), 1.0),))


def _degree(atom: Atom) -> int:
    """Count an atom's factors. A function counts as one more than its largest argument."""
    if isinstance(atom, Applied):
        return 1 + max(argument.degree() for argument in atom.arguments)
    return 1


def _inverse(atom: Atom) -> Applied:
    return Applied("power", (Expression.of(atom),), (-1,))


def _raised(atom: Atom, exponent: float) -> Expression:
    """Raise pressure to any power, or another atom to a negative whole power."""
    if isinstance(atom, Pressure):
        return Expression.of(Pressure(atom.power * exponent))
    if isinstance(atom, Applied) and atom.function == "power" and atom.parameters == (-1,):
        return atom.arguments[0].power(-exponent)
    return Expression.of(_inverse(atom)).power(-exponent)


def varies_along(monomial: Monomial, role: str) -> bool:
    """Return whether `monomial` may vary along the axis `role`.

    It is known to be constant only if it is made of other coordinates alone.
    """
    for atom in atoms_within(monomial):
        if isinstance(atom, Observed) or atom == Coordinate(role):
            return True
        if isinstance(atom, Pressure) and role == "p":
            return True
        if isinstance(atom, Applied) and role == "y" and any(map(_has_latitude_factor, atom.arguments)):
            return True
    return False


def _has_latitude_factor(expression: Expression) -> bool:
    return any(piece.cos or piece.sin for piece, _ in expression.pieces)


def differentiate_trigonometric(cos: int, sin: int) -> Iterator[tuple[int, int, int]]:
    """Yield the terms of d/dθ cosᵃθ sinᵇθ = −a cosᵃ⁻¹θ sinᵇ⁺¹θ + b cosᵃ⁺¹θ sinᵇ⁻¹θ that are not zero.

    Args:
        cos: The power a.
        sin: The power b.

    Yields:
        The factor, the power of cos and the power of sin.
    """
    if cos:
        yield -cos, cos - 1, sin + 1
    if sin:
        yield sin, cos + 1, sin - 1


def _differentiate(piece: Piece, role: str, pointwise: bool) -> Iterator[tuple[Piece, float]]:
    """Yield the pieces of one piece's derivative, each with its factor."""
    if role == "y":
        for factor, cos, sin in differentiate_trigonometric(piece.cos, piece.sin):
            yield piece._replace(cos=cos, sin=sin), factor
    if not varies_along(piece.monomial, role):
        return
    if piece.monomial in ((Coordinate(role),), (Pressure(1),)):
        # The derivative of a coordinate with respect to itself is 1.
        yield piece._replace(monomial=()), 1
        return
    if pointwise:
        order = 1
        inner = piece.monomial
        if len(inner) == 1 and isinstance(inner[0], Stencil) and inner[0].role == role:
            # Two stencils along the same axis merge into one of higher order.
            order = inner[0].order + 1
            inner = inner[0].of
        result = piece._replace(monomial=(Stencil(role, order, inner),))
    else:
        order = piece.order(role) + 1
        orders = dict(piece.orders) | {role: order}
        result = piece._replace(orders=tuple(sorted(orders.items())))
    if order > MAX_ORDER:
        raise InputError(f"it passes the limit of {MAX_ORDER} derivatives along one axis")
    yield result, 1


def _multiply(left: Piece, right: Piece) -> tuple[Piece, float]:
    """Return the product of two pieces as a piece and a factor, keeping a derivative outside if possible."""
    cos = left.cos + right.cos
    sin = left.sin + right.sin
    for plain, other in ((left, right), (right, left)):
        if plain.orders:
            continue
        if not any(varies_along(plain.monomial, role) for role, _ in other.orders):
            # A factor that is constant along the derivative passes through it, as y ∂ₓq = ∂ₓ(y q).
            return Piece(_normalised(plain.monomial + other.monomial), other.orders, cos, sin), 1
        is_first_derivative = sum(order for _, order in other.orders) == 1
        if is_first_derivative and len({*plain.monomial, *other.monomial}) == 1:
            # qᵐ ∂(qⁿ) = n/(m+n) ∂(qᵐ⁺ⁿ) needs no stencil.
            merged = _normalised(plain.monomial + other.monomial)
            return Piece(merged, other.orders, cos, sin), len(other.monomial) / len(merged)
    return Piece(_normalised(left.pointwise() + right.pointwise()), (), cos, sin), 1


def _normalised(atoms: Monomial) -> Monomial:
    """Cancel atoms against their inverses, merge the powers of pressure, and sort what is left."""
    if len(atoms) > MAX_DEGREE or len(repr(atoms)) > MAX_SPELLED_LENGTH:
        raise InputError(f"a product passes the size limit of {MAX_DEGREE} factors. Simplify it")
    counts = Counter(atom for atom in atoms if not isinstance(atom, Pressure))
    if any(isinstance(atom, Applied) for atom in counts):
        for atom in list(counts):
            pairs = min(counts[atom], counts[_inverse(atom)])
            counts.subtract({atom: pairs, _inverse(atom): pairs})
    factors: list[Atom] = list(counts.elements())
    power = round(sum(atom.power for atom in atoms if isinstance(atom, Pressure)), POWER_DECIMALS)
    if power:
        factors.append(Pressure(float(power)))
    return tuple(sorted(factors, key=repr))
