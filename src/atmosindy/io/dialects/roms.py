"""ROMS and CROCO: a C grid with land, on levels that follow the sea floor."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from atmosindy.cf.hints import with_note
from atmosindy.cf.lazy import computed
from atmosindy.grids.curvilinear import PARTNER
from atmosindy.grids.model_levels import DEPTH
from atmosindy.grids.staggering import Faces, unstaggered
from atmosindy.runtime.errors import InputError

_FACES: dict[Hashable, Faces] = {
    "xi_u": Faces("xi_rho", first_is_before=False),
    "eta_v": Faces("eta_rho", first_is_before=False),
    "s_w": Faces("s_rho", first_is_before=True, vertical=True),
}
# Dimensions that have a name of their own, but the same points as the centres.
_SAME_AS_CENTRES = {"eta_u": "eta_rho", "xi_v": "xi_rho"}
_VECTORS = {"u": "v", "ubar": "vbar", "sustr": "svstr"}
_UNITS = {"u": "m s-1", "v": "m s-1", "temp": "degC", "zeta": "m"}
_OF_THE_GRID = re.compile(r"(lon|lat|x|y|mask)_\w+|angle|pm|pn|f|h|dmde|dndx")


def recognises(dataset: xr.Dataset) -> bool:
    """Tell whether a `dataset` has ROMS's dimensions."""
    return {"xi_rho", "eta_rho"} <= set(dataset.dims)


def adapt(dataset: xr.Dataset) -> xr.Dataset:
    """Mask the land in a `dataset`, unstagger it, and give every point its place and its depth."""
    grid = dataset.reset_coords()
    fields = {}
    for name, field in grid.data_vars.items():
        dimensions = [_SAME_AS_CENTRES.get(str(dimension), dimension) for dimension in field.dims]
        is_horizontal = {"xi_rho", "xi_u"} & set(dimensions) and {"eta_rho", "eta_v"} & set(dimensions)
        if is_horizontal and not _OF_THE_GRID.fullmatch(str(name)):
            variable = field.variable.copy(deep=False)
            variable.dims = tuple(dimensions)
            variable.attrs = {"units": _UNITS[name]} | field.attrs if name in _UNITS else dict(field.attrs)
            fields[name] = variable
    for x_name, y_name in _VECTORS.items():
        if {x_name, y_name} <= fields.keys():
            fields[x_name].attrs[PARTNER] = y_name
    main_current = ("u", "v") if "u" in fields else ("ubar", "vbar")
    for name, axis in zip(main_current, "xy", strict=True):
        if name in fields:
            fields[name].attrs["standard_name"] = f"sea_water_{axis}_velocity"

    result = xr.Dataset(fields, _times(grid), dataset.attrs)
    result = _masked(unstaggered(_masked(result, grid), _FACES), grid)
    result = result.assign_coords(_places(grid))
    if "s_rho" in result.dims:
        result = _with_depths(result, grid)
    if "zeta" in result:
        result = with_note(
            result.rename(zeta="ssh"), "The free surface 'zeta' is called ssh, since zeta is vorticity."
        )
    return result


def _times(grid: xr.Dataset) -> dict[Hashable, xr.Variable]:
    for name in ("ocean_time", "time", "scrum_time"):
        if name in grid.variables and grid[name].ndim == 1:
            times = grid[name].variable.to_base_variable()
            times.attrs = {"axis": "T"} | times.attrs
            return {times.dims[0]: times}
    return {}


def _masked(dataset: xr.Dataset, grid: xr.Dataset) -> xr.Dataset:
    """Make land missing. A face is on land if both the cells beside it are, since a coast has a true zero."""
    if "mask_rho" not in grid:
        return dataset
    sea = grid["mask_rho"].transpose("eta_rho", "xi_rho").values > 0.5
    masks = [xr.Variable(("eta_rho", "xi_rho"), sea)]
    if "xi_u" in dataset.dims:
        beside = sea | np.pad(sea[:, 1:], ((0, 0), (0, 1)), mode="edge")
        masks.append(xr.Variable(("eta_rho", "xi_u"), beside[:, : dataset.sizes["xi_u"]]))
    if "eta_v" in dataset.dims:
        beside = sea | np.pad(sea[1:], ((0, 1), (0, 0)), mode="edge")
        masks.append(xr.Variable(("eta_v", "xi_rho"), beside[: dataset.sizes["eta_v"]]))
    masked = {}
    for name, field in dataset.data_vars.items():
        for mask in masks:
            if set(mask.dims) <= set(field.dims) and not mask.all():
                masked[name] = computed(_at_sea, [field.variable, mask], **field.attrs)
    return dataset.assign(masked)


