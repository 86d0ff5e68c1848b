"""Cross-validation: how well terms that were fitted on one part of the data explain another."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from atmosindy.regression.moments import FEWEST_BLOCKS, ActiveTerms, Moments, Residual, estimate
from atmosindy.regression.problem import Problem, r_squared

# The independent windows that each half needs for each term. With n windows and k terms, fitting alone raises
# the held-out residual by about k / n, so this holds that to a quarter.
WINDOWS_PER_TERM = 4
# A half in which a term has less than this share of its squared norm cannot tell its coefficient, as after a
# transient has died away.
LEAST_SHARE_IN_HALF = 0.03
# The signal's R² is given only if b's variance exceeds its noise by this factor. Below it, the ratio is one
# of two small differences.
LEAST_VARIANCE_OVER_NOISE = 1.25


@dataclass(frozen=True)
class Fold:
    """Which groups of windows are fitted, and which are then scored."""

    fitted: np.ndarray
    scored: np.ndarray


@dataclass(frozen=True)
class HeldOut:
    """Sums over the windows that were held out, pooled over the folds."""

    residual: Residual
    total: float  # ‖b‖²
    variance: float  # ‖b − b̄‖²
    noise_in_lhs: float | None  # the noise's share of either, if it is being corrected

    @property
    def r2(self) -> float:
        """The held-out R²."""
        return min(1.0, r_squared(self.residual.total, self.variance, self.total))

    @property
    def signal_r2(self) -> float | None:
        """The held-out R², with the noise's share taken from both the residual and b."""
        if self.noise_in_lhs is None or self.variance < LEAST_VARIANCE_OVER_NOISE * self.noise_in_lhs:
            return None
        excess = self.residual.total - self.residual.noise
        return min(1.0, r_squared(excess, self.variance - self.noise_in_lhs, self.total))

    def unexplained(self, centred: bool) -> float:
        """The share of the signal in b that the terms surely fail to explain.

        Args:
            centred: Whether to measure b about its mean, as is fair when the equation has a constant.
        """
        signal = self.variance if centred else self.total
        signal -= self.noise_in_lhs or 0.0
        return self.residual.least_excess / max(signal, 1e-12 * self.total)


def halves_suffice(problem: Problem, active: ActiveTerms) -> bool:
    """Whether each half of the data can stand for the whole: it has windows enough, and shows every term."""
    halves = [problem.halves == half for half in (0, 1)]
    windows = min(map(problem.count_windows, halves))
    independent = min(map(problem.count_independent, halves))
    squares = np.diagonal(problem.grams, axis1=1, axis2=2)[:, list(active)]
    if problem.noise is not None:  # In a quiet half, most of a term may be its noise.
        squares = squares - np.diagonal(problem.noise, axis1=1, axis2=2)[:, list(active)]
    shows_every_term = all((squares[half].sum(axis=0) > LEAST_SHARE_IN_HALF).all() for half in halves)
    has_windows = windows >= problem.grams.shape[1] and independent >= WINDOWS_PER_TERM * len(active)
    return has_windows and shows_every_term


def choose_folds(problem: Problem, terms: ActiveTerms) -> list[Fold]:
    """Each half against the other, or on a small grid each block against the rest. There may be none."""
    if halves_suffice(problem, terms):
        return [Fold(problem.halves == half, problem.halves == 1 - half) for half in (0, 1)]
    blocks = np.unique(problem.blocks)
    if len(blocks) < FEWEST_BLOCKS:
        return []
    return [Fold(problem.blocks != block, problem.blocks == block) for block in blocks]


def cross_validate(
    problem: Problem, terms: ActiveTerms, choose: Callable[[Moments], ActiveTerms]
) -> HeldOut | None:
    """Fit on each fold's first part and score on its second. The result is None if there are no folds.

    Args:
        problem: The regression.
        terms: The terms of the equation, which decide the folds.
        choose: Gives the active terms from the moments of the part that is fitted.
    """
    folds = choose_folds(problem, terms)
    if not folds:
        return None
    residual = 0.0
    noise_in_residual = 0.0
    noise_in_lhs = 0.0
    for fold in folds:
        fitted = problem.moments_of(fold.fitted)
        scored = problem.moments_of(fold.scored)
        active = choose(fitted)
        left = scored.residual(active, estimate(fitted, active))
        residual += left.total
        noise_in_residual += left.noise
        noise_in_lhs += scored.noise_in_lhs

    ever_scored = np.any([fold.scored for fold in folds], axis=0)
    total = float(problem.lhs_squares[ever_scored].sum())
    mean_square = problem.lhs_sums[ever_scored].sum() ** 2 / problem.count_windows(ever_scored)
    return HeldOut(
        residual=Residual(residual, noise_in_residual, max(problem.count_independent(ever_scored), 1)),
        total=total,
        variance=float(total - mean_square),
        noise_in_lhs=None if problem.noise is None else noise_in_lhs,
    )
