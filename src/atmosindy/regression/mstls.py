"""Modified sequential thresholding least squares (Messenger and Bortz 2021)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from atmosindy.regression.moments import (
    SIGNIFICANT,
    Moments,
    Support,
    convex_correction,
    estimate,
    solve_normal,
    standard_errors,
)

THRESHOLDS = np.logspace(-4, 0, 50)


class Loss:
    """‖G (w − w_ls)‖ / ‖G w_ls‖ + penalty × (number of terms), from the moments of [G b]."""

    def __init__(self, gram: np.ndarray, penalty: float) -> None:
        self.gram, self.penalty = gram, penalty
        self.full = solve_normal(gram)
        self.explained = max(float(self.full @ gram[:-1, -1]), 1e-300)

    def of_weights(self, weights: np.ndarray) -> np.ndarray:
        """`weights` has a row for each model, with zeros for the terms it lacks."""
        error = weights - self.full
        misfit = np.maximum(((error @ self.gram[:-1, :-1]) * error).sum(axis=-1), 0)
        return np.sqrt(misfit / self.explained) + self.penalty * np.count_nonzero(weights, axis=-1)


@dataclass(frozen=True)
class Thresholded:
    support: Support
    threshold: float
    losses: np.ndarray  # one for each of THRESHOLDS


def mstls(loss: Loss) -> Thresholded:
    """Keep terms in dominant balance, λ ≤ ‖w_j G_j‖ / ‖b‖ ≤ 1/λ; the smallest λ of least loss wins."""
    gram = loss.gram
    norms = np.sqrt(np.diag(gram)[:-1] / gram[-1, -1])
    weights = np.tile(loss.full, (len(THRESHOLDS), 1))
    active = np.ones(weights.shape, bool)
    solved: dict[bytes, np.ndarray] = {}  # Most thresholds pass through the same few supports.
    lowest, highest = THRESHOLDS[:, None], 1 / THRESHOLDS[:, None]

    def solution(key: bytes) -> np.ndarray:
        if key not in solved:
            (index,) = np.frombuffer(key, bool).nonzero()
            solved[key], rows = np.zeros(len(norms)), gram.take(index, 0)
            solved[key][index] = np.linalg.solve(rows.take(index, 1), rows[:, -1])
        return solved[key]

    while True:
        shares = np.abs(weights) * norms
        kept = (shares >= lowest) & (shares <= highest)
        (changed,) = (kept != active).any(axis=1).nonzero()
        if not len(changed):
            break
        active = kept
        weights[changed] = list(map(solution, active[changed].view(f"V{len(norms)}").ravel().tolist()))
    losses = loss.of_weights(weights)
    best = int(np.argmax(losses <= losses.min() + 1e-12))
    return Thresholded(tuple(np.flatnonzero(active[best]).tolist()), float(THRESHOLDS[best]), losses)


def paper_selection(moments: Moments, library_size: int) -> tuple[Support, Thresholded, Loss]:
    """MSTLS. Given the noise, it runs on corrected moments, and terms that are not significant then go."""
    gram = moments.gram if moments.noise is None else convex_correction(moments.gram, moments.noise)
    loss = Loss(gram, 1 / library_size)
    scan = mstls(loss)
    return scan.support if moments.noise is None else _significant(moments, scan.support), scan, loss


def _significant(moments: Moments, support: Support) -> Support:
    """Drop the weakest term until all that remain are significant."""
    while support:
        scores = np.abs(estimate(moments, support)) / np.maximum(standard_errors(moments, support), 1e-300)
        weakest = int(np.argmin(scores))
        if not scores[weakest] < SIGNIFICANT:
            break
        support = support[:weakest] + support[weakest + 1 :]
    return support
