"""A dataset on sigma or hybrid levels, shown as one on pressure levels and interpolated as it is read.

`vertical_formula` finds the pressure of each level, `pressure_interpolation` interpolates, and
`derived_fields` supplies Φ and ω.
"""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from atmosindy.cf import marks
from atmosindy.cf.axes import level_kind, main_variable, recognise_dimensions
from atmosindy.cf.hints import Hints
from atmosindy.cf.lazy import lazy_variable
from atmosindy.cf.marks import with_note
from atmosindy.cf.variables import recognise_variables
from atmosindy.grids.derived_fields import derive_missing_fields
from atmosindy.grids.grid import LARGEST_HECTOPASCALS, PASCALS_PER_HECTOPASCAL
from atmosindy.grids.pressure_interpolation import END_TOLERANCE, ModelColumns, PressureInterpolator
from atmosindy.grids.projections import map_scale
from atmosindy.grids.vertical_formula import hybrid_coefficients, missing_formula_terms, surface_pressure
from atmosindy.runtime.errors import InputError, setting
from atmosindy.settings.kinds import level_bounds

__all__ = ["ON_MODEL_LEVELS", "missing_formula_terms", "on_depths", "on_pressure_levels"]

# Every note about levels that were not interpolated starts with this, so that it can be told from the rest.
ON_MODEL_LEVELS = "The data are on model levels"


def on_pressure_levels(dataset: xr.Dataset, hints: Hints) -> xr.Dataset:
    """Interpolate a dataset to the pressures of `hints.to_pressure`, cubically in ln p.

    Nothing is computed until it is read. Values below the ground are missing. Φ and ω are derived if they
    are absent and can be had.

    Args:
        dataset: Data on sigma, hybrid or pressure levels.
        hints: What the user said about the data.

    Returns:
        The interpolated data, or `dataset` itself if no pressures are asked for or it is on them already.
    """
    if not hints.to_pressure or marks.TO_PRESSURE.of(dataset) == str(hints.to_pressure):
        return dataset
    main = main_variable(dataset, hints)
    places = map_scale(dataset, main, hints).places
    dimensions = recognise_dimensions(dataset, hints, main, (places.rows, places.columns) if places else ())
    if "level" not in dimensions:
        raise InputError(f"{setting('to_pressure')} needs sigma, hybrid or pressure levels. Leave it out.")
    coordinate = dimensions["level"]
    level = coordinate.dims[0]
    fields = {
        str(name): field
        for name, field in dataset.data_vars.items()
        if field.dtype.kind in "fiu" and field.ndim > 1
    }
    readings = recognise_variables(fields, hints, in_si=True, levels=level)

    derived: dict[str, xr.Variable] = {}
    if stored := _field_on(dataset, main, "air_pressure"):
        ground = readings.get("ps")
        surface = dataset[ground.variable].variable if ground and ground.factor == 1 else None
        columns = _columns_of_field(dataset[stored].variable, level, surface)
        del fields[stored]
    else:
        a, b = hybrid_coefficients(coordinate, dataset, hints)
        columns = ModelColumns(level, a, b)
        if b.any():
            columns = ModelColumns(level, a, b, surface_pressure(coordinate, dataset, readings, hints))
            derived = derive_missing_fields(columns, dataset, readings, dimensions, main.variable)

    targets = np.array(hints.to_pressure) * PASCALS_PER_HECTOPASCAL
    _require_possible_pressures(columns, targets, main, dimensions)
    on_levels = {name: field.variable for name, field in fields.items() if set(field.dims) == set(main.dims)}
    result = _interpolated(dataset, on_levels | derived, main, PressureInterpolator(columns, targets))

    notes = [
        f"Interpolated from {len(columns.a)} {level_kind(coordinate, hints)} levels to pressure, cubically "
        "in ln p.",
    ]
    for name, variable in derived.items():
        notes.append(f"{name} was derived from {marks.DERIVED.of(variable)}.")
    labels = (level, targets / PASCALS_PER_HECTOPASCAL, {"units": "hPa", "standard_name": "air_pressure"})
    result = result.assign_coords({level: labels}).assign_attrs(
        marks.TO_PRESSURE.as_attribute(str(hints.to_pressure))
    )
    result = with_note(result, "\n".join(notes))
    return _with_level_renamed(result, level, hints)


