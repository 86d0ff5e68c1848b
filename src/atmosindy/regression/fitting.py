"""Everything that is learnt about one equation from one assembled system."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from atmosindy.regression.moments import FEWEST_BLOCKS, Moments, Support, standard_errors
from atmosindy.regression.mstls import Thresholded, paper_selection
from atmosindy.regression.problem import Problem
from atmosindy.regression.screening import screen_columns
from atmosindy.regression.selection import Objective, alternatives, rank, search, select
from atmosindy.settings.fit import Regression

CONTENDERS = 40  # the leading sets, among which each resample chooses
DRAWS_AT_ONCE = 50  # bounds the memory that many resamples take


@dataclass(frozen=True)
class Fit:
    """Terms are positions among the candidates, and arrays follow `support`."""

    support: Support
    coefficients: np.ndarray
    errors: np.ndarray
    shares: np.ndarray  # ‖w_j G_j‖ / ‖b‖
    frequencies: np.ndarray  # of every candidate
    alternatives: list[dict[int, float]]
    dropped: dict[int, list[int]]  # each with the earlier candidates that add up to it
    heldout_r2: float | None
    heldout_signal_r2: float | None  # the same with the noise's share taken from both residual and b
    refit_r2: float | None  # held out too, but with the terms fixed and only their coefficients refitted
    unexplained: float | None  # the share of held-out signal that those terms surely miss
    by_halves: bool  # whether whole halves were held out, or single blocks
    loss: float
    scan: Thresholded
    condition: float


class Selector:
    """Chooses terms by the objective, or by the paper's MSTLS when `refine` is off."""

    def __init__(self, problem: Problem, complexity: np.ndarray, refine: bool) -> None:
        self.problem, self.refine, self.artefact = problem, refine, 0.0
        self.partners = screen_columns(problem.factor[:, :-2], problem.vanishes)
        everything = range(len(complexity))
        self.unrelated = [column for column in everything if column not in self.partners]
        # A sum of several others stays in the search, since it may be the one term that stands for them.
        self.searched = [column for column in everything if len(self.partners.get(column, "sum")) > 1]
        self.complexity = complexity[self.searched]
        self.objective = self._objective(problem.moments)
        self._found = search(self.objective)
        self.ranking = select(self.objective, self._found)
        self.support = self._outer(self.ranking.best) if refine else self.by_the_paper(problem.moments)[0]

    def allowing_for(self, artefact: float) -> Selector:
        """The choice at the higher price that an artefact of this squared share of b calls for."""
        other = copy.copy(self)
        other.artefact, other.objective = artefact, replace(self.objective, artefact=artefact)
        other.ranking = select(other.objective, self._found)
        other.support = self._outer(other.ranking.best) if self.refine else self.support
        return other

    def _objective(self, moments: Moments) -> Objective:
        return Objective(moments.of_columns([*self.searched, moments.size]), self.complexity, self.artefact)

    def _outer(self, support: Support) -> Support:
        return tuple(self.searched[place] for place in support)

    def inner(self, support: Support) -> Support:
        return tuple(self.searched.index(column) for column in support if column in self.searched)

    def leaders(self, count: int) -> list[Support]:
        return list(map(self._outer, self.ranking.supports[:count]))

    def by_the_paper(self, moments: Moments) -> tuple[Support, Thresholded, Callable[[np.ndarray], float]]:
        """The terms, the scan of thresholds, and the loss as a function of every candidate's weight."""
        ((support, scan, loss),) = paper_selection(
            [moments.of_columns([*self.unrelated, moments.size])], moments.size
        )

        def loss_of(weights: np.ndarray) -> float:
            fitted = self.problem.factor[:, : moments.size] @ weights
            same = np.linalg.lstsq(self.problem.factor[:, self.unrelated], fitted)[0]
            return float(
                loss.of_weights(same) + loss.penalty * (np.count_nonzero(weights) - np.count_nonzero(same))
            )

        return tuple(self.unrelated[place] for place in support), scan, loss_of

    def afresh(self, moments: Moments) -> Support:
        return (
            self._outer(select(self._objective(moments)).best)
            if self.refine
            else self.by_the_paper(moments)[0]
        )

    def resampled(self, draws: np.ndarray) -> Iterator[Support]:
        """The choice for each row of counts of the blocks. The objective chooses among its leaders."""
        moments = self.problem.moments
        if not self.refine:
            unrelated = moments.of_columns([*self.unrelated, moments.size])
            for some in np.array_split(draws, math.ceil(len(draws) / DRAWS_AT_ONCE)):
                for support, *_ in paper_selection(list(map(unrelated.weighted, some)), moments.size):
                    yield tuple(self.unrelated[place] for place in support)
            return
        leaders = self.ranking.supports[:CONTENDERS]
        for counts in draws:
            objective = replace(self.objective, moments=self.objective.moments.weighted(counts))
            yield self._outer(rank(objective, leaders, objective.price(self.ranking.best)).best)

    def alternatives(self) -> list[Support]:
        """Those that the search found, and those that swap a term for one that is the same on these data."""
        found = alternatives(self.objective, self.ranking, self.inner(self.support))
        twins = [
            tuple(sorted({*self.support, column} - {*others}))
            for column, others in self.partners.items()
            if len(others) == 1 and others[0] in self.support
        ]
        return [*twins, *map(self._outer, found)]


def describe_fit(selector: Selector, settings: Regression, constant: int | None) -> Fit:
    """`constant` is the position of the candidate 1, if there is one."""
    problem, support = selector.problem, selector.support
    weights, units = problem.weights(support), problem.to_units
    every_weight = np.zeros(len(units))
    every_weight[list(support)] = weights
    _, scan, loss_of = selector.by_the_paper(problem.moments)
    by_halves = problem.halves_suffice(len(support))
    refit = problem.held_out(len(support), lambda _: support)
    heldout = problem.held_out(len(support), selector.afresh) if by_halves else refit
    return Fit(
        support=support,
        coefficients=weights * units[list(support)],
        errors=standard_errors(problem.moments, support) * units[list(support)],
        shares=np.abs(weights),
        frequencies=_selection_frequencies(selector, settings.resamples, settings.seed),
        alternatives=[_coefficients(problem, other) for other in selector.alternatives()],
        dropped={
            c: others for c, others in selector.partners.items() if not (settings.refine and len(others) > 1)
        },
        heldout_r2=heldout[0],
        heldout_signal_r2=heldout[1],
        refit_r2=refit[0],
        unexplained=problem.unexplained(support, centred=constant in support),
        by_halves=by_halves,
        loss=loss_of(every_weight),
        scan=scan,
        condition=float(np.linalg.cond(problem.factor[:, selector.unrelated])),
    )


def _coefficients(problem: Problem, support: Sequence[int]) -> dict[int, float]:
    values = problem.weights(tuple(support)) * problem.to_units[list(support)]
    return dict(zip(support, values.tolist(), strict=True))


def _selection_frequencies(selector: Selector, resamples: int, seed: int) -> np.ndarray:
    """How often each candidate is chosen when blocks are drawn with replacement."""
    moments = selector.problem.moments
    blocks = len(moments.counts)
    if not resamples or blocks < FEWEST_BLOCKS:
        return np.full(moments.size, np.nan)
    tally = np.zeros(moments.size)
    draws = np.random.default_rng(seed).multinomial(blocks, np.full(blocks, 1 / blocks), resamples)
    for support in selector.resampled(draws.astype(float)):
        tally[list(support)] += 1
    return tally / resamples
