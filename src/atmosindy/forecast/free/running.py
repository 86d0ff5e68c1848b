"""Step a closed system forward, and only then look at what the data did."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from atmosindy.equation import Equation
from atmosindy.forecast.free.closed_system import close
from atmosindy.forecast.free.coupling import NEAR_GROUND, Coupling, model_grid, require_globe
from atmosindy.forecast.free.dynamics import Dynamics
from atmosindy.forecast.free.harmonics import Harmonics, highest_truncation
from atmosindy.forecast.free.scores import headlines, skills
from atmosindy.forecast.restart import choose_start, lead_time, require_room, start_notes, time_labels
from atmosindy.forecast.result import Forecast
from atmosindy.forecast.stepping import fastest_rate, field_sizes
from atmosindy.grids.geometry import Sphere
from atmosindy.grids.trajectory import Trajectory
from atmosindy.runtime.errors import InputError, setting
from atmosindy.runtime.progress import track
from atmosindy.runtime.threads import Map, default_threads, thread_map
from atmosindy.settings.forecast import ForecastSettings
from atmosindy.terms.units import coefficient_unit

DAY = 86400.0
USUAL_TRUNCATION, COARSEST_TRUNCATION = 42, 21
COURANT_NUMBER = 2.2  # Step × fastest rate. RK4 is stable up to 2.8, and the flow may quicken within a day.
FEWEST_STEPS_A_DAY, MOST_STEPS_A_DAY = 24, 2000
# The filter damps total wavenumber n at the rate (n / truncation)^FILTER_ORDER, in units of FILTER_DAYS.
FILTER_ORDER, FILTER_DAYS = 16, 0.03
BLOW_UP_FACTOR = 100
MOST_OUTPUT_VALUES = 2**27  # Beyond this, frames are a day apart in place of six hours.
RATE_ITERATIONS = 20
NUDGE, FAINTEST_WIND = 1e-3, 0.02  # of each field, well above single precision; of the wind's larger part


def run_free(
    equations: Sequence[Equation], trajectory: Trajectory, settings: ForecastSettings, notes: list[str]
) -> Forecast:
    grid, (start, seen) = trajectory.grid, choose_start(equations, trajectory, settings.start)
    with thread_map(settings.threads) as run, np.errstate(over="ignore", invalid="ignore"):
        dynamics, coupling = _build(equations, trajectory, settings, start, run)
        state = coupling.initial_state(dynamics, start)
        initial = coupling.on_data_grid(dynamics, state)
        leads = _leads(trajectory, start, settings, sum(one.size for one in initial.values()))
        fields = {
            name: np.full((len(leads), *one.shape), np.nan, np.float32) for name, one in initial.items()
        }
        stepper = _Stepper(
            dynamics,
            DAY if grid.time.unit == "s" else 2 * np.pi / abs(getattr(grid.geometry, "rotation", 0) or 1),
        )
        for index, reached in enumerate(track(stepper.states(state, leads), len(leads), "Forecasting")):
            for name, values in coupling.on_data_grid(dynamics, reached).items():
                fields[name][index] = values

    lapses = grid.time.values - grid.time.values[start]
    frames = {
        i: int(at[0])
        for i, lead in enumerate(leads)
        if len(at := np.flatnonzero(np.abs(lapses - lead) <= 1e-6 * leads[-1]))
    }
    truth = {
        name: np.full_like(values, np.nan)
        for name, values in fields.items()
        if coupling.vocabulary.can_express(name)
    }
    for name, values in truth.items():
        for index, frame in frames.items():
            values[index] = coupling.read(name, frame)
    notes = [
        *_choices(equations, dynamics, stepper),
        *start_notes(trajectory, list(frames.values()), seen),
        *notes,
    ]
    if any("statistics over time" in one for one in trajectory.caveats(list(map(str, trajectory.dataset)))):
        notes.append("The data are means over time, while the forecast is of instants.")
    area = grid.area_weights**settings.area_weighted
    stored = fields | {f"{name}_data": values for name, values in truth.items() if len(frames) > 1}
    return Forecast(
        _as_stored(stored, coupling, time_labels(trajectory, start, leads)),
        *skills(fields, truth, list(frames), area, leads),
        leads.tolist(),
        None if grid.time.unit == "1" else grid.time.unit,
        [],
        stepper.blow_up,
        notes,
        headlines(fields, truth, coupling, area),
    )


def _build(
    equations: Sequence[Equation], trajectory: Trajectory, settings: ForecastSettings, start: int, run: Map
) -> tuple[Dynamics, Coupling]:
    require_globe(grid := trajectory.grid)
    assert isinstance(grid.geometry, Sphere)
    finest = highest_truncation(*grid.shape[1:])
    if (settings.truncation or 0) > finest:
        raise InputError(
            f"This grid resolves a truncation of at most {finest}. Lower {setting('truncation')}."
        )
    # A spectral model's own grid has three points to its shortest wave, and nothing finer to start from.
    usual = min(USUAL_TRUNCATION, finest, max((grid.shape[2] - 1) // 3, COARSEST_TRUNCATION))
    harmonics = Harmonics(settings.truncation or usual, settings.threads or default_threads())
    model = model_grid(grid, harmonics, settings.layers)
    coupling, variables = Coupling(trajectory, harmonics, model), trajectory.dataset.variables
    fixed = [
        n
        for n, one in trajectory.readings.items()
        if not one.problem and grid.time.name not in variables[one.variable].dims
    ]
    closure = close(
        equations,
        model,
        fixed if len(grid.time) > 1 else [n for n in fixed if not trajectory.readings[n].standard],
    )
    # A column that stops short of the ground has no surface to move.
    rigid = settings.lower_boundary == "rigid" or coupling.levels[-1] < NEAR_GROUND
    static = {
        name: harmonics.to_grid(coupling.to_layers(name, coupling.spectrum(name, start)))
        for name in closure.static
    }
    return Dynamics(closure, harmonics, model, grid.geometry.radius, rigid, static, run), coupling


def _leads(trajectory: Trajectory, start: int, settings: ForecastSettings, values_a_frame: int) -> np.ndarray:
    """Every six hours and the end. Within a day, or without a clock, the data's own frames too."""
    time = trajectory.grid.time
    later = time.values[start:] - time.values[start]
    if settings.lead and settings.steps:
        raise InputError(f"Give {setting('lead')} or {setting('steps')}, not both.")
    end = lead_time(settings.lead, time) if settings.lead else (settings.steps or 0) * time.step or later[-1]
    if not end or len(time) == 1 and not settings.lead:
        raise InputError(f"No frame follows the start. Say how far to go, as with {setting('lead', '48h')}.")
    step = DAY / 4 if values_a_frame * end * 4 / DAY < MOST_OUTPUT_VALUES else DAY
    step = step if time.unit == "s" else end
    require_room(int(values_a_frame * (end / step + 1)) // 2)
    own = later[later < end] if time.unit != "s" or end < DAY else []
    leads = np.unique([*np.arange(0, end, step), *own, end])
    return leads[np.diff(leads, append=np.inf) > 1e-6 * end]


class _Stepper:
    """Classical RK4, with the filter applied after each step."""

    def __init__(self, dynamics: Dynamics, day: float) -> None:
        self.dynamics, self.day = dynamics, day
        self.blow_up: float | None = None
        self.shortest = day

    def states(self, state: np.ndarray, leads: np.ndarray) -> Iterator[np.ndarray]:
        harmonics, rate = self.dynamics.harmonics, self.dynamics.rate
        damping = (harmonics.degrees / harmonics.truncation) ** FILTER_ORDER / (FILTER_DAYS * self.day)
        sizes = np.linalg.norm(state[:-1], axis=(1, 2))
        sizes[:2] = sizes[:2].sum()
        ceilings, longest, due = np.where(sizes > 0, BLOW_UP_FACTOR * sizes, np.inf), 0.0, 0.0
        yield state
        for begin, end in zip(leads, leads[1:], strict=False):
            if begin >= due:
                longest, due = self._longest_step(state, first=not begin), begin + self.day
            count = math.ceil((end - begin) / longest)
            step = (end - begin) / count
            self.shortest = min(self.shortest, step)
            for done in range(1, count + 1):
                first = rate(0, state)
                second = rate(0, state + step / 2 * first)
                third = rate(0, state + step / 2 * second)
                state = state + step / 6 * (first + 2 * (second + third) + rate(0, state + step * third))
                state *= np.exp(-step * damping)
                if not (np.linalg.norm(state[:-1], axis=(1, 2)) <= ceilings).all():
                    self.blow_up = float(begin + done * step)
                    return
            yield state

    def _longest_step(self, state: np.ndarray, first: bool) -> float:
        def rate(time: float, real: np.ndarray) -> np.ndarray:
            return self.dynamics.rate(time, real.view(complex)).view(float)

        for _ in range(3):  # The lid's Φ must have settled, or its change would pass for a rate.
            self.dynamics.rate(0, state)
        probe = np.random.default_rng(0).standard_normal(state.view(float).shape)
        # A start without divergence has only rounding there, so nudge it by the size of the whole wind.
        least = np.zeros((len(state), 1, 1))
        least[:2] = FAINTEST_WIND * field_sizes(state[:2].view(float)).max()
        fastest = fastest_rate(rate, 0.0, state.view(float), probe, RATE_ITERATIONS, NUDGE, least)[0]
        steps = fastest * self.day / COURANT_NUMBER
        if first and not steps <= MOST_STEPS_A_DAY:
            raise InputError(
                f"The system is too stiff, or undefined on this state: it needs {steps:.3g} steps a day, and "
                f"the limit is {MOST_STEPS_A_DAY:,}. Check its coefficients, or lower "
                f"{setting('truncation')}."
            )
        return self.day / (
            min(max(steps, FEWEST_STEPS_A_DAY), MOST_STEPS_A_DAY)
            if np.isfinite(steps)
            else FEWEST_STEPS_A_DAY
        )


def _choices(equations: Sequence[Equation], dynamics: Dynamics, stepper: _Stepper) -> list[str]:
    """Everything that the model does which is not in the equation file."""
    harmonics, closure = dynamics.harmonics, dynamics.closure
    step = f"{stepper.shortest / 60:.0f} min" if stepper.day == DAY else f"{stepper.shortest:.3g}"
    notes = [
        f"Spherical harmonics at truncation T{harmonics.truncation}, and RK4 with steps of {step} or more. A "
        f"filter damps wavenumber n at the rate (n/{harmonics.truncation})^{FILTER_ORDER} per "
        f"{FILTER_DAYS:g} days."
    ]
    if "zeta" in closure.tendencies:
        notes.append(
            "The winds are inverted from the vorticity"
            + " and the divergence" * ("div" in closure.tendencies)
            + "."
        )
    if len(dynamics.levels) > 1:
        top, bottom = (dynamics.levels[[0, -1]] + np.array([-0.5, 0.5]) * dynamics.depth).round() / 100
        lid = (
            "a rigid lid, ω = 0"
            if dynamics.rigid
            else "a free surface over flat ground: Φ there follows the surface pressure"
        )
        boundary = f" ω = 0 at the top. The lower boundary is {lid}. There is no orography." * bool(
            dynamics.rigid or dynamics.has_surface
        )
        notes.append(f"{len(dynamics.levels)} even layers from {top + 0:g} to {bottom:g} hPa.{boundary}")
        spans: list[Any] = [one.data.levels or [one.settings.get("level")] for one in equations]
        fitted = [level for span in spans for level in span if isinstance(level, int | float)]
        if fitted and (dynamics.levels[0] < 99 * min(fitted) or dynamics.levels[-1] > 101 * max(fitted)):
            notes.append(
                f"It runs outside the levels that were fitted, which are {min(fitted):g} to {max(fitted):g} "
                "hPa."
            )
    if given := [f"{term.name} in {one.lhs}" for one in equations for term in one.terms if term.given]:
        notes.append(f"Given, not found in data: {', '.join(given)}.")
    return notes


def _as_stored(fields: dict[str, np.ndarray], coupling: Coupling, times: xr.Variable) -> xr.Dataset:
    """On the input's own labels, in its own order."""
    trajectory, grid = coupling.trajectory, coupling.trajectory.grid
    axes = [grid.levels, *grid.axes[1:]] if grid.levels else list(grid.axes[1:])
    labels: dict[Any, xr.Variable] = {grid.time.name: times}
    picks = []
    for axis in axes:
        used = np.array(grid.fitted) if axis is grid.levels else np.arange(len(axis))
        order = np.argsort(axis.stored[used])
        labels[axis.name] = trajectory.coordinate(axis, used[order])
        picks.append(order)
    dimensions = max((one.dims for one in trajectory.dataset.values()), key=len)
    variables = {}
    for name, values in fields.items():
        field = name.removesuffix("_data")
        unit = coefficient_unit(field, "1", coupling.vocabulary) or {"Phi": "m2 s-2"}.get(field)
        ordered = (values if grid.levels else values[:, 0])[np.ix_(np.arange(len(values)), *picks)]
        variables[name] = (list(labels), ordered, {"units": unit} if unit else {})
    return xr.Dataset(variables, labels).transpose(..., *dimensions, missing_dims="ignore")
