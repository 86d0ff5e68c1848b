"""Cut a dataset's axes to the part in use: its dates, its box, its latitudes and its levels."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from atmosindy.cf.axes import kind_of
from atmosindy.cf.hints import Hints
from atmosindy.cf.units import parse_unit
from atmosindy.grids.coordinates import DEGREE_TOLERANCE, degrees_east_of, label_text
from atmosindy.grids.curvilinear import within_region
from atmosindy.grids.geometry import PLANE, Curvilinear, Geometry
from atmosindy.grids.grid import PASCALS_PER_HECTOPASCAL, Axis, Grid
from atmosindy.runtime.errors import InputError, setting
from atmosindy.settings.fit import Region
from atmosindy.settings.kinds import level_bounds

# With this many levels, test functions span the vertical of a flat grid like any other axis. With fewer
# they would have too little room, and the user chooses a level.
FEWEST_LEVELS_TO_SPAN = 7
# A level matches the one asked for to within this share, since messages list levels to six digits.
LEVEL_TOLERANCE = 1e-5
# The only level of a file matches the one asked for to within this difference, which allows for rounding.
ONLY_LEVEL_TOLERANCE = 1e-6


def cut_grid(
    axes: list[Axis],
    geometry: Geometry,
    region: Region,
    time_labels: np.ndarray,
    level_labels: np.ndarray | None,
) -> Grid:
    """Make the grid of the part of the data that `region` selects.

    Args:
        axes: The whole axes, time first and x last.
        geometry: The plane or the sphere.
        region: The user's choice of times, box, levels and periodic axes.
        time_labels: The time coordinate's values, as the file stores them.
        level_labels: The vertical coordinate's values as the file stores them, or None without one.
    """
    time, *space = axes
    if region.time:
        time = time.part(_within_dates(time_labels[time.stored], region.time))
    is_curvilinear = isinstance(geometry, Curvilinear)
    if region.box and not is_curvilinear:
        if not geometry.angles:
            raise InputError(
                f"{setting('box')} is in degrees, so it needs a latitude-longitude grid. Leave it out."
            )
        *vertical, latitude, longitude = space
        space = [*vertical, *_within_box(latitude, longitude, region.box)]
    if region.frames:
        time = time.part(slice(*region.frames))
        if not len(time):
            raise InputError(
                f"{setting('frames')} selects no times. Give START:STOP as positions, counted from 0."
            )
    if geometry.angles and not is_curvilinear:
        *vertical, latitude, longitude = space
        space = [*vertical, _without_polar_caps(latitude, region.max_latitude), longitude]

    grid = Grid((time, *space), geometry)
    if is_curvilinear:
        grid = within_region(grid, region)
    if level_labels is not None:
        grid = _with_chosen_levels(grid, level_labels, region.level)
    if region.periodic is None:
        return grid
    periodic = [grid.named(name) for name in region.periodic]
    return replace(grid, axes=tuple(_with_period(axis, axis in periodic, geometry) for axis in grid.axes))


def level_notes(grid: Grid, wanted: float | str | None) -> list[str]:
    """Say so if the `level` setting, `wanted`, matched no level in hectopascals and was read as pascals."""
    if wanted in (None, "all") or grid.levels is None or grid.levels.role != "p":
        return []
    low, _ = level_bounds(wanted or 0)
    hectopascals = grid.levels.values[grid.fitted] / PASCALS_PER_HECTOPASCAL
    if hectopascals.max() >= low * (1 - LEVEL_TOLERANCE):
        return []
    listing = ", ".join(f"{value:g}" for value in hectopascals)
    return [f"{setting('level')} matches no level in hPa, so it was read in Pa. That is {listing} hPa."]


def check_only_level(dataset: xr.Dataset, hints: Hints, wanted: float | str | None) -> None:
    """Refuse a choice of level for data without a vertical axis, unless it is the level that they are on.

    Args:
        dataset: The data, which may state their level in a scalar coordinate.
        hints: What the user said about names and units.
        wanted: The `level` setting.
    """
    if wanted is None or wanted == "all":
        return
    for coordinate in dataset.coords.values():
        if coordinate.ndim != 0 or kind_of(coordinate, hints) != "level":
            continue
        label = float(coordinate)
        unit = parse_unit(hints.unit_of(coordinate))
        pascals = label * unit.factor if unit else label
        low, high = level_bounds(wanted or 0)
        for value in (label, pascals / PASCALS_PER_HECTOPASCAL):
            if low - ONLY_LEVEL_TOLERANCE <= value <= high + ONLY_LEVEL_TOLERANCE:
                return
        raise InputError(
            f"The data hold the single level {label:g}, not {wanted}. Leave out {setting('level')}."
        )
    raise InputError(
        f"The data have no vertical axis. Leave out {setting('level')}, or name one with "
        f"{setting('names', {'level': 'NAME'})}."
    )


def _within_dates(labels: np.ndarray, span: str) -> slice:
    """The positions of the ascending `labels` that lie within `span`, which reads FIRST/LAST."""
    first, last = span.split("/")
    for end in (first, last):
        is_date = re.match(r"\d{4}(-|$)", end)
        if labels.dtype.kind in "MO" and end and not is_date:
            raise InputError(
                f"The times are dates, and {end} is none. Give {setting('time')} as in "
                f"{label_text(labels[0])}/{label_text(labels[-1])}, or positions with {setting('frames')}."
            )
    try:
        inside = np.flatnonzero(_is_between(labels, first, last))
    except (ValueError, TypeError):  # Such as dates for an axis of plain numbers.
        inside = np.zeros(0, int)
    if not len(inside):
        raise InputError(
            f"{setting('time', span)} selects no times. The data span "
            f"{label_text(labels[0])}/{label_text(labels[-1])}."
        )
    return slice(inside[0], inside[-1] + 1)


def _is_between(labels: np.ndarray, first: str, last: str) -> np.ndarray:
    """An empty end is open. An end takes in all that it names: 2020-01-05 is that whole day."""
    if labels.dtype.kind == "M":
        start = np.datetime64(first or labels[0])
        stop = np.datetime64(last or labels[-1]) + 1  # one of its last unit: a day, an hour or a minute
        return (labels >= start) & (labels < stop)
    if labels.dtype.kind == "O":  # Other calendars compare as text.
        dates = [label.isoformat() for label in labels]
        return np.array([first <= date and date[: len(last)] <= last for date in dates])
    return (labels >= float(first or "-inf")) & (labels <= float(last or "inf"))


def _within_box(latitude: Axis, longitude: Axis, box: Sequence[float]) -> tuple[Axis, Axis]:
    """The latitude and longitude axes, cut to a box that runs eastward from its western edge."""
    south, north, west, east = box
    degrees_north = np.degrees(latitude.values)
    latitude = latitude.part(
        (degrees_north >= south - DEGREE_TOLERANCE) & (degrees_north <= north + DEGREE_TOLERANCE)
    )

    width = (east - west) % 360
    if width == 0:
        width = 360
    eastward = degrees_east_of(west, np.degrees(longitude.values))
    inside = np.flatnonzero(eastward <= width + DEGREE_TOLERANCE)
    if longitude.period and len(inside) < len(longitude):
        # The box may cross the point where a global axis starts, so count afresh from its western edge.
        order = inside[np.argsort(eastward[inside])]
        values = np.radians(west % 360 + eastward[order])
        longitude = replace(longitude, values=values, stored=longitude.stored[order], period=None)
    elif (np.diff(inside) > 1).any():
        raise InputError(f"{setting('box')} takes two separate ends of this region. Choose one.")
    else:
        longitude = longitude.part(inside)

    if not len(longitude) or not len(latitude):
        raise InputError(
            f"{setting('box')} holds no point of the grid. Give SOUTH,NORTH,WEST,EAST in degrees."
        )
    return latitude, longitude


def _without_polar_caps(latitude: Axis, max_latitude: float) -> Axis:
    kept = latitude.part(np.abs(np.degrees(latitude.values)) <= max_latitude + DEGREE_TOLERANCE)
    if not len(kept):
        raise InputError(f"No latitude lies within ±{max_latitude:g}°. Raise {setting('max_latitude')}.")
    return kept


def _with_chosen_levels(grid: Grid, level_labels: np.ndarray, wanted: float | str | None) -> Grid:
    """Set the vertical apart from the grid's axes, unless the test functions are to span it."""
    levels = next((axis for axis in grid.axes if axis.role in "pkz"), None)
    if levels is None:
        return grid
    can_be_spanned = grid.geometry == PLANE and levels.role != "k" and len(levels) >= FEWEST_LEVELS_TO_SPAN
    if wanted is None and can_be_spanned:
        return grid
    chosen = _chosen_levels(levels, level_labels[levels.stored], wanted)
    return Grid(
        axes=tuple(axis for axis in grid.axes if axis is not levels),
        geometry=grid.geometry,
        levels=levels,
        level=chosen[len(chosen) // 2],
        stack=chosen if len(chosen) > 1 else None,
    )


def _chosen_levels(levels: Axis, labels: np.ndarray, wanted: float | str | None) -> range:
    """The positions of the levels to fit. `labels` are the file's values, in the order of `levels`."""
    if levels.role == "p":
        # Hectopascals come first, so that one command serves files in either unit.
        values_in_each_unit = [levels.values / PASCALS_PER_HECTOPASCAL, levels.values]
    else:
        values_in_each_unit = [labels]
    listing = ", ".join(f"{value:g}" for value in values_in_each_unit[0])

    if wanted == "all" or (wanted is None and len(levels) == 1):
        return range(len(levels))
    if wanted is None:
        raise InputError(
            f"The data have {len(levels)} levels ({listing}). Choose one with {setting('level')}, or fit "
            f"across them with {setting('level', 'all')}."
        )

    low, high = level_bounds(wanted)
    lowest = low - LEVEL_TOLERANCE * abs(low)
    highest = high + LEVEL_TOLERANCE * abs(high)
    for values in values_in_each_unit:
        inside = np.flatnonzero((values >= lowest) & (values <= highest))
        if len(inside):
            return range(inside[0], inside[-1] + 1)
    asked = f"{low:g}" if low == high else f"from {low:g} to {high:g}"
    raise InputError(f"There is no level {asked}. Choose {setting('level')} from: {listing}.")


def _with_period(axis: Axis, periodic: bool, geometry: Geometry) -> Axis:
    """The axis made periodic or not, as the user says that it is."""
    if not periodic:
        return replace(axis, period=None)
    if axis.period:
        return axis
    if axis.role in geometry.angles or axis.role == "t" or len(axis) < 2:
        raise InputError(
            f"The axis '{axis.name}' does not close on itself. Leave it out of {setting('periodic')}."
        )
    steps = np.diff(axis.values)
    closing_step = (steps[0] + steps[-1]) / 2  # from the last sample round to the first
    return replace(axis, period=float(np.ptp(axis.values) + closing_step))
