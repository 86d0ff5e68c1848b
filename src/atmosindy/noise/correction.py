"""Remove the noise's share from the second moments of a regression.

Noise in the columns of G shrinks least-squares coefficients. To measure it, noisy data y = x + ε are given
an independent imaginary twin: z = y + iε′, with ε′ distributed like ε. For Gaussian noise E[P(z)] = P(x) for
every polynomial P. So with M = ReᵀRe and N = ImᵀIm of the assembled [G b], the matrix M − N estimates the
moments of the noise-free data.

In every function here, leading axes of the matrices are a batch.
"""

from __future__ import annotations

import numpy as np

# Subtracting all the noise can leave a direction with no curvature, along which the weights are unbounded.
# Stopping this share short of that limits the growth of any weight to a factor of 20.
CURVATURE_KEPT = 0.05


def largest_removable_share(gram: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The largest κ for which M − κN stays positive semi-definite: 1 / (largest eigenvalue of M⁻¹N).

    Args:
        gram: M, the moments of the noisy columns.
        noise: N, the noise's share of them.
    """
    inverse_root = np.linalg.inv(np.linalg.cholesky(gram))
    ratios = np.linalg.eigvalsh(inverse_root @ noise @ np.swapaxes(inverse_root, -1, -2))
    return 1 / np.maximum(ratios[..., -1], 1e-300)


def well_posed_share(gram: np.ndarray, noise: np.ndarray) -> float:
    """The share κ ≤ 1 of the noise whose removal leaves least squares on all columns well posed."""
    return min(1.0, (1 - CURVATURE_KEPT) * float(largest_removable_share(gram, noise)))


def corrected_moments(gram: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """M − κN for one set of terms, where κ = 1 if the data allow it.

    When the estimated noise exceeds the residual, only as much as the residual holds is removed. Least
    squares on the result is then generalised total least squares.

    Args:
        gram: M, the moments of [G b], with b last.
        noise: N, the noise's share of them.
    """
    within_residual = np.minimum(largest_removable_share(gram, noise), 1.0)
    within_terms = largest_removable_share(gram[..., :-1, :-1], noise[..., :-1, :-1])
    share = np.minimum(within_residual, (1 - CURVATURE_KEPT) * within_terms)
    return gram - share[..., None, None] * noise
