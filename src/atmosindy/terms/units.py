"""The physical unit of a term, and so of its coefficient."""

from __future__ import annotations

from functools import reduce

from atmosindy.cf.units import Powers, combine, parse_unit, spell
from atmosindy.terms.functions import FUNCTIONS
from atmosindy.terms.syntax import Call, Name, Node, Number, Power, Product, Sum, parse
from atmosindy.terms.vocabulary import Vocabulary, derivative_directions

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


class _UnknownUnit(Exception):
    pass


def coefficient_unit(lhs: str, term: str, vocabulary: Vocabulary) -> str | None:
    """None unless everything involved has a stated SI unit."""
    try:
        return spell(combine(_powers(parse(lhs), vocabulary), _powers(parse(term), vocabulary), -1))
    except _UnknownUnit:
        return None


def _si(text: str | None) -> Powers:
    unit = parse_unit(text)
    if unit is None or unit.factor != 1:
        raise _UnknownUnit
    return unit.powers


def _length(direction: str, vocabulary: Vocabulary) -> Powers:
    grid = vocabulary.grid
    if direction in ("lon", "lat"):
        return {}
    if direction in grid.geometry.angles:
        return {"m": 1} if grid.in_si else {}
    return _si(next((a.unit for a in (*grid.axes, grid.levels) if a and a.role == direction), None))


def _raised(powers: Powers, exponent: float) -> Powers:
    if any(abs(power * exponent - round(power * exponent)) > 1e-9 for power in powers.values()):
        raise _UnknownUnit
    return {symbol: round(power * exponent) for symbol, power in powers.items() if exponent}


def _shared(nodes: list[Node], vocabulary: Vocabulary) -> Powers:
    """Of things that are added or compared, where a bare number takes the others' unit."""
    return _powers(next((node for node in nodes if not isinstance(node, Number)), nodes[0]), vocabulary)


def _powers(node: Node, vocabulary: Vocabulary) -> Powers:
    match node:
        case Number():
            return {}
        case Name(name) if name in vocabulary.readings:
            return _si(vocabulary.readings[name].unit)
        case Name(name) if axis := vocabulary.coordinate_axis(name):
            return {} if axis.unit == "rad" else _si(axis.unit)
        case Name(name):
            if not vocabulary.grid.in_si:
                raise _UnknownUnit
            return _si(_KNOWN_UNITS.get(name))
        case Power(base, exponent):
            return _raised(_powers(base, vocabulary), exponent)
        case Product(factors, divisors):
            above, below = (
                reduce(combine, (_powers(n, vocabulary) for n in nodes), Powers())
                for nodes in (factors, divisors)
            )
            return combine(above, below, -1)
        case Sum(parts):
            return _shared([part for _, part in parts], vocabulary)
        case Call("sqrt", argument):
            return _raised(_powers(argument, vocabulary), 0.5)
        case Call("abs" | "max" | "min", argument, others):
            return _shared([argument, *others], vocabulary)
        case Call(function, _) if function in FUNCTIONS:
            return {}
        case Call(function, argument):
            powers = _powers(argument, vocabulary)
            if function in ("flux", "advect"):
                powers = combine(powers, _powers(Name("u"), vocabulary))
            for direction in derivative_directions(function) or ("xx" if function == "lap" else "x"):
                powers = combine(powers, _length(direction, vocabulary), -1)
            return powers
    raise _UnknownUnit
