"""Coefficients that vary from one stratum (a level, or a band of latitude) to the next.

Each candidate is absent, constant or varying. The score is that of `best_subset.py`, with a higher complexity
for a term that varies. The varying terms are eliminated within each stratum, which leaves an ordinary
regression for the constant ones.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from atmosindy.noise.correction import well_posed_share
from atmosindy.regression.beam_search import MOST_TERMS
from atmosindy.regression.best_subset import CHANCE, least_misfits, term_penalty
from atmosindy.regression.moments import (
    RIDGE,
    ActiveTerms,
    Residual,
    jackknife,
    restrict,
    solve_normal,
    squared_residual,
)
from atmosindy.regression.problem import ONES
from atmosindy.regression.selector import Selector

# A profile that strays less than this from its mean is called constant. Differences across unevenly spaced
# levels alone bend a coefficient that much.
FLAT = 0.02
# While no more terms than this vary, the search also swaps one for another. Swaps cost the square of that.
MOST_SWAPPED = 3


@dataclass(frozen=True)
class VaryingCoefficient:
    """A coefficient in each stratum that holds windows, with its standard error."""

    strata: np.ndarray
    values: np.ndarray
    errors: np.ndarray

    @property
    def rms(self) -> float:
        """The root mean square over the strata."""
        return float(np.sqrt(np.mean(self.values**2)))


@dataclass(frozen=True)
class StratifiedFit:
    """The coefficients that must vary, by candidate, the squared residual by stratum, and all the terms."""

    profiles: dict[int, VaryingCoefficient]
    misfits: np.ndarray
    terms: ActiveTerms


@dataclass(frozen=True)
class _Model:
    varying: ActiveTerms
    constant: ActiveTerms
    misfit: float
    complexity: float

    def score(self, penalty: float) -> float:
        return self.misfit / penalty + self.complexity


def fit_strata(
    selector: Selector, may_vary: Sequence[int], independent_strata: float, must_vary: ActiveTerms = ()
) -> StratifiedFit:
    """Find which coefficients vary, and how, starting from the terms selected with constant coefficients.

    Args:
        selector: The selection with constant coefficients.
        may_vary: The candidates that may have a profile.
        independent_strata: How many independent strata the overlapping ones are worth.
        must_vary: Candidates that other evidence has shown to vary. That costs them nothing.
    """
    must_vary = tuple(column for column in must_vary if column in selector.searched)
    search = _Search(selector, independent_strata, must_vary)
    allowed = tuple(column for column in may_vary if column in selector.searched)
    starts: list[ActiveTerms] = [must_vary]
    if 0 < len(allowed) <= MOST_TERMS:
        # Terms that show their worth only together, as T and 1 do, are found by starting from all of them.
        starts.append(allowed)
    models = [search.descend(start, selector.active, allowed) for start in starts]
    penalty = min(map(search.penalty, models))
    best = min(models, key=lambda model: model.score(penalty))

    profiles = {}
    for column, profile in search.profiles(best).items():
        if np.std(profile.values) > FLAT * profile.rms:
            profiles[column] = profile
    misfits = np.zeros(search.strata.max() + 1)
    misfits[search.strata] = search.residuals(best, search.group_grams)
    return StratifiedFit(profiles, misfits, tuple(sorted(best.varying + best.constant)))


class _Search:
    """A local search over which terms vary and which are constant."""

    def __init__(self, selector: Selector, independent_strata: float, must_vary: ActiveTerms) -> None:
        self.must_vary = must_vary
        problem = selector.problem
        self.selector = selector
        self.strata = np.unique(problem.strata)
        self.membership = (self.strata[:, None] == problem.strata).astype(float)  # (stratum, group)
        self.group_grams = problem.grams[:, :ONES, :ONES]
        self.group_noise = problem.noise
        self.noise_share = 0.0
        if problem.moments.noise is not None:
            self.noise_share = well_posed_share(problem.moments.gram, problem.moments.noise)
        noise = None if problem.noise is None else np.tensordot(self.membership, problem.noise, 1)
        self.grams = self._less_noise(np.tensordot(self.membership, self.group_grams, 1), noise)
        self.complexity = dict(zip(selector.searched, selector.objective.complexity, strict=True))
        # Varying costs as much as one more term. Each further free coefficient gains one squared standard
        # error by chance, and is charged two.
        self.complexity_of_varying = 1 + 2 * (independent_strata - 1) / CHANCE

    def _less_noise(self, grams: np.ndarray, noise: np.ndarray | None) -> np.ndarray:
        """Moments less their noise, kept positive semi-definite. Leading axes are a batch."""
        if noise is None:
            return grams
        values, vectors = np.linalg.eigh(grams - self.noise_share * noise)
        return np.asarray((vectors * np.abs(values)[..., None, :]) @ vectors.mT)

    def descend(self, varying: ActiveTerms, constant: ActiveTerms, allowed: ActiveTerms) -> _Model:
        """Add, drop or swap one varying term at a time, while that lowers the score."""
        constant = tuple(column for column in constant if column in self.complexity and column not in varying)
        misfit = least_misfits(_eliminate(self.grams, varying).gram, [constant])[0]
        model = self._model(varying, constant, misfit)
        seen = set()
        while model.varying not in seen:
            seen.add(model.varying)
            penalty = self.penalty(model)
            start = (*model.constant, *model.varying)
            moves = _moves(set(model.varying), allowed)
            neighbours = [self._best_constant_terms(move, start, penalty) for move in moves]
            scores = [neighbour.score(penalty) for neighbour in neighbours]
            model = neighbours[int(np.argmin(scores))]
        return model

    def _best_constant_terms(self, varying: ActiveTerms, start: ActiveTerms, penalty: float) -> _Model:
        """Add or drop constant terms, one at a time, while that lowers the score."""
        gram = _eliminate(self.grams, varying).gram
        free = [column for column in self.complexity if column not in varying]
        constant = tuple(sorted(column for column in start if column in free))
        while True:
            sets = [constant]
            sets += [tuple(sorted({column} ^ set(constant))) for column in free]
            misfits = least_misfits(gram, sets)
            complexities = np.array([sum(self.complexity[column] for column in active) for active in sets])
            best = int(np.argmin((misfits / penalty + complexities).round(9)))
            if best == 0:
                return self._model(varying, constant, misfits[0])
            constant = sets[best]

    def _model(self, varying: ActiveTerms, constant: ActiveTerms, misfit: float) -> _Model:
        complexity = sum(self.complexity[column] for column in constant)
        complexity += sum(
            self.complexity[column] + self.complexity_of_varying
            for column in varying
            if column not in self.must_vary
        )
        return _Model(varying, constant, misfit, complexity)

    def residuals(self, model: _Model, group_grams: np.ndarray) -> np.ndarray:
        """The model's squared residual in each stratum, under these moments of the groups."""
        grams = np.tensordot(self.membership, group_grams, 1)
        return squared_residual(grams, _weights(self.grams, model)).clip(0)

    def penalty(self, model: _Model) -> float:
        """λ, judged from this model's residual."""
        total = float(self.residuals(model, self.group_grams).sum())
        noise = 0.0
        if self.group_noise is not None:
            noise = float(self.residuals(model, self.group_noise).sum())
        residual = Residual(total, noise, self.selector.problem.moments.independent)
        terms = len(model.varying) + len(model.constant)
        return term_penalty(residual, terms, self.selector.objective)

    def profiles(self, model: _Model) -> dict[int, VaryingCoefficient]:
        """The model's varying coefficients in the data's units, with errors from a jackknife over blocks."""
        problem = self.selector.problem
        if not model.varying:
            return {}
        columns = (*model.varying, *model.constant)
        count = len(model.varying)
        among_them = replace(model, varying=tuple(range(count)), constant=tuple(range(count, len(columns))))
        in_block = np.unique(problem.blocks)[:, None, None] == problem.blocks  # (block, stratum, group)

        def by_block(matrices: np.ndarray) -> np.ndarray:
            return np.tensordot(in_block * self.membership, restrict(matrices, columns), 1)

        def solve(grams: np.ndarray, noise: np.ndarray | None) -> np.ndarray:
            return np.array([_weights(replica, among_them) for replica in self._less_noise(grams, noise)])

        noise = None if self.group_noise is None else by_block(self.group_noise)
        errors = np.linalg.norm(jackknife(solve, by_block(self.group_grams), noise), axis=0)
        coefficients = _weights(self.grams, model) * problem.to_units
        return {
            column: VaryingCoefficient(
                self.strata, coefficients[:, column], errors[:, position] * problem.to_units[column]
            )
            for position, column in enumerate(model.varying)
        }


