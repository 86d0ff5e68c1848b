"""Grids that are not latitude and longitude: which can be taken as flat, and where the others lie."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from atmosindy.cf import marks
from atmosindy.cf.axes import kind_of
from atmosindy.cf.hints import Hints
from atmosindy.cf.units import parse_unit
from atmosindy.grids.curvilinear import Places
from atmosindy.grids.geometry import EARTH_RADIUS
from atmosindy.runtime.errors import InputError, setting

# How far the map scale may vary about its middle value. The variation passes into the coefficients.
LARGEST_DISTORTION = 0.02
# A map scale this near 1 is left in the coordinates.
NEARLY_TRUE = 0.005
# The scale is measured over about this many steps along each axis. Each step spans many cells, because
# latitudes stored in single precision blur short ones.
STEPS_PER_AXIS = 16
# The WGS 84 ellipsoid, for files that state no radius.
WGS84_EQUATORIAL_RADIUS = 6378137.0
WGS84_ECCENTRICITY_SQUARED = 6.69438e-3

REGRID = "Regrid it to regular latitude and longitude first, as with `cdo remapbil,r360x180 IN OUT`."


class MapScale(NamedTuple):
    """How a grid that is not one of latitudes and longitudes is read.

    Attributes:
        scale: If it is taken as flat, the metres on the map in one true metre.
        notes: For the user.
        places: If it is not taken as flat, where its points lie.
        locate: If it is a map that is taken as flat, a function that finds that out.
    """

    scale: float
    notes: list[str]
    places: Places | None = None
    locate: Callable[[], Places] | None = None


class _Points(NamedTuple):
    """Grid points in metres, with components first: (x, y) on the map, and (X, Y, Z) in space."""

    on_map: np.ndarray
    in_space: np.ndarray


def grid_mapping(dataset: xr.Dataset, main: xr.DataArray) -> dict[Any, Any]:
    """Return the attributes of a variable's CF grid mapping, which are empty if it has none.

    Args:
        dataset: The data.
        main: The variable that names the mapping, as "crs" or as "crs: x y".
    """
    stated = main.attrs.get("grid_mapping", main.encoding.get("grid_mapping", ""))
    name = str(stated).partition(":")[0]
    if name not in dataset.variables:
        return {}
    return dataset[name].attrs


def map_scale(dataset: xr.Dataset, main: xr.DataArray, hints: Hints) -> MapScale:
    """Find the scale of a projected grid that can be taken as flat, or else the places of its points.

    Args:
        dataset: The data.
        main: The variable whose grid is examined.
        hints: The user's names and units. Naming x and y takes the grid as flat, whatever it is.

    Raises:
        InputError: If the grid is not flat, and the file does not say where it lies.
    """
    on_grid = [
        dataset[name]
        for name, variable in dataset.variables.items()
        if variable.ndim and set(variable.dims) <= set(main.dims)
    ]
    geographic: dict[str, xr.DataArray] = {}
    map_axes: dict[str, xr.DataArray] = {}
    for variable in on_grid:
        kind = kind_of(variable, hints)
        if kind in ("latitude", "longitude"):
            geographic[kind] = variable
        elif kind in ("x", "y") and variable.ndim == 1:
            map_axes[kind] = variable

    mapping = grid_mapping(dataset, main)
    projection = mapping.get("grid_mapping_name")
    if projection is None and map_axes and {"crs_wkt", "spatial_ref"} & mapping.keys():
        projection = "projected"

    meshes = {kind: variable for kind, variable in geographic.items() if variable.ndim > 1}
    rotated = {
        kind: variable
        for variable in on_grid
        for kind, name in (("y", "grid_latitude"), ("x", "grid_longitude"))
        if variable.attrs.get("standard_name") == name
    }
    if projection == "rotated_latitude_longitude" or rotated:
        if {"latitude", "x"} & hints.names.keys():
            return MapScale(1.0, [])
        *_, y, x = (dataset[name] for name in main.dims)
        return _placed("rotated pole", rotated or {"y": y, "x": x}, meshes, mapping)
    has_projected_axis = any(
        str(axis.attrs.get("standard_name")).startswith("projection") for axis in map_axes.values()
    )
    if not meshes and not has_projected_axis and projection in (None, "latitude_longitude"):
        return MapScale(1.0, [])
    return _scale_of_projection(projection, map_axes, meshes, mapping, hints)


def _placed(
    label: str, axes: dict[str, xr.DataArray], meshes: dict[str, xr.DataArray], mapping: dict[Any, Any]
) -> MapScale:
    note = f"The grid is curvilinear ({label}). It is fitted as it is, with dx and dy east and north."
    return MapScale(1.0, [note], _places(label, axes, meshes, mapping))


def _places(
    label: str, axes: dict[str, xr.DataArray], meshes: dict[str, xr.DataArray], mapping: dict[Any, Any]
) -> Places:
    """Place a grid by the file's own latitudes and longitudes, or else by projecting its `axes` back."""
    if len(meshes) == 2:
        rows, columns = meshes["latitude"].dims[-2:]
        if len(axes) == 2:
            rows, columns = axes["y"].dims[0], axes["x"].dims[0]
        angles = []
        for mesh in (meshes["latitude"], meshes["longitude"]):
            # Of any further dimension, such as time, the first sample serves.
            first = mesh.isel({name: 0 for name in mesh.dims if name not in (rows, columns)})
            values = first.transpose(rows, columns).values.astype(float)
            angles.append(values if str(mesh.attrs.get("units")).startswith("rad") else np.radians(values))
        latitude, longitude = angles
        runs_backwards = marks.X_IS_REVERSED.of(meshes["latitude"])
    else:
        try:
            degrees = _projected_back(mapping, *np.meshgrid(axes["x"].values, axes["y"].values))
        except (RuntimeError, KeyError, ValueError):
            raise InputError(
                f"The grid is projected ({label}), but the file does not say where it lies. Add its "
                "latitude and longitude, or a whole CF grid_mapping. Or take it as flat, with "
                f"{setting('names', {'x': 'NAME', 'y': 'NAME'})}."
            ) from None
        longitude, latitude = np.radians(degrees)
        rows, columns = axes["y"].dims[0], axes["x"].dims[0]
        runs_backwards = False
    if "x" in axes:
        runs_backwards = bool(np.median(np.diff(axes["x"].values)) < 0)
    return Places(rows, columns, latitude, longitude, label, runs_backwards)


