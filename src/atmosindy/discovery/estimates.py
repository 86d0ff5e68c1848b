"""Step 4. The coefficients of the selected terms, with their random and systematic errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from atmosindy.discovery.preparation import Prepared
from atmosindy.discovery.provenance import finite
from atmosindy.discovery.selection import Selection
from atmosindy.equation.parts import Term
from atmosindy.regression.errors_in_variables import shrinkage
from atmosindy.regression.linear_model import LinearModel
from atmosindy.regression.moments import Residual, restrict, solve_normal
from atmosindy.regression.problem import Problem
from atmosindy.regression.statistics import FitStatistics, fit_statistics
from atmosindy.terms.units import coefficient_unit


@dataclass(frozen=True)
class EquationEstimates:
    """The numbers of one equation of a law.

    Attributes:
        terms: The terms that were found. A coefficient that varies is here still the amplitude of its shape.
        given_shares: ‖wⱼGⱼ‖ / ‖b‖ for each given term, on these data.
        r2: R² over all windows.
    """

    terms: list[Term]
    given_shares: list[float]
    r2: float


@dataclass(frozen=True)
class Estimates:
    """The numbers of one law.

    Attributes:
        equations: Those of each of its equations.
        statistics: The regression's own estimates and held-out scores.
        undone: The share that has been added to every parameter, for errors in the columns.
        unique_shares: ‖θⱼ gⱼ⊥‖ / ‖b‖ for each parameter, where gⱼ⊥ is the part of its column that the others
            lack.
        biases: The share by which each would move, if missing physics hid as much in its column as it leaves.
    """

    equations: list[EquationEstimates]
    statistics: FitStatistics
    undone: float
    unique_shares: np.ndarray
    biases: np.ndarray


def estimate_errors(prepared: Prepared, selection: Selection) -> Estimates:
    """Estimate each coefficient, its standard error from a jackknife, and its systematic error."""
    selector = selection.selector
    measured = selection.discretisation
    statistics = fit_statistics(selector, prepared.settings.resamples, prepared.settings.seed)

    problem = selector.problem
    inverse = np.linalg.pinv(restrict(problem.moments.gram, selector.active)[:-1, :-1], hermitian=True)
    unique_shares = np.abs(problem.weights(selector.active)) / np.sqrt(np.diag(inverse))
    residual = selection.residuals[0]
    # Where the noise may hide a term, twice the error is to reach as far as the largest that it could be.
    missing = residual.least_excess if selection.left_over else residual.most_excess / 4
    biases = np.sqrt((1 - selection.unresolved_share) * missing) / np.maximum(unique_shares, 1e-300)

    undone = _shrinkage(selection)
    systematic = None
    if measured.drifts is not None:
        systematic = systematic_errors(statistics.parameters, measured.drifts, undone, residual)
    equations = [
        _of_equation(prepared, selection, number, statistics, undone, systematic)
        for number in range(len(selection.assembled))
    ]
    return Estimates(equations, statistics, undone, unique_shares, biases)


def _of_equation(
    prepared: Prepared,
    selection: Selection,
    number: int,
    statistics: FitStatistics,
    undone: float,
    systematic: np.ndarray | None,
) -> EquationEstimates:
    """Turn the parameters and their errors into the coefficients of one equation, by w = C θ + w₀."""
    target = selection.law.targets[number]
    active = selection.selector.active
    used = selection.model.equations[number].terms_of(active)
    model = selection.model.equations[number].restricted(used, active)
    coefficients = model.matrix @ ((1 + undone) * statistics.parameters) + model.offset
    errors = np.linalg.norm(statistics.deviations @ model.matrix.T, axis=0)

    system = selection.selector.problem.systems[number].of_columns(
        [*used, len(target.names) + len(target.given)]
    )
    alone = Problem([system], LinearModel([model.untied()], np.ones(len(used))))
    weights = np.where(alone.vanishes[:-1], 0, coefficients / np.maximum(alone.to_units, 1e-300))
    shares = np.abs(weights).tolist()

    problem = selection.selector.problem
    uncorrected = solve_normal(restrict(problem.moments.gram, active)) * problem.to_units[list(active)]
    least_squares = (model.matrix @ uncorrected + model.offset).tolist()
    is_corrected = undone > 0 or problem.noise is not None

    with_constants = prepared.constants.term_errors.get(target.lhs, {})
    terms = []
    for position, name in enumerate(selection.terms[number]):
        frequencies = statistics.frequencies[list(active)][model.matrix[position] != 0]
        term = Term(
            name=name,
            coefficient=float(coefficients[position]),
            least_squares=least_squares[position] if is_corrected else None,
            stderr=finite(max(errors[position], with_constants.get(name, 0.0))),
            frequency=finite(frequencies.max()) if len(frequencies) else None,
            share=shares[position],
            unit=coefficient_unit(target.lhs, name, prepared.record.first.vocabulary),
            stencil=target.library.candidates[name].uses_stencil(),
            systematic=None if systematic is None else float(np.abs(model.matrix[position]) @ systematic),
        )
        terms.append(term)
    return EquationEstimates(terms, shares[len(terms) :], alone.r2(tuple(range(len(used))), weights))


def _shrinkage(selection: Selection) -> float:
    """The share to add to each coefficient, as far as the residual comes from the columns' own errors.

    Missing physics leaves the coefficients of independent terms alone, and so must not be corrected for. What
    tells the two apart is aliasing: where the grid or the frames do not resolve the flow, every column errs.
    """
    law = selection.law
    left_over = selection.left_over
    lhs_pieces = law.targets[0].library.lhs.pieces
    is_tendency = len(lhs_pieces) == 1 and lhs_pieces[0][0].order("t") > 0 and not law.has_given_terms
    # A tendency is a small difference of large terms. In a balance, neither side is the likelier to err.
    if not law.settings.refine or not left_over or not is_tendency or not selection.selector.active:
        return 0.0
    return selection.unresolved_share * shrinkage(selection.selector.problem, selection.selector.active)


def systematic_errors(
    parameters: np.ndarray, drifts: np.ndarray, undone: float, residual: Residual
) -> np.ndarray:
    """√(drift² + shrinking²): the error of each parameter that more data of the same kind would not lessen.

    If the residual were all due to errors in the columns, it would shrink a coefficient by its own squared
    share of b. The correction has undone some of that, and is itself taken to be uncertain by half.

    Args:
        parameters: Their values by least squares.
        drifts: How far each moves with the width of the windows.
        undone: The correction for errors in the columns, as a share.
        residual: The relative residual of the equation.
    """
    shrinking = max(undone / 2, min(residual.least_excess, 1) - undone)
    return np.asarray(np.hypot(drifts, shrinking * parameters))
