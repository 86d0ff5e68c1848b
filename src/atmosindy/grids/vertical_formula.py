"""The formula of a vertical coordinate, p = a + b pₛ, and where a dataset keeps a, b and pₛ.

Pressure levels have b = 0. Sigma levels have b = σ and a = p_top (1 − σ).
"""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from atmosindy.cf.axes import level_kind
from atmosindy.cf.hints import Hints
from atmosindy.cf.lazy import Cuts, lazy_variable, read_cuts
from atmosindy.cf.parametric import formula_terms
from atmosindy.cf.units import PRESSURE, parse_unit
from atmosindy.cf.variables import Reading
from atmosindy.grids.coefficient_table import read_coefficient_table
from atmosindy.grids.grid import LARGEST_HECTOPASCALS
from atmosindy.runtime.errors import InputError, setting

# The variables that usually hold the formula's terms, for files without the attribute `formula_terms`.
_USUAL_TERMS = {"a": "hyam", "b": "hybm", "p0": "P0"}


class HybridCoefficients(NamedTuple):
    """The coefficients of p = a + b pₛ for each level. a is in pascals, and b is a pure number."""

    a: np.ndarray
    b: np.ndarray


def missing_formula_terms(coordinate: xr.DataArray, dataset: xr.Dataset, hints: Hints) -> list[str]:
    """List the variables that a vertical coordinate's formula names and the dataset lacks.

    Args:
        coordinate: The vertical coordinate.
        dataset: The data.
        hints: The user's names, which may put another variable in a term's place.
    """
    terms = _formula_terms(coordinate, dataset)
    return [name for term, name in terms.items() if hints.names.get(term, name) not in dataset.variables]


def hybrid_coefficients(coordinate: xr.DataArray, dataset: xr.Dataset, hints: Hints) -> HybridCoefficients:
    """Find a and b for each level, in the order in which the levels are stored.

    Args:
        coordinate: The vertical coordinate, of pressure, sigma or hybrid levels.
        dataset: The data, which may hold the coefficients as variables or in a GRIB header.
        hints: The user's names and units, and any table of coefficients.
    """
    labels = coordinate.values.astype(float)
    kind = level_kind(coordinate, hints)
    if kind == "pressure":
        return HybridCoefficients(a=_in_pascals(coordinate, hints), b=0 * labels)
    if kind in ("height", "hybrid height", "ocean"):
        raise InputError(
            f"'{coordinate.name}' is {kind} levels, and heights are not pressures. Leave out "
            f"{setting('to_pressure')}, and choose among them with {setting('level')}."
        )

    terms = {
        term: dataset[name]
        for term, name in _formula_terms(coordinate, dataset).items()
        if name in dataset.variables
    }
    stated = _stated_coefficients(coordinate, terms, dataset, hints)
    a = np.ravel(stated.a).astype(float)
    b = np.ravel(stated.b).astype(float)

    ends_at_the_ground = b[-1] == 1
    on_interfaces = len(a) == len(labels) + 1 or (ends_at_the_ground and len(a) != len(labels))
    if on_interfaces:  # Each level lies midway between two of them.
        a = (a[1:] + a[:-1]) / 2
        b = (b[1:] + b[:-1]) / 2

    # A file may hold only some of a model's levels, labelled with their numbers from 1.
    numbered = (labels == labels.round()).all() and labels.min() >= 1 and labels.max() <= len(a)
    stored_with_the_levels = "b" in terms and terms["b"].dims == coordinate.dims
    if numbered and not stored_with_the_levels:
        rows = labels.astype(int) - 1
        return HybridCoefficients(a[rows], b[rows])

    if len(a) != len(labels):
        raise InputError(
            f"There are {len(a)} hybrid coefficients for the {len(labels)} levels of '{coordinate.name}'. "
            "Match them."
        )
    if hints.hybrid_coefficients:
        # A table runs from the top down, as the labels do once they are sorted.
        ranks = np.argsort(np.argsort(labels))
        return HybridCoefficients(a[ranks], b[ranks])
    return HybridCoefficients(a, b)


