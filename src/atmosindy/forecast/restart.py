"""Read data the way an equation's fit did, and choose the frames to forecast."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from atmosindy.cf.dates import format_date
from atmosindy.cf.hints import Hints
from atmosindy.cf.units import parse_unit
from atmosindy.equation import Equation
from atmosindy.forecast.history import lags_in
from atmosindy.grids.grid import Axis, Grid
from atmosindy.grids.trajectory import Trajectory
from atmosindy.io.loading import Fields, load
from atmosindy.runtime.errors import InputError, setting
from atmosindy.settings.fit import FileHints, Region
from atmosindy.settings.forecast import ForecastRegion, ForecastSettings
from atmosindy.terms.syntax import names_in
from atmosindy.terms.vocabulary import Vocabulary

# The whole forecast is held in memory, so one that is too long is refused before it starts.
LARGEST_FORECAST_BYTES = 4 * 2**30
# Each value is held twice in double precision: as it was forecast, and as the data have it.
BYTES_PER_VALUE = 16
# Where nothing gives a time step, a lead is cut into this many frames: enough to follow, and cheap to hold.
FRAMES_OF_A_LEAD = 20
# A frame that misses the end of the forecast by this share of the lead, through rounding, is still included.
LEAD_TOLERANCE = 1e-9
# A remainder below this share of a step is rounding, and does not earn another frame.
STEP_TOLERANCE = 1e-6
# The boundary between a duration's number and its unit, if any. An "e" belongs to the number, as in 1e3s.
_AFTER_THE_NUMBER = re.compile(r"(?<=[\d.])\s*(?=[^\d\s.e]|$)")


def settings_like_the_fit(equations: Sequence[Equation], settings: ForecastSettings) -> ForecastSettings:
    """Fill in whatever part of the region the user left out, from the settings of the first equation's fit.

    Args:
        equations: The equations to forecast with.
        settings: The forecast's settings, as the user gave them.
    """
    fitted_levels = {str(equation.settings.get("level")) for equation in equations} - {"None"}
    if settings.level is None and len(fitted_levels) > 1:
        raise InputError(
            f"The equations were fitted on different levels. Choose one with {setting('level')}."
        )
    fitted = dict(equations[0].settings)
    if settings.free:
        # It needs the whole globe whatever the fit used, and every level unless the model has only one.
        has_balances = any(equation.lhs.startswith("dp") for equation in equations)
        is_single_level = isinstance(fitted.get("level"), int | float) and not has_balances
        default_level = fitted["level"] if is_single_level else "all"
        return replace(settings, level=settings.level or default_level, max_latitude=90.0)

    fitted["periodic"] = fitted.get("periodic") or None  # If the fit named none, they are judged from data.
    fitted["time"] = None  # A forecast goes on past the times that were fitted.
    unset = [name for name in ForecastRegion.options() if getattr(settings, name) is None]
    return replace(settings, **{name: fitted[name] for name in unset if name in fitted})


def load_like_the_fit(
    equations: Sequence[Equation], fields: Fields, settings: ForecastSettings
) -> list[Trajectory]:
    """Load the data with the names and units that the fit was told, unless the settings say otherwise.

    Args:
        equations: The equations to forecast with.
        fields: The data, or their files.
        settings: The forecast's settings.

    Returns:
        One trajectory for each ensemble member or run.
    """
    region = Region.picked(vars(settings))
    fitted_hints = FileHints.picked(equations[0].settings)
    hints = FileHints(**vars(Hints().updated(fitted_hints).updated(settings)))
    wanted: list[str] = []
    for equation in equations:
        wanted.extend(names_in(equation.lhs))
    try:
        # The fit's pressure levels are imposed only on data that have none of their own.
        if fitted_hints.to_pressure:
            as_stored = load(fields, replace(region, level="all"), replace(hints, to_pressure=None), wanted)
            levels = as_stored.trajectories[0].grid.levels
            if levels and levels.role == "p":
                hints = replace(hints, to_pressure=settings.to_pressure)
        trajectories = load(fields, region, hints, wanted).trajectories
    except InputError:  # These files may not use the names that the fit's did.
        trajectories = load(fields, region, settings, wanted).trajectories
    _require_units_of_the_fit(equations, trajectories[0].grid)
    return trajectories


def _require_units_of_the_fit(equations: Sequence[Equation], grid: Grid) -> None:
    axes = {axis.role: axis for axis in grid.axes if len(axis) > 1}
    for equation in equations:
        for fitted in equation.data.get("axes", []):
            axis = axes.get(fitted["role"])
            if axis and (axis.unit or "1") != (fitted["unit"] or "1"):
                raise InputError(
                    f"The fit had '{fitted['name']}' in {fitted['unit'] or 'no unit'}, but these data have "
                    f"'{axis.name}' in {axis.unit or 'no unit'}, so the coefficients do not apply. "
                    f"State it with {setting('units', {axis.name: 'UNIT'})}."
                )


def lead_time(text: str, time: Axis, name: str = "lead") -> float:
    """Convert a duration to the time axis's working unit.

    Args:
        text: A number with or without a unit, such as "48h". The settings have already checked its form.
        time: The data's time axis.
        name: The setting that gave it.
    """
    number, unit_name = _AFTER_THE_NUMBER.split(text, maxsplit=1)
    if not unit_name:
        return float(number)
    unit = parse_unit(unit_name)
    if not unit or unit.powers != {"s": 1} or time.unit != "s":
        raise InputError(
            f"{setting(name, text)} needs a unit of time, and so do the data. Without one, give a bare "
            "number."
        )
    return float(number) * unit.factor


def lead_notes(text: str | None, time: Axis, name: str = "lead") -> list[str]:
    """Say how a lead without a unit is read, where the time axis has one.

    Args:
        text: The duration.
        time: The data's time axis.
        name: The setting that gave it.
    """
    if text is None or time.unit != "s":
        return []
    number, unit_name = _AFTER_THE_NUMBER.split(text, maxsplit=1)
    if unit_name:
        return []
    return [
        f"{setting(name, text)} has no unit, so it was read as {number} seconds. For hours, give "
        f"{setting(name, number + 'h')}."
    ]


class Start(NamedTuple):
    """Where a forecast starts, and which frames would not be a fair test of it."""

    frame: int  # the position of the initial state
    fitted_frames: set[int]  # the positions that any equation's fit saw


def choose_start(equations: Sequence[Equation], trajectory: Trajectory, requested: int | str | None) -> Start:
    """Choose the frame of the initial state.

    By default this is the first frame that has a successor, from the last that a fit saw onwards. If there
    is none, it is the first frame of the data that has the history which delayed terms need.

    Args:
        equations: The equations, which record the times that they were fitted on.
        trajectory: The data.
        requested: The position or the date that the user asked for, if any.
    """
    time = trajectory.grid.time
    fitted_frames = _fitted_frames(equations, trajectory)
    history = int(np.searchsorted(time.values, time.values[0] + _longest_delay(equations, trajectory)))
    if isinstance(requested, str):
        requested = _position_of(requested, trajectory)
    if requested is None:
        frame = _first_with_a_successor(time, max(fitted_frames, default=0)) or history
    elif requested < history:
        raise InputError(
            f"A delayed term needs the frames before the start. Give {setting('start', history)} or more."
        )
    else:
        frame = requested
    if frame >= len(time):
        raise InputError(
            f"There is no position {frame}; the data have {len(time)} frames. Lower {setting('start')}."
        )
    return Start(frame, fitted_frames)


def _position_of(date: str, trajectory: Trajectory) -> int:
    """The first frame within a date, which may be as vague as a month."""
    time = trajectory.grid.time
    labels = trajectory.coordinate(time, np.arange(len(time))).values
    if labels.dtype.kind not in "MO":
        raise InputError(f"These data have no dates. Give a position, such as {setting('start', 0)}.")
    dates = [format_date(label) for label in labels]
    for position, label in enumerate(dates):
        if f"{label}:00".startswith(date):
            return position
    raise InputError(
        f"No frame is at {date}. The data have {len(dates)}, from {dates[0]} to {dates[-1]}. Give one of "
        f"their dates as {setting('start')}."
    )


def kept_leads(leads: np.ndarray, every: str | None, time: Axis) -> np.ndarray:
    """Return the indices of the `leads` that are nearest to each multiple of `every`, and of the last.

    Args:
        leads: The lead of each frame of a forecast.
        every: The interval of the output, or None to keep all.
        time: The data's time axis.
    """
    if every is None:
        return np.arange(len(leads))
    interval = lead_time(every, time, "every")
    if interval < (1 - STEP_TOLERANCE) * np.diff(leads).min():
        raise InputError(
            f"{setting('every', every)} is shorter than the data's time step, and only a free run has times "
            "between the frames. Raise it."
        )
    wanted = np.append(np.arange(0, leads[-1], interval), leads[-1])
    return np.unique(np.interp(wanted, leads, np.arange(len(leads))).round().astype(int))


def _longest_delay(equations: Sequence[Equation], trajectory: Trajectory) -> float:
    texts = [text for equation in equations for text in equation.coefficients if "lag" in text]
    if not texts:
        return 0.0
    vocabulary = Vocabulary(trajectory, forecasting=True)
    return max((lag.parameters[0] for lag in lags_in(map(vocabulary.expand, texts))), default=0.0)


def _fitted_frames(equations: Sequence[Equation], trajectory: Trajectory) -> set[int]:
    """The frames between a fit's first and last times, where the data hold at least one of the two."""
    time = trajectory.grid.time
    labels = [str(label) for label in trajectory.coordinate(time, np.arange(len(time))).values]
    frames: set[int] = set()
    for equation in equations:
        if "times" not in equation.data:
            continue
        first, last = equation.data["times"]
        if first in labels or last in labels:
            start = labels.index(first) if first in labels else 0
            stop = labels.index(last) + 1 if last in labels else len(labels)
            frames.update(range(start, stop))
    return frames


