"""Turn a dataset's coordinates into axes: sorted, in working units, and with their geometry."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from atmosindy.cf import marks
from atmosindy.cf.axes import holds_dates, level_kind
from atmosindy.cf.dates import format_date
from atmosindy.cf.hints import Hints
from atmosindy.cf.units import PRESSURE, parse_unit
from atmosindy.grids.curvilinear import Places, curvilinear_axes
from atmosindy.grids.geometry import EARTH_RADIUS, EARTH_ROTATION, PLANE, Geometry, Sphere
from atmosindy.grids.grid import LARGEST_HECTOPASCALS, PASCALS_PER_HECTOPASCAL, Axis
from atmosindy.grids.model_levels import ON_MODEL_LEVELS
from atmosindy.grids.projections import grid_mapping
from atmosindy.grids.vertical_formula import missing_formula_terms
from atmosindy.runtime.errors import InputError, separate_runs, setting

# Angles this close are the same. Single precision resolves 3e-5° near 360°.
DEGREE_TOLERANCE = 1e-4
# 90°, with room for the rounding of a pole that was stored in radians.
LARGEST_LATITUDE = 90.001
# π/2 and 2π, rounded up. Angles without units that all lie below these could be radians.
LARGEST_LATITUDE_IN_RADIANS = 1.571
LARGEST_LONGITUDE_IN_RADIANS = 6.284

# Levels without units that all lie below this could be level numbers, so they are not taken for pressures.
LEVEL_NUMBER_LIMIT = 150

# The next three are distances from an evenly spaced axis, as shares of its step.
# Within this the axis is even already, and keeps its exact values.
ALREADY_EVEN = 1e-11
# Within this the difference is put down to coordinates that were written with few decimals.
DECIMAL_ROUNDING = 1e-3
# Beyond this the axis is uneven, however coarse the precision in which it was stored.
LARGEST_ROUNDING = 0.2

# Longitudes close on themselves if their widest step is no gap. A missing column doubles a step, so the
# widest must stay below this multiple of the second widest.
GAP_OVER_SECOND_WIDEST_STEP = 1.5
# It must also stay below this multiple of the median step, since two like gaps would pass the first test.
GAP_OVER_MEDIAN_STEP = 4
# A closed circle whose steps differ by less than this share of their mean is evenly spaced.
EVEN_CIRCLE_TOLERANCE = 5e-3


class DatasetAxes(NamedTuple):
    """A dataset's whole axes (time first, x last), their geometry, and notes on how they were read."""

    axes: list[Axis]
    geometry: Geometry
    notes: list[str]


class _NotedAxis(NamedTuple):
    """An axis, and what the user should know about how it was read."""

    axis: Axis
    note: str | None = None


