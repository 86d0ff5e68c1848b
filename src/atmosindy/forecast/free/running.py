"""Step a closed system forward, and only then look at what the data did."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from atmosindy.cf.variables import STANDARD_GRAVITY
from atmosindy.equation import Equation
from atmosindy.forecast.free.closed_system import ClosedSystem, as_closed_system
from atmosindy.forecast.free.coupling import NEAR_GROUND, Coupling, model_grid, require_globe
from atmosindy.forecast.free.dynamics import Dynamics
from atmosindy.forecast.free.harmonics import Harmonics, highest_truncation
from atmosindy.forecast.free.output import as_dataset, frames_at_leads, output_leads
from atmosindy.forecast.free.scores import headlines, skills
from atmosindy.forecast.free.terrain import TerrainDynamics
from atmosindy.forecast.free.terrain_coupling import TerrainCoupling, orography_spectrum, read_orography
from atmosindy.forecast.free.time_steps import FILTER_DAYS, FILTER_ORDER, FilteredIntegrator
from atmosindy.forecast.restart import choose_start, start_notes, time_labels
from atmosindy.forecast.result import DAY, Forecast
from atmosindy.grids.geometry import Sphere
from atmosindy.grids.grid import PASCALS_PER_HECTOPASCAL, Grid
from atmosindy.grids.trajectory import Trajectory
from atmosindy.runtime.errors import InputError, setting
from atmosindy.runtime.progress import track
from atmosindy.runtime.threads import Map, default_threads, one_blas_thread, thread_map
from atmosindy.settings.forecast import ForecastSettings

# The default, T42, resolves weather systems. The cost rises faster than the cube of the truncation.
USUAL_TRUNCATION = 42
# The default falls below this only if the data's grid cannot resolve it.
COARSEST_TRUNCATION = 21
# A layer within this share of the pressure of a fitted level does not count as outside the fit.
LEVEL_TOLERANCE = 0.01


@one_blas_thread()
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
    with thread_map(settings.threads) as parallel_map, np.errstate(all="ignore"):
        dynamics, coupling = _build_model(equations, trajectory, settings, start, parallel_map)
        initial_state = coupling.initial_state(dynamics, start)
        initial_fields = coupling.on_data_grid(dynamics, initial_state)
        values_per_frame = sum(values.size for values in initial_fields.values())
        leads = output_leads(grid.time, start, settings, values_per_frame)
        fields = {
            name: np.full((len(leads), *values.shape), np.nan, np.float32)
            for name, values in initial_fields.items()
        }
        surface_pressure = np.full((len(leads), 1, *grid.shape[1:]), np.nan, np.float32)
        integrator = FilteredIntegrator(dynamics, _length_of_day(grid))
        states = integrator.states(initial_state, leads)
        for index, state in enumerate(track(states, len(leads), "Forecasting")):
            for name, values in coupling.on_data_grid(dynamics, state).items():
                fields[name][index] = values
            if isinstance(coupling, TerrainCoupling):
                surface_pressure[index] = coupling.surface_pressure(state)
        frames = frames_at_leads(grid.time, start, leads)
        truth = _read_truth(fields, frames, coupling, parallel_map)

    notes = [
        *_model_notes(equations, dynamics, integrator),
        *start_notes(trajectory, list(frames.values()), fitted_frames),
        *notes,
        *coupling.vocabulary.findings,
    ]
    if trajectory.averaged([str(name) for name in trajectory.dataset]):
        notes.append("The data are means over time, while the forecast is of instants.")

    output = dict(fields)
    if len(frames) > 1:
        for name, values in truth.items():
            output[f"{name}_data"] = values
    if isinstance(coupling, TerrainCoupling):
        output["ps"] = surface_pressure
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
    ground = _choose_ground(trajectory, settings, system, model, rigid)
    if ground is None:
        return Dynamics(system, harmonics, model, grid.geometry.radius, rigid, static, parallel_map), coupling
    dynamics = TerrainDynamics(system, harmonics, model, grid.geometry.radius, rigid, static, parallel_map)
    dynamics.stand_on(orography_spectrum(*ground, harmonics))
    return dynamics, TerrainCoupling(trajectory, harmonics, model)


def _choose_ground(
    trajectory: Trajectory, settings: ForecastSettings, system: ClosedSystem, model: Grid, rigid: bool
) -> tuple[Trajectory, str] | None:
    """The data and the variable that give the mountains, or None for a flat planet."""
    if settings.orography == "none":
        return None
    layers = model.levels.values if model.levels else np.zeros(1)
    reaches_the_top = len(layers) > 1 and math.isclose(layers[1], 3 * layers[0])
    is_whole = system.balances.keys() == {"Phi", "omega"} and "T" in system.scalars
    can_follow = is_whole and reaches_the_top and not rigid
    if settings.orography is None:
        own = trajectory.readings.get("Phis")
        return (trajectory, own.variable) if can_follow and own and not own.problem else None
    if not can_follow:
        raise InputError(
            f"{setting('orography')} needs equations for u, v and T with both balances, a surface that "
            "moves, and data that reach from 800 hPa or below to 200 hPa or above. Leave it out."
        )
    return read_orography(settings.orography)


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
    fields: dict[str, np.ndarray], frames: dict[int, int], coupling: Coupling, parallel_map: Map
) -> dict[str, np.ndarray]:
    """What the data did, for each forecast field that they can give, with NaN at the leads that they lack."""
    names = [name for name in fields if coupling.vocabulary.can_express(name)]
    truth = {name: np.full_like(fields[name], np.nan) for name in names}

    def read_frame(index: int) -> None:
        for name in names:
            truth[name][index] = coupling.read(name, frames[index])

    parallel_map(read_frame, list(frames))
    return truth


def _model_notes(
    equations: Sequence[Equation], dynamics: Dynamics, integrator: FilteredIntegrator
) -> list[str]:
    """Everything that the model does which is not in the equation file."""
    truncation = dynamics.harmonics.truncation
    if integrator.day == DAY:
        step = f"{integrator.shortest_step / 60:.0f} min"
    else:
        step = f"{integrator.shortest_step:.3g}"
    scheme = "semi-implicit" if dynamics.has_surface else "RK4"
    notes = [
        f"Spherical harmonics at truncation T{truncation}, and {scheme} steps of {step} or more. A filter "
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
        given.extend(
            f"{term.name} in {equation.lhs}" for term in equation.terms if term.given and not term.source
        )
    if given:
        notes.append(f"Given, not found in data: {', '.join(given)}.")
    return notes


def _layers_note(dynamics: Dynamics) -> str:
    if isinstance(dynamics, TerrainDynamics):
        return (
            f"{len(dynamics.levels)} even layers of σ follow the orography, which is smoothed and reaches "
            f"{dynamics.ground.max() / STANDARD_GRAVITY:,.0f} m. The global mass is restored after each "
            "step. The output is the analysis plus the model's change."
        )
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