def _first_with_a_successor(time: Axis, earliest: int) -> int:
    for segment in time.segments:
        frame = max(earliest, segment.start)
        if frame + 1 < segment.stop:
            return frame
    return 0


def start_notes(trajectory: Trajectory, frames: Sequence[int], fitted_frames: set[int]) -> list[str]:
    """Return sentences that say when the forecast starts, and whether it is a fair test.

    Args:
        trajectory: The data.
        frames: The position of the initial state, then those of the frames that are scored.
        fitted_frames: The positions that a fit saw.
    """
    label = trajectory.coordinate(trajectory.grid.time, np.array(frames[:1])).values[0]
    is_date = isinstance(label, np.datetime64) or hasattr(label, "calendar")  # cftime's dates have one.
    when = format_date(label) if is_date else label
    notes = [f"It starts from {when} (position {frames[0]})."]
    if fitted_frames.intersection(frames[1:]):
        notes.append(
            f"The fit saw these times. For a fair test, fit on earlier ones with {setting('frames')}."
        )
    elif fitted_frames:
        notes.append("The fit did not see these times.")
    return notes


@dataclass(frozen=True)
class Span:
    """The times that a forecast covers."""

    frames: range  # of the data, from the start
    beyond: list[float]  # further times, once the data have run out
    notes: list[str]