def read_axes(
    dataset: xr.Dataset,
    dimensions: dict[str, xr.DataArray],
    main: xr.DataArray,
    hints: Hints,
    scale: float = 1.0,
    places: Places | None = None,
) -> DatasetAxes:
    """Read every axis of a dataset whole, and tell whether they lie on the plane or the sphere.

    Args:
        dataset: The data.
        dimensions: Each dimension's coordinate, by its kind, such as "time" or "latitude".
        main: The variable whose grid is read.
        hints: What the user said about names and units.
        scale: The map scale of a projection, by which x and y are divided.
        places: Where the points of a curvilinear grid lie. `dimensions` then lacks its two.
    """
    _check_dimensions(dataset, dimensions)
    spherical = "latitude" in dimensions or places is not None
    time = _time_axis(dimensions["time"], hints, spherical)

    noted_axes = []
    if "level" in dimensions:
        noted_axes.append(_level_axis(dimensions["level"], dataset, hints))
    for role in "zyx":
        if role in dimensions:
            noted_axes.append(_length_axis(dimensions[role], role, hints, scale))
    space = [noted.axis for noted in noted_axes]
    notes = [noted.note for noted in noted_axes if noted.note]
    if not spherical:
        return DatasetAxes([time, *space], PLANE, notes)

    geometry = _sphere(dataset, main)
    if places:
        horizontal, geometry = curvilinear_axes(places, geometry)
        space += horizontal
    else:
        _refuse_unmarked_radians(dimensions["latitude"], dimensions["longitude"], hints)
        space.append(_latitude_axis(dimensions["latitude"], hints))
        space.append(_longitude_axis(dimensions["longitude"], hints))
    if len(time) == 1:
        time = replace(time, unit="s")  # A single time has no step, so any unit is true of it.
    if time.unit != "s" and not {"sphere_radius", "rotation_rate"} <= dataset.attrs.keys():
        raise InputError(
            f"Time on a latitude-longitude grid needs a unit, such as {setting('time_unit', 'hours')}, "
            "or the global attributes sphere_radius and rotation_rate in the file's own units."
        )
    speeds = [parse_unit(hints.unit_of(field)) for field in dataset.data_vars.values()]
    has_wind_in_si = any(unit and unit.powers == {"m": 1, "s": -1} for unit in speeds)
    if isinstance(geometry, Sphere) and geometry.radius == 1 and has_wind_in_si:
        raise InputError(
            "The sphere's radius is 1, as on a generated mesh, but the winds are in m/s. Set the attribute "
            "sphere_radius to the planet's in metres. If the sphere is a unit one, give the winds the unit 1."
        )
    return DatasetAxes([time, *space], geometry, notes)


def label_text(label: Any) -> str:
    """Write a coordinate's value for the user: a date in ISO 8601, or a number to ten digits.

    Args:
        label: A date in any calendar, or a number.
    """
    if isinstance(label, np.datetime64) or hasattr(label, "calendar"):
        return format_date(label)
    if isinstance(label, np.floating):
        return f"{label:.10g}"
    return str(label)


def degrees_east_of(origin: float, longitudes: np.ndarray) -> np.ndarray:
    """Return how far east of `origin` each longitude lies, from 0° to 360°.

    A longitude that rounding has put just west of the origin stays beside it, and does not become 360°.

    Args:
        origin: A longitude in degrees.
        longitudes: Longitudes in degrees, in any convention.
    """
    return (longitudes - origin + DEGREE_TOLERANCE) % 360 - DEGREE_TOLERANCE


def _check_dimensions(dataset: xr.Dataset, dimensions: dict[str, xr.DataArray]) -> None:
    """Refuse a grid that is half spherical, or that has a dimension without coordinate values."""
    angles = {"longitude", "latitude"} & dimensions.keys()
    lengths = {"x", "y"} & dimensions.keys()
    if len(angles) == 1 or (angles and lengths):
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


def _sphere(dataset: xr.Dataset, main: xr.DataArray) -> Sphere:
    """The planet that the file describes, or else the Earth. Each source overrules the one before."""
    radius = dataset.attrs.get("earth_radius", EARTH_RADIUS)
    mapping = grid_mapping(dataset, main)
    if mapping.get("semi_major_axis", 0) == mapping.get("semi_minor_axis"):
        radius = mapping["semi_major_axis"]
    radius = mapping.get("earth_radius", radius)
    radius = dataset.attrs.get("sphere_radius", radius)
    rotation = dataset.attrs.get("rotation_rate", EARTH_ROTATION)
    return Sphere(float(radius), float(rotation))


def _numbers(coordinate: xr.DataArray) -> np.ndarray:
    if coordinate.dtype.kind not in "fiu":
        raise InputError(f"The coordinate '{coordinate.name}' holds text or objects. Store numbers or dates.")
    return coordinate.values.astype(float)


