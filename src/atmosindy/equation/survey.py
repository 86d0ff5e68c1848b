"""The data of a fit, ready to be integrated against windows of any size."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from atmosindy.fields.noise import Noise, estimate_noise
from atmosindy.fields.trajectory import Trajectory
from atmosindy.runtime.errors import InputError, setting, suggest
from atmosindy.settings.fit import FitSettings
from atmosindy.terms.algebra import Expression
from atmosindy.terms.vocabulary import Vocabulary
from atmosindy.weak.assembly import assemble
from atmosindy.weak.columns import WeakForm
from atmosindy.weak.system import System
from atmosindy.weak.windows import Layout

# Window sizes are compared, and the grid is probed, on at most about this many samples.
PILOT_SAMPLES = 1_000_000
PILOT_WINDOW_LENGTHS = 2  # along each axis, however many samples that takes
FAINTEST_NOISE = 1e-5  # of a field's variation. Fainter noise biases nothing.

Columns = Callable[[Vocabulary], list[Expression]]


@dataclass(frozen=True)
class Assembled:
    system: System
    forms: list[WeakForm]
    layouts: list[Layout]


@dataclass(frozen=True)
class Survey:
    vocabularies: list[Vocabulary]  # one for each trajectory
    trajectories: list[Trajectory]
    noise: list[dict[str, Noise]]
    settings: FitSettings

    @property
    def noisy(self) -> bool:
        return any(
            one.detected and one.relative > FAINTEST_NOISE for own in self.noise for one in own.values()
        )

    @property
    def corrects_noise(self) -> bool:
        """An explicit setting wins, and the paper's method has no correction."""
        wanted = self.settings.correct_noise
        return self.noisy and self.settings.refine if wanted is None else wanted

    def assemble(
        self, columns: Columns, layouts: Sequence[Layout], with_noise: bool, client: Any = None
    ) -> Assembled:
        """Trajectories too short to hold a window are passed over."""
        forms = [
            WeakForm(
                trajectory,
                tuple(
                    replace(windows, axis=axis)
                    for windows, axis in zip(layout, trajectory.grid.axes, strict=True)
                ),
                columns(vocabulary),
                noise if with_noise else {},
                (self.settings.seed, index),
            )
            for index, (trajectory, vocabulary, layout, noise) in enumerate(
                zip(self.trajectories, self.vocabularies, layouts, self.noise, strict=False)
            )
        ]
        usable = [form for form in forms if all(len(windows.centres) for windows in form.layout)]
        system = assemble(usable, self.settings.threads, client) if usable else System(np.zeros(0))
        return Assembled(system, usable, [form.layout for form in forms])

    def pilot(self, layout: Layout) -> Survey:
        """Itself if it is small, or else its first trajectories, or the middle of its longest."""
        sizes = np.cumsum([math.prod(trajectory.grid.shape) for trajectory in self.trajectories])
        count = int(np.searchsorted(sizes, PILOT_SAMPLES, "right"))
        if count == len(sizes):
            return self
        if count and sizes[count - 1] > PILOT_SAMPLES / 2:
            return Survey(
                self.vocabularies[:count], self.trajectories[:count], self.noise[:count], self.settings
            )
        index = int(np.argmax(np.diff(sizes, prepend=0)))
        trajectory = self.trajectories[index]
        runs = [axis.longest_segment for axis in trajectory.grid.axes]
        lengths, widths = (
            np.array(list(map(len, runs))),
            np.array([2 * w.radius + 1 for w in layout]).clip(min=5),
        )
        while math.prod(lengths.tolist()) > PILOT_SAMPLES and (lengths / widths).max() > PILOT_WINDOW_LENGTHS:
            longest = np.argmax(lengths / widths)
            lengths[longest] = lengths[longest] * 9 // 10
        starts = [run.start + (len(run) - length) // 2 for run, length in zip(runs, lengths, strict=True)]
        axes = [
            a.part(slice(s, s + n)) for a, s, n in zip(trajectory.grid.axes, starts, lengths, strict=True)
        ]
        middle = replace(trajectory, grid=replace(trajectory.grid, axes=tuple(axes)))
        return Survey([self.vocabularies[index]], [middle], [self.noise[index]], self.settings)


def measure_noise(
    trajectory: Trajectory, variables: Sequence[str], settings: FitSettings
) -> dict[str, Noise]:
    """What the user gives, or else what is detected. Asked to correct, we take any estimate."""
    by_role = trajectory.grid.by_role(settings.noise_correlation)
    widths = tuple(by_role.get(role, 0.0) for role in trajectory.grid.roles) if by_role else ()
    noise = {}
    for name, value in (settings.noise or {}).items():
        if name not in trajectory.readings:
            raise InputError(
                f"{setting('noise')} names '{name}', which the data lack. "
                f"{suggest(name, trajectory.readings)}"
            )
        noise[trajectory.readings[name].variable] = _given_noise(trajectory, value, widths)
    for variable in (variable for variable in variables if variable not in noise):
        found = estimate_noise(trajectory, variable, widths)
        noise[variable] = replace(
            found,
            sigma=found.sigma if found.detected or settings.correct_noise or widths else 0.0,
            detected=found.detected or bool(widths),
        )
    return noise


def _given_noise(trajectory: Trajectory, value: str, widths: tuple[float, ...]) -> Noise:
    if value in trajectory.readings:
        return Noise(1.0, widths=widths, spread=trajectory.readings[value].variable)
    try:
        sigma = float(value)
    except ValueError:
        sigma = math.nan
    if not 0 <= sigma < math.inf:
        raise InputError(
            f"{setting('noise')} takes a σ of 0 or more, or a variable, not '{value}'. "
            f"{suggest(value, trajectory.readings)}"
        )
    return Noise(sigma, detected=sigma > 0, widths=widths)
