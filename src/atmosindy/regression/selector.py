"""Choose the active terms of one regression: by best-subset search, or by the paper's MSTLS."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from atmosindy.regression.beam_search import search
from atmosindy.regression.best_subset import Objective, Ranking, alternatives, rank, select
from atmosindy.regression.moments import ActiveTerms, Moments
from atmosindy.regression.mstls import ThresholdScan, paper_selection
from atmosindy.regression.problem import LHS, Problem
from atmosindy.regression.screening import dependent_columns

# The leading sets, among which each resample chooses. Searching afresh for each would take far longer.
CONTENDERS = 40
# Bounds the memory that MSTLS takes on many resamples.
DRAWS_AT_ONCE = 50


@dataclass(frozen=True, eq=False)
class Selector:
    """The choice of terms on one regression, and the means to repeat it on parts of the data.

    Active terms are positions among all the candidates. The search leaves out candidates that are zero or
    repeat another, and so `objective`, `sets_by_size` and `ranking` use positions among `searched`.

    Attributes:
        problem: The regression.
        refine: Whether the best subset is chosen. Otherwise MSTLS chooses, as in the paper.
        dependent: Each candidate that earlier ones add up to on these data, with those.
        searched: The candidates that the search sees.
        objective: The score of sets of them.
        sets_by_size: The good sets that the search found.
    """

    problem: Problem
    refine: bool
    dependent: dict[int, list[int]]
    searched: list[int]
    objective: Objective
    sets_by_size: list[list[ActiveTerms]]

    @classmethod
    def of(cls, problem: Problem, refine: bool = True, required: Collection[int] = ()) -> Selector:
        """Search a regression.

        Args:
            problem: The regression.
            refine: Whether the best subset is chosen.
            required: Candidates that other evidence has established. Every set holds them, at no cost.
        """
        complexity = problem.model.complexity
        dependent = dependent_columns(problem.factor[:, :LHS], problem.vanishes)
        searched = []
        for column in range(len(complexity)):
            # A sum of several others stays in the search, since it may be the one term that stands for them.
            if column not in dependent or len(dependent[column]) > 1:
                searched.append(column)
        moments = problem.moments.of_columns([*searched, problem.moments.size])
        is_required = np.isin(searched, list(required))
        objective = Objective(moments, np.where(is_required, 0, complexity[searched]))
        sets_by_size = search(objective.gram, moments.lhs)
        if is_required.any():
            held = set(np.flatnonzero(is_required).tolist())
            sets_by_size = [
                list(dict.fromkeys(tuple(sorted(held.union(active))) for active in sets))
                for sets in sets_by_size
            ]
        return cls(problem, refine, dependent, searched, objective, sets_by_size)

    @cached_property
    def ranking(self) -> Ranking:
        """The sets that the search found, best first."""
        return select(self.objective, self.sets_by_size)

    @cached_property
    def active(self) -> ActiveTerms:
        """The chosen terms."""
        if self.refine:
            return self.from_searched(self.ranking.best)
        return self.threshold_scan.active

    @cached_property
    def threshold_scan(self) -> ThresholdScan:
        """What the paper's MSTLS makes of this regression."""
        (scan,) = self._by_the_paper([self._of_independent(self.problem.moments)])
        return scan

    @cached_property
    def independent(self) -> list[int]:
        """The candidates that no earlier ones add up to. MSTLS sees only these."""
        return [column for column in range(self.problem.moments.size) if column not in self.dependent]

    def above_discretisation_error(self, error: float) -> Selector:
        """Select again, with a penalty that a discretisation error of this squared share of b cannot pay."""
        return replace(self, objective=replace(self.objective, discretisation_error=error))

    def from_searched(self, positions: ActiveTerms) -> ActiveTerms:
        """Turn positions among the searched candidates into positions among all."""
        return tuple(self.searched[position] for position in positions)

    def to_searched(self, active: ActiveTerms) -> ActiveTerms:
        """Turn positions among all candidates into positions among the searched, leaving out the others."""
        return tuple(self.searched.index(column) for column in active if column in self.searched)

    def leading_sets(self, count: int) -> list[ActiveTerms]:
        """That many of the best sets."""
        return [self.from_searched(positions) for positions in self.ranking.sets[:count]]

    def paper_loss(self, weights: np.ndarray) -> float:
        """The paper's loss of an equation, given the weight of every candidate."""
        # The loss knows only the independent candidates, so spell the same right-hand side in those.
        fitted = self.problem.factor[:, :LHS] @ weights
        respelled = np.linalg.lstsq(self.problem.factor[:, self.independent], fitted)[0]
        loss = self.threshold_scan.loss
        further_terms = np.count_nonzero(weights) - np.count_nonzero(respelled)
        return float(loss.of_weights(respelled) + loss.penalty * further_terms)

    def choose_afresh(self, moments: Moments) -> ActiveTerms:
        """The terms that the same method chooses on other moments of these candidates, such as a half's."""
        if not self.refine:
            (scan,) = self._by_the_paper([self._of_independent(moments)])
            return scan.active
        objective = replace(self.objective, moments=moments.of_columns([*self.searched, moments.size]))
        return self.from_searched(select(objective).best)

    def choose_on_resamples(self, draws: np.ndarray) -> Iterator[ActiveTerms]:
        """The terms chosen on each resample.

        Args:
            draws: How often each resample uses each block, with the axes (resample, block).
        """
        if self.refine:
            contenders = self.ranking.sets[:CONTENDERS]
            for counts in draws:
                objective = replace(self.objective, moments=self.objective.moments.weighted(counts))
                ranking = rank(objective, contenders, objective.penalty(self.ranking.best))
                yield self.from_searched(ranking.best)
            return
        moments = self._of_independent(self.problem.moments)
        for batch in np.array_split(draws, math.ceil(len(draws) / DRAWS_AT_ONCE)):
            for scan in self._by_the_paper([moments.weighted(counts) for counts in batch]):
                yield scan.active

    def alternatives(self) -> list[ActiveTerms]:
        """The sets that fit as well: swaps of a term for its duplicate on these data, then the search's."""
        swaps = []
        for column, equals in self.dependent.items():
            if len(equals) == 1 and equals[0] in self.active:
                swaps.append(tuple(sorted({*self.active, column} - {equals[0]})))
        close = alternatives(self.objective, self.ranking, self.to_searched(self.active))
        return swaps + [self.from_searched(positions) for positions in close]

    def _of_independent(self, moments: Moments) -> Moments:
        return moments.of_columns([*self.independent, moments.size])

    def _by_the_paper(self, problems: list[Moments]) -> list[ThresholdScan]:
        """MSTLS on moments of the independent candidates, with its terms as positions among all."""
        scans = []
        for scan in paper_selection(problems, self.problem.moments.size):
            active = tuple(self.independent[position] for position in scan.active)
            scans.append(replace(scan, active=active))
        return scans
