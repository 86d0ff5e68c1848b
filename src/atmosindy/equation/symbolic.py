"""An equation as a SymPy equality. SymPy is slow to load, so import this module only when it is needed."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from atmosindy.equation.parts import Findings, Term
from atmosindy.grids.geometry import Sphere
from atmosindy.grids.grid import PASCALS_PER_HECTOPASCAL
from atmosindy.terms.symbolic import to_sympy
from atmosindy.terms.syntax import Call, parse, walk
from atmosindy.terms.vocabulary import derivative_directions


def as_sympy(equation: Findings) -> Any:
    """Return `equation` as a `sympy.Eq`, in which fields are functions of the coordinates."""
    spherical = equation.data.geometry in ("sphere", "curvilinear")
    if equation.data.axes:
        roles = [axis.role for axis in equation.data.axes]
    else:
        roles = ["t", "y", "x"]  # A file written by hand need not describe its grid.
    levels = _vertical_coordinates(equation, roles)
    constants = _constants(equation, roles, spherical) | {name: name for name in equation.constants}
    values = {sympy.Symbol(name): constant.value for name, constant in equation.constants.items()}

    def convert(text: str) -> Any:
        return to_sympy(text, roles, spherical, constants, levels).subs(values)

    rhs = sympy.Add(*(_coefficient(term) * convert(term.name) for term in equation.terms))
    return sympy.Eq(convert(equation.lhs), rhs, evaluate=False)


def in_symbols(equality: Any) -> Any:
    """Carry out the derivatives in an `equality`, and make a symbol of each field and derivative."""

    def symbol(part: Any) -> Any:
        if isinstance(part, sympy.Derivative):
            directions = "".join(str(variable) * count for variable, count in part.variable_count)
            return sympy.Symbol(f"{symbol(part.expr)}_{directions}")
        is_delayed = not part.args[0].is_Symbol
        return sympy.Symbol(f"{part.name}_lagged" if is_delayed else part.name)

    sides = [sympy.sympify(side).doit() for side in equality.args]
    sides = [
        side.xreplace({part: symbol(part) for part in side.atoms(sympy.Derivative, AppliedUndef)})
        for side in sides
    ]
    return sympy.Eq(*sides, evaluate=False)


def _vertical_coordinates(equation: Findings, roles: Sequence[str]) -> list[str]:
    """Return the vertical coordinates that are no axis of the grid, but along which a term differentiates."""
    directions: set[str] = set()
    for text in (equation.lhs, *equation.coefficients):
        for node in walk(parse(text)):
            if isinstance(node, Call):
                directions.update(derivative_directions(node.function))
    return [role for role in ("p", "z") if role in directions and role not in roles]


def _constants(equation: Findings, roles: Sequence[str], spherical: bool) -> dict[str, str]:
    """Return the symbol for each name that is a coordinate or a known factor, and not a field of the data."""
    angles = Sphere.angles if spherical else {}
    coordinates = {role: angles.get(role, role) for role in roles}
    constants = {
        name: name for name in ("f", "beta", "delta", "radius", "p", "lat", "lon", *coordinates.values())
    }
    constants["latitude"] = "lat"
    constants["longitude"] = "lon"
    for axis in equation.data.axes or []:
        constants[axis.name] = coordinates[axis.role]
    fields = equation.data.fields or {}
    return {name: symbol for name, symbol in constants.items() if name not in fields}


def _coefficient(term: Term) -> Any:
    """Return a term's coefficient: a number, or a piecewise linear function if it has a profile."""
    if not term.profile:
        return term.coefficient
    # The coordinate, in the unit of the profile's places.
    role, scale = term.profile.working_unit()
    if not role:
        role, scale = "p", PASCALS_PER_HECTOPASCAL
    coordinate = sympy.Symbol({"y": "lat", "p": "p"}.get(role, "z")) / scale
    places, values = term.along_profile()
    segments = [(values[0], coordinate <= places[0])]
    for (start, end), (start_value, end_value) in zip(pairwise(places), pairwise(values), strict=True):
        line = start_value + (end_value - start_value) * (coordinate - start) / (end - start)
        segments.append((line, coordinate <= end))
    segments.append((values[-1], True))
    return sympy.Piecewise(*segments)