def choose_span(equations: Sequence[Equation], trajectory: Trajectory, settings: ForecastSettings) -> Span:
    """Choose the times to forecast: the data's frames up to their end or a gap, then evenly spaced times.

    Args:
        equations: The equations to forecast with.
        trajectory: The data.
        settings: The start, and the lead or the number of steps. With neither, it stops with the data.
    """
    time = trajectory.grid.time
    start, fitted_frames = choose_start(equations, trajectory, settings.start)
    stop = next(segment.stop for segment in time.segments if start in segment)
    step = _time_step(equations, time)
    if settings.lead and settings.steps:
        raise InputError(f"Give {setting('lead')} or {setting('steps')}, not both.")

    if settings.lead:
        lead = lead_time(settings.lead, time)
        end = time.values[start] + lead
        stop = min(stop, int(np.searchsorted(time.values, end + LEAD_TOLERANCE * lead, "right")))
        step = step or lead / FRAMES_OF_A_LEAD
        steps_beyond = math.ceil((end - time.values[stop - 1]) / step - STEP_TOLERANCE)
    elif settings.steps:
        if step is None:
            raise InputError(
                f"A single frame has no time step. Give {setting('lead')} in place of {setting('steps')}."
            )
        wanted_stop = start + settings.steps + 1
        stop = min(stop, wanted_stop)
        steps_beyond = wanted_stop - stop
        end = time.values[stop - 1] + steps_beyond * step
    elif stop - start < 2:
        raise InputError(
            f"No frame follows position {start} without a gap; there are {len(time)}. Lower "
            f"{setting('start')}, or run past the data with {setting('lead')}."
        )
    else:
        steps_beyond = 0
        end = time.values[stop - 1]

    frames = range(start, stop)
    values_per_frame = len(equations) * math.prod(trajectory.grid.shape[1:])
    require_memory(values_per_frame * (stop - start + steps_beyond))
    beyond = np.linspace(time.values[stop - 1], end, steps_beyond + 1)[1:]
    return Span(frames, beyond.tolist(), start_notes(trajectory, frames, fitted_frames))


