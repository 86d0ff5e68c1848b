"""What a dataset holds, as `atmosindy inspect` tells it."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from atmosindy.cf import marks
from atmosindy.cf.axes import holds_dates, level_kind, main_variable, recognise_dimensions
from atmosindy.cf.dates import format_date
from atmosindy.cf.hints import Hints, recall_reading
from atmosindy.grids.geometry import Curvilinear, Sphere
from atmosindy.grids.grid import Axis, Grid
from atmosindy.grids.plausibility import constant_patch, examine
from atmosindy.grids.trajectory import Trajectory, split_trajectories
from atmosindy.io.loading import LARGE_BYTES
from atmosindy.runtime.errors import InputError
from atmosindy.settings.fit import Region

# The share of missing values is estimated from this many frames and points, so that it is quick on any file.
SAMPLED_FRAMES = 8
SAMPLED_POINTS_PER_AXIS = 512
# Near the jets, where the dynamics are strongest beside friction and heating.
PREFERRED_LEVEL_HPA = 300
# With this many heights, a Cartesian grid is fitted in three dimensions, and needs no level.
FEWEST_HEIGHTS_FOR_A_VOLUME = 7
_MEANINGS = {"t": "time", "p": "pressure", "k": "model levels"}
_MEANINGS_ON_A_SPHERE = {**_MEANINGS, "x": "longitude", "y": "latitude"}


class AxisRow(NamedTuple):
    """One line of the table of axes."""

    name: str
    meaning: str
    size: str
    extent: str


class FieldRow(NamedTuple):
    """One line of the table of fields."""

    name: str
    recognised_as: str
    unit: str
    missing: str


@dataclass(frozen=True)
class Summary:
    """What was read from a dataset. `level` is a good one to try, and `trajectories` lie on it."""

    axes: list[AxisRow]
    fields: list[FieldRow]
    geometry: str
    remarks: list[str]
    level: float | None
    trajectories: list[Trajectory]


def summarise(dataset: xr.Dataset) -> Summary:
    """Describe the axes, fields and geometry of a dataset from `open_fields`. Little of it is read."""
    hints, _ = recall_reading(dataset)
    whole = split_trajectories(dataset, hints, Region("all", max_latitude=90))[0]
    grid = whole.grid
    spherical = bool(grid.geometry.angles)
    axes = [axis for axis in (grid.time, grid.levels, *grid.axes[1:]) if axis is not None]
    level = _level_to_try(axes, whole.dataset, spherical)
    trajectories = split_trajectories(dataset, hints, Region(level, max_latitude=90))
    first = trajectories[0]

    axis_rows = []
    for axis in axes:
        if isinstance(grid.geometry, Curvilinear) and axis.role in "xy":
            spacing = f"typical step {grid.geometry.step * grid.geometry.radius / 1000:.3g} km"
            axis_rows.append(AxisRow(axis.name, f"grid {axis.role}", str(len(axis)), spacing))
        elif axis.name in dataset.dims or axis.name in dataset.coords or axis.role == "z":
            axis_rows.append(_axis_row(axis, whole.dataset[axis.name], spherical, hints))
    main = main_variable(dataset, hints)
    apart = [axis.name for axis in grid.axes[-2:]] if isinstance(grid.geometry, Curvilinear) else []
    members = None
    if len(trajectories) > 1:
        members = recognise_dimensions(dataset, hints, main, apart).get("member")
    if members is not None:
        axis_rows.append(
            AxisRow(str(members.dims[0]), "members", str(len(trajectories)), "separate trajectories")
        )
    field_rows = []
    for name, variable in dataset.data_vars.items():
        if name in first.readings:
            field_rows.append(_field_row(first, variable, hints))
    return Summary(axis_rows, field_rows, _geometry(first.grid), _remarks(first), level, trajectories)


def _geometry(grid: Grid) -> str:
    if not isinstance(grid.geometry, Sphere):
        return f"Cartesian, {len(grid.axes) - 1}D in space"
    if isinstance(grid.geometry, Curvilinear):
        south, north = np.degrees([grid.geometry.fields["y"].min(), grid.geometry.fields["y"].max()])
        return f"curvilinear ({grid.geometry.label}), from {south:.1f}° to {north:.1f}° north"
    extent = "global in longitude" if grid.axes[-1].period else "regional"
    return f"sphere of radius {grid.geometry.radius:g}, {extent}"


def _remarks(trajectory: Trajectory) -> list[str]:
    time = trajectory.grid.time
    gaps = "none"
    if len(time.segments) > 1:
        gaps = (
            f"{len(time.segments) - 1}; the longest stretch without one has {len(time.longest_segment)} times"
        )
    remarks = [f"Gaps in time: {gaps}.", *trajectory.notes]
    if trajectory.dataset.nbytes >= LARGE_BYTES:
        remarks.append(f"The fields hold {trajectory.dataset.nbytes / 1e9:,.1f} GB before compression.")
    for reading in trajectory.readings.values():
        if not reading.elsewhere and (remark := reading.problem or reading.note):
            remarks.append(remark)
    if not marks.ADDRESS.of(trajectory.dataset):
        with contextlib.suppress(InputError):  # The table of fields already says which are unreadable.
            findings = [examine(trajectory, str(name)) for name in trajectory.dataset]
            remarks += [finding.message for finding in findings if finding]
            if trajectory.dataset.nbytes < LARGE_BYTES:
                remarks += filter(
                    None, (constant_patch(trajectory, str(name)) for name in trajectory.dataset)
                )
    remarks += trajectory.caveats([str(name) for name in trajectory.dataset])
    return list(dict.fromkeys(remarks))


def _level_to_try(axes: list[Axis], dataset: xr.Dataset, spherical: bool) -> float | None:
    """An inner level, so that vertical derivatives are centred."""
    levels = next((axis for axis in axes if axis.role in "pkz"), None)
    if levels is None or len(levels) == 1:
        return None
    if not spherical and levels.role == "z" and len(levels) >= FEWEST_HEIGHTS_FOR_A_VOLUME:
        return None
    if levels.role != "p":
        return float(dataset[levels.name].values[levels.stored[len(levels) // 2]])
    hectopascals = levels.values / 100
    if len(levels) > 2:
        hectopascals = hectopascals[1:-1]
    return float(min(hectopascals, key=lambda value: abs(value - PREFERRED_LEVEL_HPA)))


def _axis_row(axis: Axis, coordinate: xr.DataArray, spherical: bool, hints: Hints) -> AxisRow:
    meanings = _MEANINGS_ON_A_SPHERE if spherical else _MEANINGS
    meaning = meanings.get(axis.role, axis.role)
    if axis.role in "pkz" and (kind := level_kind(coordinate, hints)) in ("hybrid", "sigma", "hybrid height"):
        meaning = f"{kind} levels"

    first, last = coordinate.values[axis.stored[[0, -1]]]
    if axis.period:
        first, last = np.sort(coordinate.values)[[0, -1]]
    if holds_dates(coordinate):
        extent = f"{format_date(first)} to {format_date(last)}"
    elif coordinate.dtype.kind in "fiu":
        extent = f"{first:g} to {last:g} {coordinate.attrs.get('units', '(no unit)')}"
    else:
        extent = f"{first} to {last}"

    if len(axis) > 1 and axis.role not in "pk":
        step = f"{axis.step:.4g} {axis.unit or ''}".strip()
        if axis.unit == "rad":
            step = f"{np.degrees(axis.step):.4g}°"
        is_even = np.ptp(np.diff(axis.values)) < 1e-3 * axis.step
        extent += f", every {step}" if is_even else f", typical step {step}"
    if axis.period and not spherical:
        extent += ", periodic"
    return AxisRow(axis.name, meaning, str(len(axis)), extent)


def _field_row(trajectory: Trajectory, variable: xr.DataArray, hints: Hints) -> FieldRow:
    name = str(variable.name)
    standard = [
        key for key, reading in trajectory.readings.items() if reading.standard and reading.variable == name
    ]
    return FieldRow(
        name, ", ".join(standard) or "-", hints.unit_of(variable) or "none given", _missing(trajectory, name)
    )


def _missing(trajectory: Trajectory, variable: str) -> str:
    if variable not in trajectory.dataset:
        return "another grid"
    if bool(marks.ADDRESS.of(trajectory.dataset)):
        return "not read"
    block = []
    for axis in trajectory.grid.axes:
        most = SAMPLED_FRAMES if axis.role == "t" else SAMPLED_POINTS_PER_AXIS
        block.append(np.arange(0, len(axis), math.ceil(len(axis) / most)))
    try:
        share = np.mean(~np.isfinite(trajectory.read(variable, block)))
    except InputError:
        return "unreadable"
    return f"{share:.1%}" if share else "none"
