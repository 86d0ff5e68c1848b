"""Recognise what each dimension of a dataset is: the user's word, then CF attributes, then its name."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import xarray as xr

from atmosindy.cf.hints import AXIS_NAMES, Hints
from atmosindy.cf.units import PRESSURE, parse_unit, spell
from atmosindy.cf.variables import recognise_variables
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
    "depth": "z",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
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
_MADE_FROM = {"zeta": "u", "div": "u", "pv": "u", "theta": "T"}
_BY_NAME = {name: kind for kind, names in _NAMES.items() for name in names.split()}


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
    if compass := re.fullmatch(r"deg(?:ree)?s?[_ ]?(e|east|n|north)", units):
        return "longitude" if compass[1][0] == "e" else "latitude"
    if parsed and parsed.powers == PRESSURE or "formula_terms" in attributes:
        return "level"
    return (
        _BY_STANDARD_NAME.get(str(attributes.get("standard_name")))
        or _BY_NAME.get(name.lower())
        or {"T": "time", "X": "x", "Y": "y", "Z": "z"}.get(str(attributes.get("axis")).upper())
        or ("z" if "positive" in attributes else None)
    )


def holds_dates(coordinate: xr.DataArray) -> bool:
    if coordinate.dtype.kind == "O" and coordinate.size:
        return hasattr(coordinate.values.flat[0], "calendar")
    return coordinate.dtype.kind == "M"


def level_kind(coordinate: xr.DataArray, hints: Hints) -> str:
    """pressure, height, sigma, hybrid, model, unknown, or else the unit. Two kinds never share an axis."""
    name, text = str(coordinate.name), hints.unit_of(coordinate)
    unit = parse_unit(text)
    said = " ".join(str(coordinate.attrs.get(key, "")) for key in ("standard_name", "long_name", "units"))
    if name not in hints.units or not unit or not unit.powers:
        for word in ("hybrid", "sigma", "model"):
            if word in f"{name} {said}".lower() and not (word == "model" and unit and unit.powers):
                return word
        if terms := coordinate.attrs.get("formula_terms"):
            return (
                "sigma"
                if "sigma:" in terms
                else "hybrid"
                if " b:" in f" {terms}" and "ps:" in terms
                else "model"
            )
    if unit and unit.powers:
        return (
            "pressure"
            if unit.powers == PRESSURE
            else "height"
            if unit.powers == {"m": 1}
            else spell(unit.powers)
        )
    return "model" if unit or text.lower() in ("level", "levels", "layer", "index", "-") else "unknown"


def main_variable(
    dataset: xr.Dataset, hints: Hints | None = None, wanted: Sequence[str] = ()
) -> xr.DataArray:
    """The variable whose dimensions are the grid: one of those `wanted`, or else on the commonest grid."""
    numeric = {
        str(name): one for name, one in dataset.data_vars.items() if one.dtype.kind in "fiu" and one.size
    }
    if not numeric:
        raise InputError("The data hold no numeric values. Check that the file was written completely.")
    readings = recognise_variables(numeric, hints or Hints(), in_si=True)
    names = [name if name in readings else _MADE_FROM.get(name, "") for name in wanted]
    used = [numeric[readings[name].variable] for name in names if name in readings]
    if widest := [one for one in used if set(used[0].dims) <= set(one.dims)]:
        return max(widest, key=lambda one: one.ndim)
    known = {reading.variable for reading in readings.values() if reading.standard}
    shares = Counter(
        frozenset(one.dims) for name, one in numeric.items() for _ in range(1 + 3 * (name in known))
    )
    return max(
        numeric.values(),
        key=lambda one: (sum(n > 1 for n in one.shape), shares[frozenset(one.dims)], one.size),
    )


def recognise_dimensions(
    dataset: xr.Dataset, hints: Hints, main: xr.DataArray | None = None
) -> dict[str, xr.DataArray]:
    """The one-dimensional coordinate of each kind of dimension."""
    main = main_variable(dataset, hints) if main is None else main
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
                kinds_of = {one: kind_of(dataset[one], hints) for one in main.dims if main.sizes[one] > 1}
                free = (kind for kind in ("time", "x", "y", "z", "member") if kind not in kinds_of.values())
                guess = dict(zip(free, (one for one, kind in kinds_of.items() if not kind), strict=False))
                raise InputError(
                    f"Cannot tell what the dimension '{dimension}' is. Say so, as in "
                    f"{setting('names', guess)}. The kinds of axis are {', '.join(AXIS_NAMES)}."
                )
            rival = found[kinds[0][0]]
            if rival.size > 1:
                raise InputError(
                    f"Both '{rival.name}' and '{dimension}' look like the {kinds[0][0]} axis. "
                    f"Give one another role, as in {setting('names', {'member': rival.name})}."
                )
        found[kinds[0][0]] = kinds[0][1]
    return found