def _time_step(equations: Sequence[Equation], time: Axis) -> float | None:
    """The data's time step or, if they are a single frame, that of the data that were fitted."""
    if len(time) > 1:
        return time.step
    for equation in equations:
        if equation.data.axes and equation.data.axes[0].size > 1:
            return equation.data.axes[0].step
    return None


def require_memory(value_count: int) -> None:
    """Raise an `InputError` if a forecast would be too large to hold.

    Args:
        value_count: The number of double-precision values in the forecast, over all fields and leads.
    """
    if BYTES_PER_VALUE * value_count > LARGEST_FORECAST_BYTES:
        raise InputError(
            f"The forecast would pass the memory limit of {LARGEST_FORECAST_BYTES // 2**30} GB. Lower "
            f"{setting('steps')} or {setting('lead')}."
        )


def time_labels(trajectory: Trajectory, start: int, leads: np.ndarray) -> xr.Variable:
    """Label times after a frame as the data label theirs: with dates, durations or numbers.

    Args:
        trajectory: The data.
        start: The position of the frame.
        leads: The times since that frame, in the time axis's working unit.
    """
    time = trajectory.grid.time
    labels = trajectory.coordinate(time, np.array([start, 0, -1]))
    at_start, earliest, latest = labels.values
    if labels.dtype.kind in "Mm":  # NumPy's dates or durations
        milliseconds = np.round(leads * 1e3).astype("timedelta64[ms]")
        return xr.Variable(time.name, at_start + milliseconds, labels.attrs)
    if labels.dtype.kind == "O":  # cftime's dates
        dates = [at_start + datetime.timedelta(seconds=lead) for lead in leads]
        return xr.Variable(time.name, dates, labels.attrs)

    # The labels are numbers, whose unit may differ from the working unit.
    unit = parse_unit(labels.attrs.get("units")) if time.unit == "s" else None
    if len(time) > 1:
        scale = float(latest - earliest) / np.ptp(time.values)
    elif unit:
        scale = 1 / unit.factor
    else:
        scale = 1
    return xr.Variable(time.name, at_start + leads * scale, labels.attrs)
