"""Second moments of [G b] block by block, and the estimates and errors that follow from them.

Every column is scaled to unit norm. A change of units only multiplies columns, so it cancels here.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

Support = tuple[int, ...]  # the selected columns, ascending

# Keeps a resample solvable when it happens to miss every window in which some column lives.
RIDGE = 1e-13


@dataclass(frozen=True, eq=False)
class Moments:
    """`blocks[i]` is [G b]ᵀ[G b] over block i, and `noise_blocks[i]` the noise's share of it.

    `counts[i]` says how often block i is used: 0 leaves it out, and a bootstrap repeats it.
    """

    blocks: np.ndarray
    noise_blocks: np.ndarray | None
    counts: np.ndarray

    @property
    def size(self) -> int:
        """The number of candidates, and so also the index of b."""
        return self.blocks.shape[1] - 1

    @cached_property
    def gram(self) -> np.ndarray:
        return np.tensordot(self.counts, self.blocks, 1) + RIDGE * np.eye(self.size + 1)

    @cached_property
    def noise(self) -> np.ndarray | None:
        return None if self.noise_blocks is None else np.tensordot(self.counts, self.noise_blocks, 1)

    def total_and_spread(self, per_block: np.ndarray) -> tuple[float, float]:
        """A sum over the blocks, and its standard error."""
        total = float(self.counts @ per_block)
        return total, float(np.sqrt(self.counts @ (per_block - total / self.counts.sum()) ** 2))

    def weighted(self, counts: np.ndarray) -> Moments:
        return Moments(self.blocks, self.noise_blocks, counts)


def swapped(support: Support, old: int, new: int) -> Support:
    return tuple(sorted({*support, new} - {old}))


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
