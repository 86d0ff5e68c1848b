"""Recognise what each dimension of a dataset is: the user's word, then CF attributes, then its name."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Sequence

import xarray as xr

from atmosindy.cf.hints import AXIS_NAMES, Hints
from atmosindy.cf.parametric import parametric_kind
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
# The field whose grid a derived field shares.
_MADE_FROM = {"zeta": "u", "div": "u", "pv": "u", "theta": "T"}
_BY_NAME = {name: kind for kind, names in _NAMES.items() for name in names.split()}
_CELLS = re.compile(r"(?i)n?_?(cells?|col|faces?|pix(els?)?|nodes?|stations?|sensors?|values)")
_BY_AXIS_ATTRIBUTE = {"T": "time", "X": "x", "Y": "y", "Z": "z"}
# In choosing the commonest grid, a standard field counts as this many others.
WEIGHT_OF_STANDARD_FIELD = 4


def kind_of(coordinate: xr.DataArray, hints: Hints) -> str | None:
    """Return what kind of axis a coordinate is: one of AXIS_NAMES, "expver", or None."""
    name = str(coordinate.name)
    attributes = coordinate.attrs
    for kind in AXIS_NAMES:
        if hints.names.get(kind) == name:
            return kind
    units = hints.unit_of(coordinate).lower()
    if holds_dates(coordinate) or coordinate.dtype.kind == "m" or " since " in units:
        return "time"
    if compass := re.fullmatch(r"deg(?:ree)?s?[_ ]?(e|east|n|north)", units):
        return "longitude" if compass[1].startswith("e") else "latitude"
    unit = parse_unit(hints.unit_of(coordinate))
    if (unit and unit.powers == PRESSURE) or "formula_terms" in attributes or parametric_kind(coordinate):
        return "level"
    declared = (
        _BY_STANDARD_NAME.get(str(attributes.get("standard_name")))
        or _BY_NAME.get(name.lower())
        or _BY_AXIS_ATTRIBUTE.get(str(attributes.get("axis")).upper())
    )
    if not declared and "positive" in attributes:
        return "z"
    return declared


def holds_dates(coordinate: xr.DataArray) -> bool:
    """Whether its values are dates, in any calendar."""
    if coordinate.dtype.kind == "O" and coordinate.size:
        return hasattr(coordinate.values.flat[0], "calendar")
    return coordinate.dtype.kind == "M"


def level_kind(coordinate: xr.DataArray, hints: Hints) -> str:
    """Return pressure, height, model, unknown, a `parametric_kind`, or the unit.

    Two kinds never share an axis.
    """
    name = str(coordinate.name)
    text = hints.unit_of(coordinate)
    unit = parse_unit(text)
    powers = unit.powers if unit else {}
    if not (name in hints.units and powers):  # A unit that the user states overrules the file's words.
        if kind := parametric_kind(coordinate):
            return kind
        attributes = [str(coordinate.attrs.get(key, "")) for key in ("standard_name", "long_name", "units")]
        description = " ".join([name, *attributes]).lower()
        if "hybrid" in description:
            return "hybrid height" if powers == {"m": 1} or "height" in description else "hybrid"
        if "sigma" in description:
            return "sigma"
        if "model" in description and not powers:
            return "model"
        if "formula_terms" in coordinate.attrs:
            return "model"
    if powers == PRESSURE:
        return "pressure"
    if powers == {"m": 1}:
        return "height"
    if powers:
        return spell(powers)
    if unit or text.lower() in ("level", "levels", "layer", "index", "-"):
        return "model"
    return "unknown"


def main_variable(
    dataset: xr.Dataset, hints: Hints | None = None, wanted: Sequence[str] = ()
) -> xr.DataArray:
    """Return the variable whose dimensions are the grid.

    Args:
        dataset: The data.
        hints: What the user said about them.
        wanted: The names that the fit will read. Without any, the commonest grid is taken.
    """
    numeric = {}
    for name, variable in dataset.data_vars.items():
        if variable.dtype.kind in "fiu" and variable.size:
            numeric[str(name)] = variable
    if not numeric:
        raise InputError("The data hold no numeric values. Check that the file was written completely.")
    readings = recognise_variables(numeric, hints or Hints(), in_si=True)

    used = []
    for name in wanted:
        if reading := readings.get(name) or readings.get(_MADE_FROM.get(name, "")):
            used.append(numeric[reading.variable])
    if used:
        spanning_the_first = [variable for variable in used if set(used[0].dims) <= set(variable.dims)]
        return max(spanning_the_first, key=lambda variable: variable.ndim)

    standard = {reading.variable for reading in readings.values() if reading.standard}
    votes: Counter[frozenset[Hashable]] = Counter()
    for name, variable in numeric.items():
        votes[frozenset(variable.dims)] += WEIGHT_OF_STANDARD_FIELD if name in standard else 1

    def rank(variable: xr.DataArray) -> tuple[int, int, int]:
        axes = sum(length > 1 for length in variable.shape)
        return axes, votes[frozenset(variable.dims)], variable.size

    return max(numeric.values(), key=rank)


def recognise_dimensions(
    dataset: xr.Dataset, hints: Hints, main: xr.DataArray | None = None, apart: Sequence[Hashable] = ()
) -> dict[str, xr.DataArray]:
    """Return the one-dimensional coordinate of each kind of dimension.

    Args:
        dataset: The data.
        hints: What the user said about them.
        main: The variable whose dimensions are the grid, if it has been chosen already.
        apart: Dimensions to pass over, because they are known to be those of a curvilinear grid.
    """
    if main is None:
        main = main_variable(dataset, hints)
    found: dict[str, xr.DataArray] = {}
    for dimension in main.dims:
        if dimension in apart:
            continue
        kind, coordinate = _best_coordinate(dataset, dimension, hints)
        if main.sizes[dimension] == 1 and (kind is None or kind in found):
            continue
        if kind is None and _CELLS.fullmatch(str(dimension)):
            raise InputError(
                f"The grid is unstructured: '{dimension}' counts cells, and the file does not say where "
                "they lie. Add the grid file that holds their latitudes and longitudes, as one more FILE. "
                "HEALPix needs only "
                'the attribute healpix_order, "nest" or "ring".'
            )
        if kind is None:
            raise InputError(
                f"Cannot tell what the dimension '{dimension}' is. Say so, as in "
                f"{setting('names', _guess_kinds(dataset, main, hints))}. The kinds of axis are "
                f"{', '.join(AXIS_NAMES)}."
            )
        if kind in found and found[kind].size > 1:
            rival = found[kind].name
            raise InputError(
                f"Both '{rival}' and '{dimension}' look like the {kind} axis. "
                f"Give one another role, as in {setting('names', {'member': rival})}."
            )
        found[kind] = coordinate
    return found


def _best_coordinate(
    dataset: xr.Dataset, dimension: Hashable, hints: Hints
) -> tuple[str | None, xr.DataArray]:
    """The kind of a dimension, and the coordinate along it that tells most."""
    options = [one for one in dataset.coords.values() if one.dims == (dimension,) and one.name != dimension]
    if dimension in dataset.coords:
        options.insert(0, dataset[dimension])
    else:
        options.append(dataset[dimension])
    # A forecast's `step` runs beside its `valid_time`, which says more.
    options.sort(key=lambda option: option.name not in hints.names.values() and not holds_dates(option))
    # So do the heights of hybrid levels, beside their numbers.
    if options[0].name not in hints.names.values():
        options.sort(key=lambda option: parametric_kind(option) != "hybrid height")
    for option in options:
        if kind := kind_of(option, hints):
            return kind, option
    return None, dataset[dimension]


def _guess_kinds(dataset: xr.Dataset, main: xr.DataArray, hints: Hints) -> dict[str, Hashable]:
    """For a message: give the unknown dimensions, in order, the kinds that are still free."""
    kinds = {name: kind_of(dataset[name], hints) for name in main.dims if main.sizes[name] > 1}
    free = [kind for kind in ("time", "x", "y", "z", "member") if kind not in kinds.values()]
    unknown = [name for name, kind in kinds.items() if not kind]
    return dict(zip(free, unknown, strict=False))
