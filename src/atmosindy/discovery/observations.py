"""Look at the subsample for what instruments do to data, and have the trajectories mend it as they read.

That is gaps, spikes, noise that follows the signal, and inputs that stand for a whole time step. Whole data
are left exactly as they are.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from atmosindy.discovery.rows import Rows
from atmosindy.grids.grid import is_even
from atmosindy.grids.trajectory import Trajectory
from atmosindy.noise.bridging import choose_bridges
from atmosindy.noise.estimation import estimate_noise
from atmosindy.noise.gaussian import Noise
from atmosindy.noise.repair import Repair, Repaired, blank_frames, find_obstacles, twin_name
from atmosindy.noise.spikes import find_spikes, has_spikes, least_spike
from atmosindy.noise.timing import changes_in_jumps, is_rough, response_to_inputs
from atmosindy.runtime.errors import InputError, setting, suggest
from atmosindy.terms.algebra import Expression, Observed
from atmosindy.weak.bump import highest_order
from atmosindy.weak.form import Weighting

# No window is weighed as if its noise had less than this share of the mean variance.
LEAST_VARIANCE = 0.01
_MEANINGS = {
    "held": "the step after its time",
    "preceding": "the step before its time",
    "instant": "its own instant",
}


@dataclass(frozen=True)
class Damage:
    """What was found in the subsample.

    Attributes:
        repairs: What is to be done to each variable that needs it.
        timing: The timing of each input that has one.
        guessed: The inputs whose timing neither the file, the user nor the data could give.
        state_sigmas: For a state that rough inputs drive, the σ that is left once their part is known.
        notes: Sentences for the user.
    """

    repairs: dict[str, Repair] = field(default_factory=dict)
    timing: dict[str, str] = field(default_factory=dict)
    guessed: list[str] = field(default_factory=list)
    state_sigmas: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def find_damage(data: Rows, subsample: Rows, variables: Sequence[str], sides: Sequence[Expression]) -> Damage:
    """Find what each variable needs.

    Args:
        data: The whole record.
        subsample: A part of it, as it was observed.
        variables: The variables of the fit.
        sides: The left-hand sides. Any variable that is on none of them is an input.
    """
    inputs = _input_timings(data, subsample, variables, sides)
    repairs = {}
    notes = list(inputs.notes)
    sample = subsample.first.trajectory
    grid = sample.grid
    positions = [axis.values for axis in grid.axes]
    # What lies outside the model's own levels is missing there, and is no gap.
    on_model_levels = "atmosindy_to_pressure" in data.first.trajectory.dataset.attrs
    for variable in variables:
        noise = data.first.noise.get(variable, Noise(0.0, detected=False))
        estimated = noise
        if _is_estimated(data, variable):
            if variable in inputs.timing:
                noise = Noise(0.0, detected=False)
            elif inputs.state_sigmas.get(variable, math.inf) < noise.sigma:
                noise = Noise(inputs.state_sigmas[variable], relative=noise.relative)
        repair = Repair(noise, timing=inputs.timing.get(variable, "instant"))
        values = sample.read_levels(
            variable, [np.arange(length) for length in grid.shape], range(grid.level, grid.level + 1)
        )[0]
        missing = ~np.isfinite(values)
        if missing.all() or noise.spread:
            continue

        spike_count = 0
        if variable not in inputs.timing and data.settings.refine:
            loudest = float(np.max(noise.sigma_at(values[~missing])))
            least = least_spike(loudest, _variation(values[~missing]))
            if has_spikes(values, least):
                spikes = find_spikes(values, least)
                spike_count = len(spikes)
        if spike_count:
            values = values.copy()
            values.reshape(-1)[spikes] = np.nan
            repair = replace(repair, least_spike=least)
        if (
            spike_count
            and _is_estimated(data, variable)
            and variable in data.first.noise
            and not noise.widths
        ):
            # Spikes inflate the estimate of σ, and hide that the rest is white.
            noise = estimate_noise(Repaired.of(sample, {variable: repair}, (0,)), variable)
            noise = noise if noise.detected else replace(noise, sigma=0.0)
            repair = replace(repair, noise=noise)
        gaps = missing & ~missing.all(axis=0)
        if values.ndim > 1 and gaps.any():
            gaps &= ~blank_frames(values)
        has_gaps = gaps.any() and not on_model_levels
        if spike_count or has_gaps:
            repair = replace(repair, bridges=choose_bridges(values, positions, noise.sigma))
        if spike_count:
            where = "" if data.samples == sample.grid.samples and len(grid.fitted) == 1 else " in a sample"
            notes.append(
                f"'{variable}' has {spike_count:,} spikes{where} ({spike_count / values.size:.2%} of the "
                "values). They were taken as missing."
            )
        if noise.variance:
            notes.append(f"The noise in '{variable}' follows the signal: {_law(noise.variance, variable)}.")
        if repair.bridges or noise.variance or noise != estimated or variable in inputs.timing:
            repairs[variable] = repair
    return replace(inputs, repairs=repairs, notes=notes)


def _variation(values: np.ndarray) -> float:
    """A standard deviation that a few huge spikes do not inflate, from a sample of the values."""
    low, high = np.quantile(values[:: (len(values) // 8192) | 1], [0.01, 0.99])
    return float(high - low) / 4


def _law(variance: Sequence[float], variable: str) -> str:
    factors = ("", f" {variable}", f" {variable}²")
    return "σ² = " + " + ".join(
        f"{value:.3g}{factor}" for value, factor in zip(variance, factors, strict=True) if value
    )


def _is_estimated(data: Rows, variable: str) -> bool:
    """Whether a variable's σ is ours to revise. One that the user gave is not."""
    readings = data.first.trajectory.readings
    return all(readings[name].variable != variable for name in data.settings.noise or {})


