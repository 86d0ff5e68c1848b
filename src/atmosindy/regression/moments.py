"""Second moments of [G b] block by block, and the estimates and errors that follow from them.

Every column is scaled to unit norm. A change of units only multiplies columns, so it cancels here.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

Support = tuple[int, ...]  # the selected columns, ascending

# Keeps a resample solvable when it happens to miss every window in which some column lives.
RIDGE = 1e-13
NOISE_LEVEL_ERROR = 0.05  # relative, in σ²


@dataclass(frozen=True)
class Residual:
    """‖G w − b‖², and the part of it that the noise should cause."""

    total: float
    noise: float
    independent: float

    @property
    def excess(self) -> float:
        return max(self.total - self.noise, 0)

    @property
    def scatter(self) -> float:
        """The factor by which chance may part the two: each is a sum of `independent` squares."""
        return math.exp(min(SIGNIFICANT * math.sqrt(4 / self.independent + NOISE_LEVEL_ERROR**2), 50))

    @property
    def least_excess(self) -> float:
        return max(self.total - self.noise * self.scatter, 0)

    @property
    def most_excess(self) -> float:
        return max(self.total - self.noise / self.scatter, 0)


@dataclass(frozen=True, eq=False)
class Moments:
    """`blocks[i]` is [G b]ᵀ[G b] over block i, and `noise_blocks[i]` the noise's share of it.

    `counts[i]` says how often block i is used: 0 leaves it out, and a bootstrap repeats it.
    """

    blocks: np.ndarray
    noise_blocks: np.ndarray | None
    counts: np.ndarray
    independent: float = 1.0  # how many independent windows the overlapping ones are worth

    @property
    def size(self) -> int:
        """The number of candidates, and so also the index of b."""
        return self.blocks.shape[1] - 1

    @cached_property
    def gram(self) -> np.ndarray:
        return self._total(self.blocks) + RIDGE * np.eye(self.size + 1)

    @cached_property
    def noise(self) -> np.ndarray | None:
        return None if self.noise_blocks is None else self._total(self.noise_blocks)

    def _total(self, blocks: np.ndarray) -> np.ndarray:
        return np.asarray(self.counts @ blocks.reshape(len(blocks), -1)).reshape(blocks.shape[1:])

    def weighted(self, counts: np.ndarray) -> Moments:
        return replace(self, counts=counts, independent=self.independent * counts.sum() / self.counts.sum())

    def of_columns(self, index: Sequence[int]) -> Moments:
        """With the last of these as the left-hand side."""
        noise = None if self.noise_blocks is None else self.noise_blocks.take(index, 1).take(index, 2)
        return replace(self, blocks=self.blocks.take(index, 1).take(index, 2), noise_blocks=noise)

    def residual(self, support: Support, weights: np.ndarray) -> Residual:
        total = max(float(squared_residual(restrict(self.gram, support), weights)), 0)
        noise = 0.0 if self.noise is None else float(squared_residual(restrict(self.noise, support), weights))
        return Residual(total, noise, self.independent)


def restrict(matrices: np.ndarray, support: Support) -> np.ndarray:
    """The rows and columns of `support` and of b."""
    index = np.array([*support, matrices.shape[-1] - 1])
    return matrices[..., index[:, None], index]


def solve_normal(gram: np.ndarray) -> np.ndarray:
    """Least-squares weights from moments of [G b]; leading axes are a batch."""
    return np.linalg.solve(gram[..., :-1, :-1], gram[..., :-1, -1:])[..., 0]


def squared_residual(gram: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """‖G w − b‖² from moments of [G b]; leading axes are a batch."""
    z = np.concatenate([weights, -np.ones((*weights.shape[:-1], 1))], axis=-1)
    return np.einsum("...i,...ij,...j->...", z, gram, z)


# Subtracting the whole of the noise can leave a direction with no curvature; stop this far short.
MARGIN = 0.05


def safe_share(gram: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The largest κ for which gram − κ noise stays positive semi-definite; leading axes are a batch."""
    inverse_root = np.linalg.inv(np.linalg.cholesky(gram))
    ratios = np.linalg.eigvalsh(inverse_root @ noise @ np.swapaxes(inverse_root, -1, -2))
    return 1 / np.maximum(ratios[..., -1], 1e-300)


def convex_correction(gram: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """As much of the correction as leaves the whole library a well-posed least-squares problem."""
    return gram - min(1.0, (1 - MARGIN) * float(safe_share(gram, noise))) * noise


def corrected_weights(gram: np.ndarray, noise: np.ndarray | None) -> np.ndarray:
    """Weights from moments of [G b] less the noise's share; leading axes are a batch.

    Give noisy data y = x + ε an independent imaginary twin: z = y + iε′, with ε′ distributed like ε. For
    Gaussian noise, E[P(z)] = P(x) for every polynomial P, so ReᵀRe − ImᵀIm estimates the noise-free moments.
    When the estimated noise exceeds the residual, only as much as the residual holds is removed,
    which is generalised total least squares.
    """
    if noise is None or gram.shape[-1] == 1:
        return solve_normal(gram)
    share = np.minimum(safe_share(gram, noise), 1.0)
    share = np.minimum(share, (1 - MARGIN) * safe_share(gram[..., :-1, :-1], noise[..., :-1, :-1]))
    return solve_normal(gram - share[..., None, None] * noise)


FEWEST_BLOCKS = 3
SIGNIFICANT = 3.0  # standard errors


def estimate(moments: Moments, support: Support) -> np.ndarray:
    noise = None if moments.noise is None else restrict(moments.noise, support)
    return corrected_weights(restrict(moments.gram, support), noise)


def standard_errors(moments: Moments, support: Support) -> np.ndarray:
    """NaN when there are too few blocks to compare."""
    used = moments.counts > 0
    if used.sum() < FEWEST_BLOCKS:
        return np.full(len(support), np.nan)
    counts = moments.counts[used]
    gram = restrict(moments.gram, support) - restrict(moments.blocks, support)[used]
    noise = None
    if moments.noise is not None and moments.noise_blocks is not None:
        noise = restrict(moments.noise, support) - restrict(moments.noise_blocks, support)[used]
    replicas = corrected_weights(gram, noise)
    deviations = replicas - np.average(replicas, axis=0, weights=counts)
    return np.sqrt((1 - 1 / counts.sum()) * (counts @ deviations**2))
