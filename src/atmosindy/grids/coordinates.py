"""Turn a dataset's coordinates into a grid: sorted, in working units, cut to the part in use."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from atmosindy.cf.axes import holds_dates, level_kind
from atmosindy.cf.hints import Hints
from atmosindy.cf.units import PRESSURE, parse_unit
from atmosindy.grids.geometry import EARTH_RADIUS, EARTH_ROTATION, PLANE, Geometry, Sphere
from atmosindy.grids.grid import Axis, Grid
from atmosindy.grids.model_levels import ON_MODEL_LEVELS, missing_formula_terms
from atmosindy.grids.projections import grid_mapping
from atmosindy.runtime.errors import InputError, separate_runs, setting
from atmosindy.settings.fit import Region
from atmosindy.settings.kinds import level_bounds

FEWEST_LEVELS_TO_SPAN = 7


def read_axes(
    dataset: xr.Dataset,
    dimensions: dict[str, xr.DataArray],
    main: xr.DataArray,
    hints: Hints,
    notes: list[str],
    scale: float = 1.0,
) -> tuple[list[Axis], Geometry]:
    """Every axis whole, time first and x last. `scale` is that of a map."""
    spherical = {"longitude", "latitude"} & dimensions.keys()
    if spherical and (len(spherical) == 1 or {"x", "y"} & dimensions.keys()):
        raise InputError(
            "A grid on the sphere needs both a longitude and a latitude axis, and no x or y. "
            f"Name them with {setting('names', {'longitude': 'NAME', 'latitude': 'NAME'})}, or use "
            f"{setting('names', {'x': 'NAME'})} for a flat grid."
        )
    for kind, coordinate in dimensions.items():
        if kind not in ("member", "expver") and coordinate.name not in dataset.variables:
            raise InputError(
                f"The dimension '{coordinate.name}' has no coordinate values. Add them to the file."
            )
    axes = [_time_axis(dimensions["time"], hints, bool(spherical))]
    if "level" in dimensions:
        axes.append(_level_axis(dimensions["level"], dataset, hints, notes))
    axes += [
        _length_axis(dimensions[role], role, hints, notes, scale) for role in "zyx" if role in dimensions
    ]
    if not spherical:
        return axes, PLANE
    _refuse_unmarked_radians(dimensions["latitude"], dimensions["longitude"], hints)
    axes += [_latitude_axis(dimensions["latitude"], hints), _longitude_axis(dimensions["longitude"], hints)]
    if len(axes[0]) == 1:
        axes[0] = replace(axes[0], unit="s")
    if axes[0].unit != "s" and not {"sphere_radius", "rotation_rate"} <= dataset.attrs.keys():
        raise InputError(
            f"Time on a latitude-longitude grid needs a unit, such as {setting('time_unit', 'hours')}, "
            "or the global attributes sphere_radius and rotation_rate in the file's own units."
        )
    radius = dataset.attrs.get(
        "sphere_radius",
        grid_mapping(dataset, main).get("earth_radius", dataset.attrs.get("earth_radius", EARTH_RADIUS)),
    )
    return axes, Sphere(float(radius), float(dataset.attrs.get("rotation_rate", EARTH_ROTATION)))


def cut_grid(
    axes: list[Axis], geometry: Geometry, region: Region, times: np.ndarray, level_values: np.ndarray | None
) -> Grid:
    """`times` and `level_values` are those coordinates' own labels, in stored order."""
    axes = list(axes)
    if region.time:
        axes[0] = axes[0].part(_within_dates(times[axes[0].stored], region.time))
    if region.box:
        if not geometry.angles:
            raise InputError(
                f"{setting('box')} is in degrees, so it needs a latitude-longitude grid. Leave it out."
            )
        axes[-2:] = _within_box(axes[-2], axes[-1], *region.box)
    if region.frames:
        axes[0] = axes[0].part(slice(*region.frames))
        if not len(axes[0]):
            raise InputError(
                f"{setting('frames')} selects no times. Give START:STOP as positions, counted from 0."
            )
    if geometry.angles:
        axes[-2] = axes[-2].part(np.abs(np.degrees(axes[-2].values)) <= region.max_latitude + 1e-4)
        if not len(axes[-2]):
            raise InputError(
                f"No latitude lies within ±{region.max_latitude:g}°. Raise {setting('max_latitude')}."
            )
    levels = next((axis for axis in axes if axis.role in "pkz"), None)
    grid = Grid(tuple(axes), geometry)
    if levels is not None and level_values is not None:
        chosen = _chosen_levels(levels, level_values[levels.stored], region.level, flat=geometry == PLANE)
        if chosen is not None:
            others = tuple(axis for axis in axes if axis is not levels)
            grid = Grid(others, geometry, levels, chosen[len(chosen) // 2], chosen if chosen[1:] else None)
    if region.periodic is None:
        return grid
    wrapped = [grid.named(name) for name in region.periodic]
    return replace(grid, axes=tuple(_with_wrap(axis, axis in wrapped, geometry) for axis in grid.axes))


def _within_dates(labels: np.ndarray, span: str) -> slice:
    """An end takes in all that it names: 2020-01-05 is that whole day."""
    first, last = span.split("/")
    try:
        if labels.dtype.kind == "M":
            inside = (labels >= np.datetime64(first or labels[0])) & (
                labels < np.datetime64(last or labels[-1]) + 1
            )
        elif labels.dtype.kind == "O":  # Other calendars compare as text.
            inside = np.array(
                [first <= (text := one.isoformat()) and text[: len(last)] <= last for one in labels]
            )
        else:
            inside = (labels >= float(first or "-inf")) & (labels <= float(last or "inf"))
    except (ValueError, TypeError):
        inside = np.zeros(1, bool)
    if not inside.any():
        ends = [label_text(labels[0]), label_text(labels[-1])]
        raise InputError(f"{setting('time', span)} selects no times. The data span {'/'.join(ends)}.")
    return slice(*(np.flatnonzero(inside)[[0, -1]] + [0, 1]))


def label_text(label: Any) -> str:
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, "m"))
    return (
        label.isoformat(timespec="minutes")
        if hasattr(label, "calendar")
        else f"{label:.10g}"
        if isinstance(label, np.floating)
        else str(label)
    )


