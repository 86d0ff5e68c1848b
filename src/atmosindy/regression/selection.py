"""One objective and one search, which keeps the runners-up.

    score(S) = misfit(S) / price + complexity(S)

The misfit is what the set S leaves that other candidates could still explain, with the noise's share removed.
The price of a term is what chance, physics outside the library and the grid could each give it.
docs/method.md has more.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from atmosindy.regression.moments import Moments, Residual, Support, restrict, solve_normal, squared_residual

CHANCE = 12.0  # squared standard errors that the best of a few dozen wrong candidates can reach
# However many the windows, a term must explain this much of what is beyond the noise.
UNEXPLAINED_SHARE = 0.25
ROUNDING = 1e-5  # of the left-hand side; finer detail is lost in moments and in single-precision files
# In prices. A set within this of the best does as well, even if it needs one more term to do so.
MARGIN = 1.2
TIE = 0.25  # Of sets of one size that are this close, the simplest wins.
SUGGESTIVE = 0.5  # A further term that earns this much of its price leaves the question open.
BEAM = 24
MOST_TERMS = 16


@dataclass(frozen=True, eq=False)
class Objective:
    moments: Moments
    complexity: np.ndarray  # of each candidate: 1, and a little more for each factor and derivative
    artefact: float = 0.0  # what a meaningless term was seen to explain, as a squared share of b

    @cached_property
    def gram(self) -> np.ndarray:
        """Moments whose quadratic form is the misfit: the whole library serves as instruments.

        With C = M − N free of noise, this is Cᵀ (M + N)⁻¹ C over the candidates' rows. Unlike C it is never
        indefinite, and a direction that is all noise counts for little.
        """
        gram, noise = self.moments.gram, self.moments.noise
        clean, weight = (gram, gram) if noise is None else (gram - noise, gram + noise)
        factor = np.linalg.solve(np.linalg.cholesky(weight[:-1, :-1]), clean[:-1])
        return factor.T @ factor + 1e-14 * np.eye(len(gram))

    def misfit(self, support: Support) -> float:
        return float(self.misfits([support])[0])

    def misfits(self, supports: Sequence[Support]) -> np.ndarray:
        return misfits_of(self.gram, supports)

    def price(self, support: Support) -> float:
        """The fall in misfit that means nothing, judged from the residual of one good set."""
        moments = self.moments
        residual = moments.residual(support, solve_normal(restrict(self.gram, support)))
        return price_of(residual, len(support), self.artefact, moments.gram[-1, -1])

    def complexities(self, supports: Sequence[Support]) -> np.ndarray:
        each = self.complexity.tolist().__getitem__
        return np.array([sum(map(each, support)) for support in supports], float)

    def scores(self, supports: Sequence[Support], price: float) -> np.ndarray:
        return self.misfits(supports) / price + self.complexities(supports)


def misfits_of(gram: np.ndarray, supports: Sequence[Support]) -> np.ndarray:
    misfits = np.zeros(len(supports))
    by_size = defaultdict(list)
    for row, support in enumerate(supports):
        by_size[len(support)].append(row)
    for rows in by_size.values():
        index = np.array([(*supports[row], len(gram) - 1) for row in rows])
        grams = gram[index[:, :, None], index[:, None]]
        misfits[rows] = squared_residual(grams, solve_normal(grams))
    return np.maximum(misfits, 0)


def price_of(residual: Residual, terms: int, artefact: float, lhs: float = 1.0) -> float:
    """What chance, physics outside the library, rounding and the grid could give a term. `lhs` is ‖b‖²."""
    beyond, spare = residual.least_excess, max(residual.independent - terms, 0.25)
    by_chance = CHANCE * ((residual.total - beyond) / residual.independent + beyond / spare)
    return by_chance + UNEXPLAINED_SHARE * beyond + (ROUNDING**2 + 3 * artefact) * lhs


@dataclass(frozen=True)
class Ranking:
    """Sets of terms, best first."""

    supports: list[Support]
    scores: np.ndarray
    price: float

    @property
    def best(self) -> Support:
        return self.supports[0]


def select(objective: Objective, leaders: list[list[Support]] | None = None) -> Ranking:
    """`leaders` are from an earlier `search` of the same moments, which no price affects."""
    leaders = leaders or search(objective)
    firsts = [sets[0] for sets in leaders]
    # The price depends on the winner. Start from the size at which it stops falling fast, and settle.
    step = math.log1p(UNEXPLAINED_SHARE + CHANCE / objective.moments.independent)
    start = np.log(list(map(objective.price, firsts))) + step * objective.complexities(firsts)
    tried = [firsts[int(np.argmin(start))]]
    listed = list(dict.fromkeys(support for sets in leaders for support in sets))
    misfits, complexities = objective.misfits(listed), objective.complexities(listed)
    while True:
        ranking = _ranked(listed, misfits, complexities, objective.price(tried[-1]))
        if ranking.best in tried:
            return ranking
        tried.append(ranking.best)


def rank(objective: Objective, supports: Iterable[Support], price: float) -> Ranking:
    listed = list(dict.fromkeys(supports))
    return _ranked(listed, objective.misfits(listed), objective.complexities(listed), price)


def _ranked(listed: list[Support], misfits: np.ndarray, complexities: np.ndarray, price: float) -> Ranking:
    scores = misfits / price + complexities
    order = np.argsort(scores.round(9), kind="stable").tolist()
    near = (scores < scores[order[0]] + TIE).tolist()
    equals = [index for index in order if near[index] and len(listed[index]) == len(listed[order[0]])]
    simplest = equals[int(np.argmin(complexities[equals].round(9)))]
    order.insert(0, order.pop(order.index(simplest)))
    return Ranking([listed[index] for index in order], scores[order], price)


def search(objective: Objective) -> list[list[Support]]:
    """The sets of least misfit for each size, by a beam that sweeps up, down and up again.

    Terms that nearly cancel show their worth only together, so the beam also starts from the whole library.
    """
    gram, largest = objective.gram, min(objective.moments.size, MOST_TERMS)
    found: list[dict[Support, float]] = [{} for _ in range(largest + 1)]
    found[0][()] = gram[-1, -1]
    for support, misfit in _eliminate(gram):
        if len(support) <= largest:
            found[len(support)][support] = misfit
    visited: set[Support] = set()
    floor = ROUNDING**2 * objective.moments.gram[-1, -1]

    def leaders(size: int) -> list[Support]:
        return sorted(found[size], key=found[size].__getitem__)[: BEAM if size > 1 else None]

    for size in (*range(largest + 1), *range(largest - 1, 0, -1), *range(2, largest + 1)):
        fresh = [support for support in leaders(size) if support not in visited]
        # Once a smaller set leaves nothing but rounding, a larger one cannot win.
        if not fresh or size > 1 and min(found[size - 2].values()) < floor:
            continue
        visited.update(fresh)
        for support, misfit in _neighbours(gram, fresh):
            if len(support) <= largest:
                found[len(support)].setdefault(support, misfit)
    return [leaders(size) for size in range(largest + 1)]


def _eliminate(gram: np.ndarray) -> Iterable[tuple[Support, float]]:
    """From the whole library down, dropping each time the term that is missed least."""
    kept, ridged = list(range(len(gram) - 1)), gram + 1e-12 * np.eye(len(gram))
    while kept:
        inverse = np.linalg.inv(ridged.take(kept, 0).take(kept, 1))
        weights = inverse @ gram[kept, -1]
        if len(kept) <= MOST_TERMS:
            part = restrict(gram, tuple(kept))
            yield tuple(kept), float(squared_residual(part, solve_normal(part)))
        del kept[int(np.argmin(weights**2 / np.abs(np.diag(inverse))))]


def _neighbours(gram: np.ndarray, supports: list[Support]) -> Iterable[tuple[Support, float]]:
    """The best sets with one term more and one term fewer, from one elimination of each of `supports`."""
    index = np.array(supports, int).reshape(len(supports), -1)
    rows, size = gram[index], index.shape[1]
    inner = np.take_along_axis(rows, index[:, None], 2)
    solved = np.linalg.solve(inner, np.concatenate([rows, np.broadcast_to(np.eye(size), inner.shape)], 2))
    slopes, inverse = solved[..., : len(gram)], solved[..., len(gram) :]
    lengths = np.diag(gram) - (rows * slopes).sum(axis=1)
    alignment = gram[-1] - np.einsum("sk,skj->sj", rows[..., -1], slopes)
    added = lengths[:, -1:] - alignment[:, :-1] ** 2 / np.maximum(lengths[:, :-1], 1e-12)
    np.put_along_axis(added, index, np.inf, 1)
    removed = lengths[:, -1:] + slopes[..., -1] ** 2 / np.abs(np.einsum("skk->sk", inverse))
    for misfits in (added, removed):
        best = np.argsort(misfits, axis=None, kind="stable")[: 3 * BEAM if size else None]
        row, place = np.unravel_index(best[misfits.flat[best] < np.inf], misfits.shape)
        if misfits is added:
            sets = np.sort(np.column_stack([index[row], place]))
        else:
            sets = index[row][np.arange(size) != place[:, None]].reshape(len(row), max(size - 1, 0))
        yield from zip(map(tuple, sets.tolist()), misfits[row, place].tolist(), strict=True)


def alternatives(objective: Objective, ranking: Ranking, support: Support) -> list[Support]:
    """The other sets that do as well as `support`, best first, less those that only pad a better one."""
    own = objective.scores([support], ranking.price)[0]
    close: list[Support] = []
    for other, score in zip(ranking.supports, ranking.scores, strict=True):
        # A fuller set that wins outright is no rival: it shows that something real is left over.
        fuller = set(other) > set(support)
        near = abs(score - own) < 1 - SUGGESTIVE if fuller else score < own + MARGIN
        if near and other and other != support and not any(set(better) < set(other) for better in close):
            close.append(other)
    return close
