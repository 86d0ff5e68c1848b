"""Step a closed system forward, and only then look at what the data did."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from atmosindy.equation import Equation
from atmosindy.forecast.free.closed_system import as_closed_system
from atmosindy.forecast.free.coupling import NEAR_GROUND, Coupling, model_grid, require_globe
from atmosindy.forecast.free.dynamics import WIND_AND_SCALAR_ROWS, WIND_ROWS, Dynamics
from atmosindy.forecast.free.harmonics import Harmonics, highest_truncation
from atmosindy.forecast.free.output import as_dataset, frames_at_leads, output_leads
from atmosindy.forecast.free.scores import headlines, skills
from atmosindy.forecast.problem import PASCALS_PER_HECTOPASCAL
from atmosindy.forecast.restart import choose_start, start_notes, time_labels
from atmosindy.forecast.result import DAY, Forecast
from atmosindy.forecast.stepping import RungeKutta, fastest_mode, field_sizes
from atmosindy.grids.geometry import Sphere
from atmosindy.grids.grid import Grid
from atmosindy.grids.trajectory import Trajectory
from atmosindy.runtime.errors import InputError, setting
from atmosindy.runtime.progress import track
from atmosindy.runtime.threads import Map, default_threads, thread_map
from atmosindy.settings.forecast import ForecastSettings

# The default, T42, resolves weather systems. The cost rises faster than the cube of the truncation.
USUAL_TRUNCATION = 42
# The default falls below this only if the data's grid cannot resolve it.
COARSEST_TRUNCATION = 21
# Step × fastest rate. RK4 is stable up to 2.8, and the flow may quicken within a day.
COURANT_NUMBER = 2.2
# This keeps the steps accurate when stability alone would allow very long ones.
FEWEST_STEPS_A_DAY = 24
# This bounds the time spent. A system that needs more at its start is refused as too stiff.
MOST_STEPS_A_DAY = 2000
# The filter damps total wavenumber n at the rate (n / truncation)^FILTER_ORDER, in units of 1 / FILTER_DAYS.
# A high order spares all but the shortest waves.
FILTER_ORDER = 16
# The e-folding time of the shortest wave. A longer one damps less, and lets more noise gather there.
FILTER_DAYS = 0.03
# A field has blown up once its norm is this many times its first. Less would stop real growth.
BLOW_UP_FACTOR = 100
# Power iterations for the fastest rate. It is estimated only once a day, so more can be afforded than usual.
RATE_ITERATIONS = 20
# The share of its size by which each field is moved in those iterations: well above single precision.
NUDGE = 1e-3
# Each part of the wind is nudged as if it were at least this share of the larger part.
FAINTEST_WIND = 0.02
# Evaluations of the rate that let the lid's Φ settle first, or its change would pass for a rate.
LID_SETTLING_CALLS = 3
# A layer within this share of the pressure of a fitted level does not count as outside the fit.
LEVEL_TOLERANCE = 0.01


def run_free(
    equations: Sequence[Equation], trajectory: Trajectory, settings: ForecastSettings, notes: list[str]
) -> Forecast:
    """Run a closed system on the globe from one frame, and score it at the times that the data hold.

    Args:
        equations: The closed system.
        trajectory: The data, on a global grid.
        settings: The forecast's settings.
        notes: Sentences to add to the result's notes.
    """
    grid = trajectory.grid
    start, fitted_frames = choose_start(equations, trajectory, settings.start)
    with thread_map(settings.threads) as parallel_map, np.errstate(over="ignore", invalid="ignore"):
        dynamics, coupling = _build_model(equations, trajectory, settings, start, parallel_map)
        initial_state = coupling.initial_state(dynamics, start)
        initial_fields = coupling.on_data_grid(dynamics, initial_state)
        values_per_frame = sum(values.size for values in initial_fields.values())
        leads = output_leads(grid.time, start, settings, values_per_frame)
        fields = {
            name: np.full((len(leads), *values.shape), np.nan, np.float32)
            for name, values in initial_fields.items()
        }
        integrator = _FilteredIntegrator(dynamics, _length_of_day(grid))
        states = integrator.states(initial_state, leads)
        for index, state in enumerate(track(states, len(leads), "Forecasting")):
            for name, values in coupling.on_data_grid(dynamics, state).items():
                fields[name][index] = values

    frames = frames_at_leads(grid.time, start, leads)
    truth = _read_truth(fields, frames, coupling)
    notes = [
        *_model_notes(equations, dynamics, integrator),
        *start_notes(trajectory, list(frames.values()), fitted_frames),
        *notes,
        *coupling.vocabulary.findings,
    ]
    caveats = trajectory.caveats([str(name) for name in trajectory.dataset])
    if any("statistics over time" in caveat for caveat in caveats):
        notes.append("The data are means over time, while the forecast is of instants.")

    output = dict(fields)
    if len(frames) > 1:
        for name, values in truth.items():
            output[f"{name}_data"] = values
    area = grid.area_weights if settings.area_weighted else np.ones_like(grid.area_weights)
    skill, persistence = skills(fields, truth, list(frames), area, leads)
    return Forecast(
        fields=as_dataset(output, coupling, time_labels(trajectory, start, leads)),
        skill=skill,
        persistence=persistence,
        leads=leads.tolist(),
        time_unit=None if grid.time.unit == "1" else grid.time.unit,
        prescribed=[],
        blow_up=integrator.blow_up,
        notes=notes,
        headlines=headlines(fields, truth, coupling, area),
    )


def _build_model(
    equations: Sequence[Equation],
    trajectory: Trajectory,
    settings: ForecastSettings,
    start: int,
    parallel_map: Map,
) -> tuple[Dynamics, Coupling]:
    grid = trajectory.grid
    require_globe(grid)
    assert isinstance(grid.geometry, Sphere)
    harmonics = Harmonics(
        _choose_truncation(grid, settings.truncation), settings.threads or default_threads()
    )
    model = model_grid(grid, harmonics, settings.layers)
    coupling = Coupling(trajectory, harmonics, model)
    system = as_closed_system(equations, model, _static_names(trajectory))
    # A column that stops short of the ground has no surface to move.
    rigid = settings.lower_boundary == "rigid" or coupling.levels[-1] < NEAR_GROUND
    static = {
        name: harmonics.to_grid(coupling.to_layers(name, coupling.spectrum(name, start)))
        for name in system.static
    }
    dynamics = Dynamics(system, harmonics, model, grid.geometry.radius, rigid, static, parallel_map)
    return dynamics, coupling


def _choose_truncation(grid: Grid, requested: int | None) -> int:
    _, latitude_count, longitude_count = grid.shape
    finest = highest_truncation(latitude_count, longitude_count)
    if not requested:
        # A spectral model's own grid has three points to its shortest wave, and nothing finer to start from.
        unaliased = (longitude_count - 1) // 3
        return min(USUAL_TRUNCATION, finest, max(unaliased, COARSEST_TRUNCATION))
    if requested > finest:
        raise InputError(
            f"This grid resolves a truncation of at most {finest}. Lower {setting('truncation')}."
        )
    return requested


def _static_names(trajectory: Trajectory) -> list[str]:
    """The fields of the data that have no time axis, and so may be held fixed."""
    time = trajectory.grid.time
    names = []
    for name, reading in trajectory.readings.items():
        if reading.problem or time.name in trajectory.dataset.variables[reading.variable].dims:
            continue
        # In a single frame even the weather may lack a time axis, so standard fields do not count there.
        if len(time) > 1 or not reading.standard:
            names.append(name)
    return names


def _length_of_day(grid: Grid) -> float:
    """A day in the working unit of time. Where that is not the second, it is one rotation of the sphere."""
    if grid.time.unit == "s":
        return DAY
    rotation = getattr(grid.geometry, "rotation", 0) or 1
    return 2 * np.pi / abs(rotation)


def _read_truth(
    fields: dict[str, np.ndarray], frames: dict[int, int], coupling: Coupling
) -> dict[str, np.ndarray]:
    """What the data did, for each forecast field that they can give, with NaN at the leads that they lack."""
    truth = {}
    for name, values in fields.items():
        if coupling.vocabulary.can_express(name):
            truth[name] = np.full_like(values, np.nan)
            for index, frame in frames.items():
                truth[name][index] = coupling.read(name, frame)
    return truth


class _FilteredIntegrator:
    """Takes classical RK4 steps and filters after each. The length of a step is chosen again every day."""

    def __init__(self, dynamics: Dynamics, day: float) -> None:
        self.dynamics = dynamics
        self.day = day
        self.blow_up: float | None = None
        self.shortest_step = day

    def states(self, state: np.ndarray, leads: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the state at each lead, beginning with the initial one. At a blow-up, record it and stop."""
        harmonics = self.dynamics.harmonics
        damping_rates = (harmonics.degrees / harmonics.truncation) ** FILTER_ORDER / (FILTER_DAYS * self.day)
        norms = _row_norms(state)
        norms[WIND_ROWS] = norms[WIND_ROWS].sum()  # Either part of the wind may grow from nothing.
        ceilings = np.where(norms > 0, BLOW_UP_FACTOR * norms, np.inf)
        longest_step = 0.0
        next_estimate = 0.0
        yield state
        for begin, end in pairwise(leads):
            if begin >= next_estimate:
                longest_step = self._longest_step(state, is_first=begin == 0)
                next_estimate = begin + self.day
            step_count = math.ceil((end - begin) / longest_step)
            step = (end - begin) / step_count
            self.shortest_step = min(self.shortest_step, step)
            scheme = RungeKutta(None, step)
            damping = np.exp(-step * damping_rates)
            for index in range(step_count):
                state = scheme.advance(self.dynamics.rate, begin + index * step, state)
                state *= damping
                if not (_row_norms(state) <= ceilings).all():  # Written so that NaN fails too.
                    self.blow_up = float(begin + (index + 1) * step)
                    return
            yield state

    def _longest_step(self, state: np.ndarray, is_first: bool) -> float:
        """The longest stable step from this state, within the limits on the number of steps a day."""

        def real_rate(time: float, real_state: np.ndarray) -> np.ndarray:
            return self.dynamics.rate(time, real_state.view(complex)).view(float)

        for _ in range(LID_SETTLING_CALLS):
            self.dynamics.rate(0, state)
        real_state = state.view(float)
        direction = np.random.default_rng(0).standard_normal(real_state.shape)
        # A start without divergence has only rounding there, so nudge it by the size of the whole wind.
        least_sizes = np.zeros((len(state), 1, 1))
        least_sizes[WIND_ROWS] = FAINTEST_WIND * field_sizes(real_state[WIND_ROWS]).max()
        mode = fastest_mode(real_rate, 0.0, real_state, direction, RATE_ITERATIONS, NUDGE, least_sizes)
        steps = mode.rate * self.day / COURANT_NUMBER
        if is_first and not steps <= MOST_STEPS_A_DAY:
            raise InputError(
                f"The system is too stiff, or undefined on this state: it needs {steps:.3g} steps a day, and "
                f"the limit is {MOST_STEPS_A_DAY:,}. Check its coefficients, or lower "
                f"{setting('truncation')}."
            )
        if not np.isfinite(steps):
            return self.day / FEWEST_STEPS_A_DAY
        return self.day / min(max(steps, FEWEST_STEPS_A_DAY), MOST_STEPS_A_DAY)