def on_depths(dataset: xr.Dataset, wanted: float | str | None) -> xr.Dataset:
    """Interpolate an ocean model's terrain-following levels to depths. Other data are returned as they are.

    Args:
        dataset: The data, with the depth of every point as the coordinate `DEPTH`.
        wanted: The `level` setting, in metres. A single depth gets a neighbour on each side, for dz.
    """
    if marks.DEPTH not in dataset.coords:
        return dataset
    depth = dataset[marks.DEPTH]
    level = depth.attrs["level"]
    columns = replace(_columns_of_field(depth.variable, level), in_depth=True)
    typical = np.sort(columns.a)
    targets = np.unique([float(f"{value:.2g}") for value in typical.clip(0)])
    sign = 1
    if wanted is not None and wanted != "all":
        ends = np.array(level_bounds(wanted))
        sign = -1 if ends.max() <= 0 and ends.min() < 0 else 1  # Heights below the surface are depths too.
        shallow, deep = np.sort(sign * ends)
        spacing = np.interp(shallow, typical, np.gradient(typical))
        between = targets[(targets > shallow + spacing / 2) & (targets < deep - spacing / 2)]
        targets = np.unique([max(shallow - spacing, 0), shallow, *between, deep, deep + spacing])

    fields = {
        str(name): field.variable
        for name, field in dataset.data_vars.items()
        if set(field.dims) == set(depth.dims)
    }
    result = _interpolated(dataset, fields, depth, PressureInterpolator(columns, targets))
    labels = (level, sign * targets, {"units": "m", "axis": "Z", "positive": "down" if sign > 0 else "up"})
    result = result.assign_coords({level: labels}).rename({level: "depth" if sign > 0 else "z"})
    return with_note(
        result, f"Interpolated from {len(typical)} terrain-following levels to depths in metres."
    )


def _field_on(dataset: xr.Dataset, main: xr.DataArray, standard_name: str) -> str | None:
    """The name of a variable in pascals that has this standard name and the grid of `main`."""
    for name, field in dataset.data_vars.items():
        described = field.attrs.get("standard_name"), field.attrs.get("units")
        if described == (standard_name, "Pa") and set(field.dims) == set(main.dims):
            return str(name)
    return None


def _columns_of_field(
    field: xr.Variable, level: Hashable, surface: xr.Variable | None = None
) -> ModelColumns:
    """Columns whose pressure or depth is stored. Its median over the first frame orders the levels."""
    *others, rows, columns = (name for name in field.dims if name != level)
    first = field.isel(dict.fromkeys(others, 0)).transpose(level, rows, columns).values
    typical = np.nanmedian(first.reshape(len(first), -1), axis=1)
    return ModelColumns(level, typical, np.zeros(len(typical)), surface, field)


def _interpolated(
    dataset: xr.Dataset,
    fields: dict[str, xr.Variable],
    main: xr.DataArray,
    interpolator: PressureInterpolator,
) -> xr.Dataset:
    """The dataset with these fields on the interpolator's levels, and without any other on the model's."""
    level = interpolator.columns.level
    sizes = dict(main.sizes)
    if level in sizes:
        sizes[level] = len(interpolator.targets)
    result = dataset.drop_dims([level])
    for name, variable in fields.items():
        dtype = np.result_type(variable.dtype, np.float32)
        compute = partial(interpolator.interpolate, variable)
        result[name] = lazy_variable(sizes, dtype, compute, variable.attrs, variable)
    return result


def _require_possible_pressures(
    columns: ModelColumns, targets: np.ndarray, main: xr.DataArray, dimensions: dict[str, xr.DataArray]
) -> None:
    """Refuse levels that cross or lie below ground in the first frame, and targets that no column reaches."""
    cuts = {name: slice(None) for name in main.dims}
    for kind in ("time", "member"):
        if kind in dimensions and dimensions[kind].dims[0] in cuts:
            cuts[dimensions[kind].dims[0]] = slice(0, 1)
    pressure, ground = columns.pressures(cuts)
    if np.isnan(pressure).all():
        return
    extent = f"{np.nanmin(pressure) / 100:.4g} to {np.nanmax(pressure) / 100:.4g} hPa"
    if columns.surface_pressure is not None:
        # A level may lie on the ground, to within single precision.
        impossible = (pressure <= 0) | (pressure > ground * (1 + END_TOLERANCE))
        impossible[1:] |= np.diff(pressure, axis=0) <= 0
        if impossible.any():
            raise InputError(
                f"The levels of '{columns.level}' come out at impossible pressures: {extent}, over a "
                f"surface at {np.nanmin(ground) / 100:.4g} to {np.nanmax(ground) / 100:.4g} hPa. They "
                "must be positive, in order and above ground. Check a and b, and the units of a and of the "
                f"surface pressure ({setting('units')})."
            )
    deepest = max(np.nanmax(pressure), np.nanmax(ground))
    in_pascals = targets.max() > max(deepest, LARGEST_HECTOPASCALS * PASCALS_PER_HECTOPASCAL)
    if in_pascals or targets.min() > deepest:
        raise InputError(
            f"{setting('to_pressure')} is in hPa, and {targets.max() / 100:g} hPa lies below every "
            f"column: the levels span {extent}. Give hPa, or correct the surface pressure's unit with "
            f"{setting('units')}."
        )


def _with_level_renamed(dataset: xr.Dataset, level: Hashable, hints: Hints) -> xr.Dataset:
    """Call the vertical dimension "pressure", if its name would still pass it off as model levels."""
    misleading = re.search("(?i)sigma|hybrid|model", str(level))
    named_by_the_user = level in hints.names.values() or level in hints.units
    if misleading and not named_by_the_user and "pressure" not in dataset.variables:
        return dataset.rename({level: "pressure"})
    return dataset
