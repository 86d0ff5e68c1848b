"""What a dataset holds, as `atmosindy inspect` tells it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from atmosindy.cf.axes import level_kind, recognise_dimensions
from atmosindy.cf.hints import Hints, recall_reading
from atmosindy.grids.geometry import Sphere
from atmosindy.grids.grid import Axis
from atmosindy.grids.trajectory import Trajectory, split_trajectories
from atmosindy.runtime.errors import InputError
from atmosindy.settings.fit import Region

SAMPLED_FRAMES = 8
SAMPLED_POINTS_PER_AXIS = 512
PREFERRED_LEVEL_HPA = 300
_ROLES = {"t": "time", "p": "pressure", "k": "model levels"}


@dataclass(frozen=True)
class Summary:
    axes: list[tuple[str, ...]]  # (name, meaning, size, extent)
    fields: list[tuple[str, str, str, str]]  # (name, recognised as, unit, missing)
    geometry: str
    remarks: list[str]
    level: float | None  # a good one to try
    trajectories: list[Trajectory]


def summarise(dataset: xr.Dataset) -> Summary:
    hints, _ = recall_reading(dataset)
    trajectories = split_trajectories(dataset, hints, Region("all", max_latitude=90))
    dimensions = recognise_dimensions(dataset, hints)
    grid = trajectories[0].grid
    axes, shape = [a for a in (grid.time, grid.levels, *grid.axes[1:]) if a is not None], grid.geometry
    labels = {axis.name: trajectories[0].dataset[axis.name] for axis in axes}
    level = _level_to_try(axes, labels, flat=not shape.angles)
    trajectories = split_trajectories(dataset, hints, Region(level, max_latitude=90))
    rows = [
        _axis_row(a, labels[a.name], bool(shape.angles), hints)
        for a in axes
        if a.name in dataset.dims or a.name in dataset.coords
    ]
    if "member" in dimensions:
        rows.append(
            (str(dimensions["member"].dims[0]), "members", str(len(trajectories)), "separate trajectories")
        )
    geometry = f"Cartesian, {len(trajectories[0].grid.axes) - 1}D in space"
    if isinstance(shape, Sphere):
        geometry = (
            f"sphere of radius {shape.radius:g}, {'global in longitude' if axes[-1].period else 'regional'}"
        )
    segments, first = axes[0].segments, trajectories[0]
    gaps = f"{len(segments) - 1}; the longest stretch without one has {len(axes[0].longest_segment)} times"
    remarks = [f"Gaps in time: {gaps if len(segments) > 1 else 'none'}.", *first.notes]
    remarks += dict.fromkeys(
        filter(None, (r.problem or r.note for r in first.readings.values() if not r.elsewhere))
    )
    remarks += [one for one in first.caveats(list(map(str, first.dataset))) if one not in remarks]
    fields = [
        (
            str(name),
            ", ".join(key for key, one in first.readings.items() if one.standard and one.variable == name)
            or "-",
            hints.unit_of(variable) or "none given",
            _missing(first, str(name)) if name in first.dataset else "another grid",
        )
        for name, variable in dataset.data_vars.items()
        if name in first.readings
    ]
    return Summary(rows, fields, geometry, remarks, level, trajectories)


def _level_to_try(axes: list[Axis], labels: dict[str, xr.DataArray], flat: bool) -> float | None:
    """An inner level, so that vertical derivatives are centred."""
    levels = next((axis for axis in axes if axis.role in "pkz"), None)
    if levels is None or len(levels) == 1 or (flat and levels.role == "z" and len(levels) >= 7):
        return None
    inner = slice(1, -1) if len(levels) > 2 else slice(None)
    if levels.role == "p":
        return float(min(levels.values[inner] / 100, key=lambda value: abs(value - PREFERRED_LEVEL_HPA)))
    return float(labels[levels.name].values[levels.stored[len(levels) // 2]])


def _axis_row(axis: Axis, coordinate: xr.DataArray, spherical: bool, hints: Hints) -> tuple[str, ...]:
    meaning = ({"x": "longitude", "y": "latitude"} if spherical else {}).get(axis.role) or _ROLES.get(
        axis.role, axis.role
    )
    if axis.role in "pk" and (kind := level_kind(coordinate, hints)) in ("hybrid", "sigma"):
        meaning = f"{kind} levels"
    ends = coordinate.values[axis.stored[[0, -1]]]
    if axis.period:
        ends = np.sort(coordinate.values)[[0, -1]]
    if ends.dtype.kind == "M":
        extent = " to ".join(np.datetime_as_string(ends, "s"))
    else:
        numeric = ends.dtype.kind in "fiu"
        extent = " to ".join(format(end, "g") if numeric else str(end) for end in ends)
        extent += f" {coordinate.attrs.get('units', '(no unit)')}" if numeric else ""
    if len(axis) > 1 and axis.role not in "pk":
        step = (
            f"{np.degrees(axis.step):.4g}°"
            if axis.unit == "rad"
            else f"{axis.step:.4g} {axis.unit or ''}".strip()
        )
        extent += f", {'every' if np.ptp(np.diff(axis.values)) < 1e-3 * axis.step else 'typical step'} {step}"
    return axis.name, meaning, str(len(axis)), extent


def _missing(trajectory: Trajectory, variable: str) -> str:
    if "atmosindy_address" in trajectory.dataset.attrs:
        return "not read"
    counts = [SAMPLED_FRAMES, *[SAMPLED_POINTS_PER_AXIS] * 3]
    block = [
        np.arange(0, size, -(-size // most))
        for size, most in zip(trajectory.grid.shape, counts, strict=False)
    ]
    try:
        share = np.mean(~np.isfinite(trajectory.read(variable, block)))
    except InputError:
        return "unreadable"
    return f"{share:.1%}" if share else "none"