def _sorted_axis(coordinate: xr.DataArray, role: str, values: np.ndarray, unit: str | None) -> Axis:
    """Make an ascending axis of `values`, which are the coordinate's in working units and stored order."""
    name = str(coordinate.dims[0])
    if not np.isfinite(values).all():
        raise InputError(f"The coordinate '{name}' has missing values. Repair it or drop those samples.")
    order = np.argsort(values, kind="stable")
    repeats = np.flatnonzero(np.diff(values[order]) == 0)
    if len(repeats):
        what = "times" if role == "t" else "values"
        raise InputError(
            f"The axis '{name}' has duplicate {what}, first at {coordinate.values[order[repeats[0]]]}. "
            f"Remove the repeats, or give separate runs as separate files with {separate_runs()}."
        )
    return Axis(name, role, _restore_even_spacing(values[order], coordinate.dtype), order, unit)


def _restore_even_spacing(values: np.ndarray, stored_dtype: np.dtype) -> np.ndarray:
    """Restore the even spacing that single precision or few decimals have blurred."""
    if len(values) < 3:
        return values
    index = np.arange(len(values))
    step, offset = np.polyfit(index, values - values[0], 1)
    even = values[0] + offset + step * index

    rounding = DECIMAL_ROUNDING * step
    if stored_dtype == np.float32:
        rounding = max(rounding, 2 * np.finfo(np.float32).eps * np.abs(values).max())
    tolerance = min(rounding, LARGEST_ROUNDING * step)
    deviation = np.abs(values - even).max()
    if ALREADY_EVEN * step < deviation <= tolerance:
        return even
    return values


def _describe_bad_unit(unit_text: str) -> str:
    if unit_text:
        return f"the unknown unit '{unit_text}'"
    return "no units"


def _time_axis(coordinate: xr.DataArray, hints: Hints, spherical: bool) -> Axis:
    """Time in seconds where its unit is known, and otherwise as it is stored."""
    stamps = coordinate.values
    holds_durations = stamps.dtype.kind == "m"
    if holds_dates(coordinate) or holds_durations:
        elapsed = stamps - stamps.min()
        if stamps.dtype.kind == "O":  # Dates in other calendars are Python objects.
            seconds = np.array([duration.total_seconds() for duration in elapsed])
        else:
            seconds = elapsed / np.timedelta64(1, "s")
        return _sorted_axis(coordinate, "t", seconds, "s")

    unit_text = hints.time_unit or hints.unit_of(coordinate)
    unit = parse_unit(unit_text)
    if unit and unit.powers == {"s": 1}:
        return _sorted_axis(coordinate, "t", _numbers(coordinate) * unit.factor, "s")
    dimensionless = unit is not None and not unit.powers
    if spherical and coordinate.size > 1 and not dimensionless:
        raise InputError(
            f"Time ('{coordinate.name}') is plain numbers with {_describe_bad_unit(unit_text)}. Add, say, "
            f"{setting('time_unit', 'hours')}."
        )
    return _sorted_axis(coordinate, "t", _numbers(coordinate), unit_text or None)


def _length_axis(coordinate: xr.DataArray, role: str, hints: Hints, scale: float = 1.0) -> _NotedAxis:
    """x, y or z, in metres where the unit is known. z points up, and the map `scale` does not apply to it."""
    name = coordinate.name
    unit_text = hints.unit_of(coordinate)
    if unit_text.lower().startswith("degree"):
        kind = "longitude" if role == "x" else "latitude"
        raise InputError(f"'{name}' is in degrees. If it is {kind}, add {setting('names', {kind: name})}.")

    values = _numbers(coordinate)
    note = None
    if role != "z":
        values = values / scale
    elif _is_positive_down(coordinate):
        values = -values
        note = f"'{name}' is positive down, so z is minus '{name}' and dz points up."

    unit = parse_unit(unit_text)
    if unit and unit.powers == {"m": 1}:
        axis = _sorted_axis(coordinate, role, values * unit.factor, "m")
    else:
        axis = _sorted_axis(coordinate, role, values, unit_text or None)
    if marks.PERIODIC.of(coordinate) == len(axis):
        axis = replace(axis, period=axis.step * len(axis))
    return _NotedAxis(axis, note)


