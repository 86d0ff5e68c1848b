"""Step 5. The coefficients of the selected terms, with their random and systematic errors."""

from __future__ import annotations

import math
from dataclasses import dataclass

from atmosindy.discovery.preparation import Prepared
from atmosindy.discovery.provenance import finite
from atmosindy.discovery.selection import Selection
from atmosindy.equation.parts import Term
from atmosindy.regression.beam_search import ROUNDING
from atmosindy.regression.errors_in_variables import shrinkage
from atmosindy.regression.moments import Residual
from atmosindy.regression.statistics import FitStatistics, fit_statistics
from atmosindy.terms.units import coefficient_unit

# No residual below this share is called left over. It is ten times the detail that rounding loses.
SMALLEST_LIMIT = 10 * ROUNDING
# Aliasing shows only the last octave that the grid holds. The error from all finer scales, and from the
# interpolation to levels, is up to this many times larger in variance on the simulated atmosphere.
UNRESOLVED_PER_ALIASING = 10


@dataclass(frozen=True)
class Estimates:
    """The numbers of one equation.

    Attributes:
        terms: The selected terms. Where a coefficient varies, it is here still the amplitude of its shape.
        statistics: The regression's own estimates and held-out scores.
        residuals: The relative residual at several widths of window, the fit's own first.
        undone: The share that has been added to every coefficient, for errors in the columns.
        left_over: The share of the left-hand side that is left beyond noise and grid, or 0 if none is.
        excused: The squared share that the grid and rounding can account for.
    """

    terms: list[Term]
    statistics: FitStatistics
    residuals: list[Residual]
    undone: float
    left_over: float
    excused: float


def estimate_errors(prepared: Prepared, selection: Selection) -> Estimates:
    """Estimate each coefficient, its standard error from a jackknife, and its systematic error."""
    target = selection.target
    selector = selection.selector
    measured = selection.discretisation
    statistics = fit_statistics(selector, prepared.settings.resamples, prepared.settings.seed)

    residuals = list(measured.residuals)
    # The fit's own residual says nothing about missing physics if it holds noise that was not measured.
    if prepared.data.corrects_noise or not prepared.data.noisy:
        residuals.insert(0, selector.problem.relative_residual(selector.active))

    excused = measured.total + SMALLEST_LIMIT**2
    left_over = 0.0
    for residual in residuals:
        if residual.least_excess > excused:
            left_over = math.sqrt(residual.excess)
            break
    undone = _shrinkage(selection, left_over)

    with_constants = prepared.errors_with_constants.get(target.lhs, {})
    terms = []
    for position, column in enumerate(selector.active):
        name = target.names[column]
        coefficient = float(statistics.coefficients[position])
        shift = undone * coefficient
        systematic = None
        if name in measured.drift:
            systematic = systematic_error(coefficient, measured.drift[name], shift, residuals[0])
        term = Term(
            name=name,
            coefficient=coefficient + shift,
            stderr=finite(max(statistics.errors[position], with_constants.get(name, 0.0))),
            frequency=finite(statistics.frequencies[column]),
            share=float(statistics.shares[position]),
            unit=coefficient_unit(target.lhs, name, prepared.data.vocabularies[0]),
            stencil=target.library.candidates[name].uses_stencil(),
            systematic=systematic,
        )
        terms.append(term)
    return Estimates(terms, statistics, residuals, undone, left_over, excused)


def _shrinkage(selection: Selection, left_over: float) -> float:
    """The share to add to each coefficient, as far as the residual comes from the columns' own errors.

    Missing physics leaves the coefficients of independent terms alone, and so must not be corrected for. What
    tells the two apart is aliasing: where the grid or the frames do not resolve the flow, every column errs.
    """
    target = selection.target
    lhs_pieces = target.library.lhs.pieces
    is_tendency = len(lhs_pieces) == 1 and lhs_pieces[0][0].order("t") > 0
    # A tendency is a small difference of large terms. In a balance, neither side is the likelier to err.
    if not target.refine or not left_over or not is_tendency or not selection.names:
        return 0.0
    aliasing = sum(selection.discretisation.aliasing.values())
    unresolved_share = min(1.0, UNRESOLVED_PER_ALIASING * aliasing / left_over**2)
    return unresolved_share * shrinkage(selection.selector.problem, selection.selector.active)


def systematic_error(coefficient: float, drift: float, shift: float, residual: Residual) -> float:
    """√(drift² + shrinking²): the error of a coefficient that more data of the same kind would not lessen.

    If the residual were all due to errors in the columns, it would shrink a coefficient by its own squared
    share of b. The shift has undone some of that, and is itself taken to be uncertain by half.

    Args:
        coefficient: The coefficient, before the shift.
        drift: How far it moves with the width of the windows.
        shift: The correction for errors in the columns.
        residual: The relative residual of the equation.
    """
    possible_shrinking = abs(coefficient) * min(residual.least_excess, 1)
    return math.hypot(drift, max(abs(shift) / 2, possible_shrinking - abs(shift)))
