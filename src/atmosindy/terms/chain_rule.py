"""Rewrite a term of the sphere for a curvilinear grid, whose axes ξ and η are not longitude and latitude.

    ∂q/∂lon = (∂ξ/∂lon) ∂q/∂ξ + (∂η/∂lon) ∂q/∂η,    and likewise for latitude.

The derivatives along ξ and η are centred stencils. Summed by parts, a stencil under a smooth test function is
the weak derivative, so this lets no more noise through than the weak form does.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

from atmosindy.grids.geometry import Curvilinear, Geometry
from atmosindy.terms.algebra import Applied, Atom, Derived, Expression, Metric, Monomial, Piece, Stencil

_HORIZONTAL = ("x", "y")


def along_grid(expression: Expression, geometry: Geometry) -> Expression:
    """Return the `expression` with its horizontal derivatives along the axes of the `geometry`'s grid."""
    if not isinstance(geometry, Curvilinear):
        return expression
    return _rewritten(expression)


@lru_cache(maxsize=4096)
def _rewritten(expression: Expression) -> Expression:
    pieces = []
    for piece, weight in expression.pieces:
        monomial = _monomial(piece.monomial)
        for role, order in piece.orders:
            if role in _HORIZONTAL:
                monomial = _derivative(monomial, role, order)
        if piece.cos or piece.sin:  # Latitude varies along both axes, so it cannot join the test function.
            monomial += (Metric("", piece.cos, piece.sin),)
        orders = tuple((role, order) for role, order in piece.orders if role not in _HORIZONTAL)
        pieces.append((Piece(monomial, orders, alternating=piece.alternating), weight))
    return Expression(tuple(pieces))


def _monomial(monomial: Monomial) -> Monomial:
    return tuple(map(_atom, monomial))


def _atom(atom: Atom) -> Atom:
    match atom:
        case Stencil(role, order, operand) if role in _HORIZONTAL:
            (derivative,) = _derivative(_monomial(operand), role, order)
            return derivative
        case Stencil(_, _, operand):
            return replace(atom, of=_monomial(operand))
        case Derived(_, definition):
            return replace(atom, definition=_rewritten(definition))
        case Applied(_, arguments):
            return replace(atom, arguments=tuple(map(_rewritten, arguments)))
    return atom


def _derivative(monomial: Monomial, role: str, order: int) -> Monomial:
    for _ in range(order):
        parts = [(Piece((Metric(axis + role), Stencil(axis, 1, monomial))), 1.0) for axis in _HORIZONTAL]
        monomial = (Derived(f"d{role}{monomial!r}", Expression(tuple(parts))),)
    return monomial
