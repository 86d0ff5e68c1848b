"""Compare widths of test function by the error that each is expected to leave in the coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from atmosindy.regression.best_subset import FEWEST_DEGREES_OF_FREEDOM
from atmosindy.regression.moments import ActiveTerms, estimate, restrict
from atmosindy.regression.selector import Selector
from atmosindy.weak.system import System

# Windows so wide that they leave fewer blocks cannot be tested, since each half needs three. They are a last
# resort.
ENOUGH_BLOCKS = 6
# How many of its leading sets each width puts forward as the set on which all widths are compared.
NOMINEES = 6
# The share of a residual beyond the noise that is taken to lie along any one term, and so to bias it. It is
# about that of one direction among the few dozen of a library.
ALIGNED = 0.02
# A change of coefficient between two widths is put down to chance up to this many standard errors.
DRIFT_BY_CHANCE = 2


class _Errors(NamedTuple):
    """The expected squared error of each coefficient, in two parts."""

    variance: np.ndarray
    squared_bias: np.ndarray


def coefficient_errors(selectors: Sequence[Selector], enlargement: float = 1.0) -> np.ndarray:
    """Return the expected mean squared relative error of the coefficients, at each width.

        error = mean over the terms of (variance / enlargement + bias² + drift²) / w²

    The terms are those on which the widths agree best. The drift is the change of a coefficient on going to
    the next wider windows, beyond chance.

    Args:
        selectors: The selection at each width, narrowest first.
        enlargement: How many times more data the fit itself will have, and so less variance.
    """
    active = _consensus(selectors)
    if not active:
        return np.ones(len(selectors))
    coefficients = np.array(
        [selector.problem.coefficients(active) for selector in selectors]
    )  # (width, term)
    errors = [_expected_errors(selector, active) for selector in selectors]
    variances = np.array([error.variance for error in errors])
    squared_biases = np.array([error.squared_bias for error in errors])
    squared_errors = variances + squared_biases

    by_chance = DRIFT_BY_CHANCE**2 * np.maximum(squared_errors[1:], squared_errors[:-1])
    squared_drifts = np.zeros_like(coefficients)
    squared_drifts[:-1] = np.maximum(np.diff(coefficients, axis=0) ** 2 - by_chance, 0)

    most_accurate = np.take_along_axis(coefficients, squared_errors.argmin(axis=0)[None], 0)
    total = variances / enlargement + squared_biases + squared_drifts
    return np.mean(total / np.maximum(most_accurate**2, 1e-300), axis=1)


def can_be_tested(system: System, enlargement: float) -> bool:
    """Whether the whole record will have enough blocks, given those of a subsample this many times smaller.

    Blocks grow with the record, so more than a doubling of their number is not counted on.
    """
    blocks = len({group.block for group in system.factors})
    return blocks * min(enlargement, 2) >= ENOUGH_BLOCKS


def _consensus(selectors: Sequence[Selector]) -> ActiveTerms:
    """The set that falls least short of each winner. The logarithm keeps one width from deciding alone."""
    nominees = [active for selector in selectors for active in selector.leading_sets(NOMINEES)]
    nominees = list(dict.fromkeys(nominees))
    totals = np.zeros(len(nominees))
    for selector in selectors:
        searched = [selector.to_searched(active) for active in nominees]
        scores = selector.objective.scores(searched, selector.ranking.penalty)
        # A term that these windows cannot tell from another still counts towards the complexity.
        unsearched = [len(active) - len(part) for active, part in zip(nominees, searched, strict=True)]
        shortfalls = scores - selector.ranking.scores[0] + unsearched
        totals += np.log1p(np.maximum(0, shortfalls))
    return nominees[int(np.argmin(totals))]


def _expected_errors(selector: Selector, active: ActiveTerms) -> _Errors:
    problem = selector.problem
    searched = selector.to_searched(active)
    if len(searched) < len(active):  # These windows cannot tell one of the terms from another candidate.
        return _Errors(np.full(len(active), np.inf), np.full(len(active), np.inf))
    moments = problem.moments
    residual = moments.residual(active, estimate(moments, active))
    # Akaike's final prediction error: what the residual would be on other windows.
    degrees_of_freedom = max(moments.independent - len(active), FEWEST_DEGREES_OF_FREEDOM)
    held_out = residual.total * (moments.independent + len(active)) / degrees_of_freedom
    inverse = np.linalg.inv(restrict(selector.objective.gram, searched)[:-1, :-1])
    sensitivity = np.abs(np.diag(inverse)) * problem.to_units[list(active)] ** 2
    return _Errors(
        variance=held_out / moments.independent * sensitivity,
        squared_bias=ALIGNED * residual.least_excess * sensitivity,
    )