def _at_sea(values: np.ndarray, sea: np.ndarray) -> np.ndarray:
    return np.where(sea, values, np.nan)


def _places(grid: xr.Dataset) -> dict[Hashable, Any]:
    centres = ("eta_rho", "xi_rho")
    if "lat_rho" in grid and np.ptp(grid["lat_rho"].values) > 0:
        places: dict[Hashable, Any] = {
            "lat_rho": (centres, grid["lat_rho"].transpose(*centres).values, {"units": "degrees_north"}),
            "lon_rho": (centres, grid["lon_rho"].transpose(*centres).values, {"units": "degrees_east"}),
        }
        if "angle" in grid:
            angle = grid["angle"].transpose(*centres).values
            in_degrees = str(grid["angle"].attrs.get("units")).startswith("deg")
            places["atmosindy_angle"] = (centres, np.radians(angle) if in_degrees else angle)
        return places
    if not {"pm", "pn"} <= grid.variables.keys():
        raise InputError(
            "This ROMS file does not say where its points lie. Add its grid file, as one more FILE."
        )

    # An idealised basin is flat, and pm and pn are the inverse widths of its cells.
    places = {}
    for metric, dimension, other, axis in (
        ("pm", "xi_rho", "eta_rho", "X"),
        ("pn", "eta_rho", "xi_rho", "Y"),
    ):
        widths = 1 / grid[metric].transpose(other, dimension).values
        if not np.allclose(widths, widths[0], rtol=1e-3):
            raise InputError("This ROMS grid is curvilinear, but has no lon_rho and lat_rho. Add them.")
        places[dimension] = (dimension, np.cumsum(widths[0]) - widths[0] / 2, {"units": "m", "axis": axis})
    return places


def _with_depths(dataset: xr.Dataset, grid: xr.Dataset) -> xr.Dataset:
    """Add the depth of every point, by transformation 1 or 2. CROCO keeps its numbers as attributes."""

    def stored(*names: str) -> np.ndarray | None:
        for name in names:
            values = grid[name].values if name in grid.variables else grid.attrs.get(name)
            if values is not None and np.isfinite(values).all():
                return np.asarray(values, float)
        return None

    count = dataset.sizes["s_rho"]
    s = stored("sc_r", "s_rho")
    if s is None or s.max() > 0:
        s = (np.arange(count) + 0.5) / count - 1
    stretching = stored("Cs_r", "Cs_rho")
    critical = stored("hc")
    if stretching is None or critical is None or "h" not in grid:
        attributes = {"standard_name": "model_level_number", "long_name": "sigma level", "units": "1"}
        dataset = dataset.assign_coords(s_rho=("s_rho", s, attributes))
        return with_note(
            dataset, "The depths of its levels need h, hc and Cs_r, so the levels were left as they are."
        )
    is_second = grid.attrs.get("VertCoordType") == "NEW" or "g2" in str(
        grid["s_rho"].attrs.get("standard_name")
    )
    if (transformation := stored("Vtransform")) is not None:
        is_second = bool(transformation == 2)

    def depth(
        _: np.ndarray, s: np.ndarray, curve: np.ndarray, floor: np.ndarray, surface: np.ndarray
    ) -> np.ndarray:
        if is_second:
            share = (critical * s + floor * curve) / (critical + floor)
        else:
            share = (critical * s + (floor - critical) * curve) / floor
        return np.asarray(-(surface + (surface + floor) * share))

    template = max(
        (field.variable for field in dataset.data_vars.values() if "s_rho" in field.dims), key=np.ndim
    )
    surface = dataset["zeta"].variable if "zeta" in dataset else xr.Variable((), 0.0)
    shape = template.copy(deep=False, data=np.broadcast_to(np.zeros(()), template.shape))
    sources = [shape, xr.Variable("s_rho", s), xr.Variable("s_rho", stretching), grid["h"].variable, surface]
    return dataset.assign_coords({DEPTH: computed(depth, sources, level="s_rho")})
