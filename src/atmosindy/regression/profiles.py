"""Coefficients that vary from stratum to stratum: which must, and how.

Each candidate is absent, constant or varying. The score is that of `selection`, plus a price on varying.
The varying terms are eliminated within each stratum, which leaves an ordinary problem for the constant ones.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from atmosindy.regression.fitting import Selector
from atmosindy.regression.moments import (
    FEWEST_BLOCKS,
    MARGIN,
    Residual,
    Support,
    restrict,
    safe_share,
    solve_normal,
    squared_residual,
)  # fmt: skip
from atmosindy.regression.selection import CHANCE, misfits_of, price_of

FLAT = 0.02  # A profile that strays less than this from its mean is the grid's error, and no physics.
MOST_ELIMINATED = 16
RIDGE = 1e-11


@dataclass(frozen=True)
class Varying:
    """A coefficient in each stratum that holds windows, with its standard error."""

    strata: np.ndarray
    values: np.ndarray
    errors: np.ndarray

    @property
    def size(self) -> float:
        return float(np.sqrt(np.mean(self.values**2)))


@dataclass(frozen=True)
class _Model:
    varying: Support
    constant: Support
    misfit: float
    complexity: float

    def score(self, price: float) -> float:
        return self.misfit / price + self.complexity


def study_strata(
    selector: Selector, may_vary: Sequence[int], independent_strata: float
) -> tuple[dict[int, Varying], np.ndarray]:
    """The profiles by candidate, starting from `selector`'s terms, and each stratum's squared residual."""
    search = _Search(selector, independent_strata)
    allowed = tuple(column for column in may_vary if column in selector.searched)
    # Terms that show their worth only together, as T and 1 do, are found by starting from all of them.
    starts = dict.fromkeys([(), allowed if len(allowed) <= MOST_ELIMINATED else ()])
    models = [search.descend(start, selector.support, allowed) for start in starts]
    price = min(map(search.price, models))
    best = min(models, key=lambda model: model.score(price))
    profiles = {c: one for c, one in search.profiles(best).items() if np.std(one.values) > FLAT * one.size}
    misfits = np.zeros(search.strata.max() + 1)
    misfits[search.strata] = search.residuals(best, search.raw)
    return profiles, misfits


class _Search:
    def __init__(self, selector: Selector, independent_strata: float) -> None:
        self.selector, problem = selector, selector.problem
        self.strata = np.unique(problem.strata)
        self.membership = (self.strata[:, None] == problem.strata) * 1.0
        self.raw, self.noise = problem.grams[:, :-1, :-1], problem.noise
        self.share = 0.0
        if problem.moments.noise is not None:
            self.share = min(
                1.0, (1 - MARGIN) * float(safe_share(problem.moments.gram, problem.moments.noise))
            )
        self.grams = self._corrected(self.membership)
        self.complexity = dict(zip(selector.searched, selector.complexity, strict=True))
        # Each further free coefficient gains one squared standard error by chance; allow two.
        self.surcharge = 1 + 2 * (independent_strata - 1) / CHANCE

    def _corrected(self, membership: np.ndarray) -> np.ndarray:
        grams = np.tensordot(membership, self.raw, 1)
        if self.noise is None:
            return grams
        values, vectors = np.linalg.eigh(grams - self.share * np.tensordot(membership, self.noise, 1))
        return (vectors * np.abs(values)[:, None]) @ vectors.swapaxes(1, 2)

    def descend(self, varying: Support, constant: Support, allowed: Support) -> _Model:
        model = self._settled(varying, constant, None)
        seen = set()
        while model.varying not in seen:
            seen.add(model.varying)
            price, own = self.price(model), set(model.varying)
            moves = [own, *(own ^ {column} for column in allowed)]
            if len(own) <= 3:
                moves += [own - {old} | {new} for old in own for new in allowed if new not in own]
            tried = (self._settled(tuple(sorted(move)), (*model.constant, *own), price) for move in moves)
            model = min(tried, key=lambda one: one.score(price))
        return model

    def _settled(self, varying: Support, start: Support, price: float | None) -> _Model:
        """Add or drop constant terms, one at a time, while that pays."""
        gram = _eliminated(self.grams, varying)[0]
        free = [column for column in self.complexity if column not in varying]
        constant = tuple(sorted(column for column in start if column in free))
        while True:
            sets = [constant, *(tuple(sorted({column} ^ {*constant})) for column in free if price)]
            misfits = misfits_of(gram, sets)
            sizes = np.array([sum(self.complexity[column] for column in one) for one in sets])
            best = int(np.argmin((misfits / (price or 1) + sizes).round(9)))
            if not best:
                fixed = sum(self.complexity[column] + self.surcharge for column in varying)
                return _Model(varying, constant, misfits[0], sizes[0] + fixed)
            constant = sets[best]

    def residuals(self, model: _Model, grams: np.ndarray) -> np.ndarray:
        return squared_residual(np.tensordot(self.membership, grams, 1), _weights(self.grams, model)).clip(0)

    def price(self, model: _Model) -> float:
        total, noise = (
            0.0 if one is None else float(self.residuals(model, one).sum()) for one in (self.raw, self.noise)
        )
        residual = Residual(total, noise, self.selector.problem.moments.independent)
        return price_of(residual, len(model.varying) + len(model.constant), self.selector.artefact)

    def profiles(self, model: _Model) -> dict[int, Varying]:
        problem = self.selector.problem
        weights, blocks = _weights(self.grams, model), np.unique(problem.blocks)
        errors = np.full(weights.shape, np.nan)
        if model.varying and len(blocks) >= FEWEST_BLOCKS:
            replicas = [
                _weights(self._corrected(self.membership * (problem.blocks != one)), model) for one in blocks
            ]
            errors = np.sqrt((len(blocks) - 1) * np.var(replicas, axis=0))
        units = problem.to_units
        return {
            c: Varying(self.strata, weights[:, c] * units[c], errors[:, c] * units[c]) for c in model.varying
        }


def _eliminated(grams: np.ndarray, varying: Support) -> tuple[np.ndarray, np.ndarray]:
    """The moments of what the varying terms leave of every column, and each stratum's slopes on them."""
    rows = grams[:, list(varying)]
    slopes = np.linalg.solve(rows[:, :, list(varying)] + RIDGE / len(grams) * np.eye(len(varying)), rows)
    left = grams.sum(axis=0) - np.einsum("svi,svj->ij", rows, slopes, optimize=True)
    return left + RIDGE * np.eye(len(left)), slopes


def _weights(grams: np.ndarray, model: _Model) -> np.ndarray:
    """(stratum, candidate)."""
    gram, slopes = _eliminated(grams, model.varying)
    weights = np.zeros((len(grams), len(gram) - 1))
    weights[:, list(model.constant)] = solve_normal(restrict(gram, model.constant))
    weights[:, list(model.varying)] = slopes[..., -1] - slopes[..., :-1] @ weights[0]
    return weights
