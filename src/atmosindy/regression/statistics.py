"""The statistics of a selected equation: its coefficients, their errors, and its held-out scores."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from atmosindy.regression.moments import FEWEST_BLOCKS, deviations
from atmosindy.regression.selector import Selector
from atmosindy.regression.validation import HeldOut, cross_validate, halves_suffice


@dataclass(frozen=True)
class FitStatistics:
    """What one assembled system says about its selected terms.

    Attributes:
        parameters: The selected parameters θ, in the data's units.
        deviations: Their jackknife over blocks, as (block, parameter).
        frequencies: For every candidate, the share of resamples that selected it.
        refitted: Held-out scores with the terms fixed, and only their coefficients fitted on each fold.
        reselected: Held-out scores with the terms too chosen afresh on each half. Where single blocks are
            held out, this is `refitted`.
        by_halves: Whether whole halves were held out, rather than single blocks.
        loss: The paper's loss.
        condition_number: That of G with columns of unit norm.
    """

    parameters: np.ndarray
    deviations: np.ndarray
    frequencies: np.ndarray
    refitted: HeldOut | None
    reselected: HeldOut | None
    by_halves: bool
    loss: float
    condition_number: float


def fit_statistics(selector: Selector, resamples: int, seed: int) -> FitStatistics:
    """Estimate, resample and cross-validate the selected terms.

    Args:
        selector: The choice of terms.
        resamples: The number of bootstrap samples behind the selection frequencies.
        seed: Seeds those samples.
    """
    problem = selector.problem
    active = selector.active
    weights = problem.weights(active)
    to_units = problem.to_units[list(active)]
    every_weight = np.zeros(problem.moments.size)
    every_weight[list(active)] = weights

    by_halves = halves_suffice(problem, active)
    refitted = cross_validate(problem, active, lambda _: active)
    reselected = refitted
    if by_halves:
        reselected = cross_validate(problem, active, selector.choose_afresh)

    return FitStatistics(
        parameters=weights * to_units,
        deviations=deviations(problem.moments, active) * to_units,
        frequencies=_selection_frequencies(selector, resamples, seed),
        refitted=refitted,
        reselected=reselected,
        by_halves=by_halves,
        loss=selector.paper_loss(every_weight),
        condition_number=float(np.linalg.cond(problem.factor[:, selector.independent])),
    )


def _selection_frequencies(selector: Selector, resamples: int, seed: int) -> np.ndarray:
    """How often each candidate is chosen when blocks are drawn with replacement."""
    moments = selector.problem.moments
    blocks = len(moments.counts)
    if not resamples or blocks < FEWEST_BLOCKS:
        return np.full(moments.size, np.nan)
    draws = np.random.default_rng(seed).multinomial(blocks, np.full(blocks, 1 / blocks), resamples)
    tally = np.zeros(moments.size)
    for active in selector.choose_on_resamples(draws.astype(float)):
        tally[list(active)] += 1
    return tally / resamples
