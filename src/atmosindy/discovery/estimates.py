"""Step 5. The coefficients of the selected terms, with their random and systematic errors."""

from __future__ import annotations

import math
from dataclasses import dataclass

from atmosindy.discovery.preparation import Prepared
from atmosindy.discovery.provenance import finite
from atmosindy.discovery.selection import Selection
from atmosindy.equation.parts import Term
from atmosindy.regression.moments import Residual
from atmosindy.regression.statistics import FitStatistics, fit_statistics
from atmosindy.terms.units import coefficient_unit


@dataclass(frozen=True)
class Estimates:
    """The numbers of one equation.

    Attributes:
        terms: The selected terms. Where a coefficient varies, it is here still the amplitude of its shape.
        statistics: The regression's own estimates and held-out scores.
        residuals: The relative residual at several widths of window, the fit's own first.
        shifts: What has been added to each coefficient to undo the shrinking that aliasing causes.
    """

    terms: list[Term]
    statistics: FitStatistics
    residuals: list[Residual]
    shifts: dict[str, float]


def estimate_errors(prepared: Prepared, selection: Selection) -> Estimates:
    """Estimate each coefficient, its standard error from a jackknife, and its systematic error."""
    target = selection.target
    selector = selection.selector
    measured = selection.discretisation
    statistics = fit_statistics(selector, prepared.settings.resamples, prepared.settings.seed)
    shifts = measured.shift if target.refine else {}  # The paper's method corrects nothing.

    residuals = list(measured.residuals)
    # The fit's own residual says nothing about missing physics if it holds noise that was not measured.
    if prepared.data.corrects_noise or not prepared.data.noisy:
        residuals.insert(0, selector.problem.relative_residual(selector.active))

    terms = []
    for position, column in enumerate(selector.active):
        name = target.names[column]
        coefficient = float(statistics.coefficients[position])
        shift = shifts.get(name, 0.0)
        systematic = None
        if name in measured.drift:
            systematic = systematic_error(coefficient, measured.drift[name], shift, residuals[0])
        term = Term(
            name=name,
            coefficient=coefficient + shift,
            stderr=finite(statistics.errors[position]),
            frequency=finite(statistics.frequencies[column]),
            share=float(statistics.shares[position]),
            unit=coefficient_unit(target.lhs, name, prepared.data.vocabularies[0]),
            stencil=target.library.candidates[name].uses_stencil(),
            systematic=systematic,
        )
        terms.append(term)
    return Estimates(terms, statistics, residuals, shifts)


def systematic_error(coefficient: float, drift: float, shift: float, residual: Residual) -> float:
    """√(drift² + shrinking²): the error of a coefficient that more data of the same kind would not lessen.

    If the residual were all due to errors in the columns, it would shrink a coefficient by its own squared
    share of b. The shift has undone some of that, and is itself taken to be uncertain by half.

    Args:
        coefficient: The coefficient, before the shift.
        drift: How far it moves with the width of the windows.
        shift: The correction for aliasing.
        residual: The relative residual of the equation.
    """
    possible_shrinking = abs(coefficient) * min(residual.least_excess, 1)
    return math.hypot(drift, max(abs(shift) / 2, possible_shrinking - abs(shift)))
