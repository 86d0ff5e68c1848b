"""Modified sequential thresholding least squares (Messenger and Bortz 2021)."""

from __future__ import annotations

from collections.abc import Sequence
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


def mstls(losses: Sequence[Loss]) -> list[Thresholded]:
    """Keep terms in dominant balance, λ ≤ ‖w_j G_j‖ / ‖b‖ ≤ 1/λ; the smallest λ of least loss wins.

    Every threshold of every problem is iterated at once, as a row of `weights`.
    """
    grams = np.array([loss.gram for loss in losses])
    norms = np.sqrt(grams.diagonal(0, 1, 2)[:, :-1] / grams[:, -1, -1:])
    weights = np.repeat([loss.full for loss in losses], len(THRESHOLDS), axis=0)
    active, rows = np.ones(weights.shape, bool), np.arange(len(weights))
    while len(rows):
        problems, places = np.divmod(rows, len(THRESHOLDS))
        shares, lowest = np.abs(weights[rows]) * norms[problems], THRESHOLDS[places, None]
        kept = (shares >= lowest) & (shares <= 1 / lowest)
        changed = (kept != active[rows]).any(axis=1)
        rows = rows[changed]
        active[rows], weights[rows] = kept[changed], _solutions(grams, problems[changed], kept[changed])
    scans = []
    for loss, own, kept in zip(
        losses, *(np.split(one, len(losses)) for one in (weights, active)), strict=True
    ):
        values = loss.of_weights(own)
        best = int(np.argmax(values <= values.min() + 1e-12))
        scans.append(Thresholded(tuple(np.flatnonzero(kept[best]).tolist()), float(THRESHOLDS[best]), values))
    return scans


def _solutions(grams: np.ndarray, problems: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Least squares on the terms that each row keeps. Most rows repeat the one before."""
    new = np.ones(len(kept), bool)
    new[1:] = (problems[1:] != problems[:-1]) | (kept[1:] != kept[:-1]).any(axis=1)
    problems, kept = problems[new], kept[new]
    weights, sizes = np.zeros(kept.shape), kept.sum(axis=1)
    for size in set(sizes.tolist()) - {0}:
        rows = np.flatnonzero(sizes == size)[:, None]
        index, own = kept[rows[:, 0]].nonzero()[1].reshape(-1, size, 1), problems[rows, None]
        solved = np.linalg.solve(grams[own, index, index.mT], grams[own, index, -1])
        weights[rows, index[..., 0]] = solved[..., 0]
    return weights[np.cumsum(new) - 1]


def paper_selection(
    problems: Sequence[Moments], library_size: int
) -> list[tuple[Support, Thresholded, Loss]]:
    """MSTLS. Given the noise, it runs on corrected moments, and terms that are not significant then go."""
    losses = [
        Loss(one.gram if one.noise is None else convex_correction(one.gram, one.noise), 1 / library_size)
        for one in problems
    ]
    return [
        (scan.support if one.noise is None else _significant(one, scan.support), scan, loss)
        for one, scan, loss in zip(problems, mstls(losses), losses, strict=True)
    ]


def _significant(moments: Moments, support: Support) -> Support:
    """Drop the weakest term until all that remain are significant."""
    while support:
        scores = np.abs(estimate(moments, support)) / np.maximum(standard_errors(moments, support), 1e-300)
        weakest = int(np.argmin(scores))
        if not scores[weakest] < SIGNIFICANT:
            break
        support = support[:weakest] + support[weakest + 1 :]
    return support
