"""Choose among window sizes by the evidence that each gives."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from atmosindy.regression.fitting import Selector
from atmosindy.regression.moments import Support, estimate, restrict
from atmosindy.weak.system import System

ENOUGH_BLOCKS = 6  # Windows so wide that they leave fewer cannot be tested, and are a last resort.
NOMINEES = 6  # the leading sets of each size of window
# The share of a residual beyond the noise that is taken to lie along any one term, and so to bias it.
ALIGNED = 0.02


def coefficient_errors(selectors: Sequence[Selector], enlargement: float = 1.0) -> np.ndarray:
    """For each size of window, narrowest first: the mean squared relative error of the consensus terms.

    That is their scatter and bias, from the held-out residual, and their drift to the next wider windows.
    The fit itself will have `enlargement` times the data of these selectors, and so less scatter.
    """
    support = _consensus(selectors)
    if not support:
        return np.ones(len(selectors))
    values = np.array([s.problem.weights(support) * s.problem.to_units[list(support)] for s in selectors])
    scatters, biases = np.array([_variances(selector, support) for selector in selectors]).swapaxes(0, 1)
    variances = scatters + biases
    drifts = np.zeros_like(values)
    drifts[:-1] = np.maximum(np.diff(values, axis=0) ** 2 - 4 * np.maximum(variances[1:], variances[:-1]), 0)
    reference = np.take_along_axis(values, variances.argmin(axis=0)[None], 0)
    return np.mean((scatters / enlargement + biases + drifts) / np.maximum(reference**2, 1e-300), axis=1)


def can_be_tested(system: System, enlargement: float) -> bool:
    return len({group.block for group in system.factors}) * min(enlargement, 2) >= ENOUGH_BLOCKS


def _consensus(selectors: Sequence[Selector]) -> Support:
    """The set that falls least short of each winner. The logarithm keeps one size from deciding alone."""
    nominees = list(dict.fromkeys(support for one in selectors for support in one.leaders(NOMINEES)))
    totals = sum(
        np.log1p(
            np.maximum(
                0,
                one.objective.scores(list(map(one.inner, nominees)), one.ranking.price)
                - one.ranking.scores[0]
                + [len(support) - len(one.inner(support)) for support in nominees],
            )
        )
        for one in selectors
    )
    return nominees[int(np.argmin(totals))]


def _variances(selector: Selector, support: Support) -> np.ndarray:
    """Of each coefficient: its variance, and its squared bias."""
    problem, inner = selector.problem, selector.inner(support)
    if len(inner) < len(support):  # These windows cannot tell one of the terms from another candidate.
        return np.full((2, len(support)), np.inf)
    moments = problem.moments
    residual = moments.residual(support, estimate(moments, support))
    spare = max(moments.independent - len(support), 0.25)
    held_out = residual.total * (moments.independent + len(support)) / spare
    level = np.array([[held_out / moments.independent], [ALIGNED * residual.least_excess]])
    inverse = np.linalg.inv(restrict(selector.objective.gram, inner)[:-1, :-1])
    return level * np.abs(np.diag(inverse)) * problem.to_units[list(support)] ** 2
