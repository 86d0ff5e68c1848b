"""`integrate`: run equations forward from a frame of the data."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from atmosindy.equation import Equation, EquationSystem, load_equation
from atmosindy.equation.equation import equations_in
from atmosindy.equation.expressions import with_values_of_constants
from atmosindy.forecast.holes import Filled
from atmosindy.forecast.integrators import INTEGRATORS, Integrator, Method
from atmosindy.forecast.problem import Problem, State, pose_problem
from atmosindy.forecast.restart import (
    choose_span,
    kept_leads,
    lead_notes,
    load_like_the_fit,
    settings_like_the_fit,
    time_labels,
)
from atmosindy.forecast.result import Forecast
from atmosindy.forecast.skill import score
from atmosindy.grids.geometry import Curvilinear
from atmosindy.grids.projections import REGRID
from atmosindy.grids.trajectory import Trajectory
from atmosindy.io.loading import Fields, kinds_of_data
from atmosindy.runtime.atomic import PathLike
from atmosindy.runtime.errors import InputError, setting, suggest
from atmosindy.runtime.progress import track
from atmosindy.settings.forecast import ForecastSettings
from atmosindy.settings.options import takes
from atmosindy.terms.units import coefficient_unit

# A field has blown up once it is this many times the data's largest value. Less would stop real growth.
BLOW_UP_FACTOR = 1e3


@takes(ForecastSettings)
def integrate(
    equations: Equation | PathLike | Sequence[Equation | EquationSystem | PathLike],
    fields: Fields,
    **options: Any,
) -> Forecast:
    """Integrate ∂ₜq = Σ wⱼ gⱼ for one field or a coupled set, and score it against the data and persistence.

    Args:
        equations: Equations, systems or their files, with one equation for each field to forecast.
        fields: The data: the initial state, every other field, the edges, and the truth.
        **options
    """
    settings = ForecastSettings.of(options)
    system = _gather_equations(equations)
    method = INTEGRATORS.get(settings.integrator)
    if method is None:
        raise InputError(
            f"Unknown integrator '{settings.integrator}'. {suggest(settings.integrator, INTEGRATORS)}"
        )
    if method.needs_poles:
        settings = replace(settings, max_latitude=90.0)
    settings = settings_like_the_fit(system, settings)

    members = load_like_the_fit(system, fields, settings)
    if settings.member >= len(members):
        raise InputError(
            f"{setting('member')} must be a whole number from 0 to the limit of {len(members) - 1}."
        )
    trajectory = members[settings.member]
    if isinstance(trajectory.grid.geometry, Curvilinear):
        raise InputError(
            f"A forecast cannot run on a curvilinear grid ({trajectory.grid.geometry.label}). The equations "
            f"hold on any grid, so give them data on latitudes and longitudes. {REGRID}"
        )
    notes = _input_notes(system, settings.member, len(members))
    notes += settings.without_effect(kinds_of_data(trajectory))
    notes += lead_notes(settings.lead, trajectory.grid.time)
    notes += lead_notes(settings.every, trajectory.grid.time, "every")

    if settings.orography and not settings.free:
        raise InputError(f"{setting('orography')} needs {setting('free', True)}. Add that, or leave it out.")
    if settings.free:
        return _run_free(system, trajectory, settings, notes)
    if trajectory.grid.stacked:
        raise InputError(
            f"These equations hold across several levels. Choose one with {setting('level')}, or run a whole "
            f"model with {setting('free', True)}."
        )
    span = choose_span(system, trajectory, settings)
    problem = pose_problem(system, Filled.of(trajectory), span.frames, settings.periodic, span.beyond)
    with np.errstate(over="ignore", invalid="ignore"):  # A blow-up is reported, not warned about.
        return _run_and_score(problem, method, span.notes + notes, settings)


def _gather_equations(sources: Any) -> list[Equation]:
    """Flatten equations, systems and their files into one list of equations."""
    if isinstance(sources, Equation | str | os.PathLike):
        sources = [sources]
    equations: list[Equation] = []
    for source in sources:
        if isinstance(source, str | os.PathLike):
            source = load_equation(source)
        equations.extend(map(with_values_of_constants, equations_in(source)))
    if not equations:
        raise InputError("No equation was given. Save one from a fit.")
    return equations


def _input_notes(equations: Sequence[Equation], member: int, member_count: int) -> list[str]:
    """Say which member of an ensemble is used, and which equations their fits did not trust."""
    notes = []
    if member_count > 1:
        notes.append(
            f"This is member {member} of {member_count}, counted from 0; {setting('member')} chooses another."
        )
    doubted = [
        f"{equation.lhs} ({equation.verdict or 'untrusted'})"
        for equation in equations
        if equation.trustworthy is False
    ]
    if doubted:
        notes.append(f"Not every equation is trustworthy: {', '.join(doubted)}.")
    return notes


def _run_free(
    system: list[Equation], trajectory: Trajectory, settings: ForecastSettings, notes: list[str]
) -> Forecast:
    try:
        from atmosindy.forecast.free.running import run_free
    except ImportError:
        raise InputError(f"{setting('free', True)} needs the weather extra: pip install ducc0") from None
    return run_free(system, trajectory, settings, notes)


def _run_and_score(
    problem: Problem, method: Method, notes: list[str], settings: ForecastSettings
) -> Forecast:
    """Integrate the problem, and score each field where it was not copied from the data."""
    integrator = method.build(problem)
    grid = problem.trajectory.grid
    kept = kept_leads(problem.leads, settings.every, grid.time)
    leads = problem.leads[kept]
    assert isinstance(problem.trajectory, Filled)
    data = _observed_states(replace(problem, trajectory=problem.trajectory.as_observed))
    start = problem.observed(problem.frames.start)
    if filled_in := int((np.isnan(data[:, 0]) & ~np.isnan(start)).sum()):
        notes = [
            *notes,
            f"Holes in the start ({filled_in:,} values) were filled. Scores count only observed values.",
        ]
    forecast, blow_up = _run(problem, integrator, data, start)

    labels = _output_labels(problem)
    if settings.every:
        forecast, data = forecast[:, kept], data[:, kept]
        labels[grid.time.name] = labels[grid.time.name][kept]

    area = grid.area_weights if settings.area_weighted else 1.0
    frame_count = int((kept < len(problem.frames)).sum())
    variables: dict[str, Any] = {}
    skill = {}
    persistence = {}
    for index, tendency in enumerate(problem.tendencies):
        if not tendency.shown:
            continue
        name = tendency.name
        predicted = forecast[index]
        observed = data[index]
        reading = problem.trajectory.readings.get(name)
        unit = coefficient_unit(name, "1", problem.vocabulary)
        if reading:
            # From the stored values to the working unit, in place because these are the largest arrays.
            for values in (predicted, observed):
                values *= reading.factor
                values += reading.offset
            unit = unit or reading.unit
        attributes = {"units": unit} if unit else {}
        variables[name] = (list(labels), predicted, attributes)
        variables[f"{name}_data"] = (list(labels), observed, attributes)

        copied = integrator.from_data[index]
        weights = np.broadcast_to(area * ~copied, copied.shape)
        truth = observed[:frame_count]
        skill[name] = score(predicted[:frame_count], truth, weights, leads)
        persistence[name] = score(np.broadcast_to(predicted[0], truth.shape), truth, weights, leads)

    notes = [*integrator.notes(), *notes, *problem.vocabulary.notes, *problem.vocabulary.findings]
    if problem.beyond:
        notes.append(f"Its last {len(kept) - frame_count} frames lie past the data, and are not scored.")
    return Forecast(
        fields=xr.Dataset(variables, labels),
        skill=skill,
        persistence=persistence,
        leads=leads.tolist(),
        time_unit=None if grid.time.unit == "1" else grid.time.unit,
        prescribed=problem.prescribed() if method.prescribes else [],
        blow_up=blow_up,
        notes=notes,
    )


def _observed_states(problem: Problem) -> np.ndarray:
    """The data as (field, lead, space...), with NaN at the leads past their end."""
    observed = np.stack([problem.observed(frame) for frame in problem.frames], axis=1)
    field_count, _, *space = observed.shape
    unknown = np.full((field_count, len(problem.beyond), *space), np.nan)
    return np.concatenate([observed, unknown], axis=1)


class _Run(NamedTuple):
    states: np.ndarray  # (field, lead, space...), NaN from a blow-up onwards
    blow_up: float | None  # the lead time at which it happened


def _run(problem: Problem, integrator: Integrator, data: np.ndarray, start: State) -> _Run:
    """Collect the integrator's states, until the last lead or a blow-up."""
    states = np.full_like(data, np.nan)
    states[:, 0] = start
    ceilings = []
    for tendency, observed in zip(problem.tendencies, data, strict=True):
        largest = np.nanmax(np.abs(observed), initial=0)
        if tendency.shown and largest > 0:
            ceilings.append(BLOW_UP_FACTOR * largest)
        else:
            ceilings.append(np.inf)

    leads = problem.leads
    last_observed = len(problem.frames) - 1
    for index, state in enumerate(track(integrator.states(), len(leads) - 1, "Forecasting"), start=1):
        bounded = np.stack([np.abs(field) < ceiling for field, ceiling in zip(state, ceilings, strict=True)])
        missing = np.isnan(data[:, min(index, last_observed)])
        if not (bounded | missing).all():
            return _Run(states, float(leads[index]))
        states[:, index] = state
    return _Run(states, None)


def _output_labels(problem: Problem) -> dict[str, xr.Variable]:
    """The coordinates of the forecast, with time first, labelled as the data's are."""
    trajectory = problem.trajectory
    time = trajectory.grid.time
    if problem.beyond:
        times = time_labels(trajectory, problem.frames.start, problem.leads)
    else:
        times = trajectory.coordinate(time, np.array(problem.frames))
    labels = {time.name: times}
    for axis in trajectory.grid.axes[1:]:
        labels[axis.name] = trajectory.coordinate(axis, np.arange(len(axis)))
    return labels
