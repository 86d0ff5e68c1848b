"""Read data the way an equation's fit did, and choose the frames to forecast."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from atmosindy.cf.hints import Hints
from atmosindy.cf.units import parse_unit
from atmosindy.equation import Equation
from atmosindy.grids.grid import Axis
from atmosindy.grids.trajectory import Trajectory
from atmosindy.io.loading import Fields, load
from atmosindy.runtime.errors import InputError, setting
from atmosindy.settings.fit import FileHints, Region
from atmosindy.settings.forecast import ForecastRegion, ForecastSettings
from atmosindy.terms.syntax import names_in

LARGEST_FORECAST_BYTES = 4 * 2**30
FRAMES_OF_A_LEAD = 20  # where nothing gives a time step


def like_the_fit(equations: Sequence[Equation], settings: ForecastSettings) -> ForecastSettings:
    """Whatever part of the region is not given comes from the first equation's settings."""
    if settings.level is None and len({str(one.settings.get("level")) for one in equations} - {"None"}) > 1:
        raise InputError(
            f"The equations were fitted on different levels. Choose one with {setting('level')}."
        )
    fitted = {
        **equations[0].settings,
        "periodic": equations[0].settings.get("periodic") or None,
        "time": None,
    }
    unset = [name for name in ForecastRegion.options() if getattr(settings, name) is None]
    if settings.free:  # It needs the whole globe and every level, whatever the fit used.
        single = isinstance(fitted.get("level"), int | float) and not any(
            one.lhs.startswith("dp") for one in equations
        )
        return replace(
            settings, level=settings.level or (fitted["level"] if single else "all"), max_latitude=90.0
        )
    return replace(settings, **{name: fitted[name] for name in unset if name in fitted})


def load_like_the_fit(
    equations: Sequence[Equation], fields: Fields, settings: ForecastSettings
) -> list[Trajectory]:
    region, fitted = Region.picked(vars(settings)), FileHints.picked(equations[0].settings)
    recorded = FileHints(**vars(Hints().updated(fitted).updated(settings)))
    wanted = [name for equation in equations for name in names_in(equation.lhs)]
    try:
        # The fit's pressure levels are imposed only on data that have none of their own.
        own = (
            load(fields, replace(region, level="all"), replace(recorded, to_pressure=None), wanted)
            if fitted.to_pressure
            else None
        )
        if own and (levels := own.trajectories[0].grid.levels) and levels.role == "p":
            recorded = replace(recorded, to_pressure=settings.to_pressure)
        trajectories = load(fields, region, recorded, wanted).trajectories
    except InputError:  # These files may not use the names that the fit's did.
        trajectories = load(fields, region, settings, wanted).trajectories
    axes = {axis.role: axis for axis in trajectories[0].grid.axes if len(axis) > 1}
    for then in (axis for equation in equations for axis in equation.data.get("axes", [])):
        now = axes.get(then["role"])
        if now and (now.unit or "1") != (then["unit"] or "1"):
            raise InputError(
                f"The fit had '{then['name']}' in {then['unit'] or 'no unit'}, but these data have "
                f"'{now.name}' in {now.unit or 'no unit'}, so the coefficients do not apply. "
                f"State it with {setting('units', {now.name: 'UNIT'})}."
            )
    return trajectories


@dataclass(frozen=True)
class Span:
    frames: range  # of the data, from the start
    beyond: list[float]  # further times, once the data have run out
    notes: list[str]


def lead_time(text: str, time: Axis) -> float:
    """In the axis's working unit. Its kind has checked the form."""
    number, name = re.split(r"(?<=[\d.])\s*(?=[^\d\s.e]|$)", text, maxsplit=1)
    unit = parse_unit(name) if name else None
    if name and not (unit and unit.powers == {"s": 1} and time.unit == "s"):
        raise InputError(
            f"{setting('lead', text)} needs a unit of time, and so do the data. Without one, give a bare "
            "number."
        )
    return float(number) * (unit.factor if unit else 1)


