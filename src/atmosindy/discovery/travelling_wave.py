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
from atmosindy.terms.redundancy import are_proportional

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

    # A standing wave has u_tt = c² u_xx too, so it is always the first derivatives that are compared.
    rate = Expression.of(atom).derivative("t")
    tendency = [column for column, each in enumerate(library.columns) if are_proportional(each, rate)]
    carried = []  # the first derivatives in space
    curvatures = []
    lower = []  # the powers of the field, and the first derivatives of it and of its square
    for column, expression in enumerate(library.candidates.values()):
        term = _single_piece(expression)
        if term is None or set(term.monomial) - {atom} or term.order("t") or problem.vanishes[column]:
            continue
        order = sum(count for _, count in term.orders)
        degree = len(term.monomial)
        if degree == 1 and order == 1:
            carried.append(column)
        if degree == 1 and order == 2:
            curvatures.append(column)
        elif order == 0 or (order == 1 and degree <= 2):
            lower.append(column)
    if not (tendency and carried and curvatures and lower):
        return False
    (column,) = tendency
    if not _explain(problem, carried, column if column < len(library.candidates) else problem.moments.size):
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
