"""ROMS and CROCO: a C grid with land, on levels that follow the sea floor."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from atmosindy.cf import marks
from atmosindy.cf.lazy import computed
from atmosindy.cf.marks import with_note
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
CONVENTIONS = {
    "u": {"units": "m s-1", "standard_name": "sea_water_x_velocity"},
    "v": {"units": "m s-1", "standard_name": "sea_water_y_velocity"},
    "temp": {"units": "degC"},
    "zeta": {"units": "m"},
    "f": {"units": "s-1"},
    "h": {"units": "m"},
}
_OF_THE_GRID = re.compile(r"(lon|lat|x|y|mask)_\w+|angle|pm|pn|dmde|dndx")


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
            if name in ("f", "h"):
                variable.attrs = variable.attrs | marks.AUXILIARY.as_attribute(True)
            fields[name] = variable
    for x_name, y_name in _VECTORS.items():
        if {x_name, y_name} <= fields.keys():
            fields[x_name].attrs |= marks.PARTNER.as_attribute(y_name)
    for name, axis in (("ubar", "x"), ("vbar", "y")):
        if name in fields and "u" not in fields:  # The depth's mean is then the only current.
            direction = {"x": "eastward", "y": "northward"}[axis]
            points_so = direction in str(fields[name].attrs.get("standard_name"))
            fields[name].attrs["standard_name"] = (
                f"{direction}_sea_water_velocity" if points_so else f"sea_water_{axis}_velocity"
            )

    sea = grid["mask_rho"].variable > 0.5 if "mask_rho" in grid else None
    result = unstaggered(xr.Dataset(fields, _times(grid), dataset.attrs), _FACES, sea)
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
            places[marks.ANGLE] = (centres, np.radians(angle) if in_degrees else angle)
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


def _transformation(grid: xr.Dataset, stated: np.ndarray | None) -> tuple[int, bool]:
    """The number of the vertical transformation, and whether the file leaves that to a guess."""
    if stated is not None:
        if stated.item() not in (1, 2):
            raise InputError(
                f"ROMS's Vtransform = {stated.item():g} is not known. Interpolate to depths first."
            )
        return int(stated.item()), False
    words = f"{grid.attrs.get('VertCoordType')} {grid['s_rho'].attrs.get('standard_name')}"
    if named := re.search(r"(NEW|_g2)|OLD|_g1", words):
        return 2 if named[1] else 1, False
    # UCLA's ROMS always uses the second. It alone has Cs_r as an attribute, without sc_r.
    return 2 if "Cs_r" in grid.attrs and "sc_r" not in grid.attrs else 1, True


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
    transformation, is_guess = _transformation(grid, stored("Vtransform"))
    is_second = transformation == 2
    if is_guess:
        note = (
            f"The vertical transformation was taken to be {transformation}. An attribute Vtransform settles "
            "it."
        )
        dataset = with_note(dataset, note)

    def depth(
        zeros: np.ndarray, s: np.ndarray, curve: np.ndarray, floor: np.ndarray, surface: np.ndarray
    ) -> np.ndarray:
        if is_second:
            share = (critical * s + floor * curve) / (critical + floor)
        else:
            share = (critical * s + (floor - critical) * curve) / floor
        return np.asarray(zeros - (surface + (surface + floor) * share))

    template = max(
        (field.variable for field in dataset.data_vars.values() if "s_rho" in field.dims), key=np.ndim
    )
    surface = dataset["zeta"].variable if "zeta" in dataset else xr.Variable((), 0.0)
    shape = template.copy(deep=False, data=np.broadcast_to(np.zeros(()), template.shape))
    sources = [shape, xr.Variable("s_rho", s), xr.Variable("s_rho", stretching), grid["h"].variable, surface]
    return dataset.assign_coords({marks.DEPTH: computed(depth, sources, level="s_rho")})
