"""Second moments of [G b] block by block, and the estimates and errors that follow from them.

Every column is scaled to unit norm. A change of units only multiplies columns, so it cancels here. The
coefficients of the scaled columns are called weights.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from atmosindy.noise.correction import corrected_moments

ActiveTerms = tuple[int, ...]  # the columns that have a non-zero coefficient, in ascending order

# Keeps the normal equations solvable where a column vanishes, as in one resample or stratum, or is the sum of
# others. It is a few hundred times the rounding error of moments of size 1.
RIDGE = 1e-13
# A difference counts as significant at this many standard errors: the usual three-sigma rule.
SIGNIFICANT = 3.0
# The relative error that is allowed for in the estimate of σ². It keeps a long record, whose scatter is
# tiny, from taking a slightly low σ for a missing term.
NOISE_VARIANCE_ERROR = 0.05
# A jackknife or a cross-validation needs a block to leave out, and two more to have any spread.
FEWEST_BLOCKS = 3


@dataclass(frozen=True)
class Residual:
    """The squared residual ‖G w − b‖², and the part of it that the noise should cause.

    Attributes:
        total: ‖G w − b‖².
        noise: Its expected value if the equation were exact, and only noise were left.
        independent: How many independent windows the sums are worth.
    """

    total: float
    noise: float
    independent: float

    @property
    def excess(self) -> float:
        """What is left beyond the noise."""
        return max(self.total - self.noise, 0)

    @property
    def scatter(self) -> float:
        """The factor by which chance may part `total` from `noise`.

        Each is a sum of n independent squares, so the logarithm of their ratio has the variance 2/n + 2/n.
        """
        spread = math.sqrt(4 / self.independent + NOISE_VARIANCE_ERROR**2)
        return math.exp(SIGNIFICANT * spread)

    @property
    def least_excess(self) -> float:
        """The lower confidence bound of `excess`."""
        return max(self.total - self.noise * self.scatter, 0)

    @property
    def most_excess(self) -> float:
        """The upper confidence bound of `excess`."""
        return max(self.total - self.noise / self.scatter, 0)


@dataclass(frozen=True, eq=False)
class Moments:
    """The moments of a regression, kept apart for each block of neighbouring windows.

    Attributes:
        blocks: [G b]ᵀ[G b] over each block, with the axes (block, column, column).
        noise_blocks: The noise's share of each, if the noise is being corrected.
        counts: How often each block is used: 0 leaves it out, and a bootstrap repeats it.
        independent: How many independent windows the overlapping ones are worth.
        lhs_blocks: The squared left-hand side in each block, where b is only what given terms leave of it.
    """

    blocks: np.ndarray
    noise_blocks: np.ndarray | None
    counts: np.ndarray
    independent: float = 1.0
    lhs_blocks: np.ndarray | None = None

    @property
    def size(self) -> int:
        """The number of candidates, and so also the index of b."""
        return self.blocks.shape[1] - 1

    @cached_property
    def gram(self) -> np.ndarray:
        """M = [G b]ᵀ[G b] over all the blocks in use."""
        return self._total(self.blocks) + RIDGE * np.eye(self.size + 1)

    @cached_property
    def noise(self) -> np.ndarray | None:
        """N, the noise's share of M."""
        if self.noise_blocks is None:
            return None
        return self._total(self.noise_blocks)

    @property
    def lhs(self) -> float:
        """The squared norm of the whole left-hand side, of which residuals are shares."""
        if self.lhs_blocks is None:
            return float(self.gram[-1, -1])
        return float(self.counts @ self.lhs_blocks) + RIDGE

    @property
    def noise_in_lhs(self) -> float:
        """The noise's share of ‖b‖²."""
        if self.noise is None:
            return 0.0
        return float(self.noise[-1, -1])

    def _total(self, blocks: np.ndarray) -> np.ndarray:
        flat = blocks.reshape(len(blocks), -1)
        return np.asarray(self.counts @ flat).reshape(blocks.shape[1:])

    def weighted(self, counts: np.ndarray) -> Moments:
        """The moments of a resample that uses block i `counts[i]` times."""
        independent = self.independent * counts.sum() / self.counts.sum()
        return replace(self, counts=counts, independent=independent)

    def of_columns(self, columns: Sequence[int]) -> Moments:
        """The moments of these columns alone, with the last of them as the left-hand side."""
        blocks = self.blocks.take(columns, 1).take(columns, 2)
        noise_blocks = None
        if self.noise_blocks is not None:
            noise_blocks = self.noise_blocks.take(columns, 1).take(columns, 2)
        lhs_blocks = self.lhs_blocks if columns[-1] == self.size else None
        return replace(self, blocks=blocks, noise_blocks=noise_blocks, lhs_blocks=lhs_blocks)

    def residual(self, active: ActiveTerms, weights: np.ndarray) -> Residual:
        """‖G w − b‖² for these weights of the active terms, with the noise's part of it."""
        total = float(squared_residual(restrict(self.gram, active), weights))
        noise = 0.0
        if self.noise is not None:
            noise = float(squared_residual(restrict(self.noise, active), weights))
        return Residual(max(total, 0), noise, self.independent)

    def relative_to_signal(self, residual: Residual) -> Residual:
        """The residual as a share of the signal in the left-hand side, which is ‖b‖² less its noise."""
        # The floor keeps the share finite where b is nothing but noise.
        signal = max(self.lhs - self.noise_in_lhs, 0.01 * self.lhs)
        return replace(residual, total=residual.total / signal, noise=residual.noise / signal)