def _is_positive_down(coordinate: xr.DataArray) -> bool:
    if "positive" in coordinate.attrs:
        return str(coordinate.attrs["positive"]).lower() == "down"
    return "depth" in (str(coordinate.name).lower(), coordinate.attrs.get("standard_name"))


def _level_axis(coordinate: xr.DataArray, dataset: xr.Dataset, hints: Hints) -> _NotedAxis:
    """The vertical axis: a height (role z), a pressure (p), or levels that have no metric (k)."""
    values = _numbers(coordinate)
    unit = parse_unit(hints.unit_of(coordinate))
    kind = level_kind(coordinate, hints)
    if kind == "height":
        return _length_axis(coordinate, "z", hints)
    if kind in ("hybrid height", "ocean"):
        what = "an ocean's σ or s" if kind == "ocean" else kind
        note = (
            f"{ON_MODEL_LEVELS}: '{coordinate.name}' is {what}, which follows the ground, so "
            "gradients along it are not those at constant height."
        )
        if unit and unit.powers == {"m": 1}:
            return _NotedAxis(_length_axis(coordinate, "z", hints).axis, note)
        return _NotedAxis(_sorted_axis(coordinate, "k", values, None), note)
    if kind in ("hybrid", "sigma"):
        return _terrain_following_axis(coordinate, kind, dataset, hints)
    if kind == "pressure" and unit:
        return _NotedAxis(_sorted_axis(coordinate, "p", values * unit.factor, "Pa"))
    if kind == "unknown":
        return _guess_level_axis(coordinate, hints)
    return _NotedAxis(_sorted_axis(coordinate, "k", values, None))


def _terrain_following_axis(
    coordinate: xr.DataArray, kind: str, dataset: xr.Dataset, hints: Hints
) -> _NotedAxis:
    """Sigma or hybrid levels that were not interpolated to pressure, with a note of what that costs."""
    name = coordinate.name
    values = _numbers(coordinate)
    unit = parse_unit(hints.unit_of(coordinate))
    missing = ", ".join(missing_formula_terms(coordinate, dataset, hints))
    if missing and unit and unit.powers == PRESSURE:
        note = (
            f"{ON_MODEL_LEVELS}: '{name}' is {kind}, and its formula_terms "
            f"{missing} are missing, so its labels stand in for pressure. That holds only "
            f"high above the ground. Add those variables, and use {setting('to_pressure')}."
        )
        return _NotedAxis(_sorted_axis(coordinate, "p", values * unit.factor, "Pa"), note)

    remedy = f"{setting('to_pressure', [850, 700, 500, 300])} interpolates"
    if missing:
        remedy += f", given the missing {missing}"
    note = (
        f"{ON_MODEL_LEVELS}: '{name}' is {kind}, so gradients along it are not those at constant "
        f"pressure. {remedy}."
    )
    return _NotedAxis(_sorted_axis(coordinate, "k", values, None), note)


def _guess_level_axis(coordinate: xr.DataArray, hints: Hints) -> _NotedAxis:
    """Read levels of no known kind by the range of their values, or refuse if that leaves a doubt."""
    name = coordinate.name
    values = _numbers(coordinate)
    unit_text = hints.unit_of(coordinate)

    small = values.max() < LEVEL_NUMBER_LIMIT
    fractions = values.max() <= 1
    consecutive = values.size > 1 and (np.abs(np.diff(values)) == 1).all()
    named_as_pressure = re.match(r"(?i)p|isobar", str(name))
    if not unit_text and small and (fractions or consecutive) and not named_as_pressure:
        note = (
            f"'{name}' has no units and was read as model levels; {setting('units', {name: 'hPa'})} says "
            "otherwise."
        )
        return _NotedAxis(_sorted_axis(coordinate, "k", values, None), note)
    if unit_text or small:
        raise InputError(
            f"The levels '{name}' have {_describe_bad_unit(unit_text)}. If they are pressures, add "
            f"{setting('units', {name: 'hPa'})} or the unit that it is; if they are model levels, "
            f"{setting('units', {name: '1'})}."
        )

    if values.max() <= LARGEST_HECTOPASCALS:
        guess = "hPa"
        pascals = values * PASCALS_PER_HECTOPASCAL
    else:
        guess = "Pa"
        pascals = values
    note = (
        f"'{name}' has no units; by its range it was read as {guess}. {setting('units', {name: 'UNIT'})} "
        "settles it."
    )
    return _NotedAxis(_sorted_axis(coordinate, "p", pascals, "Pa"), note)


