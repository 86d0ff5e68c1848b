"""An assembled system as a regression: columns scaled, in blocks to resample and halves to hold out."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, reduce

import numpy as np

from atmosindy.regression.moments import (
    FEWEST_BLOCKS,
    RIDGE,
    Moments,
    Residual,
    Support,
    estimate,
    safe_share,
)
from atmosindy.regression.screening import vanishing
from atmosindy.weak.fast.factors import triangular
from atmosindy.weak.system import System

# For each term, in each half. With fewer independent windows a half cannot stand for the whole.
HALF_WINDOWS = 4


def explained(residual: float, variance: float, total: float) -> float:
    """R². A b that is the same in every window has no variance, so it is then taken about zero."""
    return 1 - residual / (variance if variance > 1e-12 * total else max(total, 1e-300))


class Problem:
    """`columns` are positions in the system: the candidates, then the left-hand side."""

    def __init__(self, system: System, columns: Sequence[int]) -> None:
        self.system = system = system.of_columns(columns)
        self.keys = sorted(system.factors)
        self.blocks, self.halves, self.strata = np.array(self.keys).T
        own = [system.factors[key] for key in self.keys]
        factor = triangular(np.vstack(own))
        self.vanishes = vanishing(factor, system.magnitudes, system.windows)
        self.norms = np.where(self.vanishes, np.inf, np.linalg.norm(factor[:, :-1], axis=0))
        scale = np.append(self.norms, 1)
        self.factor = factor / scale  # of [G b 1]
        self.grams = np.array([scaled.T @ scaled for scaled in (one / scale for one in own)])
        self.noise = None
        if system.noise:
            self.noise = np.array([system.noise[key][:-1, :-1] for key in self.keys]) / np.outer(
                self.norms, self.norms
            )
        if self.noise is not None and system.noise_at_most:  # No more than the columns can hold.
            gram = self.grams.sum(axis=0)[:-1, :-1] + RIDGE * np.eye(len(self.norms))
            self.noise *= min(1.0, float(safe_share(gram, self.noise.sum(axis=0))))

    @property
    def to_units(self) -> np.ndarray:
        """What turns a weight of the scaled columns into a coefficient."""
        return self.norms[-1] / self.norms[:-1]

    @cached_property
    def moments(self) -> Moments:
        return self.part(np.ones(len(self.keys), bool))

    def part(self, chosen: np.ndarray) -> Moments:
        """The moments of some of the groups."""
        (groups,) = chosen.nonzero()
        members = np.split(groups, np.flatnonzero(np.diff(self.blocks[groups])) + 1)  # The keys are sorted.

        def by_block(matrices: np.ndarray) -> np.ndarray:
            return np.array([reduce(np.add, map(matrices.__getitem__, own)) for own in members])

        noise = None if self.noise is None else by_block(self.noise)
        independent = self.system.independent * self.grams[chosen, -1, -1].sum() / self.system.windows
        return Moments(by_block(self.grams[:, :-1, :-1]), noise, np.ones(len(members)), max(independent, 1))

    def weights(self, support: Support) -> np.ndarray:
        if self.noise is not None:
            return estimate(self.moments, support)
        # The factor has the square root of the moments' condition number, so it gives the last digits.
        return np.linalg.lstsq(self.factor[:, list(support)], self.factor[:, -2])[0]

    def r2(self, support: Support, weights: np.ndarray) -> float:
        residual = self.factor[:, list(support)] @ weights - self.factor[:, -2]
        variance = 1 - (self.factor[:, -1] @ self.factor[:, -2]) ** 2 / self.system.windows
        return explained(float(residual @ residual), float(variance), 1.0)

    def halves_suffice(self, terms: int) -> bool:
        sizes = np.array([self.grams[self.halves == half, -1, -1].sum() for half in (0, 1)])
        independent = sizes.min() * self.system.independent / self.system.windows
        return bool(sizes.min() >= self.grams.shape[1] and independent >= HALF_WINDOWS * terms)

    def folds(self, terms: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Groups to (fit, score): the two halves, or on a small grid each block against the rest."""
        if self.halves_suffice(terms):
            return [(self.halves == half, self.halves == 1 - half) for half in (0, 1)]
        blocks = np.unique(self.blocks)
        return (
            [(self.blocks != one, self.blocks == one) for one in blocks]
            if len(blocks) >= FEWEST_BLOCKS
            else []
        )

    def unexplained(self, support: Support, centred: bool) -> float | None:
        """The share of the signal in held-out data that these terms, refitted, surely fail to explain."""
        folds = self.folds(len(support))
        if not folds:
            return None
        parts = [
            self.part(scored).residual(support, estimate(self.part(fitted), support))
            for fitted, scored in folds
        ]
        scored = np.any([scored for _, scored in folds], axis=0)
        moments, (total, summed), count = (
            self.part(scored),
            self.grams[scored, -2, -2:].sum(axis=0),
            self.grams[scored, -1, -1].sum(),
        )
        signal = total - centred * summed**2 / count - (0 if moments.noise is None else moments.noise[-1, -1])
        residual = Residual(
            sum(one.total for one in parts), sum(one.noise for one in parts), moments.independent
        )
        return residual.least_excess / max(signal, 1e-12 * total)

    def held_out(self, terms: int, choose: Callable[[Moments], Support]) -> tuple[float | None, float | None]:
        """Pooled over the folds: R², and R² with the noise's share taken from both the residual and b."""
        folds = self.folds(terms)
        if not folds:
            return None, None
        residual = noise_residual = noise_in_b = 0.0
        for fitted, scored in folds:
            train, test = self.part(fitted), self.part(scored)
            support = choose(train)
            left = test.residual(support, estimate(train, support))
            residual, noise_residual = residual + left.total, noise_residual + left.noise
            noise_in_b += 0 if test.noise is None else test.noise[-1, -1]
        (total, summed), (_, count) = self.grams[sum(scored for _, scored in folds) > 0].sum(axis=0)[-2:, -2:]
        variance = total - summed**2 / count
        plain = min(1.0, float(explained(residual, variance, total)))
        if self.noise is None or variance < 1.25 * noise_in_b:  # then b is little but noise
            return plain, None
        return plain, min(1.0, float(explained(residual - noise_residual, variance - noise_in_b, total)))
