"""Choose the terms: MSTLS, then its refinements, with tests of each term under noise correction."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from atmosindy.regression.moments import (
    RIDGE,
    SIGNIFICANT,
    Moments,
    Support,
    convex_correction,
    corrected_weights,
    estimate,
    restrict,
    safe_share,
    solve_normal,
    squared_residual,
    standard_errors,
    swapped,
)
from atmosindy.regression.mstls import Loss, Thresholded, mstls

TOLERANCE = 1e-7


def exchange_terms(loss: Loss, support: Support) -> Support:
    """Descend from `support` and from the best pair of terms, since either may end in a local minimum."""
    (ours, first), (theirs, second) = (_descend(loss, start) for start in (support, _best_pair(loss.gram)))
    return second if theirs < ours - TOLERANCE else first


def _descend(loss: Loss, support: Support) -> tuple[float, Support]:
    best = np.inf
    while True:
        value, neighbour = _best_neighbour(loss, support)
        if value >= best - TOLERANCE:
            return best, support
        best, support = value, neighbour


def _best_pair(gram: np.ndarray) -> Support:
    inner, alignment, lengths = gram[:-1, :-1], gram[:-1, -1], np.diag(gram)[:-1]
    slopes = inner / lengths[:, None]  # [i, j]: the part of column j along column i
    second = (alignment - slopes * alignment[:, None]) ** 2 / np.maximum(lengths - slopes * inner, 1e-12)
    explained = (alignment**2 / lengths)[:, None] + second
    return tuple(sorted(set(divmod(int(np.argmax(explained)), len(inner)))))


def _best_neighbour(loss: Loss, support: Support) -> tuple[float, Support]:
    """Score every neighbour, and `support` itself, from one elimination of `support`."""
    gram, index = loss.gram, np.array(support, int)
    rows = gram.take(index, 0)
    solved = np.linalg.solve(rows.take(index, 1), np.hstack([rows, np.eye(len(index))]))
    projection, inverse = np.hsplit(solved, [len(gram)])
    # Row i + 1 is each column's part along the direction that removing term i frees; row 0 removes none.
    freed = np.vstack([np.zeros(len(gram)), projection / np.sqrt(np.abs(np.diag(inverse)))[:, None]])
    lengths = np.diag(gram) - (rows * projection).sum(axis=0) + freed**2
    alignment = gram[-1] - rows[:, -1] @ projection + freed * freed[:, -1:]
    gains = alignment[:, :-1] ** 2 / np.maximum(lengths[:, :-1], 1e-12)
    gains[:, index] = 0
    unexplained = loss.explained - (gram[-1, -1] - lengths[:, -1])
    misfits = np.maximum([unexplained, unexplained - gains.max(axis=1)], 0)
    sizes = len(index) - (np.arange(len(freed)) > 0) + np.array([[0], [1]])
    values = np.sqrt(misfits / loss.explained) + loss.penalty * sizes
    adds, row = divmod(int(np.argmin(values)), len(freed))
    kept = {column for place, column in enumerate(support, start=1) if place != row}
    return float(values[adds, row]), tuple(sorted(kept | {int(np.argmax(gains[row]))} if adds else kept))


# Below this share of b, a residual is more likely a solver's truncation error than physics.
SMALLEST_RESIDUAL = 0.01
LEAST_REDUCTION = 5.0
MOST_MINOR_TERMS = 3
NEEDLESS = 1.2  # A term is needless if the residual grows by less than this factor without it.


def add_minor_terms(gram: np.ndarray, support: Support, penalty: float) -> Support:
    """Select again, on the part of b and of the other candidates that `support` does not span."""

    def residual(columns: Support) -> float:
        part = restrict(gram, columns)
        return float(np.sqrt(max(squared_residual(part, solve_normal(part)), 0) / gram[-1, -1]))

    size, before = len(gram) - 1, residual(support)
    goal = before / LEAST_REDUCTION
    if before < SMALLEST_RESIDUAL or residual(tuple(range(size))) > goal:
        return support
    chosen, others = list(support), [column for column in range(size + 1) if column not in support]
    across = gram[np.ix_(chosen, others)]
    left = gram[np.ix_(others, others)] - across.T @ np.linalg.solve(gram[np.ix_(chosen, chosen)], across)
    minor = exchange_terms(Loss(left + RIDGE * np.eye(len(left)), penalty), ())
    extended = tuple(sorted([*support, *(others[column] for column in minor)]))
    after = residual(extended)
    if len(minor) > MOST_MINOR_TERMS or after > goal:
        return support
    for column in support:  # A term that stood in for the new ones is left with nothing to do.
        without = tuple(other for other in extended if other != column)
        extended = without if residual(without) < NEEDLESS * after + 1e-5 else extended
    return extended


MOST_SWAPS = 8


def prune(moments: Moments, support: Support) -> Support:
    """Drop the weakest term until all that remain are significant."""
    while support:
        scores = np.abs(estimate(moments, support)) / np.maximum(standard_errors(moments, support), 1e-300)
        weakest = int(np.argmin(scores))
        if not scores[weakest] < SIGNIFICANT:
            break
        support = support[:weakest] + support[weakest + 1 :]
    return support


def swap_look_alikes(moments: Moments, support: Support) -> Support:
    """Swap terms while that lowers the residual relative to what noise and model error should leave.

    Of two look-alike terms, least squares prefers the less noisy one, not the truer one.
    """
    for _ in range(MOST_SWAPS):
        rival = _better_rival(moments, support) if 0 < len(support) < moments.size else None
        if rival is None:
            break
        support = rival
    return support


def _better_rival(moments: Moments, support: Support) -> Support | None:
    assert moments.noise is not None
    others = [column for column in range(moments.size) if column not in support]
    models = [support, *(swapped(support, old, new) for old in support for new in others)]
    index = np.array([[*model, moments.size] for model in models])
    gram, noise = (matrix[index[:, :, None], index[:, None]] for matrix in (moments.gram, moments.noise))
    weights = corrected_weights(gram, noise)
    expected = squared_residual(noise, weights) + _model_error(moments, support, weights[0])
    ratios = squared_residual(gram, weights) / np.maximum(expected, 1e-300)
    # Columns that combine into pure noise fit as well as the truth, with enormous weights.
    signal = 1 - 1 / safe_share(gram[:, :-1, :-1], noise[:, :-1, :-1])
    contenders = np.flatnonzero((ratios < ratios[0] * (1 - 1e-9)) & (signal > signal[0] / 2))
    for row in contenders[np.argsort(ratios[contenders])][:MOST_SWAPS]:
        if prune(moments, models[row]) == models[row]:
            return models[row]
    return None


def _model_error(moments: Moments, support: Support, weights: np.ndarray) -> float:
    """The squared residual beyond the noise's share, less what sampling could account for."""
    assert moments.noise_blocks is not None
    excess = squared_residual(restrict(moments.blocks - moments.noise_blocks, support), weights)
    total, spread = moments.total_and_spread(excess)
    return max(0.0, total - SIGNIFICANT * spread)


