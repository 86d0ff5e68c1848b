"""The source of a fit's rows: its runs, integrated against test functions of any width."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from atmosindy.grids.grid import Grid
from atmosindy.grids.trajectory import Trajectory
from atmosindy.noise.gaussian import Noise
from atmosindy.settings.fit import FitSettings
from atmosindy.terms.algebra import Expression
from atmosindy.terms.vocabulary import Vocabulary
from atmosindy.weak.assembly import assemble
from atmosindy.weak.form import ColumnSet, WeakForm, Weighting
from atmosindy.weak.layers import Layers
from atmosindy.weak.system import System
from atmosindy.weak.windows import Layout, on_axes

# Noise below this share of a field's variation is lost in the rounding of the moments, and biases nothing.
FAINTEST_NOISE = 1e-5

# Gives the columns of each equation. Terms are expanded anew for each run, whose names may differ.
Columns = Callable[[Vocabulary], list[ColumnSet]]


@dataclass(frozen=True)
class Run:
    """A trajectory, with the names that its terms may use and the noise of its variables."""

    trajectory: Trajectory
    vocabulary: Vocabulary
    noise: dict[str, Noise]

    def in_memory(self, variables: Sequence[str], margin: int) -> Run:
        """Load some `variables`, with what their noise reads, and a `margin` of levels on each side."""
        beside = [name for each in variables if each in self.noise for name in self.noise[each].read_with_it]
        return replace(
            self, trajectory=self.trajectory.in_memory(list(dict.fromkeys([*variables, *beside])), margin)
        )


@dataclass(frozen=True)
class Assembled:
    """The linear system of one equation, with the test functions behind it.

    Attributes:
        system: G and b, reduced to triangular factors.
        forms: The weak form on each run that is long enough to hold a window.
        layouts: The windows of every run.
        layers: The test functions across levels.
    """

    system: System
    forms: list[WeakForm]
    layouts: list[Layout]
    layers: Layers


@dataclass(frozen=True, eq=False)
class Rows:
    """Hands out the rows of some runs for any columns and windows, and remembers them."""

    runs: list[Run]
    settings: FitSettings
    weighting: Weighting = field(default_factory=Weighting)
    # By test function, each system so far with the position of each of its columns.
    _known: dict[Any, list[tuple[dict[Expression, int], Assembled]]] = field(default_factory=dict, init=False)

    @property
    def first(self) -> Run:
        """The first run. The others have the same axes, if not the same lengths."""
        return self.runs[0]

    @property
    def grid(self) -> Grid:
        """The grid of the first run."""
        return self.first.trajectory.grid

    @property
    def samples(self) -> int:
        """The number of points in space and time, on one level."""
        return sum(math.prod(run.trajectory.grid.shape) for run in self.runs)

    @property
    def noisy(self) -> bool:
        """Whether any variable has noise that could matter."""
        noises = [noise for run in self.runs for noise in run.noise.values()]
        return any(noise.detected and noise.relative > FAINTEST_NOISE for noise in noises)

    @property
    def corrects_noise(self) -> bool:
        """Whether the noise's share is removed. A setting wins, and the paper's method has no correction."""
        if self.settings.correct_noise is not None:
            return self.settings.correct_noise
        return self.noisy and self.settings.refine

    def without_noise(self) -> Rows:
        """The same data, taken to be free of noise."""
        none = Noise(0.0, detected=False)
        return replace(self, runs=[replace(run, noise=dict.fromkeys(run.noise, none)) for run in self.runs])

    def with_constants(self, values: Mapping[str, float]) -> Rows:
        """The same data, with the constants inside terms at these `values`."""
        runs = [replace(run, vocabulary=run.vocabulary.with_constants(values)) for run in self.runs]
        return replace(self, runs=runs)

    def layouts_like(self, layout: Layout) -> list[Layout]:
        """Windows of the same radius, degree and stride on the axes of each run."""
        return [on_axes(layout, run.trajectory.grid.axes) for run in self.runs]

    def assemble(self, columns: Columns, layout: Layout, for_verdict: bool = False) -> list[Assembled]:
        """Return the system of each equation. Columns that an earlier system holds are taken from it.

        Args:
            columns: The columns of each equation.
            layout: The radius, degree and stride of the windows.
            for_verdict: Whether to measure the noise's share even if the coefficients are left uncorrected.
        """
        with_noise = self.corrects_noise or (for_verdict and self.noisy)
        sizes = tuple((windows.radius, windows.degree, windows.stride) for windows in layout)
        column_sets = columns(self.first.vocabulary)
        shelves = [self._known.setdefault((sizes, with_noise, each.layers), []) for each in column_sets]
        recalled = [found for found in map(_recall, shelves, column_sets) if found]
        if len(recalled) == len(column_sets):
            return recalled
        systems = self.integrate(columns, layout, with_noise)
        for shelf, column_set, assembled in zip(shelves, column_sets, systems, strict=True):
            shelf.append(({term: place for place, term in enumerate(column_set.expressions)}, assembled))
        return systems

    def integrate(
        self, columns: Columns, layout: Layout, with_noise: bool, client: Any = None
    ) -> list[Assembled]:
        """Make one pass over the data, and remember nothing. Runs too short for a window are passed over.

        Args:
            columns: The columns of each equation.
            layout: The radius, degree and stride of the windows.
            with_noise: Whether to measure the noise's share of the moments too.
            client: A Dask client on which to do the work, or None to do it here.
        """
        layouts = self.layouts_like(layout)
        forms = [
            WeakForm(
                trajectory=run.trajectory,
                layout=layouts[index],
                sets=columns(run.vocabulary),
                noise=run.noise if with_noise else {},
                seed=(self.settings.seed, index),
                weighting=self.weighting,
                uncorrected={} if with_noise else run.noise,
            )
            for index, run in enumerate(self.runs)
        ]
        usable = [form for form in forms if all(len(windows.centres) for windows in form.layout)]
        column_sets = forms[0].sets
        if usable:
            systems = assemble(usable, self.settings.threads, client, self.settings.vary)
        else:
            systems = [System(np.zeros(len(column_set.expressions))) for column_set in column_sets]
        return [
            Assembled(system, usable, layouts, column_set.layers)
            for system, column_set in zip(systems, column_sets, strict=True)
        ]


def _recall(shelf: list[tuple[dict[Expression, int], Assembled]], wanted: ColumnSet) -> Assembled | None:
    for places, assembled in shelf:
        if all(term in places for term in wanted.expressions):
            system = assembled.system.of_columns([places[term] for term in wanted.expressions])
            return replace(assembled, system=system)
    return None
