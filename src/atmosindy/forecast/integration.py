"""`integrate`: run equations forward from a frame of the data."""

from __future__ import annotations

import os
import pkgutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import xarray as xr

from atmosindy.equation import Equation, EquationSystem, load_equation
from atmosindy.equation.equation import equations_in
from atmosindy.forecast.problem import Problem, State, pose
from atmosindy.forecast.restart import choose_span, like_the_fit, load_like_the_fit, time_labels
from atmosindy.forecast.result import Forecast
from atmosindy.forecast.skill import score
from atmosindy.grids.trajectory import Trajectory
from atmosindy.io.loading import Fields
from atmosindy.runtime.atomic import PathLike
from atmosindy.runtime.errors import InputError, setting, suggest
from atmosindy.runtime.progress import track
from atmosindy.settings.forecast import ForecastSettings
from atmosindy.settings.options import takes
from atmosindy.terms.units import coefficient_unit

BLOW_UP_FACTOR = 1e3


class Integrator(Protocol):
    from_data: np.ndarray  # (field, space...): the cells that were ever copied from the data

    def states(self) -> Iterator[State]: ...
    def notes(self) -> list[str]: ...


@dataclass(frozen=True)
class Method:
    """An integrator, named as "module:callable" and imported only when it is chosen.

    The simulators' own integrators live with the simulators, which the core must not load.
    """

    address: str
    prescribes: bool = False  # whether fields without an equation come from the data
    needs_poles: bool = False

    def build(self, problem: Problem) -> Integrator:
        integrator: Integrator = pkgutil.resolve_name(self.address)(problem)
        return integrator


INTEGRATORS = {
    "rk4": Method("atmosindy.forecast.rk4:Rk4", prescribes=True),
    "pyqg": Method("atmosindy.experiments.simulators.in_pyqg:InPyqg"),
    "dedalus": Method("atmosindy.experiments.simulators.simulation:dedalus_integrator", needs_poles=True),
}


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
    given: Any = [equations] if isinstance(equations, Equation | str | os.PathLike) else equations
    loaded = [load_equation(one) if isinstance(one, str | os.PathLike) else one for one in given]
    system = [equation for one in loaded for equation in equations_in(one)]
    if not system:
        raise InputError("No equation was given. Save one from a fit.")
    if (method := INTEGRATORS.get(settings.integrator)) is None:
        raise InputError(
            f"Unknown integrator '{settings.integrator}'. {suggest(settings.integrator, INTEGRATORS)}"
        )
    settings = like_the_fit(system, replace(settings, max_latitude=90.0) if method.needs_poles else settings)
    runs, member = load_like_the_fit(system, fields, settings), settings.member
    if member >= len(runs):
        raise InputError(
            f"{setting('member')} must be a whole number from 0 to the limit of {len(runs) - 1}."
        )
    notes = [
        f"This is member {member} of {len(runs)}, counted from 0; {setting('member')} chooses another."
    ] * bool(runs[1:])
    if doubted := [f"{one.lhs} ({one.verdict or 'untrusted'})" for one in system if one.trustworthy is False]:
        notes.append(f"Not every equation is trustworthy: {', '.join(doubted)}.")
    if settings.free:
        return _run_free(system, runs[member], settings, notes)
    if runs[member].grid.stacked:
        raise InputError(
            f"These equations hold across several levels. Choose one with {setting('level')}, or run a whole "
            f"model with {setting('free', True)}."
        )
    span = choose_span(system, runs[member], settings)
    problem = pose(system, runs[member], span.frames, settings.periodic, span.beyond)
    with np.errstate(over="ignore", invalid="ignore"):  # A blow-up is reported, not warned about.
        return _run(
            problem, method.build(problem), method.prescribes, span.notes + notes, settings.area_weighted
        )


def _run_free(
    system: list[Equation], trajectory: Trajectory, settings: ForecastSettings, notes: list[str]
) -> Forecast:
    try:
        from atmosindy.forecast.free.running import run_free
    except ImportError:
        raise InputError(f"{setting('free', True)} needs the weather extra: pip install ducc0") from None
    return run_free(system, trajectory, settings, notes)


def _run(
    problem: Problem, integrator: Integrator, takes_data: bool, notes: list[str], by_area: bool
) -> Forecast:
    trajectory, grid, known = problem.trajectory, problem.trajectory.grid, len(problem.frames)
    data = np.stack([problem.observed(frame) for frame in problem.frames], axis=1)
    data = np.concatenate([data, np.full((len(data), len(problem.beyond), *data.shape[2:]), np.nan)], axis=1)
    forecast = np.full_like(data, np.nan)
    forecast[:, 0] = data[:, 0]
    ceilings = [BLOW_UP_FACTOR * np.nanmax(np.abs(field), initial=0) or np.inf for field in data]
    ceilings = [most if one.shown else np.inf for most, one in zip(ceilings, problem.tendencies, strict=True)]
    leads, blow_up = problem.times - problem.times[0], None
    for index, state in enumerate(track(integrator.states(), len(leads) - 1, "Forecasting"), start=1):
        bounded = (np.abs(field) < ceiling for field, ceiling in zip(state, ceilings, strict=True))
        if not (np.stack(list(bounded)) | np.isnan(data[:, min(index, known - 1)])).all():
            blow_up = float(leads[index])
            break
        forecast[:, index] = state

    area = grid.area_weights if by_area else 1.0
    positions = [np.array(problem.frames), *(np.arange(len(axis)) for axis in grid.axes[1:])]
    labels = {
        axis.name: trajectory.coordinate(axis, at) for axis, at in zip(grid.axes, positions, strict=True)
    }
    if problem.beyond:
        labels[grid.time.name] = time_labels(trajectory, problem.frames.start, leads)
        notes.append(f"Its last {len(problem.beyond)} frames lie past the data, and are not scored.")
    variables: dict[str, Any] = {}
    skill, persistence = {}, {}
    for tendency, ours, theirs, copied in zip(
        problem.tendencies, forecast, data, integrator.from_data, strict=True
    ):
        if not tendency.shown:
            continue
        name, weights = tendency.name, np.broadcast_to(area * ~copied, copied.shape)
        attributes = {}
        if reading := trajectory.readings.get(name):
            for values in (ours, theirs):
                values *= reading.factor
                values += reading.offset
        if unit := coefficient_unit(name, "1", problem.vocabulary) or reading and reading.unit:
            attributes["units"] = unit
        variables |= {
            name: (list(labels), ours, attributes),
            f"{name}_data": (list(labels), theirs, attributes),
        }
        truth = theirs[:known]
        skill[name] = score(ours[:known], truth, weights, leads)
        persistence[name] = score(np.broadcast_to(truth[0], truth.shape), truth, weights, leads)
    prescribed = problem.prescribed() if takes_data else []
    unit = None if grid.time.unit == "1" else grid.time.unit
    dataset = xr.Dataset(variables, labels)
    return Forecast(
        dataset, skill, persistence, leads.tolist(), unit, prescribed, blow_up, integrator.notes() + notes
    )
