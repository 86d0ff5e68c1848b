"""Estimates of the discretisation error in a term.

Each estimate is itself an expression, so the weak form can integrate it just as it integrates the term.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from atmosindy.terms.algebra import Expression, Monomial, Piece, Stencil
from atmosindy.terms.pointwise import reach

# The seven-point centred difference errs by (h⁶/140) ∂⁶ of the derivative, to leading order in the step h.
SEVEN_POINT_ERROR = 1 / 140
SEVEN_POINT_ORDER = 6  # the power of h, and the number of further derivatives, in that error


class Truncation(NamedTuple):
    """Two estimates of a second-order solver's discretisation error in a term."""

    outer: Expression  # h² ∂² of each outer derivative
    inner: Expression  # for a solver that differences each factor of a product by itself, as in u ∂u


def aliasing(term: Expression, role: str) -> Expression:
    """Estimate discretisation error by how the term's integral changes when every second sample is left out.

    In space only derivatives along that axis count: other products are exact at whichever points are sampled.
    In time all count, because they are what the change from frame to frame is set against.

    Args:
        term: The term in normal form.
        role: The axis along which samples are left out.
    """
    pieces = []
    for piece, weight in term.pieces:
        if not piece.monomial:
            continue
        if role == "t" or reach(Expression(((piece, 1),)), role, outer=True) > 0:
            pieces.append((piece._replace(alternating=role), weight))
    return Expression(tuple(pieces))


def layer_error(term: Expression, role: str) -> Expression:
    """Estimate the discretisation error of the rule that integrates from level to level.

    Args:
        term: The term in normal form.
        role: The vertical axis.
    """
    return Expression(tuple((piece._replace(alternating=role), weight) for piece, weight in term.pieces))


def stencil_error(term: Expression, steps: Mapping[str, float]) -> Expression:
    """Estimate the discretisation error of our finite differences, in derivatives that stay inside a product.

    Each differenced factor g is replaced in turn by its leading error, (h⁶/140) ∂⁶g.

    Args:
        term: The term in normal form.
        steps: The grid step h of each axis that counts, by role.
    """
    errors = []
    for piece, weight in term.pieces:
        for role, step in steps.items():
            for error in _differentiate_stencil_factors(piece, role, SEVEN_POINT_ORDER):
                errors.append((error, weight * SEVEN_POINT_ERROR * step**SEVEN_POINT_ORDER))
    return Expression.collect(errors)


def truncation(term: Expression, steps: Mapping[str, float]) -> Truncation:
    """Estimate the discretisation error that a second-order solver on this grid adds to the term.

    Both estimates hold up to a factor such as 1/6 or 1/12, which depends on the solver's scheme.

    Args:
        term: The term in normal form.
        steps: The grid step h of each axis that counts, by role.
    """
    outer = []
    inner = []
    for piece, weight in term.pieces:
        for role, step in steps.items():
            error_weight = weight * step**2
            if piece.order(role):
                outer.append((piece._replace(monomial=(Stencil(role, 2, piece.monomial),)), error_weight))
            for error in _differentiate_stencil_factors(piece, role, 2):
                inner.append((error, error_weight))
            if piece.orders == ((role, 1),) and len(piece.monomial) > 1:
                # The solver may have taken ∂(ab) as b ∂a + a ∂b, whose error goes as h² (b ∂³a + a ∂³b).
                for position in range(len(piece.monomial)):
                    monomial = _differentiate_factor(piece.monomial, position, role, 3)
                    inner.append((piece._replace(monomial=monomial, orders=()), error_weight))
    return Truncation(Expression.collect(outer), Expression.collect(inner))


def _differentiate_factor(monomial: Monomial, position: int, role: str, order: int) -> Monomial:
    """Replace the factor at `position` by its derivative."""
    derivative = Stencil(role, order, (monomial[position],))
    return (*monomial[:position], *monomial[position + 1 :], derivative)


def _differentiate_stencil_factors(piece: Piece, role: str, order: int) -> Iterator[Piece]:
    """For each factor that holds a stencil along the axis, yield the piece with that one differentiated."""
    for position, atom in enumerate(piece.monomial):
        if reach(Expression.of(atom), role):
            yield piece._replace(monomial=_differentiate_factor(piece.monomial, position, role, order))
