"""Projected, rotated and ocean grids: their metric from the place of each point, and their winds.

Every such grid comes down to a latitude and a longitude at each point. The tangents along its rows and
columns then give the scale factors and the angle at once, and need not even be orthogonal.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from atmosindy.cf import marks
from atmosindy.cf.lazy import computed
from atmosindy.cf.variables import Reading
from atmosindy.grids.geometry import Curvilinear, Sphere
from atmosindy.grids.grid import Axis, Grid
from atmosindy.runtime.errors import InputError, setting
from atmosindy.settings.fit import Region

# The tangents are differences over so many points, which makes them of fourth order.
TANGENT_POINTS = 5
_POINTS_EAST = re.compile(r"(?i)(?<!grid_)(?<!grid )(eastward|zonal)")


@dataclass(frozen=True)
class Places:
    """Where the points of a grid lie.

    Attributes:
        rows, columns: The names of its two dimensions.
        latitude, longitude: In radians, as (row, column) in the file's order.
        label: The kind of grid, for the user.
        x_is_reversed: Whether the file's x axis runs against its columns.
    """

    rows: Hashable
    columns: Hashable
    latitude: np.ndarray
    longitude: np.ndarray
    label: str
    x_is_reversed: bool = False

    def tangents(self) -> np.ndarray:
        """The (east, north) step in radians from one (column, row) to the next, at each point."""
        cos_lat, sin_lat = np.cos(self.latitude), np.sin(self.latitude)
        cos_lon, sin_lon = np.cos(self.longitude), np.sin(self.longitude)
        # In space the grid is smooth even across the pole and the date line.
        position = np.stack([cos_lat * cos_lon, cos_lat * sin_lon, sin_lat])
        east = np.stack([-sin_lon, cos_lon, np.zeros_like(cos_lon)])
        north = np.stack([-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat])
        steps = [_difference(position, axis) for axis in (2, 1)]
        return np.array([[(direction * step).sum(axis=0) for step in steps] for direction in (east, north)])


def _difference(values: np.ndarray, axis: int) -> np.ndarray:
    """The derivative by the index: of fourth order inside, and of second order beside the ends."""
    lines = np.moveaxis(values, axis, 0)
    result = np.gradient(lines, axis=0, edge_order=2)
    if len(lines) >= TANGENT_POINTS:
        result[2:-2] = (8 * (lines[3:-1] - lines[1:-3]) - (lines[4:] - lines[:-4])) / 12
    return np.moveaxis(result, 0, axis)


def curvilinear_axes(places: Places, sphere: Sphere) -> tuple[list[Axis], Curvilinear]:
    """Return the axes (y, x) of a grid, and its geometry.

    Args:
        places: The grid's points.
        sphere: The planet.
    """
    if min(places.latitude.shape) < 3 or not np.isfinite(places.latitude + places.longitude).all():
        raise InputError(
            "A curvilinear grid needs three rows and three columns, and a latitude and a longitude at every "
            "point. Add the model's grid file, or cut out a part that has them."
        )
    (east_x, east_y), (north_x, north_y) = places.tangents()
    area = east_x * north_y - east_y * north_x
    step = float(np.sqrt(np.median(np.abs(area))))
    is_degenerate = np.abs(area) <= 1e-6 * step**2
    if not step or is_degenerate.mean() > 0.5:
        raise InputError(
            "The grid's latitudes and longitudes do not span an area. Check them, and their units."
        )
    scale = step / np.where(is_degenerate, np.inf, area)
    cos_lat = np.cos(places.latitude)
    fields = {
        "y": places.latitude,
        "x": places.longitude,
        "xx": north_y * scale * cos_lat,
        "xy": -east_y * scale,
        "yx": -north_x * scale * cos_lat,
        "yy": east_x * scale,
    }
    outside = is_degenerate if is_degenerate.any() else None
    geometry = Curvilinear(sphere.radius, sphere.rotation, step, fields, outside, places.label)
    axes = []
    for name, role, length in zip((places.rows, places.columns), "yx", area.shape, strict=True):
        axes.append(Axis(str(name), role, step * np.arange(length), np.arange(length), "rad"))
    return axes, geometry


def within_region(grid: Grid, region: Region) -> Grid:
    """Leave out of a curvilinear `grid` the points beyond the box or the latitude that `region` allows."""
    geometry = grid.geometry
    assert isinstance(geometry, Curvilinear)
    latitude = np.degrees(geometry.fields["y"])
    inside = np.abs(latitude) <= region.max_latitude
    if region.box:
        south, north, west, east = region.box
        eastward = (np.degrees(geometry.fields["x"]) - west) % 360
        inside &= (latitude >= south) & (latitude <= north) & (eastward <= ((east - west) % 360 or 360))
    if geometry.outside is not None:
        inside &= ~geometry.outside
    if not inside.any():
        raise InputError(f"No point of the grid lies within {setting('box')} and {setting('max_latitude')}.")
    *others, y, x = grid.axes
    rows, columns = (np.flatnonzero(inside.any(axis=axis)) for axis in (1, 0))
    axes = (*others, y.part(slice(rows[0], rows[-1] + 1)), x.part(slice(columns[0], columns[-1] + 1)))
    return replace(grid, axes=axes, geometry=replace(geometry, outside=None if inside.all() else ~inside))


def with_true_winds(
    dataset: xr.Dataset, places: Places, readings: dict[str, Reading]
) -> tuple[xr.Dataset, list[str]]:
    """Turn the vectors that lie along the grid to east and north. Nothing is computed until it is read.

    Args:
        dataset: The data.
        places: Their grid.
        readings: The fields that were recognised, of which u and v matter here.

    Returns:
        The data, and a note that says what was turned.
    """
    pairs, notes = _vectors(dataset, readings, along_grid=True)
    if not pairs:
        return dataset, []
    listed = ", ".join(f"({x}, {y})" for x, y in pairs.items())
    note = f"Turned from the grid's axes to east and north: {listed}."
    return _turned(dataset, pairs, _angle(dataset, places)), [note, *notes]


def with_grid_winds(
    dataset: xr.Dataset, locate: Callable[[], Places], readings: dict[str, Reading]
) -> tuple[xr.Dataset, list[str]]:
    """Turn the vectors that point east and north to the axes of a map that is taken as flat.

    The arguments are those of `with_true_winds`, but `locate` finds the places only if they are needed.
    """
    pairs, _ = _vectors(dataset, readings, along_grid=False)
    if not pairs:
        return dataset, []
    listed = ", ".join(f"({x}, {y})" for x, y in pairs.items())
    try:
        angle = _angle(dataset, locate())
    except InputError:
        return dataset, [f"{listed} point east and north, and so were taken to lie along x and y."]
    return _turned(dataset, pairs, -angle), [f"Turned from east and north to the map's axes: {listed}."]


def _vectors(
    dataset: xr.Dataset, readings: dict[str, Reading], along_grid: bool
) -> tuple[dict[str, str], list[str]]:
    """The components of each vector that lies along the grid, or of each that does not, and any guess."""
    pairs = {str(name): marks.PARTNER.of(field) for name, field in dataset.data_vars.items()}
    notes = []
    if {"u", "v"} <= readings.keys() and readings["u"].standard and readings["v"].standard:
        pairs[readings["u"].variable] = readings["v"].variable
        if _lies_along_grid(dataset[readings["u"].variable]) is None:
            notes.append(
                "The file does not say which way its winds point, and they were taken to lie along the "
                "grid. If they point east and north, give them the standard names eastward_wind and "
                "northward_wind."
            )
    pairs = {x: y for x, y in pairs.items() if y in dataset and dataset[x].dims == dataset[y].dims}
    return {
        x: y for x, y in pairs.items() if (_lies_along_grid(dataset[x]) is not False) == along_grid
    }, notes


def _angle(dataset: xr.Dataset, places: Places) -> xr.Variable:
    """The direction of the grid's x axis, anticlockwise from east."""
    if marks.ANGLE in dataset.coords:  # the model's own
        return dataset[marks.ANGLE].variable
    (east, _), (north, _) = places.tangents()
    return xr.Variable((places.rows, places.columns), np.arctan2(north, east) + np.pi * places.x_is_reversed)