LEAST_COSINE = 0.99


def rivals(moments: Moments, support: Support) -> Iterator[tuple[int, int]]:
    """(selected, rival) for nearly parallel columns whose exchange fits no worse than chance explains."""
    gram = moments.gram[:-1, :-1]
    lengths = np.sqrt(np.diag(gram))
    for old in support:
        for new in np.flatnonzero(np.abs(gram[old]) > LEAST_COSINE * lengths[old] * lengths).tolist():
            if new not in support:
                worse = _block_misfits(moments, swapped(support, old, new)) - _block_misfits(moments, support)
                total, spread = moments.total_and_spread(worse)
                if total < SIGNIFICANT * spread:
                    yield old, new


def prefer_lower_degree(moments: Moments, support: Support, degrees: Sequence[int]) -> Support:
    while simpler := [
        (degrees[new], old, new) for old, new in rivals(moments, support) if degrees[new] < degrees[old]
    ]:
        support = swapped(support, *min(simpler)[1:])
    return support


def _block_misfits(moments: Moments, support: Support) -> np.ndarray:
    return squared_residual(restrict(moments.blocks, support), estimate(moments, support))


# The paper charges 1/(library size) for a term, so a short library could never keep a modest one.
LARGEST_PENALTY = 1 / 25


@dataclass(frozen=True)
class Rule:
    """With `refine` off and no noise correction, selection is the paper's exactly."""

    library_size: int
    refine: bool
    degrees: Sequence[int]  # of each column, as a polynomial in the fields

    @property
    def penalty(self) -> float:
        return min(1 / self.library_size, LARGEST_PENALTY) if self.refine else 1 / self.library_size


@dataclass(frozen=True)
class Selection:
    support: Support
    scan: Thresholded
    loss: Loss


def select(moments: Moments, rule: Rule) -> Selection:
    gram = moments.gram if moments.noise is None else convex_correction(moments.gram, moments.noise)
    loss = Loss(gram, rule.penalty)
    scan = mstls(loss)
    support = scan.support
    if rule.refine:
        support = add_minor_terms(moments.gram, exchange_terms(loss, support), rule.penalty)
    if moments.noise is not None:
        support = prune(moments, support)
        support = swap_look_alikes(moments, support) if rule.refine else support
    if rule.refine:
        support = prefer_lower_degree(moments, support, rule.degrees)
    return Selection(support, scan, loss)
