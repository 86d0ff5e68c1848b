"""The linear system of a fit, reduced as it is assembled so that its size is bounded.

It knows only columns: any of them can later be a left-hand side. Rows fall into groups: a block of
neighbouring windows, within one half of the held-out axis and one stratum. A group keeps only the
triangular factor R of its rows, with a last column of ones, and factors of the same group merge by a QR.
Since RᵀR is the Gram matrix of the rows, least squares on R gives the same answer as on the rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from atmosindy.weak.fast.factors import triangular
from atmosindy.weak.grouping import Group, Strata


class Places(NamedTuple):
    """For each of some rows: its run, the number of its window along each axis, and its layer."""

    run: np.ndarray
    windows: list[np.ndarray]
    layer: np.ndarray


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

    @property
    def windows(self) -> int:
        """The number of usable windows in all layers, which is the number of rows."""
        return int(self.by_layer.sum())

    @classmethod
    def of_rows(cls, rows: np.ndarray, groups: np.ndarray, independent: float) -> System:
        """Reduce rows that are in memory, which is how other test functions than bumps give a system.

        Args:
            rows: The values, as (row, column).
            groups: The block, half and stratum of each row, as (row, 3).
            independent: How many independent rows they are worth.
        """
        system = cls(np.abs(rows).max(axis=0), by_layer=np.bincount(groups[:, 2]), independent=independent)
        with_ones = np.column_stack([rows, np.ones(len(rows))])
        labels, label_of_row = np.unique(groups, axis=0, return_inverse=True)
        for number, label in enumerate(labels.tolist()):
            system.factors[Group(*label)] = triangular(with_ones[label_of_row == number])
        return system

    def places_of_kept_rows(self) -> Places:
        """Where each kept row lies."""
        run, *windows, layer = np.concatenate(self.kept_positions, axis=1)
        return Places(run, windows, layer)

    def strata_of_kept_rows(self) -> np.ndarray:
        """The stratum of each kept row."""
        places = self.places_of_kept_rows()
        if self.strata is None:
            return np.zeros(len(places.run), int)
        return np.asarray(self.strata.labels[[*places.windows, places.layer][self.strata.axis]])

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