def choose_start(
    equations: Sequence[Equation], trajectory: Trajectory, start: int | None
) -> tuple[int, set[int]]:
    """The position of the initial state, and those of the frames that a fit saw."""
    time = trajectory.grid.time
    labels = [str(label) for label in trajectory.coordinate(time, np.arange(len(time))).values]
    spans = [equation.data["times"] for equation in equations if "times" in equation.data]
    seen = [
        range(labels.index(a) if a in labels else 0, labels.index(b) + 1) for a, b in spans if b in labels
    ]
    seen += [range(labels.index(a), len(labels)) for a, b in spans if a in labels and b not in labels]
    if start is None:
        last = max((span[-1] for span in seen if span), default=0)
        start = next((max(last, s.start) for s in time.segments if max(last, s.start) < s.stop - 1), 0)
    if start >= len(time):
        raise InputError(
            f"There is no position {start}; the data have {len(time)} frames. Lower {setting('start')}."
        )
    return start, {frame for span in seen for frame in span}


def start_notes(trajectory: Trajectory, frames: Sequence[int], seen: set[int]) -> list[str]:
    label = trajectory.coordinate(trajectory.grid.time, np.array(frames[:1])).values[0]
    when = np.datetime_as_string(label, "s") if isinstance(label, np.datetime64) else label
    notes = [f"It starts from {when} (position {frames[0]})."]
    if seen.intersection(frames[1:]):
        return [
            *notes,
            f"The fit saw these times. For a fair test, fit on earlier ones with {setting('frames')}.",
        ]
    return notes + ["The fit did not see these times."] * bool(seen)


def choose_span(equations: Sequence[Equation], trajectory: Trajectory, settings: ForecastSettings) -> Span:
    time, (start, seen) = trajectory.grid.time, choose_start(equations, trajectory, settings.start)
    stop = next(segment.stop for segment in time.segments if start in segment)
    fitted = [one.data.axes[0] for one in equations if one.data.axes]
    step = time.step if len(time) > 1 else next((axis.step for axis in fitted if axis.size > 1), None)
    if settings.lead and settings.steps:
        raise InputError(f"Give {setting('lead')} or {setting('steps')}, not both.")
    if settings.lead:
        end = time.values[start] + (lead := lead_time(settings.lead, time))
        stop = min(stop, int(np.searchsorted(time.values, end + 1e-9 * lead, "right")))
        count = math.ceil((end - time.values[stop - 1]) / (step or lead / FRAMES_OF_A_LEAD) - 1e-6)
    elif settings.steps:
        stop, count = min(stop, start + settings.steps + 1), max(start + settings.steps + 1 - stop, 0)
        if step is None:
            raise InputError(
                f"A single frame has no time step. Give {setting('lead')} in place of {setting('steps')}."
            )
        end = time.values[stop - 1] + count * step
    elif stop - start < 2:
        raise InputError(
            f"No frame follows position {start} without a gap; there are {len(time)}. Lower "
            f"{setting('start')}, or run past the data with {setting('lead')}."
        )
    else:
        end, count = 0, 0
    require_room(len(equations) * (stop - start + count) * math.prod(trajectory.grid.shape[1:]))
    frames = range(start, stop)
    return Span(
        frames,
        np.linspace(time.values[stop - 1], end, count + 1)[1:].tolist(),
        start_notes(trajectory, frames, seen),
    )


def require_room(values: int) -> None:
    if 16 * values > LARGEST_FORECAST_BYTES:
        raise InputError(
            f"The forecast would pass the memory limit of {LARGEST_FORECAST_BYTES >> 30} GB. Lower "
            f"{setting('steps')} or {setting('lead')}."
        )


def time_labels(trajectory: Trajectory, start: int, leads: np.ndarray) -> xr.Variable:
    """The data's own kind of label for times after a frame."""
    time = trajectory.grid.time
    labels = trajectory.coordinate(time, np.array([start, 0, -1]))
    first, earliest, latest = labels.values
    if labels.dtype.kind in "Mm":
        return xr.Variable(time.name, first + np.round(leads * 1e3).astype("timedelta64[ms]"), labels.attrs)
    if labels.dtype.kind == "O":
        return xr.Variable(
            time.name, [first + datetime.timedelta(seconds=lead) for lead in leads], labels.attrs
        )
    unit = parse_unit(labels.attrs.get("units")) if time.unit == "s" else None
    scale = (
        float(latest - earliest) / np.ptp(time.values) if len(time) > 1 else 1 / unit.factor if unit else 1
    )
    return xr.Variable(time.name, first + leads * scale, labels.attrs)