def _row_norms(state: np.ndarray) -> np.ndarray:
    return np.linalg.norm(state[WIND_AND_SCALAR_ROWS], axis=(1, 2))


def _model_notes(
    equations: Sequence[Equation], dynamics: Dynamics, integrator: _FilteredIntegrator
) -> list[str]:
    """Everything that the model does which is not in the equation file."""
    truncation = dynamics.harmonics.truncation
    if integrator.day == DAY:
        step = f"{integrator.shortest_step / 60:.0f} min"
    else:
        step = f"{integrator.shortest_step:.3g}"
    notes = [
        f"Spherical harmonics at truncation T{truncation}, and RK4 with steps of {step} or more. A filter "
        f"damps wavenumber n at the rate (n/{truncation})^{FILTER_ORDER} per {FILTER_DAYS:g} days."
    ]
    if "div" in dynamics.system.tendencies:
        notes.append("The winds are inverted from the vorticity and the divergence.")
    elif "zeta" in dynamics.system.tendencies:
        notes.append("The winds are inverted from the vorticity.")
    if len(dynamics.levels) > 1:
        notes.append(_layers_note(dynamics))
        notes.extend(_fitted_levels_notes(equations, dynamics.levels / PASCALS_PER_HECTOPASCAL))
    given: list[str] = []
    for equation in equations:
        given.extend(f"{term.name} in {equation.lhs}" for term in equation.terms if term.given)
    if given:
        notes.append(f"Given, not found in data: {', '.join(given)}.")
    return notes


