"""Draw a two-dimensional field: on a map projection if it lies on the sphere."""

from __future__ import annotations

import math
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import FigureBase
from matplotlib.ticker import FuncFormatter

from atmosindy.cf.axes import kind_of
from atmosindy.cf.hints import Hints
from atmosindy.report.style import GREY, with_unit
from atmosindy.runtime.netcdf import open_netcdf

MOST_POINTS_PER_AXIS = 400


def on_sphere(field: xr.DataArray) -> bool:
    return kind_of(field[field.dims[-1]], Hints()) == "longitude"


def colour_scale(values: Any) -> dict[str, Any]:
    """Diverging about zero for a signed field, sequential otherwise, and deaf to a few outliers."""
    finite = np.asarray(values)[np.isfinite(values)]
    low, high = np.percentile(finite, [0.2, 99.8]) if finite.size else (0.0, 1.0)
    if low < 0 < high and min(-low, high) > 0.1 * max(-low, high):
        return {"cmap": "RdBu_r", "vmin": -max(-low, high), "vmax": max(-low, high)}
    return {"cmap": "viridis", "vmin": low, "vmax": high}


def add_colour_bar(figure: FigureBase, mesh: Any, axes: Any, name: str, unit: object, **placing: Any) -> None:
    """The power of ten joins the unit, where it cannot collide with the label."""
    power = math.floor(math.log10(max(map(abs, mesh.get_clim())) or 1))
    power = 0 if -3 < power < 4 else power
    ticks = FuncFormatter(lambda value, _: f"{round(value / 10.0**power, 9):g}".replace("-", "−"))
    figure.colorbar(mesh, ax=axes, label=with_unit(name, unit, power), format=ticks, extend="both", **placing)


def draw_field(
    figure: FigureBase, place: Any, field: xr.DataArray, scale: dict[str, Any], coasts: bool = False
) -> tuple[Any, Any]:
    """Add axes at `place` and draw `field`, whose last dimension runs across. Returns (axes, mesh)."""
    field = field.thin({name: -(-size // MOST_POINTS_PER_AXIS) for name, size in field.sizes.items()})
    if on_sphere(field):
        return _draw_map(figure, place, field, scale, coasts)
    up, across = (field[name] for name in field.dims)
    axes = figure.add_subplot(place)
    mesh = axes.pcolormesh(across, _plottable(up), field, shading="nearest", rasterized=True, **scale)
    axes.set(
        xlabel=with_unit(across.name, across.attrs.get("units")),
        ylabel=with_unit(up.name, up.attrs.get("units")),
    )
    if kind_of(up, Hints()) != "time":
        axes.set_aspect("equal")
    return axes, mesh


def _plottable(coordinate: xr.DataArray) -> np.ndarray:
    """Matplotlib knows no 360-day calendar."""
    return np.arange(len(coordinate)) if coordinate.dtype.kind == "O" else coordinate.values


def _draw_map(
    figure: FigureBase, place: Any, field: xr.DataArray, scale: dict[str, Any], coasts: bool
) -> tuple[Any, Any]:
    import cartopy.crs as ccrs

    latitude = field[field.dims[0]].values.astype(float)
    longitude = np.unwrap(field[field.dims[1]].values.astype(float), period=360)
    centre = float(longitude[0] + longitude[-1]) / 2
    whole = np.ptp(longitude) > 270
    projection = ccrs.Robinson(centre) if whole else ccrs.PlateCarree(centre)
    axes: Any = figure.add_subplot(place, projection=projection)

    def projected(east: np.ndarray, north: np.ndarray) -> np.ndarray:
        """Projecting the grid ourselves is far faster than having Cartopy look for cells on the seam."""
        east, north = np.meshgrid(np.clip(east, centre - 179.99, centre + 179.99), np.clip(north, -90, 90))
        return np.moveaxis(projection.transform_points(ccrs.PlateCarree(), east, north), -1, 0)[:2]

    corners = projected(_edges(longitude), _edges(latitude))
    mesh = axes.pcolormesh(*corners, field.values, rasterized=True, **scale)
    if coasts and (land := _land()) is not None:
        land = land.assign_coords(lon=(land.lon - centre + 180) % 360 + centre - 180).sortby("lon")
        axes.contour(
            *projected(land.lon.values, land.lat.values), land.values, [0.5], colors="0.15", linewidths=0.35
        )
    if whole:
        axes.set_global()
    else:
        axes.set(xlim=corners[0, 0, [0, -1]], ylim=corners[1, [0, -1], 0])
    lines: dict[str, Any] = {"xlocs": range(-180, 181, 90), "ylocs": range(-60, 61, 30)} if whole else {}
    labels = {"size": 6.5, "color": GREY}
    axes.gridlines(
        draw_labels=["left", "bottom"],
        linewidth=0.25,
        color=GREY,
        xlabel_style=labels,
        ylabel_style=labels,
        **lines,
    )
    return axes, mesh


def _edges(centres: np.ndarray) -> np.ndarray:
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


@cache
def _land() -> xr.DataArray | None:
    """The 1° land mask of the HadISST file inside Cartopy, whose own coastlines would be downloaded."""
    import cartopy

    path = Path(cartopy.config["repo_data_dir"], "netcdf", "HadISST1_SST_update.nc")
    return (
        open_netcdf(path, dates=False)["sst"].isel(time=0).isnull().astype(float) if path.exists() else None
    )


def time_label(coordinate: xr.DataArray) -> str:
    if coordinate.dtype.kind == "M":
        return str(np.datetime_as_string(coordinate.values, "m")).replace("T", " ") + " UTC"
    if coordinate.dtype.kind not in "fiu":
        return str(coordinate.values)
    unit = coordinate.attrs.get("units", "1")
    return f"t = {float(coordinate):.4g}" + ("" if unit == "1" else f" {unit}")


def as_plane(field: xr.DataArray) -> xr.DataArray:
    """The middle of every dimension but the last two."""
    return field.isel({name: field.sizes[name] // 2 for name in field.dims[:-2]})


def is_earthly(time: xr.DataArray) -> bool:
    """Data with calendar dates are taken to be of the Earth, and get coastlines."""
    return time.dtype.kind in "MO"
