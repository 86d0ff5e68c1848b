"""Sample each run for what instruments do to data, and have the trajectories mend it as they read.

That is gaps, spikes, noise that follows the signal, and inputs that stand for a whole time step. Whole data
are left exactly as they are.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from atmosindy.cf import marks
from atmosindy.discovery.rows import Rows, Run
from atmosindy.discovery.subsample import SUBSAMPLE_SIZE, middle_of
from atmosindy.grids.grid import is_even
from atmosindy.grids.trajectory import Trajectory
from atmosindy.noise.bridging import choose_bridges
from atmosindy.noise.estimation import estimate_noise
from atmosindy.noise.gaussian import Noise
from atmosindy.noise.repair import Repair, Repaired, Watch, find_gaps, find_obstacles, twin_name
from atmosindy.noise.spikes import damaged_values, least_spike
from atmosindy.noise.timing import changes_in_jumps, is_rough, response_to_inputs
from atmosindy.runtime.errors import InputError, setting, suggest
from atmosindy.terms.algebra import Expression, Observed
from atmosindy.weak.bump import highest_order
from atmosindy.weak.form import Weighting
from atmosindy.weak.windows import Layout

# No window is weighed as if its noise had less than this share of the mean variance.
LEAST_VARIANCE = 0.01
# Damage to a smaller share of a sample is mended only in the blocks that hold it, and without its twin.
RARE = 1e-4
_NO_NOISE = Noise(0.0, detected=False)
_MEANINGS = {
    "held": "the step after its time",
    "preceding": "the step before its time",
    "instant": "its own instant",
}

Repairs = dict[Trajectory, dict[str, Repair]]


@dataclass(frozen=True)
class Damage:
    """What was found in the samples.

    Attributes:
        repairs: What is to be done to the variables of each run that needs it, by its trajectory.
        timing: The timing of each input that has one.
        guessed: The inputs whose timing neither the file, the user nor the data could give.
        state_sigmas: For a state that rough inputs drive, the σ that is left once their part is known.
        is_in_samples: Whether the samples themselves need any repair.
        notes: Sentences for the user.
    """

    repairs: Repairs = field(default_factory=dict)
    timing: dict[str, str] = field(default_factory=dict)
    guessed: list[str] = field(default_factory=list)
    state_sigmas: dict[str, float] = field(default_factory=dict)
    is_in_samples: bool = False
    notes: list[str] = field(default_factory=list)


def find_damage(
    data: Rows, subsample: Rows, layout: Layout, variables: Sequence[str], sides: Sequence[Expression]
) -> Damage:
    """Find what each variable of each run needs.

    Args:
        data: The whole record.
        subsample: A part of it, as it was observed.
        layout: A first guess at the windows, which shapes the sample of a run outside the subsample.
        variables: The variables of the fit.
        sides: The left-hand sides. Any variable that is on none of them is an input.
    """
    inputs = _input_timings(data, subsample, variables, sides)
    loaded = {run.vocabulary.trajectory: run.trajectory for run in subsample.runs}
    repairs: Repairs = {}
    spike_counts: Counter[str] = Counter()
    examined = 0
    is_in_samples = False
    for run in data.runs:
        sample = loaded.get(run.trajectory)
        if sample is None:
            sample = middle_of(run.trajectory, layout, SUBSAMPLE_SIZE // len(data.runs)).in_memory(
                variables, 0
            )
        block = [np.arange(length) for length in sample.grid.shape]
        level = range(sample.grid.level, sample.grid.level + 1)
        fields = {name: sample.read_levels(name, block, level)[0] for name in variables}
        examined += sample.grid.samples
        own = {}
        for name in variables:
            own[name], count = _examine(data, run, sample, fields, name, inputs)
            spike_counts[name] += count
        is_changed = any(
            each.is_needed or each.noise != run.noise.get(name, _NO_NOISE) for name, each in own.items()
        )
        is_in_samples |= is_changed or spike_counts.total() > 0
        if is_changed or any(each.watch for each in own.values()):
            repairs[run.trajectory] = own

    where = "" if examined == data.samples and len(data.grid.fitted) == 1 else " in a sample"
    notes = inputs.notes + [
        f"'{name}' has {count:,} spikes{where} ({count / examined:.2%} of the values). They were taken as "
        f"missing; {setting('repair', False)} keeps them."
        for name, count in (+spike_counts).items()
    ]
    for name, repair in repairs.get(data.first.trajectory, {}).items():
        if repair.noise.variance:
            notes.append(f"The noise in '{name}' follows the signal: {_law(repair.noise.variance, name)}.")
    return replace(inputs, repairs=repairs, is_in_samples=is_in_samples, notes=notes)


def _examine(
    data: Rows, run: Run, sample: Trajectory, fields: Mapping[str, np.ndarray], variable: str, inputs: Damage
) -> tuple[Repair, int]:
    """What one variable of a run needs, judged from the `fields` of a `sample`, and its number of spikes."""
    noise = run.noise.get(variable, _NO_NOISE)
    is_estimated = _is_estimated(data, variable)
    if is_estimated and variable in inputs.timing:
        noise = _NO_NOISE
    elif is_estimated and inputs.state_sigmas.get(variable, math.inf) < noise.sigma:
        noise = Noise(inputs.state_sigmas[variable], relative=noise.relative)
    repair = Repair(noise, timing=inputs.timing.get(variable, "instant"))
    values = fields[variable]
    known = values[np.isfinite(values)]
    if not known.size or noise.spread or data.settings.repair is False:
        return _with_twin(repair, variable), 0

    # What lies outside the model's own levels is missing there, and is no gap.
    may_have_gaps = not marks.TO_PRESSURE.of(run.trajectory.dataset)
    gaps = int(find_gaps(values).sum()) if may_have_gaps and known.size < values.size else 0
    least = least_spike(float(np.max(noise.sigma_at(known))), known)
    may_have_spikes = variable not in inputs.timing and data.settings.refine
    others = (field for name, field in fields.items() if name != variable)
    spikes = damaged_values(values, least, others) if may_have_spikes else np.zeros(0, int)
    if len(spikes):
        values = values.copy()
        values.reshape(-1)[spikes] = np.nan
    if len(spikes) and is_estimated and variable in run.noise and not noise.widths:
        # Spikes inflate the estimate of σ, and hide that the rest is white.
        noise = estimate_noise(Repaired.of(sample, {variable: Repair(noise, least)}, (0,)), variable)
        repair = replace(repair, noise=noise if noise.detected else replace(noise, sigma=0.0))

    is_whole_run = sample.grid.samples == run.trajectory.grid.samples and len(sample.grid.fitted) == 1
    if len(spikes) + gaps > (0 if is_whole_run else RARE * values.size):
        bridges = choose_bridges(values, [axis.values for axis in sample.grid.axes], repair.noise.sigma)
        repair = replace(repair, least_spike=least if len(spikes) else None, bridges=bridges)
    if not is_whole_run and data.settings.refine:
        # Outliers that were found to be signal are among these steps, and so will not be examined again.
        largest = float(np.fmax.reduce(np.diff(values), axis=None, initial=0))
        repair = replace(
            repair,
            watch=Watch(max(2 * largest, least) if may_have_spikes else math.inf, least, may_have_gaps),
        )
    return _with_twin(repair, variable), len(spikes)


def _with_twin(repair: Repair, variable: str) -> Repair:
    """A noisy variable that is changed everywhere, or whose noise follows it, must serve its own twin."""
    if repair.noise.sigma and not repair.noise.spread and (repair.is_needed or repair.noise.variance):
        return replace(repair, noise=replace(repair.noise, twin=twin_name(variable)))
    return repair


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
    some_points = [
        frames,
        *(np.arange(0, len(axis), len(axis) // 4 + 1) for axis in sample.grid.axes[1:]),
    ]
    has_tendency = any(highest_order([side], "t") for side in sides)
    open_inputs = {}
    if has_tendency and data.settings.refine:
        open_inputs = {name: sample.read(name, some_points) for name in inputs}
    rough = {name: values for name, values in open_inputs.items() if is_rough(values)}
    state_sigmas = {}
    for side in sides:
        if not rough or highest_order([side], "t") != 1:
            continue
        state = side.variables()[0]
        times = sample.grid.time.values[frames]
        response = response_to_inputs(sample.read(state, some_points), list(rough.values()), times)
        if any(response.timings):
            state_sigmas[state] = response.sigma
        for name, shown in zip(rough, response.timings, strict=True):
            if shown and name not in timing:
                timing[name] = shown
                sources[name] = f"as the response of '{state}' shows"

    guessed = []
    for name, values in open_inputs.items():
        if name not in timing and (name in averaged or changes_in_jumps(values)):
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


def mended(data: Rows, repairs: Repairs) -> Rows:
    """Return the `data` with trajectories that carry out these `repairs`, and serve the twins to match."""
    runs = list(data.runs)
    for index, run in enumerate(runs):
        own = {
            name: replace(repair, obstacles=find_obstacles(run.trajectory, name))
            if repair.bridges
            else repair
            for name, repair in repairs.get(run.vocabulary.trajectory, {}).items()
        }
        if own:
            trajectory = Repaired.of(run.trajectory, own, (data.settings.seed, index))
            noise = run.noise | {name: each.noise for name, each in own.items() if name in run.noise}
            runs[index] = replace(run, trajectory=trajectory, noise=noise)
    return replace(data, runs=runs)


def with_other_timing(observed: Rows, damage: Damage) -> Rows:
    """Mend the `observed` subsample for this `damage`, with each guessed timing moved to the other step."""
    repairs = {trajectory: dict(own) for trajectory, own in damage.repairs.items()}
    for own, name in itertools.product(repairs.values(), damage.guessed):
        own[name] = replace(own[name], timing="preceding" if damage.timing[name] == "held" else "held")
    return mended(observed, repairs)


def bridging_notes(observed: Rows, repaired: Rows, variables: Sequence[str]) -> list[str]:
    """Say how much of some `variables` is in the `repaired` subsample, and not in the `observed` one."""
    shares = []
    for variable in variables:
        before, after = (
            sum(int(np.isnan(run.trajectory.dataset[variable].values).sum()) for run in part.runs)
            for part in (observed, repaired)
        )
        if after < before:
            size = sum(run.trajectory.dataset[variable].size for run in observed.runs)
            shares.append(f"{100 * (before - after) / size:.2g}% of '{variable}'")
    return (
        [f"Short gaps were bridged: {', '.join(shares)}. {setting('repair', False)} leaves them."]
        if shares
        else []
    )


def notes_on_later_damage(record: Rows) -> list[str]:
    """Say what was mended only as the `record` streamed past."""
    found = {
        f"{kind} in '{name}'"
        for run in record.runs
        if isinstance(run.trajectory, Repaired)
        for name, repair in run.trajectory.repairs.items()
        for kind in (repair.watch.found if repair.watch else ())
    }
    if not found:
        return []
    return [
        f"Bridged as the record was read: {', '.join(sorted(found))}. {setting('repair', False)} leaves them."
    ]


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