def _layers_note(dynamics: Dynamics) -> str:
    half_depth = dynamics.layer_depth / 2
    top = round(float(dynamics.levels[0] - half_depth)) / PASCALS_PER_HECTOPASCAL
    bottom = round(float(dynamics.levels[-1] + half_depth)) / PASCALS_PER_HECTOPASCAL
    layers = f"{len(dynamics.levels)} even layers from {top:g} to {bottom:g} hPa."
    if dynamics.rigid:
        boundary = "a rigid lid, ω = 0"
    elif dynamics.has_surface:
        boundary = "a free surface over flat ground: Φ there follows the surface pressure"
    else:
        return layers
    return f"{layers} ω = 0 at the top. The lower boundary is {boundary}. There is no orography."


def _fitted_levels_notes(equations: Sequence[Equation], layers: np.ndarray) -> list[str]:
    """A warning if the layers, in hPa, reach above or below the levels that the equations were fitted on."""
    fitted: list[float] = []
    for equation in equations:
        levels: Any = equation.data.levels or [equation.settings.get("level")]
        fitted.extend(level for level in levels if isinstance(level, int | float))
    if not fitted:
        return []
    top = min(fitted)
    bottom = max(fitted)
    if layers[0] < (1 - LEVEL_TOLERANCE) * top or layers[-1] > (1 + LEVEL_TOLERANCE) * bottom:
        return [f"It runs outside the levels that were fitted, which are {top:g} to {bottom:g} hPa."]
    return []