def _projected_back(mapping: dict[Any, Any], x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The longitudes and latitudes, in degrees, of points in metres or on a rotated sphere."""
    import pyproj

    crs = pyproj.CRS.from_cf(mapping)
    planet = crs.source_crs if crs.is_geographic else crs.geodetic_crs
    unit = crs.axis_info[0].unit_conversion_factor if crs.is_projected else 1.0
    return pyproj.Transformer.from_crs(crs, planet, always_xy=True).transform(
        x.astype(float) / unit, y.astype(float) / unit
    )


def _scale_of_projection(
    projection: str | None,
    map_axes: dict[str, xr.DataArray],
    meshes: dict[str, xr.DataArray],
    mapping: dict[Any, Any],
    hints: Hints,
) -> MapScale:
    """The middle scale of a map, whose `meshes` are any two-dimensional latitude and longitude."""
    label = projection or "by its axes"
    declared_flat = {"x", "y"} <= hints.names.keys()
    metres = {}
    for kind, axis in map_axes.items():
        unit = parse_unit(hints.unit_of(axis))
        if unit and unit.powers == {"m": 1}:
            metres[kind] = axis * unit.factor
            origin = {"x": "false_easting", "y": "false_northing"}[kind]
            if origin in mapping:  # CF gives it in the unit of the axis, and pyproj takes metres.
                mapping = mapping | {origin: float(mapping[origin]) * unit.factor}
    if len(metres) < 2:
        if declared_flat:
            return MapScale(1.0, [])
        if len(meshes) == 2:
            return _placed(projection or "by its latitudes and longitudes", {}, meshes, mapping)
        raise InputError(f"The grid is projected ({label}), without x and y in metres. {REGRID}")

    try:
        scales = _measure_scales(metres, meshes, mapping)
        basis = ""
    except (ImportError, RuntimeError, KeyError, ValueError):  # pyproj is absent, or cannot read the mapping.
        scales = _guess_scales(metres)
        basis = ", judging by its size"
    middle = (scales.max() + scales.min()) / 2
    distortion = np.ptp(scales) / 2 / middle
    nearly_flat = distortion <= LARGEST_DISTORTION  # False for NaN too
    if not nearly_flat and not declared_flat:
        return _placed(label, metres, meshes, mapping)

    note = (
        f"The projected grid ({label}) is taken as Cartesian: "
        f"its map scale is constant to within {distortion:.2%}{basis}."
    )
    locate = partial(_places, label, metres, meshes, mapping)
    if abs(middle - 1) > NEARLY_TRUE:
        return MapScale(
            float(middle), [f"{note} Distances were divided by that scale, {middle:.4f}."], None, locate
        )
    return MapScale(1.0, [note], None, locate)


def _guess_scales(metres: dict[str, xr.DataArray]) -> np.ndarray:
    """The least and greatest scale of a map of this size, whose projection is unknown.

    A conformal map's scale grows as half the square of the angle from its centre, here the grid's.
    """
    diagonal = np.hypot(np.ptp(metres["x"].values), np.ptp(metres["y"].values))
    angle_to_corner = diagonal / 2 / EARTH_RADIUS
    return 1 + np.array([-1, 1]) * angle_to_corner**2 / 4


def _measure_scales(
    metres: dict[str, xr.DataArray], meshes: dict[str, xr.DataArray], mapping: dict[Any, Any]
) -> np.ndarray:
    """The distance on the map over the true distance, for steps along x and y from a lattice of points."""
    strides = {}
    lattice = {}
    for axis in metres.values():
        dimension = axis.dims[0]
        stride = max(axis.size // STEPS_PER_AXIS, 1)
        strides[dimension] = stride
        lattice[dimension] = np.arange(0, axis.size - stride, stride)
    starts = _locate(lattice, metres, meshes, mapping)

    scales = []
    for kind in "xy":
        dimension = metres[kind].dims[0]
        shifted = lattice | {dimension: lattice[dimension] + strides[dimension]}
        ends = _locate(shifted, metres, meshes, mapping)
        map_distance = np.linalg.norm(ends.on_map - starts.on_map, axis=0)
        true_distance = np.linalg.norm(ends.in_space - starts.in_space, axis=0)
        scales.append(map_distance / true_distance)
    return np.array(scales)


def _locate(
    lattice: dict[Hashable, np.ndarray],
    metres: dict[str, xr.DataArray],
    meshes: dict[str, xr.DataArray],
    mapping: dict[Any, Any],
) -> _Points:
    """Where the grid points with these indices lie, by the file's latitudes or else by its projection."""
    indices: dict[Hashable, Any] = {name: xr.Variable(name, index) for name, index in lattice.items()}
    x, y = xr.broadcast(*(metres[kind].isel(indices, missing_dims="ignore") for kind in "xy"))

    def on_lattice(mesh: xr.DataArray) -> np.ndarray:
        # Of any further dimension, such as time, the first sample serves.
        selection = dict.fromkeys(mesh.dims, 0) | indices
        return mesh.isel(selection, missing_dims="ignore").transpose(*x.dims).values

    if len(meshes) == 2:
        longitude = on_lattice(meshes["longitude"])
        latitude = on_lattice(meshes["latitude"])
    else:
        longitude, latitude = _projected_back(mapping, x.values, y.values)
    return _Points(np.stack([x, y]), _earth_centred(longitude, latitude, mapping))


def _earth_centred(
    degrees_east: np.ndarray, degrees_north: np.ndarray, mapping: dict[Any, Any]
) -> np.ndarray:
    """The Cartesian position, in metres, of points on the mapping's sphere or else on WGS 84."""
    if "earth_radius" in mapping:
        radius = float(mapping["earth_radius"])
        eccentricity_squared = 0.0
    else:
        radius = WGS84_EQUATORIAL_RADIUS
        eccentricity_squared = WGS84_ECCENTRICITY_SQUARED
    longitude = np.radians(np.asarray(degrees_east, float))
    latitude = np.radians(np.asarray(degrees_north, float))
    prime_vertical_radius = radius / np.sqrt(1 - eccentricity_squared * np.sin(latitude) ** 2)
    components = [
        np.cos(latitude) * np.cos(longitude),
        np.cos(latitude) * np.sin(longitude),
        (1 - eccentricity_squared) * np.sin(latitude),
    ]
    return prime_vertical_radius * np.stack(components)
