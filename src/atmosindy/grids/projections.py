"""Grids that are not latitude and longitude: which can be taken as flat, and how the others are refused."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from atmosindy.cf.axes import kind_of
from atmosindy.cf.hints import Hints
from atmosindy.cf.units import parse_unit
from atmosindy.grids.geometry import EARTH_RADIUS
from atmosindy.runtime.errors import InputError, setting

LARGEST_DISTORTION = 0.02  # of the map scale about its middle value; it passes into the coefficients
NEARLY_TRUE = 0.005  # A scale this near 1 is left in the coordinates.
SAMPLES = 16
WGS84 = 6378137.0, 6.69438e-3  # the equatorial radius, and the square of the eccentricity
REGRID = "Regrid it to regular latitude and longitude first, as with `cdo remapbil,r360x180 IN OUT`."


def grid_mapping(dataset: xr.Dataset, main: xr.DataArray) -> dict[Any, Any]:
    name = str(main.attrs.get("grid_mapping", main.encoding.get("grid_mapping", ""))).partition(":")[0]
    return dataset[name].attrs if name in dataset.variables else {}


def map_scale(dataset: xr.Dataset, main: xr.DataArray, hints: Hints) -> tuple[float, list[str]]:
    """The map's metres in a true one, with a note if it is a map. Raises for a grid that cannot be fitted."""
    own = [
        dataset[name]
        for name, one in dataset.variables.items()
        if one.ndim and set(one.dims) <= set(main.dims)
    ]
    geographic = {kind: one for one in own if (kind := kind_of(one, hints)) in ("latitude", "longitude")}
    flat = {kind: one for one in own if one.ndim == 1 and (kind := kind_of(one, hints)) in ("x", "y")}
    mapping = grid_mapping(dataset, main)
    name = mapping.get(
        "grid_mapping_name", "projected" if {"crs_wkt", "spatial_ref"} & mapping.keys() and flat else None
    )
    if name == "rotated_latitude_longitude" or any(
        one.attrs.get("standard_name") == "grid_latitude" for one in own
    ):
        if not {"latitude", "x"} & hints.names.keys():
            raise InputError(f"The grid is projected: it has a rotated pole. {REGRID}")
        return 1.0, []
    along = {one.dims for one in geographic.values()}
    if (
        len(geographic) == 2
        and len(along) == 1
        and geographic["latitude"].ndim == 1
        and not flat
        and main.ndim > 1
    ):
        raise InputError(
            f"The grid is unstructured: latitude and longitude share one axis. {REGRID.replace('bil', 'dis')}"
        )
    marked = any(str(one.attrs.get("standard_name")).startswith("projection") for one in flat.values())
    meshes = {kind: one for kind, one in geographic.items() if one.ndim > 1}
    if not meshes and not marked and name in (None, "latitude_longitude"):
        return 1.0, []
    units = {kind: parse_unit(hints.unit_of(one)) for kind, one in flat.items()}
    metres = {
        kind: flat[kind] * unit.factor for kind, unit in units.items() if unit and unit.powers == {"m": 1}
    }
    forced = {"x", "y"} <= hints.names.keys()
    if len(metres) < 2:
        if forced:
            return 1.0, []
        what = (
            f"curvilinear: '{next(iter(meshes.values())).name}' varies along two axes"
            if meshes and not name
            else f"projected ({name or 'by its axes'}), without x and y in metres"
        )
        raise InputError(f"The grid is {what}. {REGRID}")
    scales, known = _scales(metres, meshes, mapping)
    middle = (scales.max() + scales.min()) / 2
    distortion = np.ptp(scales) / 2 / middle
    how = f"its map scale is constant to within {distortion:.2%}" + (", judging by its size" * (not known))
    if not distortion <= LARGEST_DISTORTION and not forced:
        flatten = setting("names", {kind: one.name for kind, one in flat.items()})
        raise InputError(
            f"The grid is projected ({name or 'by its axes'}), and its map scale varies by "
            f"±{distortion:.1%}; the limit is {LARGEST_DISTORTION:.0%}. {REGRID} Or take it as flat all the "
            f"same, with {flatten}."
        )
    scale = 1.0 if not abs(middle - 1) > NEARLY_TRUE else float(middle)
    rescaled = f" Distances were divided by that scale, {scale:.4f}." * (scale != 1)
    return scale, [f"The projected grid ({name or 'by its axes'}) is taken as Cartesian: {how}.{rescaled}"]


def _scales(
    metres: dict[str, xr.DataArray], meshes: dict[str, xr.DataArray], mapping: dict[Any, Any]
) -> tuple[np.ndarray, bool]:
    """The scale along x and y at some points, and whether it was measured rather than guessed."""

    radius, eccentricity = (float(mapping["earth_radius"]), 0.0) if "earth_radius" in mapping else WGS84
    # Steps of many cells, because latitudes stored in single precision blur short ones.
    gaps = {one.dims[0]: max(one.size // SAMPLES, 1) for one in metres.values()}
    picks = {
        one.dims[0]: np.arange(0, one.size - gaps[one.dims[0]], gaps[one.dims[0]]) for one in metres.values()
    }

    def located(shift: str | None) -> tuple[np.ndarray, np.ndarray]:
        at = {
            dim: xr.Variable(dim, index + gaps[dim] * (shift is not None and dim in metres[shift].dims))
            for dim, index in picks.items()
        }
        x, y = xr.broadcast(*(metres[kind].isel(at, missing_dims="ignore") for kind in "xy"))
        if len(meshes) == 2:
            others = {dim: 0 for one in meshes.values() for dim in one.dims}
            lon, lat = (
                meshes[k].isel(others | at, missing_dims="ignore").transpose(*x.dims).values
                for k in ("longitude", "latitude")
            )
        else:
            import pyproj

            crs = pyproj.CRS.from_cf(mapping)
            lon, lat = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(
                x.values, y.values
            )
        lon, lat = np.radians(np.asarray(lon, float)), np.radians(np.asarray(lat, float))
        normal = radius / np.sqrt(1 - eccentricity * np.sin(lat) ** 2)
        place = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), (1 - eccentricity) * np.sin(lat)]
        return np.stack([x, y]), normal * np.stack(place)

    try:
        here, *beside = map(located, (None, "x", "y"))
    except (ImportError, RuntimeError, KeyError, ValueError):
        # A conformal map's scale grows as half the square of the angle from its centre, here the grid's.
        reach = np.hypot(*(np.ptp(one.values) for one in metres.values())) / 2 / EARTH_RADIUS
        return 1 + np.array([-1, 1]) * reach**2 / 4, False
    steps = [[np.linalg.norm(one[part] - here[part], axis=0) for one in beside] for part in (0, 1)]
    return np.array(steps[0]) / steps[1], True