def _moves(varying: set[int], allowed: ActiveTerms) -> list[ActiveTerms]:
    """These varying terms as they are, and then with one added, dropped or swapped."""
    moves = [varying]
    moves += [varying ^ {column} for column in allowed]
    if len(varying) <= MOST_SWAPPED:
        for old in varying:
            moves += [varying - {old} | {new} for new in allowed if new not in varying]
    return [tuple(sorted(move)) for move in moves]


@dataclass(frozen=True)
class _Eliminated:
    gram: np.ndarray  # the moments of what the varying terms leave of every column
    slopes: np.ndarray  # of every column on the varying terms: (stratum, varying term, column)


def _eliminate(grams: np.ndarray, varying: ActiveTerms) -> _Eliminated:
    """Regress every column on the varying terms, within each stratum."""
    rows = grams[:, list(varying)]
    normal = rows[:, :, list(varying)] + RIDGE * np.eye(len(varying))
    slopes = np.linalg.solve(normal, rows)
    left = grams.sum(axis=0) - np.einsum("svi,svj->ij", rows, slopes, optimize=True)
    return _Eliminated(left + RIDGE * np.eye(len(left)), slopes)


def _weights(grams: np.ndarray, model: _Model) -> np.ndarray:
    """The model's weights, with the axes (stratum, candidate)."""
    eliminated = _eliminate(grams, model.varying)
    slopes = eliminated.slopes
    weights = np.zeros((len(grams), len(eliminated.gram) - 1))
    weights[:, list(model.constant)] = solve_normal(restrict(eliminated.gram, model.constant))
    weights[:, list(model.varying)] = slopes[..., -1] - slopes[..., :-1] @ weights[0]
    return weights
