"""Recognise what each dimension of a dataset is: the user's word, then CF attributes, then its name."""

from __future__ import annotations

import xarray as xr

from atmosindy.fields.hints import AXIS_NAMES, Hints
from atmosindy.fields.units import PRESSURE, parse_unit
from atmosindy.runtime.errors import InputError, setting

_BY_STANDARD_NAME = {
    "time": "time",
    "longitude": "longitude",
    "latitude": "latitude",
    "air_pressure": "level",
    "model_level_number": "level",
    "atmosphere_hybrid_sigma_pressure_coordinate": "level",
    "atmosphere_sigma_coordinate": "level",
    "realization": "member",
    "height": "z",
    "altitude": "z",
}
_NAMES = {
    "time": "t time times valid_time forecast_time date step",
    "longitude": "lon lons long longitude",
    "latitude": "lat lats latitude",
    "level": "p lev levs level levels plev pres pressure pressure_level isobaric isobaricinhpa "
    "isobaricinpa hybrid model_level mlev sigma",
    "member": "number member members member_id ens ensemble realization realisation run trajectory",
    "x": "x",
    "y": "y",
    "z": "z height altitude depth",
    "expver": "expver",
}
_BY_NAME = {name: kind for kind, names in _NAMES.items() for name in names.split()}
_PROJECTED = {"projection_x_coordinate", "projection_y_coordinate", "grid_latitude", "grid_longitude"}
_REGRID = "Regrid it to regular latitude and longitude first, for example with `cdo remapbil`."


def kind_of(coordinate: xr.DataArray, hints: Hints) -> str | None:
    """One of AXIS_NAMES, "expver", or None."""
    name, attributes = str(coordinate.name), coordinate.attrs
    for kind in AXIS_NAMES:
        if hints.names.get(kind) == name:
            return kind
    units = hints.unit_of(coordinate).lower()
    parsed = parse_unit(hints.unit_of(coordinate))
    if holds_dates(coordinate) or coordinate.dtype.kind == "m" or " since " in units:
        return "time"
    if units.startswith("degree") and units.endswith(("east", "_e", "north", "_n")):
        return "longitude" if units.endswith(("east", "_e")) else "latitude"
    if parsed and parsed.powers == PRESSURE:
        return "level"
    return (
        _BY_STANDARD_NAME.get(str(attributes.get("standard_name")))
        or _BY_NAME.get(name.lower())
        or {"T": "time", "X": "x", "Y": "y", "Z": "z"}.get(str(attributes.get("axis")).upper())
    )


def holds_dates(coordinate: xr.DataArray) -> bool:
    if coordinate.dtype.kind == "O" and coordinate.size:
        return hasattr(coordinate.values.flat[0], "calendar")
    return coordinate.dtype.kind == "M"


def main_variable(dataset: xr.Dataset) -> xr.DataArray:
    """The numeric variable with the most samples; its dimensions are the grid."""
    numeric = [variable for variable in dataset.data_vars.values() if variable.dtype.kind in "fiu"]
    largest = max(numeric, key=lambda variable: (variable.size, variable.ndim), default=None)
    if largest is None or largest.size == 0:
        raise InputError("The data hold no numeric values. Check that the file was written completely.")
    return largest


def recognise_dimensions(dataset: xr.Dataset, hints: Hints) -> dict[str, xr.DataArray]:
    """The one-dimensional coordinate of each kind of dimension."""
    main = main_variable(dataset)
    refuse_projection(dataset, main, hints)
    found: dict[str, xr.DataArray] = {}
    for dimension in main.dims:
        beside = [c for c in dataset.coords.values() if c.dims == (dimension,) and c.name != dimension]
        own = [dataset[dimension]]
        options = own + beside if dimension in dataset.coords else beside + own
        # A forecast's `step` runs beside its `valid_time`, which says more.
        options.sort(key=lambda option: option.name not in hints.names.values() and not holds_dates(option))
        kinds = [(kind, option) for option in options if (kind := kind_of(option, hints))]
        if not kinds or kinds[0][0] in found:
            if main.sizes[dimension] == 1:
                continue
            if not kinds:
                raise InputError(
                    f"Cannot tell what the dimension '{dimension}' is. Say so with "
                    f"{setting('names', {'KIND': dimension})}, "
                    f"where KIND is one of {', '.join(AXIS_NAMES)}."
                )
            rival = found[kinds[0][0]]
            if rival.size > 1:
                raise InputError(
                    f"Both '{rival.name}' and '{dimension}' look like the {kinds[0][0]} axis. "
                    f"Give one another role, as in {setting('names', {'member': rival.name})}."
                )
        found[kinds[0][0]] = kinds[0][1]
    return found


def require_unprojected(grid_type: object) -> None:
    """`grid_type` is a CF grid mapping name, a GRIB grid type, or None."""
    if grid_type not in (None, "latitude_longitude", "regular_ll", "regular_gg"):
        raise InputError(f"The grid is projected or irregular ({grid_type}). {_REGRID}")


def refuse_projection(dataset: xr.Dataset, main: xr.DataArray, hints: Hints) -> None:
    mapping = main.attrs.get("grid_mapping", main.encoding.get("grid_mapping"))
    projection = main.attrs.get("GRIB_gridType")
    if mapping in dataset.variables:
        projection = dataset[mapping].attrs.get("grid_mapping_name")
    require_unprojected(projection)
    for name in dataset.variables:
        variable = dataset[name]
        if name in hints.names.values() or not set(variable.dims) <= set(main.dims):
            continue
        if variable.attrs.get("standard_name") in _PROJECTED:
            raise InputError(
                f"The grid is projected: '{name}' is a {variable.attrs['standard_name']}. {_REGRID}"
            )
        if variable.ndim > 1 and kind_of(variable, hints) in ("latitude", "longitude"):
            raise InputError(
                f"The grid is curvilinear: '{name}' varies along {variable.ndim} axes. {_REGRID}"
            )
