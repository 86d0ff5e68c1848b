"""The paper's selection: modified sequential thresholding least squares (Messenger and Bortz 2021).

τ is the threshold, which the paper calls λ.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from atmosindy.noise.correction import well_posed_share
from atmosindy.regression.moments import (
    SIGNIFICANT,
    ActiveTerms,
    Moments,
    estimate,
    solve_normal,
    standard_errors,
)

THRESHOLDS = np.logspace(-4, 0, 50)  # the values of τ that the paper scans


class Loss:
    """The paper's loss, ‖G (w − w_ls)‖ / ‖G w_ls‖ + penalty × (number of terms).

    Args:
        gram: The moments of [G b].
        penalty: The loss for each term. The paper takes 1 / (number of candidates).
    """

    def __init__(self, gram: np.ndarray, penalty: float) -> None:
        self.gram = gram
        self.penalty = penalty
        self.least_squares = solve_normal(gram)
        self.explained = max(float(self.least_squares @ gram[:-1, -1]), 1e-300)  # ‖G w_ls‖²

    def of_weights(self, weights: np.ndarray) -> np.ndarray:
        """The loss of each row of `weights`, which has zeros for the terms that it lacks."""
        difference = weights - self.least_squares
        misfit = ((difference @ self.gram[:-1, :-1]) * difference).sum(axis=-1)
        terms = np.count_nonzero(weights, axis=-1)
        return np.sqrt(np.maximum(misfit, 0) / self.explained) + self.penalty * terms


@dataclass(frozen=True)
class ThresholdScan:
    """The outcome of MSTLS on one problem."""

    active: ActiveTerms
    threshold: float  # the τ that won
    losses: np.ndarray  # one for each of THRESHOLDS
    loss: Loss


def mstls(losses: Sequence[Loss]) -> list[ThresholdScan]:
    """Keep the terms in dominant balance, τ ≤ ‖wⱼGⱼ‖ / ‖b‖ ≤ 1/τ, and refit until they stop changing.

    The smallest τ of least loss wins. For speed, every threshold of every problem is iterated at once, each
    as one row of the weights.

    Args:
        losses: One for each problem. All have the same number of candidates.
    """
    grams = np.array([loss.gram for loss in losses])
    column_norms = np.sqrt(grams.diagonal(0, 1, 2)[:, :-1] / grams[:, -1, -1:])  # ‖Gⱼ‖ / ‖b‖
    weights = np.repeat([loss.least_squares for loss in losses], len(THRESHOLDS), axis=0)
    is_active = np.ones(weights.shape, bool)
    unsettled = np.arange(len(weights))
    while len(unsettled):
        problems, threshold_numbers = np.divmod(unsettled, len(THRESHOLDS))
        shares = np.abs(weights[unsettled]) * column_norms[problems]
        thresholds = THRESHOLDS[threshold_numbers, None]
        kept = (shares >= thresholds) & (shares <= 1 / thresholds)
        changed = (kept != is_active[unsettled]).any(axis=1)
        unsettled = unsettled[changed]
        is_active[unsettled] = kept[changed]
        weights[unsettled] = _refit(grams, problems[changed], kept[changed])

    scans = []
    for number, loss in enumerate(losses):
        rows = slice(number * len(THRESHOLDS), (number + 1) * len(THRESHOLDS))
        values = loss.of_weights(weights[rows])
        best = int(np.argmax(values <= values.min() + 1e-12))  # the first that ties, to rounding
        active = tuple(np.flatnonzero(is_active[rows][best]).tolist())
        scans.append(ThresholdScan(active, float(THRESHOLDS[best]), values, loss))
    return scans


def _refit(grams: np.ndarray, problems: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Least squares on the terms that each row of `kept` marks, with the moments `grams[problems[row]]`."""
    # Neighbouring thresholds mostly keep the same terms, so only the rows that differ are solved.
    differs = np.ones(len(kept), bool)
    differs[1:] = (problems[1:] != problems[:-1]) | (kept[1:] != kept[:-1]).any(axis=1)
    problems = problems[differs]
    kept = kept[differs]

    weights = np.zeros(kept.shape)
    sizes = kept.sum(axis=1)
    for size in set(sizes.tolist()) - {0}:  # Rows that keep equally many terms are solved as one batch.
        rows = np.flatnonzero(sizes == size)
        columns = kept[rows].nonzero()[1].reshape(-1, size, 1)
        problem = problems[rows, None, None]
        solved = np.linalg.solve(grams[problem, columns, columns.mT], grams[problem, columns, -1])
        weights[rows[:, None], columns[..., 0]] = solved[..., 0]
    return weights[np.cumsum(differs) - 1]


def paper_selection(problems: Sequence[Moments], library_size: int) -> list[ThresholdScan]:
    """MSTLS on each problem. With noise, it runs on corrected moments, and insignificant terms then go.

    Args:
        problems: The moments of each problem.
        library_size: The number of candidates, whose inverse is the penalty for a term.
    """
    losses = []
    for moments in problems:
        gram = moments.gram
        if moments.noise is not None:
            gram = gram - well_posed_share(gram, moments.noise) * moments.noise
        losses.append(Loss(gram, 1 / library_size))

    scans = []
    for moments, scan in zip(problems, mstls(losses), strict=True):
        if moments.noise is not None:
            scan = replace(scan, active=_significant_terms(moments, scan.active))
        scans.append(scan)
    return scans


def _significant_terms(moments: Moments, active: ActiveTerms) -> ActiveTerms:
    """Drop the weakest term until all that remain are significant."""
    while active:
        errors = np.maximum(standard_errors(moments, active), 1e-300)
        t_values = np.abs(estimate(moments, active)) / errors
        weakest = int(np.argmin(t_values))
        if t_values[weakest] >= SIGNIFICANT or np.isnan(t_values[weakest]):
            break
        active = active[:weakest] + active[weakest + 1 :]
    return active