def _within_box(y: Axis, x: Axis, south: float, north: float, west: float, east: float) -> list[Axis]:
    latitudes, eastward = np.degrees(y.values), (np.degrees(x.values) - west + 1e-4) % 360 - 1e-4
    y = y.part((latitudes >= south - 1e-4) & (latitudes <= north + 1e-4))
    inside = np.flatnonzero(eastward <= ((east - west) % 360 or 360) + 1e-4)
    if x.period and len(inside) < len(x):
        order = inside[np.argsort(eastward[inside])]
        x = replace(x, values=np.radians(west % 360 + eastward[order]), stored=x.stored[order], period=None)
    elif np.ptp(inside) >= len(inside) if len(inside) else False:
        raise InputError(f"{setting('box')} takes two separate ends of this region. Choose one.")
    else:
        x = x.part(inside)
    if not len(x) or not len(y):
        raise InputError(
            f"{setting('box')} holds no point of the grid. Give SOUTH,NORTH,WEST,EAST in degrees."
        )
    return [y, x]


def _chosen_levels(levels: Axis, own: np.ndarray, wanted: float | str | None, flat: bool) -> range | None:
    """Which levels to fit, or None to span the vertical like any other axis."""
    listing = ", ".join(f"{value:g}" for value in (levels.values / 100 if levels.role == "p" else own))
    if wanted == "all" or wanted is None and len(levels) == 1:
        return range(len(levels))
    if wanted is None:
        if flat and levels.role != "k" and len(levels) >= FEWEST_LEVELS_TO_SPAN:
            return None
        raise InputError(
            f"The data have {len(levels)} levels ({listing}). Choose one with {setting('level')}, or fit "
            f"across them with {setting('level', 'all')}."
        )
    low, high = level_bounds(wanted)
    # Hectopascals come first, so that one command serves files in either unit.
    for reading in [levels.values / 100, levels.values] if levels.role == "p" else [own]:
        inside = np.flatnonzero((reading >= low - 1e-5 * abs(low)) & (reading <= high + 1e-5 * abs(high)))
        if len(inside):
            return range(inside[0], inside[-1] + 1)
    what = f"{low:g}" if low == high else f"from {low:g} to {high:g}"
    raise InputError(f"There is no level {what}. Choose {setting('level')} from: {listing}.")


def _with_wrap(axis: Axis, wraps: bool, geometry: Geometry) -> Axis:
    if not wraps:
        return replace(axis, period=None)
    if axis.period:
        return axis
    if axis.role in geometry.angles or axis.role == "t" or len(axis) < 2:
        raise InputError(
            f"The axis '{axis.name}' does not close on itself. Leave it out of {setting('periodic')}."
        )
    steps = np.diff(axis.values)
    return replace(axis, period=float(np.ptp(axis.values) + (steps[0] + steps[-1]) / 2))


