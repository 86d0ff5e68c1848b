"""A system's groups of windows, combined into blocks to resample and halves to hold out."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from atmosindy.regression.moments import Moments, Support, estimate, restrict, squared_residual
from atmosindy.weak.system import System


def explained(residual: float, variance: float, total: float) -> float:
    """R². A b that is the same in every window has no variance, so it is then taken about zero."""
    return 1 - residual / (variance if variance > 1e-12 * total else max(total, 1e-300))


class Groups:
    """The scaled moments of [G b 1] for each group of a system."""

    def __init__(self, system: System, used: np.ndarray, norms: np.ndarray) -> None:
        keys = sorted(system.factors)
        self.blocks, self.halves, _ = np.array(keys).T
        factors = [system.factors[key][:, [*used, -1]] / np.append(norms, 1) for key in keys]
        self.grams = np.array([factor.T @ factor for factor in factors])
        self.noise = None
        if system.noise:
            self.noise = np.array([system.noise[key][np.ix_(used, used)] for key in keys]) / np.outer(
                norms, norms
            )

    def moments(self, chosen: np.ndarray) -> Moments:
        membership = (np.unique(self.blocks[chosen])[:, None] == self.blocks) * chosen * 1.0
        noise = None if self.noise is None else np.tensordot(membership, self.noise, 1)
        return Moments(np.tensordot(membership, self.grams[:, :-1, :-1], 1), noise, np.ones(len(membership)))

    def held_out(self, choose: Callable[[Moments], Support]) -> tuple[float | None, float | None]:
        """Fit on each half, score on the other, and pool the two: R², and R² less the noise's share."""
        sizes = [self.grams[self.halves == half, -1, -1].sum() for half in (0, 1)]
        if min(sizes) < self.grams.shape[1]:
            return None, None
        residual = noise_residual = noise_in_b = 0.0
        for half in (0, 1):
            train, test = self.moments(self.halves == half), self.moments(self.halves == 1 - half)
            support = choose(train)
            weights = estimate(train, support)
            residual += float(squared_residual(restrict(test.gram, support), weights))
            if test.noise is not None:
                noise_residual += float(squared_residual(restrict(test.noise, support), weights))
                noise_in_b += test.noise[-1, -1]
        (total, summed), (_, count) = self.grams[self.halves < 2].sum(axis=0)[-2:, -2:]
        variance = total - summed**2 / count
        plain = min(1.0, float(explained(residual, variance, total)))
        if self.noise is None or variance < 1.25 * noise_in_b:  # then b is little but noise
            return plain, None
        return plain, min(1.0, float(explained(residual - noise_residual, variance - noise_in_b, total)))
