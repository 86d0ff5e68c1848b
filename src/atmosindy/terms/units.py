"""The physical unit of a term, and so of its coefficient."""

from __future__ import annotations

from collections.abc import Sequence

from atmosindy.cf.units import Powers, combine, parse_unit, spell
from atmosindy.terms.functions import FUNCTIONS
from atmosindy.terms.syntax import Call, Name, Node, Number, Power, Product, Sum, parse
from atmosindy.terms.vocabulary import Vocabulary, derivative_directions

# The units of the names that a term can use although the data do not hold them.
_KNOWN_UNITS = {
    "zeta": "s-1",
    "div": "s-1",
    "theta": "K",
    "pv": "K m2 kg-1 s-1",
    "f": "s-1",
    "beta": "m-1 s-1",
    "radius": "m",
    "p": "Pa",
    "exner": "1",
}
WHOLE_POWER_TOLERANCE = 1e-9  # A unit's power this near to a whole number differs only by rounding.


class _UnknownUnit(Exception):
    """Some part of a term has no stated SI unit, so the term has none."""


def coefficient_unit(lhs: str, term: str, vocabulary: Vocabulary) -> str | None:
    """Return the unit of c in lhs = c × term, or None unless everything involved has a stated SI unit.

    Args:
        lhs: The left-hand side, as text.
        term: The term, as text. With "1" the result is the unit of `lhs` itself.
        vocabulary: The names of the dataset, with their units.
    """
    try:
        lhs_powers = _powers(parse(lhs), vocabulary)
        term_powers = _powers(parse(term), vocabulary)
        return spell(combine(lhs_powers, term_powers, -1))
    except _UnknownUnit:
        return None


def _si(text: str | None) -> Powers:
    """Return the powers of base units in a stated unit, which must be SI with no prefix or factor."""
    unit = parse_unit(text)
    if unit is None or unit.factor != 1:
        raise _UnknownUnit
    return unit.powers


def _powers_of_step(direction: str, vocabulary: Vocabulary) -> Powers:
    """Return the unit by which a derivative in this direction divides."""
    grid = vocabulary.grid
    if direction in ("lon", "lat"):
        return {}
    if direction in grid.geometry.angles:
        # On the sphere dx and dy are per unit of distance, although their axes are angles.
        return {"m": 1} if grid.in_si else {}
    for axis in (*grid.axes, grid.levels):
        if axis and axis.role == direction:
            return _si(axis.unit)
    return _si(None)


def _raised(powers: Powers, exponent: float) -> Powers:
    """Raise a unit to a power. A unit with fractional powers counts as unknown."""
    if exponent == 0:
        return {}
    raised = {}
    for symbol, power in powers.items():
        raised[symbol] = round(power * exponent)
        if abs(power * exponent - raised[symbol]) > WHOLE_POWER_TOLERANCE:
            raise _UnknownUnit
    return raised


def _common_powers(nodes: Sequence[Node], vocabulary: Vocabulary) -> Powers:
    """Return the unit of things that are added or compared, where a bare number takes the others' unit."""
    for node in nodes:
        if not isinstance(node, Number):
            return _powers(node, vocabulary)
    return {}


def _powers_of_product(factors: Sequence[Node], vocabulary: Vocabulary) -> Powers:
    powers: Powers = {}
    for factor in factors:
        powers = combine(powers, _powers(factor, vocabulary))
    return powers


def _powers_of_name(name: str, vocabulary: Vocabulary) -> Powers:
    if name in vocabulary.readings:
        return _si(vocabulary.readings[name].unit)
    if axis := vocabulary.coordinate_axis(name):
        return {} if axis.unit == "rad" else _si(axis.unit)
    if not vocabulary.grid.in_si:
        raise _UnknownUnit
    return _si(_KNOWN_UNITS.get(name))


def _powers_of_operator(operator: str, operand: Node, vocabulary: Vocabulary) -> Powers:
    powers = _powers(operand, vocabulary)
    if operator in ("flux", "advect"):
        powers = combine(powers, _powers_of_name("u", vocabulary))
    directions = derivative_directions(operator)
    if not directions:
        # A vector operator has the unit of its part along x.
        directions = ["x", "x"] if operator == "lap" else ["x"]
    for direction in directions:
        powers = combine(powers, _powers_of_step(direction, vocabulary), -1)
    return powers


def _powers(node: Node, vocabulary: Vocabulary) -> Powers:
    """Return the unit of a parsed term, as powers of the SI base units."""
    match node:
        case Number():
            return {}
        case Name(name):
            return _powers_of_name(name, vocabulary)
        case Power(base, exponent):
            return _raised(_powers(base, vocabulary), exponent)
        case Product(factors, divisors):
            numerator = _powers_of_product(factors, vocabulary)
            denominator = _powers_of_product(divisors, vocabulary)
            return combine(numerator, denominator, -1)
        case Sum(parts):
            return _common_powers([part for _, part in parts], vocabulary)
        case Call("sqrt", argument):
            return _raised(_powers(argument, vocabulary), 0.5)
        case Call("lag" | "mean", argument):
            return _powers(argument, vocabulary)
        case Call("abs" | "max" | "min", argument, others):
            return _common_powers([argument, *others], vocabulary)
        case Call(function, _) if function in FUNCTIONS:
            return {}
        case Call(function, argument):
            return _powers_of_operator(function, argument, vocabulary)
    raise _UnknownUnit