def surface_pressure(
    coordinate: xr.DataArray, dataset: xr.Dataset, readings: dict[str, Reading], hints: Hints
) -> xr.Variable:
    """Find pₛ, and return it in pascals as a variable that is computed only where it is read.

    Args:
        coordinate: The vertical coordinate, whose formula may name the surface pressure.
        dataset: The data.
        readings: The recognised fields, by their standard names.
        hints: What the user said about names and units.
    """
    terms = _formula_terms(coordinate, dataset)
    name = hints.names.get("ps", terms.get("ps"))
    if name not in dataset.variables:
        name = readings["ps"].variable if "ps" in readings else "lnsp"
    if name not in dataset.variables:
        raise InputError(
            f"{setting('to_pressure')} needs the surface pressure, and '{terms.get('ps', 'ps')}' is missing. "
            f"Add its file, or name it with {setting('names', {'ps': 'NAME'})}."
        )
    stored = dataset[name].variable
    to_pascals = _unit_factor(dataset[name], hints)
    level = coordinate.dims[0]

    def compute(cuts: Cuts) -> np.ndarray:
        # ECMWF files ln pₛ under the first model level. fmax passes over the NaN on the other levels.
        values = np.fmax.reduce(read_cuts(stored, {level: slice(None), **cuts})).astype(float)
        if name == "lnsp":
            return np.exp(values)
        return values * to_pascals

    sizes = {dimension: size for dimension, size in stored.sizes.items() if dimension != level}
    return lazy_variable(sizes, float, compute, {}, stored)


def _formula_terms(coordinate: xr.DataArray, dataset: xr.Dataset) -> dict[str, str]:
    """The name of each term's variable, from a CF attribute such as "a: hyam b: hybm ps: PS"."""
    stated = formula_terms(coordinate)
    if stated:
        return stated
    return {term: name for term, name in _USUAL_TERMS.items() if name in dataset.variables}


def _unit_factor(variable: xr.DataArray, hints: Hints) -> float:
    """The factor that takes a variable to SI units, or 1 if its unit is unknown."""
    unit = parse_unit(hints.unit_of(variable))
    return unit.factor if unit else 1


def _in_pascals(variable: xr.DataArray, hints: Hints) -> np.ndarray:
    return np.asarray(variable.values, float) * _unit_factor(variable, hints)


def _require_known_unit(variable: xr.DataArray, hints: Hints) -> None:
    """Refuse a pressure that has no unit, unless it is too large to be in anything but pascals."""
    unit = parse_unit(hints.unit_of(variable))
    largest = float(np.max(variable.values))
    if (unit is None or unit.powers != PRESSURE) and 0 < largest <= LARGEST_HECTOPASCALS:
        raise InputError(
            f"'{variable.name}' of the vertical coordinate's formula has no unit of pressure, and "
            f"reaches only {largest:g}. State it, as in {setting('units', {variable.name: 'hPa'})}, or "
            "add the variable P0."
        )


def _stated_coefficients(
    coordinate: xr.DataArray, terms: dict[str, xr.DataArray], dataset: xr.Dataset, hints: Hints
) -> HybridCoefficients:
    """a and b from the first source that has them. They may be those of interfaces, or of more levels."""
    if hints.hybrid_coefficients:
        return HybridCoefficients(*read_coefficient_table(Path(hints.hybrid_coefficients)))

    # CF has two forms of the formula: p = ap + b pₛ, and p = a p₀ + b pₛ.
    missing = missing_formula_terms(coordinate, dataset, hints)
    if "b" in terms and "ap" in terms:
        _require_known_unit(terms["ap"], hints)
        return HybridCoefficients(_in_pascals(terms["ap"], hints), terms["b"].values)
    if "b" in terms and "a" in terms and ("p0" in terms or not missing):
        a = _in_pascals(terms["a"], hints)
        if "p0" in terms and a.max() <= 1:  # A larger a is a pressure already.
            _require_known_unit(terms["p0"], hints)
            a = a * _in_pascals(terms["p0"], hints)
        else:
            _require_known_unit(terms["a"], hints)
        return HybridCoefficients(a, terms["b"].values)

    for variable in dataset.data_vars.values():
        if "GRIB_pv" in variable.attrs:  # It lists every a, and then every b.
            return HybridCoefficients(*np.reshape(variable.attrs["GRIB_pv"], (2, -1)))

    kind = level_kind(coordinate, hints)
    labels = coordinate.values.astype(float)
    if kind == "sigma" or (kind != "hybrid" and labels.max() <= 1):
        sigma = terms["sigma"].values if "sigma" in terms else labels
        top = _in_pascals(terms["ptop"], hints) if "ptop" in terms else 0
        return HybridCoefficients(a=top * (1 - sigma), b=sigma)

    if missing:
        cause = f"its formula_terms {', '.join(missing)} are missing"
    else:
        cause = "it has no formula_terms"
    raise InputError(
        f"'{coordinate.name}' is {kind} levels, and {cause}. Add the file that holds them, or give a "
        f"table with {setting('hybrid_coefficients', 'FILE')}."
    )
