"""Find the sets of terms of least misfit, for each size, without trying them all."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from atmosindy.regression.moments import RIDGE, ActiveTerms, restrict, solve_normal, squared_residual

# The share of the left-hand side below which detail is lost. Moments square the columns, so their ridge of
# 1e-13 hides 3e-7, and a derivative amplifies the 1e-7 of a single-precision file.
ROUNDING = 1e-5
# The sets that are kept of each size. A wider beam misses the best set less often, and takes longer.
BEAM_WIDTH = 24
# The largest equation that is searched for. It is over twice the size of any equation in the trials.
MOST_TERMS = 16

Scored = tuple[ActiveTerms, float]  # a set with its misfit


def search(gram: np.ndarray, lhs: float) -> list[list[ActiveTerms]]:
    """The best sets of each size from 0 up, best first, by a beam that sweeps up, down and up again.

    Terms that nearly cancel show their worth only together, so the beam also starts from the whole library.

    Args:
        gram: The moments of [G b] whose quadratic form is the misfit.
        lhs: ‖b‖².
    """
    largest = min(len(gram) - 1, MOST_TERMS)
    misfits_by_size: list[dict[ActiveTerms, float]] = [{} for _ in range(largest + 1)]
    misfits_by_size[0][()] = gram[-1, -1]
    for active, misfit in _backward_elimination(gram):
        misfits_by_size[len(active)][active] = misfit

    def beam(size: int) -> list[ActiveTerms]:
        misfits = misfits_by_size[size]
        ranked = sorted(misfits, key=misfits.__getitem__)
        if size <= 1:
            return ranked
        return ranked[:BEAM_WIDTH]

    sizes = [*range(largest + 1), *range(largest - 1, 0, -1), *range(2, largest + 1)]
    visited: set[ActiveTerms] = set()
    for size in sizes:
        # Once a smaller set leaves nothing but rounding, a larger one cannot win.
        if size > 1 and min(misfits_by_size[size - 2].values()) < ROUNDING**2 * lhs:
            continue
        fresh = [active for active in beam(size) if active not in visited]
        if not fresh:
            continue
        visited.update(fresh)
        for active, misfit in _neighbours(gram, fresh):
            if len(active) <= largest:
                misfits_by_size[len(active)].setdefault(active, misfit)
    return [beam(size) for size in range(largest + 1)]


def _backward_elimination(gram: np.ndarray) -> Iterator[Scored]:
    """From the whole library down, drop each time the term that is missed least."""
    kept = list(range(len(gram) - 1))
    ridged = gram + RIDGE * np.eye(len(gram))
    while kept:
        if len(kept) <= MOST_TERMS:
            part = restrict(gram, tuple(kept))
            yield tuple(kept), float(squared_residual(part, solve_normal(part)))
        inverse = np.linalg.inv(ridged.take(kept, 0).take(kept, 1))
        weights = inverse @ gram[kept, -1]
        rise_in_misfit = weights**2 / np.abs(np.diag(inverse))
        del kept[int(np.argmin(rise_in_misfit))]


def _neighbours(gram: np.ndarray, sets: list[ActiveTerms]) -> Iterator[Scored]:
    """The best sets with one term more, and with one term fewer, than any of these sets of one size.

    One solve for each set gives every change of misfit. With r the residual, and g⊥ the part of a column that
    the set cannot explain, adding it gains (r·g⊥)² / ‖g⊥‖². Removing term j costs wⱼ² / (GᵀG)⁻¹ⱼⱼ.
    """
    members = np.array(sets, int).reshape(len(sets), -1)  # (set, term)
    size = members.shape[1]
    rows = gram[members]  # (set, term, column)
    normal = np.take_along_axis(rows, members[:, None], 2)
    identity = np.broadcast_to(np.eye(size), normal.shape)
    solved = np.linalg.solve(normal, np.concatenate([rows, identity], 2))
    slopes = solved[..., : len(gram)]  # of every column on the set's terms
    inverse = solved[..., len(gram) :]
    remainders = np.diag(gram) - (rows * slopes).sum(axis=1)  # ‖g⊥‖², and the set's misfit last
    misfits = remainders[:, -1:]

    alignments = gram[-1] - np.einsum("sk,skj->sj", rows[..., -1], slopes)  # r·g⊥
    after_adding = misfits - alignments[:, :-1] ** 2 / np.maximum(remainders[:, :-1], RIDGE)
    np.put_along_axis(after_adding, members, np.inf, 1)
    parent, added = _lowest(after_adding, size)
    larger = np.sort(np.column_stack([members[parent], added]))
    yield from zip(map(tuple, larger.tolist()), after_adding[parent, added].tolist(), strict=True)

    after_removing = misfits + slopes[..., -1] ** 2 / np.abs(np.einsum("skk->sk", inverse))
    parent, removed = _lowest(after_removing, size)
    stays = np.arange(size) != removed[:, None]
    smaller = members[parent][stays].reshape(len(parent), max(size - 1, 0))
    yield from zip(map(tuple, smaller.tolist()), after_removing[parent, removed].tolist(), strict=True)


def _lowest(misfits: np.ndarray, size: int) -> tuple[np.ndarray, ...]:
    """The rows and columns of the lowest finite misfits. From the empty set, every single term is kept."""
    order = np.argsort(misfits, axis=None, kind="stable")
    if size:
        order = order[: 3 * BEAM_WIDTH]  # Several parents can lead to one set, so take more than a beam.
    return np.unravel_index(order[misfits.flat[order] < np.inf], misfits.shape)
