"""The data of a fit, ready to be integrated against test functions of any width."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from atmosindy.grids.grid import Grid
from atmosindy.grids.trajectory import Trajectory
from atmosindy.noise.gaussian import Noise
from atmosindy.settings.fit import FitSettings
from atmosindy.terms.vocabulary import Vocabulary
from atmosindy.weak.assembly import assemble
from atmosindy.weak.form import ColumnSet, WeakForm, Weighting
from atmosindy.weak.layers import Layers
from atmosindy.weak.system import System
from atmosindy.weak.windows import Layout, on_axes

# Noise below this share of a field's variation is lost in the rounding of the moments, and biases nothing.
FAINTEST_NOISE = 1e-5

# Gives the columns of each equation. Terms are expanded anew for each trajectory, whose names may differ.
Columns = Callable[[Vocabulary], list[ColumnSet]]


@dataclass(frozen=True)
class Assembled:
    """The linear system of one equation, with the test functions behind it.

    Attributes:
        system: G and b, reduced to triangular factors.
        forms: The weak form on each trajectory that is long enough to hold a window.
        layouts: The windows of every trajectory.
        layers: The test functions across levels.
    """

    system: System
    forms: list[WeakForm]
    layouts: list[Layout]
    layers: Layers


@dataclass(frozen=True)
class FitData:
    """Some trajectories, each with the names that its terms may use and the noise of its variables."""

    trajectories: list[Trajectory]
    vocabularies: list[Vocabulary]
    noise: list[dict[str, Noise]]
    settings: FitSettings
    weighting: Weighting = field(default_factory=Weighting)
    reference: float = 1.0  # as in `System`

    @property
    def grid(self) -> Grid:
        """The grid of the first trajectory. The others have the same axes, if not the same lengths."""
        return self.trajectories[0].grid

    @property
    def samples(self) -> int:
        """The number of points in space and time, on one level."""
        return sum(math.prod(trajectory.grid.shape) for trajectory in self.trajectories)

    @property
    def noisy(self) -> bool:
        """Whether any variable has noise that could matter."""
        noises = [noise for by_variable in self.noise for noise in by_variable.values()]
        return any(noise.detected and noise.relative > FAINTEST_NOISE for noise in noises)

    @property
    def corrects_noise(self) -> bool:
        """Whether the noise's share is removed. A setting wins, and the paper's method has no correction."""
        if self.settings.correct_noise is not None:
            return self.settings.correct_noise
        return self.noisy and self.settings.refine

    def without_noise(self) -> FitData:
        """The same data, taken to be free of noise."""
        none = Noise(0.0, detected=False)
        return replace(self, noise=[dict.fromkeys(by_variable, none) for by_variable in self.noise])

    def layouts_like(self, layout: Layout) -> list[Layout]:
        """Windows of the same radius, degree and stride on the axes of each of these trajectories."""
        return [on_axes(layout, trajectory.grid.axes) for trajectory in self.trajectories]

    def assemble(
        self,
        columns: Columns,
        layouts: Sequence[Layout],
        with_noise: bool,
        client: Any = None,
        vary: str | None = None,
    ) -> list[Assembled]:
        """Integrate the columns of each equation. Trajectories too short to hold a window are passed over.

        Args:
            columns: The columns of each equation.
            layouts: The windows of each trajectory.
            with_noise: Whether to measure the noise's share of the moments too.
            client: A Dask client on which to do the work, or None to do it here.
            vary: "latitude" keeps bands of latitude apart, so that coefficients may vary with them.
        """
        forms = []
        for index, trajectory in enumerate(self.trajectories):
            form = WeakForm(
                trajectory=trajectory,
                layout=on_axes(layouts[index], trajectory.grid.axes),
                sets=columns(self.vocabularies[index]),
                noise=self.noise[index] if with_noise else {},
                seed=(self.settings.seed, index),
                weighting=self.weighting,
            )
            forms.append(form)
        usable = [form for form in forms if all(len(windows.centres) for windows in form.layout)]
        column_sets = forms[0].sets
        if usable:
            systems = assemble(usable, self.settings.threads, client, vary)
        else:
            systems = [System(np.zeros(0)) for _ in column_sets]
        placed = [form.layout for form in forms]
        return [
            Assembled(replace(system, reference=self.reference), usable, placed, column_set.layers)
            for system, column_set in zip(systems, column_sets, strict=True)
        ]
