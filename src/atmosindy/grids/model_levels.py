"""Sigma and hybrid levels, where p = a + b pₛ, interpolated to pressure levels as the data are read."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from atmosindy.cf.axes import level_kind, main_variable, recognise_dimensions
from atmosindy.cf.hints import Hints
from atmosindy.cf.lazy import Cuts, lazy_variable, read_cuts
from atmosindy.cf.units import parse_unit
from atmosindy.cf.variables import GAS_CONSTANT, Reading, recognise_variables
from atmosindy.grids.geometry import EARTH_RADIUS
from atmosindy.runtime.errors import InputError, setting
from atmosindy.runtime.text import decode_text, split_cells

ON_MODEL_LEVELS = "The data are on model levels"
INTERPOLATION_POINTS = 4
# A whole column comes within this share of the surface pressure of both the ground and the top.
LARGEST_GAP = 0.1
VIRTUAL = 0.608  # Moist air is as light as dry air that is warmer by this times its specific humidity.
_USUAL_TERMS = {"a": "hyam", "b": "hybm", "p0": "P0"}


def _formula_terms(coordinate: xr.DataArray, dataset: xr.Dataset) -> dict[str, str]:
    stated = dict(re.findall(r"(\w+):\s*(\S+)", str(coordinate.attrs.get("formula_terms", ""))))
    return stated or {term: name for term, name in _USUAL_TERMS.items() if name in dataset.variables}


def missing_formula_terms(coordinate: xr.DataArray, dataset: xr.Dataset, hints: Hints) -> list[str]:
    terms = _formula_terms(coordinate, dataset)
    return [name for term, name in terms.items() if hints.names.get(term, name) not in dataset.variables]


def on_pressure_levels(dataset: xr.Dataset, hints: Hints) -> xr.Dataset:
    """Cubic in ln p, and missing below ground. Φ and ω are derived if they are absent and can be had."""
    if not hints.to_pressure or dataset.attrs.get("atmosindy_to_pressure") == str(hints.to_pressure):
        return dataset
    dimensions = recognise_dimensions(dataset, hints)
    if "level" not in dimensions:
        raise InputError(f"{setting('to_pressure')} needs sigma, hybrid or pressure levels. Leave it out.")
    coordinate, main = dimensions["level"], main_variable(dataset, hints)
    level = coordinate.dims[0]
    fields = {
        str(name): one for name, one in dataset.data_vars.items() if one.dtype.kind in "fiu" and one.ndim > 1
    }
    readings = recognise_variables(fields, hints, True, level)
    column = _Column(level, *_coefficients(coordinate, dataset, hints), np.array(hints.to_pressure) * 100)
    if column.b.any():
        column.surface = _surface_pressure(coordinate, dataset, readings, hints)
    aloft = {name: one.variable for name, one in fields.items() if set(one.dims) == set(main.dims)}
    derived = _derived(column, dataset, readings, dimensions, main.variable) if column.b.any() else {}
    result = dataset.drop_dims([level])
    for name, variable in (aloft | derived).items():
        sizes = {one: len(column.targets) if one == level else size for one, size in main.sizes.items()}
        result[name] = lazy_variable(
            sizes,
            np.result_type(variable.dtype, np.float32),
            partial(column.interpolate, variable),
            variable.attrs,
            variable,
        )
    notes = [
        f"Interpolated from {len(column.a)} {level_kind(coordinate, hints)} levels to pressure, cubically "
        "in ln p."
    ]
    notes += [f"{name} was derived from {one.attrs['atmosindy_derived']}." for name, one in derived.items()]
    labels = (level, column.targets / 100, {"units": "hPa", "standard_name": "air_pressure"})
    result = result.assign_coords({level: labels}).assign_attrs(
        atmosindy_to_pressure=str(hints.to_pressure),
        atmosindy_notes="\n".join([dataset.attrs.get("atmosindy_notes", ""), *notes]).strip(),
    )
    keeps_name = level in (*hints.names.values(), *hints.units) or "pressure" in result.variables
    return (
        result
        if keeps_name or not re.search("(?i)sigma|hybrid|model", str(level))
        else result.rename({level: "pressure"})
    )


def _in_pascals(variable: xr.DataArray, hints: Hints) -> np.ndarray:
    unit = parse_unit(hints.unit_of(variable))
    return np.asarray(variable.values, float) * (unit.factor if unit else 1)


def _coefficients(
    coordinate: xr.DataArray, dataset: xr.Dataset, hints: Hints
) -> tuple[np.ndarray, np.ndarray]:
    """a in pascals and b, for each level as stored."""
    kind, values = level_kind(coordinate, hints), coordinate.values.astype(float)
    if kind == "pressure":
        return _in_pascals(coordinate, hints), 0 * values
    terms = {
        t: dataset[name]
        for t, name in _formula_terms(coordinate, dataset).items()
        if name in dataset.variables
    }
    in_grib = next(
        (one.attrs["GRIB_pv"] for one in dataset.data_vars.values() if "GRIB_pv" in one.attrs), None
    )
    lacking = missing_formula_terms(coordinate, dataset, hints)
    if hints.hybrid_coefficients:
        a, b = _read_coefficients(Path(hints.hybrid_coefficients))
    elif "b" in terms and ("ap" in terms or "a" in terms and ("p0" in terms or not lacking)):
        a = _in_pascals(terms["ap" if "ap" in terms else "a"], hints)
        a, b = (
            a
            * (
                _in_pascals(terms["p0"], hints) if "ap" not in terms and "p0" in terms and a.max() <= 1 else 1
            ),
            terms["b"].values,
        )
    elif in_grib is not None:
        a, b = np.reshape(in_grib, (2, -1))
    elif kind == "sigma" or kind != "hybrid" and values.max() <= 1:
        sigma, top = (
            terms["sigma"].values if "sigma" in terms else values,
            _in_pascals(terms["ptop"], hints) if "ptop" in terms else 0,
        )
        a, b = top * (1 - sigma), sigma
    else:
        named = (
            f"its formula_terms {', '.join(lacking)} are missing" if lacking else "it has no formula_terms"
        )
        raise InputError(
            f"'{coordinate.name}' is {kind} levels, and {named}. Add the file that holds them, or give a "
            f"table with {setting('hybrid_coefficients', 'FILE')}."
        )
    a, b = np.ravel(a).astype(float), np.ravel(b).astype(float)
    numbered = (values == values.round()).all() and values.min() >= 1 and values.max() <= len(a)
    if b[-1] == 1 and len(a) != len(values) or len(a) == len(values) + 1:  # They are those of the interfaces.
        a, b = (a[1:] + a[:-1]) / 2, (b[1:] + b[:-1]) / 2
    if numbered and values.max() <= len(a) and ("b" not in terms or terms["b"].dims != coordinate.dims):
        return a[values.astype(int) - 1], b[values.astype(int) - 1]
    if len(a) != len(values):
        raise InputError(
            f"There are {len(a)} hybrid coefficients for the {len(values)} levels of '{coordinate.name}'. "
            "Match them."
        )
    order = np.argsort(np.argsort(values)) if hints.hybrid_coefficients else slice(None)
    return a[order], b[order]


def _read_coefficients(path: Path) -> np.ndarray:
    """The two numbers of each row, or the second and third of a wider table, as ECMWF publishes it."""
    try:
        lines = decode_text(path.read_bytes(), guess=True).splitlines()
    except OSError as error:
        raise InputError(
            f"Cannot read {setting('hybrid_coefficients')} '{path}': {error.strerror}."
        ) from None
    rows, width = list[list[float]](), 0
    for number, line in enumerate(lines, start=1):
        separator = next((one for one in ";\t," if one in line), " ")
        cells = split_cells(line.strip(), separator)
        values = [_number(cell if separator == "," else cell.replace(",", ".")) for cell in cells]
        # Headings come first. After them no row may be passed over, or the levels would shift.
        if not any(cells) or cells[0].startswith("#") or not rows and np.isfinite(values).sum() < 2:
            continue
        width = width or len(values)
        rows.append(values[1:3] if width > 2 else values)
        if len(values) != width or not np.isfinite(rows[-1]).all():
            raise InputError(f"Line {number} of '{path}' needs a and b as plain numbers, in {width} columns.")
    if len(rows) < 2 or not all(0 <= b <= 1 for _, b in rows):
        raise InputError(f"'{path}' needs a row for each level, with a in pascals and then b, from 0 to 1.")
    return np.array(rows).T


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _surface_pressure(
    coordinate: xr.DataArray, dataset: xr.Dataset, readings: dict[str, Reading], hints: Hints
) -> xr.Variable:
    name = hints.names.get("ps", _formula_terms(coordinate, dataset).get("ps"))
    if name not in dataset.variables:
        name = readings["ps"].variable if "ps" in readings else "lnsp"
    if name not in dataset.variables:
        stated = _formula_terms(coordinate, dataset).get("ps", "ps")
        raise InputError(
            f"{setting('to_pressure')} needs the surface pressure, and '{stated}' is missing. Add its file, "
            f"or name it with {setting('names', {'ps': 'NAME'})}."
        )
    stored, unit, level = dataset[name].variable, parse_unit(hints.unit_of(dataset[name])), coordinate.dims[0]

    def compute(cuts: Cuts) -> np.ndarray:
        # ECMWF files its logarithm under the first model level.
        values = np.fmax.reduce(read_cuts(stored, {level: slice(None), **cuts})).astype(float)
        return np.exp(values) if name == "lnsp" else values * (unit.factor if unit else 1)

    return lazy_variable(
        {one: size for one, size in stored.sizes.items() if one != level}, float, compute, {}, stored
    )


@dataclass
class _Column:
    """Arrays here have levels first, from the top down."""

    level: Hashable
    a: np.ndarray
    b: np.ndarray
    targets: np.ndarray
    surface: xr.Variable | None = None
    remembered: tuple[str, np.ndarray, np.ndarray] | None = field(default=None, repr=False)

    @property
    def downward(self) -> np.ndarray:
        return np.argsort(self.a + 1e5 * self.b)

    def whole(self, cuts: Cuts) -> Cuts:
        return {self.level: slice(None)} | {name: cut for name, cut in cuts.items() if name != self.level}

    def read(self, variable: xr.Variable, cuts: Cuts) -> np.ndarray:
        values = read_cuts(variable, self.whole(cuts))
        return values[self.downward] if len(values) > 1 else values

    def pressures(self, cuts: Cuts) -> tuple[np.ndarray, np.ndarray]:
        """On the levels, and at the ground."""
        shape = (-1, *[1] * (len(cuts) - 1))
        ground = self.read(self.surface, cuts) if self.surface is not None else np.zeros(1).reshape(shape)
        return self.a[self.downward].reshape(shape) + self.b[self.downward].reshape(shape) * ground, ground

    def stored_order(self, values: np.ndarray, cuts: Cuts) -> np.ndarray:
        return np.moveaxis(
            values[np.argsort(self.downward)][cuts[self.level]], 0, list(cuts).index(self.level)
        )

    def interpolate(self, variable: xr.Variable, cuts: Cuts) -> np.ndarray:
        # Every field of a batch asks for the same weights in turn.
        if (remembered := self.remembered) is None or remembered[0] != str(cuts):
            remembered = self.remembered = (str(cuts), *self._weights(cuts))
        values, (_, first, weights) = self.read(variable, cuts), remembered
        result: Any = sum(
            weight * np.take_along_axis(values, first + index, 0) for index, weight in enumerate(weights)
        )
        return np.moveaxis(result, 0, list(cuts).index(self.level))

    def _weights(self, cuts: Cuts) -> tuple[np.ndarray, np.ndarray]:
        (pressure, ground), count = self.pressures(cuts), min(INTERPOLATION_POINTS, len(self.a))
        targets = self.targets[cuts[self.level]].reshape(-1, *[1] * (pressure.ndim - 1))
        above = np.stack([(pressure <= target).sum(axis=0) for target in targets])
        first = np.clip(above - count // 2, 0, len(pressure) - count)
        logarithms = np.log(pressure)
        nodes = [np.take_along_axis(logarithms, first + index, 0) - np.log(targets) for index in range(count)]
        weights = np.stack(
            [math.prod(other / (other - own) for other in nodes if other is not own) for own in nodes]
        )
        # The lowest level speaks for the half layer below it, if that is above ground.
        lowest = (
            pressure[-1]
            if self.surface is None
            else np.minimum(ground, 1.5 * pressure[-1] - pressure[-2] / 2)
        )
        inside = (targets >= pressure[0] * (1 - 1e-6)) & (targets <= lowest * (1 + 1e-6))
        return first, np.where(inside, weights, np.nan)


def _derived(
    column: _Column,
    dataset: xr.Dataset,
    readings: dict[str, Reading],
    dimensions: dict[str, xr.DataArray],
    main: xr.Variable,
) -> dict[str, xr.Variable]:
    def read(name: str, cuts: Cuts) -> np.ndarray:
        return (
            readings[name].factor * column.read(dataset[readings[name].variable].variable, cuts)
            + readings[name].offset
        )

    def geopotential(cuts: Cuts) -> np.ndarray:
        """Φ = Φₛ + ∫ R Tᵥ d ln p from the ground up."""
        (pressure, ground), temperature = column.pressures(cuts), read("T", cuts).astype(float)
        if "q" in readings and readings["q"].unit in ("1", "kg kg-1", "kg kg**-1", "kg/kg"):
            temperature = temperature * (1 + VIRTUAL * read("q", cuts))
        between = (temperature + np.concatenate([temperature[1:], temperature[-1:]])) / 2
        depths = np.diff(np.log(np.concatenate([pressure, ground])), axis=0)
        return column.stored_order(
            read("Phis", cuts) + GAS_CONSTANT * np.cumsum((between * depths)[::-1], 0)[::-1], cuts
        )

    def vertical_motion(cuts: Cuts) -> np.ndarray:
        """ω = v·∇p − ∫ ∇·(v dp) from the top down. It takes whole frames."""
        from scipy.interpolate import CubicSpline

        east, north = (dimensions[kind] for kind in ("longitude", "latitude"))
        frames = cuts | {east.dims[0]: slice(None), north.dims[0]: slice(None)}
        order, radius = list(column.whole(frames)), float(dataset.attrs.get("sphere_radius", EARTH_RADIUS))
        cosine = np.cos(np.radians(read_cuts(north.variable, column.whole(frames)).astype(float)))

        def slope(values: np.ndarray, along: xr.DataArray) -> np.ndarray:
            at, axis = np.unwrap(np.radians(along.values.astype(float))), order.index(along.dims[0])
            knots = np.argsort(at)
            places = at[knots]
            if along is east and np.isclose(np.ptp(at) * len(at) / (len(at) - 1), 2 * np.pi):
                knots, places = np.append(knots, knots[0]), np.append(places, places[0] + 2 * np.pi)
            ends = "periodic" if len(knots) > len(at) else "not-a-knot"
            spline = CubicSpline(places, np.eye(len(at))[knots], bc_type=ends)
            return np.moveaxis(np.tensordot(spline(at, 1), values, (1, axis)), 0, axis) / radius

        (pressure, ground), u, v = column.pressures(frames), read("u", frames), read("v", frames)
        thickness = np.diff(np.concatenate([0 * ground, (pressure[1:] + pressure[:-1]) / 2, ground]), axis=0)
        outflow = (slope(u * thickness, east) + slope(v * thickness * cosine, north)) / cosine
        omega = (
            u * slope(pressure, east) / cosine
            + v * slope(pressure, north)
            - np.cumsum(outflow, 0)
            + outflow / 2
        )
        part = tuple(cuts[name] if name in (east.dims[0], north.dims[0]) else slice(None) for name in order)
        return column.stored_order(omega[part], cuts)

    usable = {name for name, one in readings.items() if one.standard and not one.problem}
    reference = (column.a + 1e5 * column.b) / 1e5
    grounded, derived = reference.max() > 1 - LARGEST_GAP, {}
    if grounded and "Phi" not in readings and {"T", "Phis"} <= usable:
        attributes = {
            "units": "m2 s-2",
            "standard_name": "geopotential",
            "atmosindy_derived": "hydrostatic balance",
        }
        derived["Phi"] = lazy_variable(main.sizes, float, geopotential, attributes, main)
    if (
        grounded
        and reference.min() < LARGEST_GAP
        and "omega" not in readings
        and {"u", "v"} <= usable
        and "longitude" in dimensions
    ):
        derived["omega"] = lazy_variable(
            main.sizes, float, vertical_motion, {"units": "Pa s-1", "atmosindy_derived": "continuity"}, main
        )
    return derived
