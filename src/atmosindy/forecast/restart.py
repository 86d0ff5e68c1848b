"""Read data the way an equation's fit did, and choose the frames to forecast."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from atmosindy.equation import Equation
from atmosindy.fields.loading import Fields, load
from atmosindy.fields.trajectory import Trajectory
from atmosindy.runtime.errors import InputError, setting
from atmosindy.settings.fit import FileHints, Region
from atmosindy.settings.forecast import ForecastRegion, ForecastSettings


def like_the_fit(equations: Sequence[Equation], settings: ForecastSettings) -> ForecastSettings:
    """Whatever part of the region is not given comes from the first equation's settings."""
    if settings.level is None and len({str(one.settings.get("level")) for one in equations} - {"None"}) > 1:
        raise InputError(
            f"The equations were fitted on different levels. Choose one with {setting('level')}."
        )
    fitted = {**equations[0].settings, "periodic": equations[0].settings.get("periodic") or None}
    unset = [name for name in ForecastRegion.options() if getattr(settings, name) is None]
    return replace(settings, **{name: fitted[name] for name in unset if name in fitted})


def load_like_the_fit(
    equations: Sequence[Equation], fields: Fields, settings: ForecastSettings
) -> list[Trajectory]:
    region, fitted = Region.picked(vars(settings)), FileHints.picked(equations[0].settings)
    recorded = FileHints(
        {**(fitted.names or {}), **(settings.names or {})},
        {**(fitted.units or {}), **(settings.units or {})},
        settings.time_unit or fitted.time_unit,
    )
    try:
        trajectories = load(fields, region, recorded).trajectories
    except InputError:  # These files may not use the names that the fit's did.
        trajectories = load(fields, region, settings).trajectories
    axes = {axis.role: axis for axis in trajectories[0].grid.axes}
    for then in (axis for equation in equations for axis in equation.data.get("axes", [])):
        now = axes.get(then["role"])
        if now and (now.unit or "1") != (then["unit"] or "1"):
            raise InputError(
                f"The fit had '{then['name']}' in {then['unit'] or 'no unit'}, but these data have "
                f"'{now.name}' in {now.unit or 'no unit'}, so the coefficients do not apply. "
                f"State it with {setting('units', {now.name: 'UNIT'})}."
            )
    return trajectories


def choose_frames(
    equations: Sequence[Equation], trajectory: Trajectory, start: int | None, steps: int | None
) -> tuple[range, list[str]]:
    """The frames, and notes that say whether the fit saw them."""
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
    stop = next((segment.stop for segment in time.segments if start in segment), start)
    if stop - start < 2:
        raise InputError(
            f"No frame follows position {start} without a gap; there are {len(time)}. Lower "
            f"{setting('start')}."
        )
    if steps is not None and start + steps >= stop:
        raise InputError(
            f"The data allow {stop - start - 1} steps from position {start}, not {steps}. Lower "
            f"{setting('steps')}."
        )
    frames = range(start, stop if steps is None else start + steps + 1)
    notes = [f"It starts from {labels[start]} (position {start})."]
    if any(frame in span for span in seen for frame in frames[1:]):
        notes.append(
            f"The fit saw these times. For a fair test, fit on earlier ones with {setting('frames')}."
        )
    elif seen:
        notes.append("The fit did not see these times.")
    return frames, notes