def _refuse_unmarked_radians(latitude: xr.DataArray, longitude: xr.DataArray, hints: Hints) -> None:
    if hints.unit_of(latitude) or hints.unit_of(longitude):
        return
    if (
        np.abs(_numbers(latitude)).max() < LARGEST_LATITUDE_IN_RADIANS
        and np.abs(_numbers(longitude)).max() < LARGEST_LONGITUDE_IN_RADIANS
    ):
        raise InputError(
            f"'{latitude.name}' and '{longitude.name}' have no units, and could be radians or degrees. Add "
            f"{setting('units', {latitude.name: 'rad', longitude.name: 'rad'})}, or the same with degrees."
        )


def _degrees(coordinate: xr.DataArray, hints: Hints) -> np.ndarray:
    values = _numbers(coordinate)
    if hints.unit_of(coordinate).lower().startswith("rad"):
        return np.degrees(values)
    return values


def _latitude_axis(coordinate: xr.DataArray, hints: Hints) -> Axis:
    degrees = _degrees(coordinate, hints)
    if np.abs(degrees).max() > LARGEST_LATITUDE:
        raise InputError(
            f"The latitude '{coordinate.name}' passes ±90°. Are the axes swapped? "
            f"Name them with {setting('names', {'latitude': 'NAME', 'longitude': 'NAME'})}."
        )
    return _sorted_axis(coordinate, "y", np.radians(degrees), "rad")


def _longitude_axis(coordinate: xr.DataArray, hints: Hints) -> Axis:
    """Start a global axis at Greenwich and a region at its western edge, whatever the convention."""
    wrapped = degrees_east_of(0, _degrees(coordinate, hints))
    order = np.argsort(wrapped, kind="stable")
    # Some files repeat their first column at the end, as 0° and 360°.
    distinct = np.diff(wrapped[order], prepend=-1.0) > DEGREE_TOLERANCE
    order = order[distinct]

    steps = np.diff(wrapped[order], append=wrapped[order[0]] + 360)
    closed = _circles_the_globe(steps)
    if not closed:
        # The widest step is the outside of the region, so the western edge follows it.
        western_edge = int(steps.argmax()) + 1
        order = np.roll(order, -western_edge)

    first = wrapped[order[0]]
    if closed and np.ptp(steps) < EVEN_CIRCLE_TOLERANCE * steps.mean():
        degrees = first + 360 * np.arange(len(order)) / len(order)
    else:
        degrees = first + (wrapped[order] - first) % 360
    values = np.radians(_restore_even_spacing(degrees, coordinate.dtype))
    period = 2 * np.pi if closed else None
    return Axis(str(coordinate.dims[0]), "x", values, order, "rad", period)


def _circles_the_globe(steps: np.ndarray) -> bool:
    """Whether the steps between longitudes, with that from the last back to the first, leave no gap."""
    if len(steps) <= 3:
        return False
    widest = steps.max()
    second_widest = np.sort(steps)[-2]
    return bool(
        widest < GAP_OVER_SECOND_WIDEST_STEP * second_widest
        and widest < GAP_OVER_MEDIAN_STEP * np.median(steps)
    )
