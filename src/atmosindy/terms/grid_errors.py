"""Expressions for the errors that a grid leaves in a term."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from atmosindy.terms.algebra import Atom, Expression, Monomial, Piece, Stencil
from atmosindy.terms.pointwise import reach

SEVEN_POINT_ERROR = 1 / 140  # times h⁶ ∂⁶ of the derivative


def aliasing(term: Expression, role: str) -> Expression:
    """How the term's integral changes when only every second sample along an axis is used.

    In space only derivatives along that axis count: other products are exact at whichever points are sampled.
    In time all count, because they are what the change from frame to frame is set against.
    """

    def suffers(piece: Piece) -> bool:
        return bool(piece.monomial) and (
            role == "t" or reach(Expression(((piece, 1),)), role, outer=True) > 0
        )

    return Expression(
        tuple((p._replace(alternating=role), weight) for p, weight in term.pieces if suffers(p))
    )


def layer_error(term: Expression, role: str) -> Expression:
    """The error of the rule that integrates from level to level."""
    return Expression(tuple((piece._replace(alternating=role), weight) for piece, weight in term.pieces))


def stencil_error(term: Expression, steps: Mapping[str, float]) -> Expression:
    """The leading error of our own differences, in the derivatives that stay inside a product."""
    return Expression.collect(
        (raised, weight * SEVEN_POINT_ERROR * step**6)
        for piece, weight in term.pieces
        for role, step in steps.items()
        for raised in _within_products(piece, role, 6)
    )


def truncation(term: Expression, steps: Mapping[str, float]) -> tuple[Expression, Expression]:
    """What a second-order solver on this grid adds to the term, up to a factor such as 1/6 or 1/12.

    The first is h² ∂² of each outer derivative. The second is for a solver that differences each factor of a
    product by itself, as in u ∂u.
    """
    outer, inner = [], []
    for piece, weight in term.pieces:
        for role, step in steps.items():
            pieces = list(_within_products(piece, role, 2))
            if piece.order(role):
                outer.append((piece._replace(monomial=(Stencil(role, 2, piece.monomial),)), weight * step**2))
            if piece.orders == ((role, 1),) and len(piece.monomial) > 1:
                pieces += [
                    piece._replace(monomial=m, orders=()) for _, m in _each_factor(piece.monomial, role, 3)
                ]
            inner += [(one, weight * step**2) for one in pieces]
    return Expression.collect(outer), Expression.collect(inner)


def _each_factor(monomial: Monomial, role: str, order: int) -> Iterator[tuple[Atom, Monomial]]:
    for place, atom in enumerate(monomial):
        yield atom, (*monomial[:place], *monomial[place + 1 :], Stencil(role, order, (atom,)))


def _within_products(piece: Piece, role: str, order: int) -> Iterator[Piece]:
    for atom, monomial in _each_factor(piece.monomial, role, order):
        if reach(Expression.of(atom), role):
            yield piece._replace(monomial=monomial)
