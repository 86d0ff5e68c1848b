"""The linear system of a fit, reduced as it is assembled so that its size is bounded.

It knows only columns: any of them can later be a left-hand side. Rows fall into groups: a block of
neighbouring windows, within one half of the held-out axis and one stratum. A group keeps only the
triangular factor R of its rows, with a last column of ones, and factors of the same group merge by a QR.
Since RᵀR is the Gram matrix of the rows, least squares on R gives the same answer as on the rows.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from atmosindy.weak.fast.factors import triangular
from atmosindy.weak.grouping import Group, Strata


@dataclass
class System:
    """The reduced rows of one equation.

    Attributes:
        magnitudes: What each column would reach if nothing in it cancelled.
        held_out_axis: The name of the axis that is cut in halves for cross-validation.
        factors: The triangular factor R of each group's rows.
        noise: The Gram matrix of each group's imaginary parts, which estimates the noise's share of RᵀR.
        by_layer: The number of usable windows in each layer.
        independent: How many independent windows the overlapping ones are worth.
        undefined: How many windows were dropped for a value outside a function's domain.
        kept_rows: A sample of the rows themselves, in arrays of (column, row).
        kept_positions: For each kept row, a column of (trajectory, window along each axis..., layer).
        strata: The bands of levels or latitudes whose rows are kept apart, if any are.
        noise_at_most: Whether the noise may be overstated.
        reference: The squared size of which residuals are shares, over ‖b‖². It exceeds 1 where b is only
            what a given model leaves.
    """

    magnitudes: np.ndarray
    held_out_axis: str = ""
    factors: dict[Group, np.ndarray] = field(default_factory=dict)
    noise: dict[Group, np.ndarray] = field(default_factory=dict)
    by_layer: np.ndarray = field(default_factory=lambda: np.zeros(1, int))
    independent: float = 0.0
    undefined: int = 0
    kept_rows: list[np.ndarray] = field(default_factory=list)
    kept_positions: list[np.ndarray] = field(default_factory=list)
    strata: Strata | None = None
    noise_at_most: bool = False
    reference: float = 1.0

    @property
    def windows(self) -> int:
        """The number of usable windows in all layers, which is the number of rows."""
        return int(self.by_layer.sum())

    def shaped(self, factors: Mapping[int, np.ndarray]) -> System:
        """Return the system with some columns multiplied by a factor for each stratum.

        Args:
            factors: For each column to scale, by its index, the factor in each stratum.
        """
        assert self.strata is not None
        scales = np.ones((len(self.strata.positions), len(self.magnitudes) + 1))  # (stratum, column)
        for column, values in factors.items():
            scales[:, column] = values
        scaled_factors = {group: factor * scales[group.stratum] for group, factor in self.factors.items()}
        scaled_noise = {}
        for group, gram in self.noise.items():
            scaled_noise[group] = gram * np.outer(scales[group.stratum], scales[group.stratum])
        scaled_rows = []
        for rows, positions in zip(self.kept_rows, self.kept_positions, strict=True):
            windows_and_layer = positions[1:]
            stratum_of_row = self.strata.labels[windows_and_layer[self.strata.axis]]
            scaled_rows.append(rows * scales[stratum_of_row, :-1].T)  # Kept rows lack the column of ones.
        return replace(self, factors=scaled_factors, noise=scaled_noise, kept_rows=scaled_rows)

    def of_columns(self, columns: Sequence[int]) -> System:
        """Return the system of some columns alone. The column of ones stays last.

        Args:
            columns: The indices of the columns, in the order in which they are wanted.
        """
        chosen = list(columns)
        if chosen == list(range(len(self.magnitudes))):
            return self
        with_ones = [*chosen, len(self.magnitudes)]
        return replace(
            self,
            magnitudes=self.magnitudes[chosen],
            factors={group: factor.take(with_ones, 1) for group, factor in self.factors.items()},
            noise={group: gram[np.ix_(with_ones, with_ones)] for group, gram in self.noise.items()},
            kept_rows=[rows[chosen] for rows in self.kept_rows],
        )

    def absorb(self, other: System) -> None:
        """Add more rows to this system, in place.

        Args:
            other: A system of the same columns, over other windows.
        """
        for group, factor in other.factors.items():
            if group in self.factors:
                self.factors[group] = triangular(np.vstack([self.factors[group], factor]))
            else:
                self.factors[group] = factor
        for group, gram in other.noise.items():
            self.noise[group] = self.noise.get(group, 0) + gram
        self.magnitudes = np.maximum(self.magnitudes, other.magnitudes)
        self.by_layer = self.by_layer + other.by_layer
        self.undefined += other.undefined
        self.kept_rows += other.kept_rows
        self.kept_positions += other.kept_positions