def _numbers(coordinate: xr.DataArray) -> np.ndarray:
    if coordinate.dtype.kind not in "fiu":
        raise InputError(f"The coordinate '{coordinate.name}' holds text or objects. Store numbers or dates.")
    return coordinate.values.astype(float)


def _sorted_axis(coordinate: xr.DataArray, role: str, values: np.ndarray, unit: str | None) -> Axis:
    name = str(coordinate.dims[0])
    if not np.isfinite(values).all():
        raise InputError(f"The coordinate '{name}' has missing values. Repair it or drop those samples.")
    order = np.argsort(values, kind="stable")
    for repeat in np.flatnonzero(np.diff(values[order]) == 0):
        what = "times" if role == "t" else "values"
        raise InputError(
            f"The axis '{name}' has duplicate {what}, first at {coordinate.values[order[repeat]]}. "
            f"Remove the repeats, or give separate runs as separate files with {separate_runs()}."
        )
    return Axis(name, role, _snap(values[order], coordinate.dtype), order, unit)


def _snap(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Restore the even spacing that single precision or few decimals have blurred."""
    if len(values) < 3:
        return values
    index = np.arange(len(values))
    step, start = np.polyfit(index, values - values[0], 1)
    even = values[0] + start + step * index
    rounding = 2 * np.finfo(np.float32).eps * np.abs(values).max() if dtype == np.float32 else 0.0
    deviation = np.abs(values - even).max()
    return even if 1e-11 * step < deviation <= min(max(1e-3 * step, rounding), 0.2 * step) else values


def _time_axis(coordinate: xr.DataArray, hints: Hints, spherical: bool) -> Axis:
    stamps = coordinate.values
    if holds_dates(coordinate) or stamps.dtype.kind == "m":
        if stamps.dtype.kind == "O":
            seconds = np.array([lapse.total_seconds() for lapse in stamps - stamps.min()])
        else:
            seconds = (stamps - stamps.min()) / np.timedelta64(1, "s")
        return _sorted_axis(coordinate, "t", seconds, "s")
    text = hints.time_unit or hints.unit_of(coordinate)
    unit = parse_unit(text)
    if unit and unit.powers == {"s": 1}:
        return _sorted_axis(coordinate, "t", _numbers(coordinate) * unit.factor, "s")
    if spherical and coordinate.size > 1 and (unit is None or unit.powers):
        said = f"the unknown unit '{text}'" if text else "no units"
        raise InputError(
            f"Time ('{coordinate.name}') is plain numbers with {said}. Add, say, "
            f"{setting('time_unit', 'hours')}."
        )
    return _sorted_axis(coordinate, "t", _numbers(coordinate), text or None)


def _length_axis(
    coordinate: xr.DataArray, role: str, hints: Hints, notes: list[str], scale: float = 1.0
) -> Axis:
    text = hints.unit_of(coordinate)
    if text.lower().startswith("degree"):
        kind = "longitude" if role == "x" else "latitude"
        raise InputError(
            f"'{coordinate.name}' is in degrees. If it is {kind}, add "
            f"{setting('names', {kind: coordinate.name})}."
        )
    unit = parse_unit(text)
    values = _numbers(coordinate) / (1 if role == "z" else scale)
    is_depth = "depth" in (str(coordinate.name).lower(), coordinate.attrs.get("standard_name"))
    if role == "z" and str(coordinate.attrs.get("positive", "down" if is_depth else "up")).lower() == "down":
        values = -values
        notes.append(
            f"'{coordinate.name}' is positive down, so z is minus '{coordinate.name}' and dz points up."
        )
    if unit and unit.powers == {"m": 1}:
        return _sorted_axis(coordinate, role, values * unit.factor, "m")
    return _sorted_axis(coordinate, role, values, text or None)


def _level_axis(coordinate: xr.DataArray, dataset: xr.Dataset, hints: Hints, notes: list[str]) -> Axis:
    values, text, name = _numbers(coordinate), hints.unit_of(coordinate), coordinate.name
    unit, kind = parse_unit(text), level_kind(coordinate, hints)
    if kind == "height":
        return _length_axis(coordinate, "z", hints, notes)
    if kind in ("hybrid", "sigma"):
        lacking = missing_formula_terms(coordinate, dataset, hints)
        if lacking and unit and unit.powers == PRESSURE:
            kind = "pressure"
            notes.append(
                f"{ON_MODEL_LEVELS}: '{name}' is {level_kind(coordinate, hints)}, and its formula_terms "
                f"{', '.join(lacking)} are missing, so its labels stand in for pressure. That holds only "
                f"high above the ground. Add those variables, and use {setting('to_pressure')}."
            )
        else:
            needs = f", given the missing {', '.join(lacking)}" * bool(lacking)
            notes.append(
                f"{ON_MODEL_LEVELS}: '{name}' is {kind}, so gradients along it are not those at constant "
                f"pressure. {setting('to_pressure', [850, 700, 500, 300])} interpolates{needs}."
            )
    if kind == "pressure" and unit:
        return _sorted_axis(coordinate, "p", values * unit.factor, "Pa")
    if kind != "unknown":
        return _sorted_axis(coordinate, "k", values, None)
    counted = values.max() < 150 and (
        values.max() <= 1 or (np.abs(np.diff(values)) == 1).all() and values.size > 1
    )
    if not text and counted and not re.match(r"(?i)p|isobar", str(name)):
        notes.append(
            f"'{name}' has no units and was read as model levels; {setting('units', {name: 'hPa'})} says "
            "otherwise."
        )
        return _sorted_axis(coordinate, "k", values, None)
    if text or values.max() < 150:
        said = f"the unknown unit '{text}'" if text else "no units"
        raise InputError(
            f"The levels '{name}' have {said}. If they are pressures, add {setting('units', {name: 'hPa'})} "
            f"or the unit that it is; if they are model levels, {setting('units', {name: '1'})}."
        )
    guess, factor = ("hPa", 100) if values.max() <= 1100 else ("Pa", 1)
    notes.append(
        f"'{name}' has no units; by its range it was read as {guess}. {setting('units', {name: 'UNIT'})} "
        "settles it."
    )
    return _sorted_axis(coordinate, "p", values * factor, "Pa")


def _refuse_unmarked_radians(latitude: xr.DataArray, longitude: xr.DataArray, hints: Hints) -> None:
    unmarked = not hints.unit_of(latitude) and not hints.unit_of(longitude)
    if unmarked and np.abs(_numbers(latitude)).max() < 1.571 and np.abs(_numbers(longitude)).max() < 6.284:
        raise InputError(
            f"'{latitude.name}' and '{longitude.name}' have no units, and could be radians or degrees. Add "
            f"{setting('units', {latitude.name: 'rad', longitude.name: 'rad'})}, or the same with degrees."
        )


def _degrees(coordinate: xr.DataArray, hints: Hints) -> np.ndarray:
    values = _numbers(coordinate)
    return np.degrees(values) if hints.unit_of(coordinate).lower().startswith("rad") else values


def _latitude_axis(coordinate: xr.DataArray, hints: Hints) -> Axis:
    degrees = _degrees(coordinate, hints)
    if np.abs(degrees).max() > 90.001:
        raise InputError(
            f"The latitude '{coordinate.name}' passes ±90°. Are the axes swapped? "
            f"Name them with {setting('names', {'latitude': 'NAME', 'longitude': 'NAME'})}."
        )
    return _sorted_axis(coordinate, "y", np.radians(degrees), "rad")


def _longitude_axis(coordinate: xr.DataArray, hints: Hints) -> Axis:
    """Start a global axis at Greenwich and a region at its western edge, whatever the convention."""
    wrapped = (_degrees(coordinate, hints) + 1e-4) % 360 - 1e-4
    order = np.argsort(wrapped, kind="stable")
    order = order[np.diff(wrapped[order], prepend=-1.0) > 1e-4]  # a repeated end column
    steps = np.diff(wrapped[order], append=wrapped[order[0]] + 360)
    closed = len(order) > 3 and steps.max() < 1.5 * np.sort(steps)[-2] and steps.max() < 4 * np.median(steps)
    if not closed:
        order = np.roll(order, -1 - int(steps.argmax()))
    degrees = wrapped[order[0]] + (wrapped[order] - wrapped[order[0]]) % 360
    if closed and np.ptp(steps) < 5e-3 * steps.mean():
        degrees = degrees[0] + 360 * np.arange(len(order)) / len(order)
    values = np.radians(_snap(degrees, coordinate.dtype))
    return Axis(str(coordinate.dims[0]), "x", values, order, "rad", 2 * np.pi if closed else None)
