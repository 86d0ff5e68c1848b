"""Assembled systems under a linear model, as one regression with columns of unit norm."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from atmosindy.noise.correction import largest_removable_share
from atmosindy.regression.linear_model import LinearModel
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
    """The regression of b − G w₀ on G C, over the rows of one or more equations.

    From here on those two are called b and G. Both are scaled by the norm of the whole left-hand side, so
    that every share is of that. Otherwise a given model that lacks nothing would leave only the errors of the
    grid, and those would pass for a signal.

    The windows come in groups. Each group lies in one block (for resampling), one half of the data (for
    holding out) and one stratum (a level or a band of latitude).

    Args:
        systems: The system of each equation. Its columns are the terms, and then the left-hand side.
        model: C and w₀. By default there is one equation, and each term is a parameter.
        norms: What to scale the columns by, if not by their own norms.

    Attributes:
        blocks, halves, strata: The labels of each group.
        windows, independent: The number of rows, and how many independent ones they are worth.
        vanishes: Whether each column of [G b] is zero but for rounding.
        norms: What each column of [G b] was divided by, or infinity for one that vanishes.
        factor: The triangular factor R of the scaled [G b 1].
        grams: The moments of the scaled [G b 1] in each group.
        lhs_squares, lhs_sums: The sums of the whole left-hand side's squares and values, in each group.
        noise: The noise's share of the moments of [G b] in each group, if it is being corrected.
    """

    def __init__(
        self, systems: Sequence[System], model: LinearModel | None = None, norms: np.ndarray | None = None
    ) -> None:
        self.systems = systems
        self.model = model or LinearModel.free(np.ones(len(systems[0].magnitudes) - 1))
        self.windows = sum(system.windows for system in systems)
        self.independent = sum(system.independent for system in systems)
        self._transforms = [
            equation.transforms(system.strata)
            for equation, system in zip(self.model.equations, systems, strict=True)
        ]
        groups = sorted((group, number) for number, system in enumerate(systems) for group in system.factors)
        self.blocks, self.halves, self.strata = np.array([group for group, _ in groups]).T
        transforms = [
            self._transforms[number][group.stratum if systems[number].strata else 0]
            for group, number in groups
        ]
        factors = [
            systems[number].factors[group] @ transform
            for (group, number), transform in zip(groups, transforms, strict=True)
        ]

        # Column 0 is the whole left-hand side. It gives the scale, and takes no part in the regression.
        grams = np.array([factor.T @ factor for factor in factors])
        own_norms = np.sqrt(grams.sum(axis=0).diagonal()[:ONES])
        magnitudes = sum(
            system.magnitudes @ np.abs(transform[:, :ONES, :ONES]).max(axis=0)
            for system, transform in zip(systems, self._transforms, strict=True)
        )
        vanishes = vanishing_columns(own_norms, np.asarray(magnitudes), self.windows)
        own_norms[vanishes] = np.inf
        whole = LHS if vanishes[0] else 0  # A steady record has no tendency to take shares of.
        self.vanishes = vanishes[1:]
        self.norms = np.append(own_norms[1:-1], own_norms[-1 if vanishes[0] else 0])
        if norms is not None:
            self.norms = norms
        scale = np.append(self.norms, 1)
        self.factor = triangular(np.vstack(factors)[:, 1:]) / scale
        self.grams = grams[:, 1:, 1:] / scale / scale[:, None]
        self.lhs_squares = grams[:, whole, whole] / self.norms[-1] ** 2
        self.lhs_sums = grams[:, whole, ONES] / self.norms[-1]

        self.noise: np.ndarray | None = None
        if systems[0].noise:
            noise = np.array(
                [
                    transform[:, 1:ONES].T @ systems[number].noise[group] @ transform[:, 1:ONES]
                    for (group, number), transform in zip(groups, transforms, strict=True)
                ]
            )
            noise = noise / np.outer(self.norms, self.norms)
            if systems[0].noise_at_most:
                # σ is only a bound, so take no more noise than the columns can hold.
                gram = self.grams.sum(axis=0)[:ONES, :ONES] + RIDGE * np.eye(len(self.norms))
                noise *= min(1.0, float(largest_removable_share(gram, noise.sum(axis=0))))
            self.noise = noise

    def kept_rows(self, equation: int) -> tuple[np.ndarray, np.ndarray]:
        """One `equation`'s kept rows in the data's units: the whole left-hand side, and then [G b]."""
        system = self.systems[equation]
        rows = np.concatenate(system.kept_rows, axis=1)
        strata = system.strata_of_kept_rows()
        first, *others = self._transforms[equation]
        columns = first[:ONES, :ONES].T @ rows
        for stratum, transform in enumerate(others, start=1):
            columns[:, strata == stratum] = transform[:ONES, :ONES].T @ rows[:, strata == stratum]
        return columns[0], columns[1:]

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
        return self.independent * self.count_windows(chosen) / self.windows

    def moments_of(self, chosen: np.ndarray) -> Moments:
        """The moments of the groups that `chosen` marks, summed within each block."""
        in_block = ((np.unique(self.blocks[chosen])[:, None] == self.blocks) & chosen).astype(float)
        return Moments(
            blocks=np.tensordot(in_block, self.grams, 1)[:, :ONES, :ONES],
            noise_blocks=None if self.noise is None else np.tensordot(in_block, self.noise, 1),
            counts=np.ones(len(in_block)),
            independent=max(self.count_independent(chosen), 1),
            lhs_blocks=in_block @ self.lhs_squares,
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
        variance = 1 - self.lhs_sums.sum() ** 2 / self.windows
        return r_squared(float(residual @ residual), float(variance), 1.0)