def _turned(dataset: xr.Dataset, pairs: dict[str, str], angle: xr.Variable) -> xr.Dataset:
    cos, sin = (xr.Variable(angle.dims, part(angle.values)) for part in (np.cos, np.sin))
    turned = {}
    for x_name, y_name in pairs.items():
        x, y = dataset[x_name].variable, dataset[y_name].variable
        turned[x_name] = computed(_dot, [x, y, cos, -sin], **x.attrs)
        turned[y_name] = computed(_dot, [x, y, sin, cos], **y.attrs)
    return dataset.assign(turned)


def _lies_along_grid(wind: xr.DataArray) -> bool | None:
    """Whether the first component of a wind follows the grid's x axis, or None if the file does not say."""
    if "GRIB_uvRelativeToGrid" in wind.attrs:
        return bool(wind.attrs["GRIB_uvRelativeToGrid"])
    for key in ("standard_name", "long_name"):
        description = str(wind.attrs.get(key, ""))
        if _POINTS_EAST.search(description):
            return False
        if re.search(r"(?i)(\b|_)(x|grid)(\b|_)", description):
            return True
    return None


def _dot(x: np.ndarray, y: np.ndarray, x_factor: np.ndarray, y_factor: np.ndarray) -> np.ndarray:
    return x * x_factor + y * y_factor