def restrict(matrices: np.ndarray, active: ActiveTerms) -> np.ndarray:
    """The rows and columns of the active terms and of b. Leading axes are a batch."""
    index = np.array([*active, matrices.shape[-1] - 1])
    return matrices[..., index[:, None], index]


def solve_normal(gram: np.ndarray) -> np.ndarray:
    """The least-squares weights w = (GᵀG)⁻¹Gᵀb, from the moments of [G b]. Leading axes are a batch."""
    return np.linalg.solve(gram[..., :-1, :-1], gram[..., :-1, -1:])[..., 0]


def squared_residual(gram: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """‖G w − b‖² = zᵀMz with z = (w, −1), from the moments M of [G b]. Leading axes are a batch."""
    minus_one = -np.ones((*weights.shape[:-1], 1))
    z = np.concatenate([weights, minus_one], axis=-1)
    return np.einsum("...i,...ij,...j->...", z, gram, z)


def corrected_weights(gram: np.ndarray, noise: np.ndarray | None) -> np.ndarray:
    """Least-squares weights from the moments of [G b] less the noise's share. Leading axes are a batch."""
    if noise is None or gram.shape[-1] == 1:
        return solve_normal(gram)
    return solve_normal(corrected_moments(gram, noise))


def estimate(moments: Moments, active: ActiveTerms) -> np.ndarray:
    """The weights of the active terms, corrected for noise if the moments describe any."""
    noise = None
    if moments.noise is not None:
        noise = restrict(moments.noise, active)
    return corrected_weights(restrict(moments.gram, active), noise)


def jackknife(
    solve: Callable[[np.ndarray, np.ndarray | None], np.ndarray], blocks: np.ndarray, noise: np.ndarray | None
) -> np.ndarray:
    """Return √(1 − 1/n) (wᵢ − w̄) for each block i, where wᵢ is the estimate that leaves it out.

    The norm over the blocks is the standard error, of the estimate or of any linear function of it. The
    result is NaN when there are too few blocks to compare.

    Args:
        solve: Gives estimates from moments and their noise, which have a batch for their first axis.
        blocks: The moments of each of the n blocks.
        noise: The noise's share of each, if it is being corrected.
    """
    others = blocks.sum(axis=0) - blocks + RIDGE * np.eye(blocks.shape[-1])
    replicas = solve(others, None if noise is None else noise.sum(axis=0) - noise)
    if len(blocks) < FEWEST_BLOCKS:
        return np.full(replicas.shape, np.nan)
    return np.asarray(math.sqrt(1 - 1 / len(blocks)) * (replicas - replicas.mean(axis=0)))


def deviations(moments: Moments, active: ActiveTerms) -> np.ndarray:
    """The `jackknife` of the active terms' weights. A block that a resample repeats is left out as often."""
    used = np.repeat(np.arange(len(moments.counts)), moments.counts.astype(int))
    noise = None if moments.noise_blocks is None else restrict(moments.noise_blocks, active)[used]
    return jackknife(corrected_weights, restrict(moments.blocks, active)[used], noise)


def standard_errors(moments: Moments, active: ActiveTerms) -> np.ndarray:
    """The standard errors of the active terms' weights."""
    return np.asarray(np.linalg.norm(deviations(moments, active), axis=0))
