"""Best-subset selection: one score ranks every set S of terms, and the lowest wins.

    score(S) = misfit(S) / λ + complexity(S)

The misfit is what S leaves of b that other candidates could still explain, with the noise's share removed.
The penalty λ is the fall in misfit that a meaningless term could bring about. So a term is selected if it
lowers the misfit by more than λ. `beam_search.py` finds the sets that are worth scoring.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from atmosindy.regression.beam_search import ROUNDING, search
from atmosindy.regression.moments import (
    ActiveTerms,
    Moments,
    Residual,
    restrict,
    solve_normal,
    squared_residual,
)

# The squared standard errors that the best of a few dozen wrong candidates can reach by chance. Each reaches
# 12 with a probability of 0.05% (χ² with one degree of freedom), so one of 40 does in 2% of fits.
CHANCE = 12.0
# However many the windows, a term must explain this share of what is left beyond the noise. That residual is
# physics which the library lacks, and it does not average out: any candidate resembles some of it.
UNEXPLAINED_SHARE = 0.25
# A term must explain this many times the discretisation error, whose estimate is only its leading order.
DISCRETISATION_ALLOWANCE = 3
# A set whose score is within this of the best does as well. It is a little over 1, the cost of a term, so
# that a set which fits equally is an alternative even if it needs one more term to do so.
ALTERNATIVE_MARGIN = 1.2
# A larger set is an alternative if its score is within this of the chosen one: its further term then earns
# between a half and one and a half of its penalty, which leaves the question open.
LARGER_SET_MARGIN = 0.5
# Of sets of one size whose scores are this close, the simplest wins. That is 3 squared standard errors.
TIE = 0.25
# Keeps the variance of a residual finite where there are no more independent windows than terms.
FEWEST_DEGREES_OF_FREEDOM = 0.25


@dataclass(frozen=True, eq=False)
class Objective:
    """The score of sets of terms on one regression.

    Attributes:
        moments: Those of the candidates and b.
        complexity: Of each candidate: 1, and a little more for each factor and derivative.
        discretisation_error: The squared share of b that errors of the grid were measured to explain.
        only_chance_left: Whether the rows are means in which whatever the library lacks has averaged out.
    """

    moments: Moments
    complexity: np.ndarray
    discretisation_error: float = 0.0
    only_chance_left: bool = False

    @cached_property
    def gram(self) -> np.ndarray:
        """The moments whose quadratic form is the misfit. The whole library serves as instruments.

        With C = M − N free of noise, this is Cᵀ (M + N)⁻¹ C over the candidates' rows. Unlike C it is never
        indefinite, and a direction that is all noise counts for little.
        """
        clean = self.moments.gram
        weighting = self.moments.gram
        if self.moments.noise is not None:
            clean = clean - self.moments.noise
            weighting = weighting + self.moments.noise
        factor = np.linalg.solve(np.linalg.cholesky(weighting[:-1, :-1]), clean[:-1])
        return factor.T @ factor + 1e-14 * np.eye(len(clean))

    def misfit(self, active: ActiveTerms) -> float:
        """What these terms leave of b that other candidates could still explain."""
        return float(self.misfits([active])[0])

    def misfits(self, sets: Sequence[ActiveTerms]) -> np.ndarray:
        """The misfit of each set."""
        return least_misfits(self.gram, sets)

    def penalty(self, active: ActiveTerms) -> float:
        """λ, judged from the residual of one good set of terms."""
        weights = solve_normal(restrict(self.gram, active))
        residual = self.moments.residual(active, weights)
        return term_penalty(residual, len(active), self)

    def complexities(self, sets: Sequence[ActiveTerms]) -> np.ndarray:
        """The complexity of each set: the sum over its terms."""
        complexity_of = self.complexity.tolist().__getitem__
        return np.array([sum(map(complexity_of, active)) for active in sets], float)

    def scores(self, sets: Sequence[ActiveTerms], penalty: float) -> np.ndarray:
        """misfit / λ + complexity, for each set."""
        return self.misfits(sets) / penalty + self.complexities(sets)


def least_misfits(gram: np.ndarray, sets: Sequence[ActiveTerms]) -> np.ndarray:
    """The least ‖G w − b‖² that each set of terms can reach, from the moments of [G b]."""
    rows_by_size = defaultdict(list)
    for row, active in enumerate(sets):
        rows_by_size[len(active)].append(row)
    misfits = np.zeros(len(sets))
    for rows in rows_by_size.values():  # Sets of one size are solved as one batch.
        columns = np.array([(*sets[row], len(gram) - 1) for row in rows])
        grams = gram[columns[:, :, None], columns[:, None]]
        misfits[rows] = squared_residual(grams, solve_normal(grams))
    return np.maximum(misfits, 0)


def term_penalty(residual: Residual, terms: int, objective: Objective) -> float:
    """λ: what a meaningless term could explain by chance, by missing physics, and by errors of computing.

        λ = 12 (r_noise / n + r_beyond / (n − k)) + r_beyond / 4 + (10⁻¹⁰ + 3ε) ‖b‖²

    Args:
        residual: That of a good set of terms, over n independent windows. r_beyond is the part that surely
            exceeds the noise, and r_noise is the rest.
        terms: k, the size of that set.
        objective: Gives ε, as a squared share of b, and says whether the term r_beyond / 4 applies.
    """
    beyond_noise = residual.least_excess
    within_noise = residual.total - beyond_noise
    degrees_of_freedom = max(residual.independent - terms, FEWEST_DEGREES_OF_FREEDOM)
    by_chance = CHANCE * (within_noise / residual.independent + beyond_noise / degrees_of_freedom)
    by_missing_physics = 0.0 if objective.only_chance_left else UNEXPLAINED_SHARE * beyond_noise
    by_computing = ROUNDING**2 + DISCRETISATION_ALLOWANCE * objective.discretisation_error
    return by_chance + by_missing_physics + by_computing * objective.moments.lhs


def least_true_gain(independent: float) -> float:
    """The fall in the logarithm of the residual that earns a term its place, on `independent` rows."""
    return math.log1p(UNEXPLAINED_SHARE + CHANCE / independent)


@dataclass(frozen=True)
class Ranking:
    """Sets of terms with their scores, best first, and the penalty λ behind those scores."""

    sets: list[ActiveTerms]
    scores: np.ndarray
    penalty: float

    @property
    def best(self) -> ActiveTerms:
        """The winner."""
        return self.sets[0]


def select(objective: Objective, sets_by_size: list[list[ActiveTerms]] | None = None) -> Ranking:
    """Rank the good sets of every size, with the penalty that the winner's own residual gives.

    The penalty depends on the winner, and the winner on the penalty, so the two are iterated to agreement.

    Args:
        objective: The score.
        sets_by_size: The result of an earlier `search` of the same moments, which no penalty affects.
    """
    if sets_by_size is None:
        sets_by_size = search(objective.gram, objective.moments.lhs)

    # Start from the size at which one more term stops lowering the penalty by as much as a true term would.
    best_of_size = [sets[0] for sets in sets_by_size]
    penalties = [objective.penalty(active) for active in best_of_size]
    gain = least_true_gain(objective.moments.independent)
    start = np.argmin(np.log(penalties) + gain * objective.complexities(best_of_size))
    winners = [best_of_size[int(start)]]

    sets = [active for sets in sets_by_size for active in sets]
    misfits = objective.misfits(sets)
    complexities = objective.complexities(sets)
    while True:
        ranking = _ranked(sets, misfits, complexities, objective.penalty(winners[-1]))
        if ranking.best in winners:
            return ranking
        winners.append(ranking.best)


def rank(objective: Objective, sets: Iterable[ActiveTerms], penalty: float) -> Ranking:
    """Rank these sets alone, with a given penalty."""
    distinct = list(dict.fromkeys(sets))
    return _ranked(distinct, objective.misfits(distinct), objective.complexities(distinct), penalty)


def _ranked(
    sets: list[ActiveTerms], misfits: np.ndarray, complexities: np.ndarray, penalty: float
) -> Ranking:
    # Rounding to nine decimals keeps the last bits of the arithmetic from breaking a tie.
    scores = misfits / penalty + complexities
    order = np.argsort(scores.round(9), kind="stable").tolist()
    lowest = order[0]
    is_close = (scores < scores[lowest] + TIE).tolist()
    tied = [index for index in order if is_close[index] and len(sets[index]) == len(sets[lowest])]
    simplest = tied[int(np.argmin(complexities[tied].round(9)))]
    order.remove(simplest)
    order.insert(0, simplest)
    return Ranking([sets[index] for index in order], scores[order], penalty)


def alternatives(objective: Objective, ranking: Ranking, chosen: ActiveTerms) -> list[ActiveTerms]:
    """The other sets that do as well as the chosen one, best first, less those that only pad a better one."""
    chosen_score = objective.scores([chosen], ranking.penalty)[0]
    close: list[ActiveTerms] = []
    for other, score in zip(ranking.sets, ranking.scores, strict=True):
        if set(other) > set(chosen):
            # A larger set that wins outright is no alternative: it shows that something real is left over.
            does_as_well = abs(score - chosen_score) < LARGER_SET_MARGIN
        else:
            does_as_well = score < chosen_score + ALTERNATIVE_MARGIN
        if not does_as_well or not other or other == chosen:
            continue
        if not any(set(better) < set(other) for better in close):
            close.append(other)
    return close