def _input_timings(
    data: Rows, subsample: Rows, variables: Sequence[str], sides: Sequence[Expression]
) -> Damage:
    """Take each timing from the user, or else from the file, or else from the data, or else guess it."""
    trajectory = data.first.trajectory
    states = [name for side in sides for name in side.variables()]
    inputs = [name for name in variables if name not in states]
    timing = _given_timings(trajectory, data.settings.timing or {})
    sources = dict.fromkeys(timing, "as you said")
    # If the state is a mean too, all the fields are shifted alike.
    averaged = [] if trajectory.averaged(states) else trajectory.averaged(inputs)
    for name in averaged:
        if name not in timing and trajectory.step_timing:
            timing[name] = trajectory.step_timing
            sources[name] = "by its cell_methods and the time bounds"

    sample = subsample.first.trajectory
    frames = np.array(sample.grid.time.longest_segment)
    block = [frames, *(np.arange(len(axis)) for axis in sample.grid.axes[1:])]
    open_inputs = inputs
    state_sigmas = {}
    if not any(highest_order([side], "t") for side in sides) or not data.settings.refine:
        open_inputs = []
    if len(block) == 1:
        rough = [name for name in open_inputs if is_rough(sample.read(name, block))]
        for side in sides:
            if not rough or highest_order([side], "t") != 1:
                continue
            series = [sample.read(name, block) for name in (side.variables()[0], *rough)]
            response = response_to_inputs(series[0], series[1:], sample.grid.time.values[frames])
            if any(response.timings):
                state_sigmas[side.variables()[0]] = response.sigma
            for name, shown in zip(rough, response.timings, strict=True):
                if shown and name not in timing:
                    timing[name] = shown
                    sources[name] = f"as the response of '{side.variables()[0]}' shows"

    guessed = []
    some_points = [frames, *(indices[:: len(indices) // 4 + 1] for indices in block[1:])]
    for name in open_inputs:
        if name not in timing and (name in averaged or changes_in_jumps(sample.read(name, some_points))):
            timing[name] = "preceding" if name in averaged else "held"
            sources[name] = "which is a guess"
            guessed.append(name)
    notes = [
        f"'{name}' is an input, and its roughness is not noise. Each value stands for "
        f"{_MEANINGS[timing[name]]}, {source}."
        for name, source in sources.items()
    ]
    return Damage(timing=timing, guessed=guessed, state_sigmas=state_sigmas, notes=notes)


def _given_timings(trajectory: Trajectory, given: Mapping[str, str]) -> dict[str, str]:
    timing = {}
    for name, word in given.items():
        if name not in trajectory.readings:
            raise InputError(
                f"{setting('timing')} names '{name}', which the data lack. "
                f"{suggest(name, trajectory.readings)}"
            )
        if word not in _MEANINGS:
            raise InputError(f"{setting('timing')} takes held, preceding or instant, not '{word}'.")
        timing[trajectory.readings[name].variable] = word
    return timing


def mended(data: Rows, repairs: Mapping[str, Repair]) -> Rows:
    """Return the `data` with trajectories that carry out these `repairs`, and serve the twins to match."""
    runs = []
    for index, run in enumerate(data.runs):
        own = {}
        for variable, repair in repairs.items():
            # Each run keeps its own σ, unless the first run's had to be revised.
            noise = run.noise[variable] if repair.noise == data.first.noise.get(variable) else repair.noise
            if repair.noise.sigma:
                noise = replace(noise, twin=twin_name(variable))
            obstacles = find_obstacles(run.trajectory, variable) if repair.bridges else {}
            own[variable] = replace(repair, noise=noise, obstacles=obstacles)
        trajectory = Repaired.of(run.trajectory, own, (data.settings.seed, index))
        noises = run.noise | {variable: repair.noise for variable, repair in own.items()}
        runs.append(replace(run, trajectory=trajectory, noise=noises))
    return replace(data, runs=runs)


def with_other_timing(observed: Rows, damage: Damage) -> Rows:
    """Mend the `observed` subsample for this `damage`, with each guessed timing moved to the other step."""
    repairs = dict(damage.repairs)
    for name in damage.guessed:
        repairs[name] = replace(
            repairs[name], timing="preceding" if damage.timing[name] == "held" else "held"
        )
    return mended(observed, repairs)


def bridging_notes(observed: Rows, repaired: Rows, repairs: Mapping[str, Repair]) -> list[str]:
    """Say how much of each variable was filled in.

    Args:
        observed: The subsample as it was read.
        repaired: The same, mended.
        repairs: What was done to each variable.
    """
    shares = []
    for variable, repair in repairs.items():
        before, after = (
            part.first.trajectory.dataset.variables[variable].values for part in (observed, repaired)
        )
        share = np.mean(~np.isfinite(before) & np.isfinite(after))
        if repair.bridges and share:
            shares.append(f"{100 * share:.2g}% of '{variable}'")
    return [f"Short gaps were bridged: {', '.join(shares)}."] if shares else []


def choose_weighting(data: Rows, sides: Sequence[Expression]) -> Weighting:
    """Weigh noisy windows where times are uneven, or the noise of a lone left-hand side follows its signal.

    Args:
        data: The record.
        sides: The left-hand sides.
    """
    if not data.settings.refine or not data.noisy:
        return Weighting()
    time = data.grid.time
    order = 0
    if not is_even(time.values[time.longest_segment.start : time.longest_segment.stop]):
        order = min(highest_order([side], "t") for side in sides)
    variable = sides[0].variables()[0]
    noise = data.first.noise.get(variable)
    if len(sides) > 1 or noise is None or not noise.variance:
        return Weighting(order)
    variance = Expression()
    for power, coefficient in enumerate(noise.variance):
        variance += Expression.of(Observed(variable)).power(power).scaled(coefficient / noise.sigma**2)
    return Weighting(order, variance, LEAST_VARIANCE)
