"""The data of a fit, ready to be integrated against windows of any size."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from atmosindy.grids.trajectory import Trajectory
from atmosindy.noise.estimation import estimate_noise
from atmosindy.noise.gaussian import Noise
from atmosindy.runtime.errors import InputError, setting, suggest
from atmosindy.settings.fit import FitSettings
from atmosindy.terms.vocabulary import Vocabulary
from atmosindy.weak.assembly import assemble
from atmosindy.weak.form import ColumnSet, WeakForm
from atmosindy.weak.layers import Layers
from atmosindy.weak.system import System
from atmosindy.weak.windows import Layout

# Window sizes are compared, and the grid is probed, on at most about this many samples.
PILOT_SAMPLES = 1_000_000
PILOT_WINDOW_LENGTHS = 2, 1.4  # along each axis: if that takes a few times the samples, and at the least
LATITUDE_PREFERENCE = 3
PATCH_FRAMES = 5
FAINTEST_NOISE = 1e-5  # of a field's variation. Fainter noise biases nothing.

Columns = Callable[[Vocabulary], list[ColumnSet]]


@dataclass(frozen=True)
class Assembled:
    system: System
    forms: list[WeakForm]
    layouts: list[Layout]
    layers: Layers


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
        self,
        columns: Columns,
        layouts: Sequence[Layout],
        with_noise: bool,
        client: Any = None,
        vary: str | None = None,
    ) -> list[Assembled]:
        """One for each set of columns. Trajectories too short to hold a window are passed over."""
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
        sets, placed = forms[0].sets, [form.layout for form in forms]
        empty = [System(np.zeros(0))] * len(sets)
        systems = assemble(usable, self.settings.threads, client, vary) if usable else empty
        return [
            Assembled(system, usable, placed, one.layers) for system, one in zip(systems, sets, strict=True)
        ]

    def pilot(self, layout: Layout, variables: Sequence[str], margin: int) -> Survey:
        """In memory: all of the data if few, or the first trajectories, or the middle of the longest."""
        sizes = np.cumsum([math.prod(one.grid.shape) * len(one.grid.fitted) for one in self.trajectories])
        count = int(np.searchsorted(sizes, PILOT_SAMPLES, "right"))
        whole = count == len(sizes) or count > 0 and sizes[count - 1] > PILOT_SAMPLES / 2
        chosen = range(count) if whole else [int(np.argmax(np.diff(sizes, prepend=0)))]
        spreads = [one.spread for one in self.noise[0].values() if one.spread]
        parts = [
            self.trajectories[i] if whole else _middle(self.trajectories[i], layout, PILOT_SAMPLES)
            for i in chosen
        ]
        return Survey(
            [self.vocabularies[index] for index in chosen],
            [part.in_memory([*variables, *spreads], margin) for part in parts],
            [self.noise[index] for index in chosen],
            self.settings,
        )

    def glimpse(self, layout: Layout) -> Survey:
        """A small part of its first trajectory."""
        return replace(self, trajectories=[_middle(self.trajectories[0], layout, PILOT_SAMPLES // 4)])

    @property
    def samples(self) -> int:
        return sum(math.prod(trajectory.grid.shape) for trajectory in self.trajectories)


def _middle(trajectory: Trajectory, layout: Layout, samples: int) -> Trajectory:
    """The axes keep equally many window lengths, but latitude, whose middle is the tropics, keeps more."""
    grid = trajectory.grid
    runs = [axis.longest_segment for axis in grid.axes]
    lengths, widths = np.array(list(map(len, runs))), np.array([2 * w.radius + 1 for w in layout]).clip(min=5)
    latitude = np.array([bool(grid.geometry.angles) and role == "y" for role in grid.roles])
    while math.prod(lengths.tolist()) * len(grid.fitted) > samples:
        room = lengths / widths / np.where(latitude, LATITUDE_PREFERENCE, 1)
        far_over = math.prod(lengths.tolist()) * len(grid.fitted) > 3 * samples
        if room.max() <= PILOT_WINDOW_LENGTHS[far_over]:
            break
        lengths[room.argmax()] = lengths[room.argmax()] * 9 // 10
    starts = [run.start + (len(run) - length) // 2 for run, length in zip(runs, lengths, strict=True)]
    axes = [a.part(slice(s, s + n)) for a, s, n in zip(grid.axes, starts, lengths, strict=True)]
    return replace(trajectory, grid=replace(grid, axes=tuple(axes)))


def constant_patches(trajectory: Trajectory, variables: Sequence[str]) -> list[str]:
    """Name a value that fills a region at all times, as a stand-in for missing data does."""
    grid, found = trajectory.grid, []
    frames = np.unique(np.linspace(0, len(grid.time) - 1, PATCH_FRAMES).astype(int))
    space = [np.arange(len(axis)) for axis in grid.axes[1:]]
    for variable in variables if space and len(frames) > 2 else ():
        values = trajectory.read(variable, [frames, *space])
        still = (values == values[0]).all(axis=0)
        if not still.any() or still.mean() > 0.5:
            continue
        value = max(zip(*np.unique(values[0][still], return_counts=True)[::-1], strict=True))[1]
        patch = still & (values[0] == value)
        # A field that fades into the value, as rain does into zero, has no such cliff round the patch.
        jumps = [np.abs(np.diff(values, axis=axis + 1)) for axis in range(len(space))]
        rims = [np.diff(patch, axis=axis) for axis in range(len(space))]
        cliff = np.nanmean(
            np.concatenate([jump[:, rim].ravel() for jump, rim in zip(jumps, rims, strict=True)])
        )
        if patch.sum() >= 3 ** len(space) and cliff > 2 * max(np.nanmean(jump) for jump in jumps):
            found.append(
                f"'{variable}' is exactly {value:g} at all times in a patch of {patch.sum():,} points. If "
                f"that marks missing data, add {setting('mask', {variable: float(f'{value:.9g}')})}."
            )
    return found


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
