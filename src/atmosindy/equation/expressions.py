"""An equation's terms with their coefficients, profiles and constants, as they are evaluated on some data."""

from __future__ import annotations

import re
from dataclasses import replace

from atmosindy.equation.equation import Equation
from atmosindy.equation.parts import Term
from atmosindy.grids.grid import LARGEST_HECTOPASCALS, PASCALS_PER_HECTOPASCAL
from atmosindy.runtime.errors import InputError
from atmosindy.terms.algebra import Coordinate, Expression, Pressure, applied
from atmosindy.terms.vocabulary import Vocabulary


def weighted_term(term: Term, vocabulary: Vocabulary) -> Expression:
    """Return a term times its coefficient, or times its profile along level or latitude.

    Args:
        term: A term of an equation.
        vocabulary: What the names in the term mean on these data.
    """
    expression = vocabulary.expand(term.name)
    if term.profile is None:
        return expression.scaled(term.coefficient)

    grid = vocabulary.grid
    if term.profile.axis == "level" and grid.levels is not None:
        role = grid.levels.role
    elif term.profile.axis != "level" and grid.geometry.angles:
        role = "y"
    else:
        raise InputError(
            f"The coefficient of {term.name!r} varies with {term.profile.axis}, which these data lack."
        )
    positions, coefficients = term.along_profile()
    stated_role, scale = term.profile.working_unit()
    if stated_role not in ("", role):
        raise InputError(
            f"The profile of {term.name!r} has its levels in '{term.profile.unit}', but the levels of "
            "these data are of another kind. Use data on the levels that were fitted."
        )
    if not stated_role and role == "p":
        scale = PASCALS_PER_HECTOPASCAL
        if positions[-1] > LARGEST_HECTOPASCALS:
            raise InputError(
                f"The profile of {term.name!r} has no unit, which means hPa, but it reaches "
                f'{positions[-1]:g}. Add "unit": "Pa" to it.'
            )
    knots = [scale * position for position in positions]
    coordinate = Expression.of(Pressure(1.0) if role == "p" else Coordinate(role))
    return applied("table", (coordinate,), (*knots, *coefficients)) * expression


def with_values_of_constants(equation: Equation) -> Equation:
    """Write the value of each of an `equation`'s constants into its terms."""

    def substituted(text: str) -> str:
        for name, constant in equation.constants.items():
            text = re.sub(rf"\b{re.escape(name)}\b(?!\s*\()", f"({constant.value!r})", text)
        return text

    terms = [replace(term, name=substituted(term.name)) for term in equation.terms]
    return replace(equation, lhs=substituted(equation.lhs), terms=terms)
