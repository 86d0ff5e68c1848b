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
from atmosindy.cf.dates import format_date
from atmosindy.cf.hints import Hints
from atmosindy.report.style import GREY, power_of_ten, with_unit
from atmosindy.runtime.netcdf import open_netcdf

# Larger fields are thinned, which trades detail against the time to draw them.
MOST_POINTS_PER_AXIS = 400
# The colours span these percentiles, so that a few outliers do not wash out the rest.
COLOUR_PERCENTILES = (0.2, 99.8)
# A field counts as signed if its weaker sign reaches this share of the stronger.
SIGNED_SHARE = 0.1
# A field that spans more degrees of longitude than this is drawn on a map of the whole globe.
GLOBAL_SPAN = 270
# Degrees from the map's centre. A corner at a full 180° could be projected to the opposite edge.
FARTHEST_LONGITUDE = 179.99


def on_sphere(field: xr.DataArray) -> bool:
    """Tell whether the last dimension of `field` is a longitude."""
    return kind_of(field[field.dims[-1]], Hints()) == "longitude"


def colour_scale(values: Any) -> dict[str, Any]:
    """Choose colours for `values`: diverging about zero for a signed field, and sequential otherwise.

    Returns:
        Matplotlib's keywords `cmap`, `vmin` and `vmax`.
    """
    finite = np.asarray(values)[np.isfinite(values)]
    if not finite.size:
        return {"cmap": "viridis", "vmin": 0.0, "vmax": 1.0}
    low, high = np.percentile(finite, COLOUR_PERCENTILES)
    largest = max(-low, high)
    if low < 0 < high and min(-low, high) > SIGNED_SHARE * largest:
        return {"cmap": "RdBu_r", "vmin": -largest, "vmax": largest}
    return {"cmap": "viridis", "vmin": low, "vmax": high}


def add_colour_bar(figure: FigureBase, mesh: Any, axes: Any, name: str, unit: object, **placing: Any) -> None:
    """Add a colour bar, with any power of ten written beside its unit.

    Args:
        figure: The figure to add it to.
        mesh: The drawn field whose colours it explains.
        axes: The axes that it takes its space from.
        name: The quantity.
        unit: The quantity's unit.
        **placing: Further keywords of Matplotlib's `colorbar`.
    """
    power = power_of_ten(mesh.get_clim())

    def tick_label(value: float, _position: int) -> str:
        scaled = round(value / 10.0**power, 9)  # Without rounding, a zero may be written as 1e-17.
        return f"{scaled:g}".replace("-", "−")

    label = with_unit(name, unit, power)
    figure.colorbar(mesh, ax=axes, label=label, format=FuncFormatter(tick_label), extend="both", **placing)


def draw_field(
    figure: FigureBase, place: Any, field: xr.DataArray, scale: dict[str, Any], coasts: bool = False
) -> tuple[Any, Any]:
    """Add axes to a figure, and draw a field in them.

    Args:
        figure: The figure to draw in.
        place: The cell of the figure's grid that the axes take.
        field: Values in two dimensions, of which the last runs across the page.
        scale: The colours, as `colour_scale` gives them.
        coasts: Whether a map gets the Earth's coastlines.

    Returns:
        The new axes, and the mesh that a colour bar needs.
    """
    field = field.thin({name: math.ceil(size / MOST_POINTS_PER_AXIS) for name, size in field.sizes.items()})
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
    """Number the dates of other calendars, because Matplotlib knows no 360-day calendar."""
    return np.arange(len(coordinate)) if coordinate.dtype.kind == "O" else coordinate.values


def _draw_map(
    figure: FigureBase, place: Any, field: xr.DataArray, scale: dict[str, Any], coasts: bool
) -> tuple[Any, Any]:
    import cartopy.crs as ccrs

    latitude = field[field.dims[0]].values.astype(float)
    longitude = np.unwrap(field[field.dims[1]].values.astype(float), period=360)
    centre = float(longitude[0] + longitude[-1]) / 2
    whole = np.ptp(longitude) > GLOBAL_SPAN
    projection = ccrs.Robinson(centre) if whole else ccrs.PlateCarree(centre)
    axes: Any = figure.add_subplot(place, projection=projection)

    def projected(east: np.ndarray, north: np.ndarray) -> np.ndarray:
        """Projecting the grid ourselves is far faster than having Cartopy look for cells on the seam."""
        east = np.clip(east, centre - FARTHEST_LONGITUDE, centre + FARTHEST_LONGITUDE)
        east, north = np.meshgrid(east, np.clip(north, -90, 90))
        return np.moveaxis(projection.transform_points(ccrs.PlateCarree(), east, north), -1, 0)[:2]

    corner_x, corner_y = projected(_edges(longitude), _edges(latitude))
    mesh = axes.pcolormesh(corner_x, corner_y, field.values, rasterized=True, **scale)
    land = _land() if coasts else None
    if land is not None:
        land = land.assign_coords(lon=(land.lon - centre + 180) % 360 + centre - 180).sortby("lon")
        axes.contour(
            *projected(land.lon.values, land.lat.values), land.values, [0.5], colors="0.15", linewidths=0.35
        )
    lines: dict[str, Any] = {}
    if whole:
        axes.set_global()
        lines = {"xlocs": range(-180, 181, 90), "ylocs": range(-60, 61, 30)}
    else:
        axes.set(xlim=corner_x[0, [0, -1]], ylim=corner_y[[0, -1], 0])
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
    """Return the edges of the cells with these centres."""
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


@cache
def _land() -> xr.DataArray | None:
    """The 1° land mask of the HadISST file inside Cartopy, whose own coastlines would be downloaded."""
    import cartopy

    path = Path(cartopy.config["repo_data_dir"], "netcdf", "HadISST1_SST_update.nc")
    if not path.exists():
        return None
    sea_temperature = open_netcdf(path, dates=False)["sst"].isel(time=0)
    return sea_temperature.isnull().astype(float)


def time_label(coordinate: xr.DataArray) -> str:
    """Write the single time in `coordinate` for a title: a date, or a number with its unit."""
    if coordinate.dtype.kind == "M":
        return format_date(coordinate.values[()]).replace("T", " ") + " UTC"
    if coordinate.dtype.kind not in "fiu":
        return str(coordinate.values)
    label = f"t = {float(coordinate):.4g}"
    unit = coordinate.attrs.get("units", "1")
    return label if unit == "1" else f"{label} {unit}"


def as_plane(field: xr.DataArray) -> xr.DataArray:
    """Reduce `field` to its last two dimensions, by taking the middle of every other."""
    return field.isel({name: field.sizes[name] // 2 for name in field.dims[:-2]})


def is_earthly(time: xr.DataArray) -> bool:
    """Tell whether `time` holds calendar dates. Such data are of the Earth, and get coastlines."""
    return time.dtype.kind in "MO"
