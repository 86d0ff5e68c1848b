"""Recognise data that are one wave of fixed shape, from which no equation can be singled out.

If q = F(x − ct), then ∂ₜq = −c ∂ₓq whatever the law. That alone does not rule advection out: it carries any
profile. But a soliton, a front or a sine is a profile that some other law has shaped. It obeys an ordinary
differential equation in F, and any multiple of that could be added to the right-hand side.
"""

from __future__ import annotations

from collections.abc import Sequence

from atmosindy.regression.moments import estimate
from atmosindy.regression.problem import Problem
from atmosindy.terms.algebra import Expression, Observed, Piece
from atmosindy.terms.library import Library

# A relation holds if it surely leaves less than this squared share. That is a seventh of the amplitude,
# which allows for a profile whose equation is not quite a polynomial.
LARGEST_MISFIT = 0.02


def is_one_wave(problem: Problem, library: Library) -> bool:
    """Tell whether the field is only carried along, and its profile obeys F″ = f(F, F′).

    Args:
        problem: The regression on the wide library.
        library: That library.
    """
    piece = _single_piece(library.lhs)
    if piece is None or len(piece.monomial) != 1 or {role for role, _ in piece.orders} != {"t"}:
        return False
    (atom,) = piece.monomial
    if not isinstance(atom, Observed):
        return False

    carried = []  # the derivatives in space that have the order of the left-hand side
    curvatures = []
    lower = []  # the powers of the field, and the first derivatives of it and of its square
    for column, expression in enumerate(library.candidates.values()):
        term = _single_piece(expression)
        if term is None or set(term.monomial) - {atom} or term.order("t") or problem.vanishes[column]:
            continue
        order = sum(count for _, count in term.orders)
        degree = len(term.monomial)
        if degree == 1 and order == piece.order("t"):
            carried.append(column)
        if degree == 1 and order == 2:
            curvatures.append(column)
        elif order == 0 or (order == 1 and degree <= 2):
            lower.append(column)
    if not carried or not curvatures or not lower or not _explain(problem, carried, problem.moments.size):
        return False
    return all(_explain(problem, lower, curvature) for curvature in curvatures)


def _single_piece(expression: Expression) -> Piece | None:
    if len(expression.pieces) != 1:
        return None
    return expression.pieces[0][0]


def _explain(problem: Problem, columns: Sequence[int], explained: int) -> bool:
    """Whether these columns explain another, but for noise."""
    moments = problem.moments.of_columns([*columns, explained])
    active = tuple(range(len(columns)))
    residual = moments.relative_to_signal(moments.residual(active, estimate(moments, active)))
    return residual.least_excess < LARGEST_MISFIT
