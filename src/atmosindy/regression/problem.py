"""An assembled system as a regression, with its columns scaled to unit norm."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np

from atmosindy.noise.correction import largest_removable_share
from atmosindy.regression.moments import RIDGE, ActiveTerms, Moments, Residual, estimate
from atmosindy.regression.screening import vanishing_columns
from atmosindy.weak.fast.factors import triangular
from atmosindy.weak.system import System

# Positions from the end in the matrices of [G b 1]. The column of ones gives sums, and counts the windows.
LHS = -2
ONES = -1


def r_squared(residual: float, variance: float, total: float) -> float:
    """R² = 1 − ‖G w − b‖² / ‖b − b̄‖².

    A b that is the same in every window has no variance, so R² is then taken about zero.

    Args:
        residual: ‖G w − b‖².
        variance: ‖b − b̄‖².
        total: ‖b‖².
    """
    if variance > 1e-12 * total:
        return 1 - residual / variance
    return 1 - residual / max(total, 1e-300)


class Problem:
    """The regression of one column of a system on some others.

    The system's windows come in groups. Each group lies in one block (for resampling), one half of the data
    (for holding out) and one stratum (a level or a band of latitude).

    Args:
        system: The assembled system.
        columns: Positions in the system: the candidates, and then the left-hand side.

    Attributes:
        blocks, halves, strata: The labels of each group.
        vanishes: Whether each column of [G b] is zero but for rounding.
        norms: The norm of each column of [G b], or infinity for one that vanishes.
        factor: The triangular factor R of the scaled [G b 1].
        grams: The moments of the scaled [G b 1] in each group.
        noise: The noise's share of the moments of [G b] in each group, if it is being corrected.
    """

    def __init__(self, system: System, columns: Sequence[int]) -> None:
        self.system = system.of_columns(columns)
        groups = sorted(self.system.factors)
        self.blocks, self.halves, self.strata = np.array(groups).T

        factors = [self.system.factors[group] for group in groups]
        factor = triangular(np.vstack(factors))
        self.vanishes = vanishing_columns(factor, self.system.magnitudes, self.system.windows)
        self.norms = np.where(self.vanishes, np.inf, np.linalg.norm(factor[:, :ONES], axis=0))
        scale = np.append(self.norms, 1)
        self.factor = factor / scale
        scaled_factors = [group_factor / scale for group_factor in factors]
        self.grams = np.array([scaled.T @ scaled for scaled in scaled_factors])

        self.noise: np.ndarray | None = None
        if self.system.noise:
            noise = np.array([self.system.noise[group][:ONES, :ONES] for group in groups])
            noise = noise / np.outer(self.norms, self.norms)
            if self.system.noise_at_most:
                # σ is only a bound, so take no more noise than the columns can hold.
                gram = self.grams.sum(axis=0)[:ONES, :ONES] + RIDGE * np.eye(len(self.norms))
                noise *= min(1.0, float(largest_removable_share(gram, noise.sum(axis=0))))
            self.noise = noise

    @property
    def to_units(self) -> np.ndarray:
        """‖b‖ / ‖Gⱼ‖, which turns the weight of a scaled column into a coefficient in the data's units."""
        return self.norms[-1] / self.norms[:-1]

    @cached_property
    def moments(self) -> Moments:
        """The moments of all the windows."""
        return self.moments_of(np.ones(len(self.blocks), bool))

    def count_windows(self, chosen: np.ndarray) -> float:
        """The number of windows in the groups that `chosen` marks."""
        return float(self.grams[chosen, ONES, ONES].sum())

    def count_independent(self, chosen: np.ndarray) -> float:
        """How many independent windows the groups that `chosen` marks are worth."""
        return self.system.independent * self.count_windows(chosen) / self.system.windows

    def moments_of(self, chosen: np.ndarray) -> Moments:
        """The moments of the groups that `chosen` marks, summed within each block."""
        (groups,) = chosen.nonzero()
        block_starts = np.flatnonzero(np.diff(self.blocks[groups])) + 1  # The groups are sorted by block.
        blocks = np.split(groups, block_starts)

        def sum_by_block(matrices: np.ndarray) -> np.ndarray:
            return np.array([reduce(np.add, (matrices[group] for group in block)) for block in blocks])

        noise = None
        if self.noise is not None:
            noise = sum_by_block(self.noise)
        grams = sum_by_block(self.grams[:, :ONES, :ONES])
        return Moments(
            grams, noise, np.ones(len(blocks)), max(self.count_independent(chosen), 1), self.system.reference
        )

    def weights(self, active: ActiveTerms) -> np.ndarray:
        """The weights of the active terms' scaled columns, corrected for noise if there is any."""
        if self.noise is not None:
            return estimate(self.moments, active)
        # The factor has the square root of the moments' condition number, so it gives the last digits.
        return np.linalg.lstsq(self.factor[:, list(active)], self.factor[:, LHS])[0]

    def coefficients(self, active: ActiveTerms) -> np.ndarray:
        """The coefficients of the active terms, in the data's units."""
        return self.weights(active) * self.to_units[list(active)]

    def relative_residual(self, active: ActiveTerms) -> Residual:
        """What the active terms leave, as a share of the signal in the left-hand side."""
        return self.moments.relative_to_signal(self.moments.residual(active, self.weights(active)))

    def r2(self, active: ActiveTerms, weights: np.ndarray) -> float:
        """R² over all windows, for these weights of the active terms."""
        residual = self.factor[:, list(active)] @ weights - self.factor[:, LHS]
        lhs_sum = self.factor[:, ONES] @ self.factor[:, LHS]
        variance = 1 - lhs_sum**2 / self.system.windows
        return r_squared(float(residual @ residual), float(variance), 1.0)
