"""The parametric vertical coordinates of appendix D of the CF conventions."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr

from atmosindy.cf.units import parse_unit

# The kind of level that each standard name stands for. Only sigma and hybrid levels have a pressure.
_KIND_BY_STANDARD_NAME = {
    "atmosphere_sigma_coordinate": "sigma",
    "atmosphere_hybrid_sigma_pressure_coordinate": "hybrid",
    "atmosphere_hybrid_height_coordinate": "hybrid height",
    "atmosphere_sleve_coordinate": "hybrid height",
    **{f"ocean_{name}_coordinate": "ocean" for name in ("sigma", "s", "sigma_z", "double_sigma")},
    **{f"ocean_s_coordinate_g{form}": "ocean" for form in (1, 2)},
}
# The terms that tell a formula when its standard name is missing, in the order in which they are tried.
_KIND_BY_TERM = {
    "eta": "ocean",
    "orog": "hybrid height",
    "ztop": "hybrid height",
    "sigma": "sigma",
    "b": "hybrid",
}


def formula_terms(coordinate: xr.DataArray) -> dict[str, str]:
    """Return the variable of each term, from an attribute such as "a: hyam b: hybm ps: PS".

    CF lets the terms have any letter case, so they are returned in small letters.
    """
    pairs = re.findall(r"(\w+)\s*:\s*(\S+)", str(coordinate.attrs.get("formula_terms", "")))
    return {term.lower(): variable for term, variable in pairs}


def parametric_kind(coordinate: xr.DataArray) -> str | None:
    """Return sigma, hybrid, hybrid height or ocean, or None if the coordinate declares no such formula."""
    standard_name = str(coordinate.attrs.get("standard_name", "")).lower()
    if standard_name.startswith("ocean_"):
        return "ocean"
    if standard_name in _KIND_BY_STANDARD_NAME:
        return _KIND_BY_STANDARD_NAME[standard_name]
    terms = formula_terms(coordinate)
    return next((kind for term, kind in _KIND_BY_TERM.items() if term in terms), None)


def with_log_pressure_resolved(dataset: xr.Dataset) -> xr.Dataset:
    """Label levels of log-pressure with their pressure, p = p₀ exp(−lev), which is the same everywhere."""
    for name, coordinate in dataset.coords.items():
        terms = formula_terms(coordinate)
        if terms.keys() != {"p0", "lev"} or not set(terms.values()) <= dataset.variables.keys():
            continue
        reference = dataset[terms["p0"]]
        unit = parse_unit(reference.attrs.get("units", "Pa"))
        pascals = float(reference) * (unit.factor if unit else 1) * np.exp(-dataset[terms["lev"]].values)
        attributes = {"units": "hPa", "standard_name": "air_pressure"}
        dataset = dataset.assign_coords({name: (coordinate.dims, (pascals / 100).round(9), attributes)})
    return dataset
