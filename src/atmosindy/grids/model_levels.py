"""A dataset on sigma or hybrid levels, shown as one on pressure levels and interpolated as it is read.

`vertical_formula` finds the pressure of each level, `pressure_interpolation` interpolates, and
`derived_fields` supplies Φ and ω.
"""

from __future__ import annotations

import re
from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from atmosindy.cf.axes import level_kind, main_variable, recognise_dimensions
from atmosindy.cf.hints import Hints
from atmosindy.cf.lazy import lazy_variable
from atmosindy.cf.variables import recognise_variables
from atmosindy.grids.derived_fields import derive_missing_fields
from atmosindy.grids.grid import LARGEST_HECTOPASCALS, PASCALS_PER_HECTOPASCAL
from atmosindy.grids.pressure_interpolation import END_TOLERANCE, ModelColumns, PressureInterpolator
from atmosindy.grids.vertical_formula import hybrid_coefficients, missing_formula_terms, surface_pressure
from atmosindy.runtime.errors import InputError, setting

__all__ = ["ON_MODEL_LEVELS", "missing_formula_terms", "on_pressure_levels"]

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
    if not hints.to_pressure or dataset.attrs.get("atmosindy_to_pressure") == str(hints.to_pressure):
        return dataset
    dimensions = recognise_dimensions(dataset, hints)
    if "level" not in dimensions:
        raise InputError(f"{setting('to_pressure')} needs sigma, hybrid or pressure levels. Leave it out.")
    coordinate = dimensions["level"]
    level = coordinate.dims[0]
    main = main_variable(dataset, hints)
    fields = {
        str(name): field
        for name, field in dataset.data_vars.items()
        if field.dtype.kind in "fiu" and field.ndim > 1
    }
    readings = recognise_variables(fields, hints, in_si=True, levels=level)

    a, b = hybrid_coefficients(coordinate, dataset, hints)
    follows_the_ground = b.any()
    if follows_the_ground:
        columns = ModelColumns(level, a, b, surface_pressure(coordinate, dataset, readings, hints))
        derived = derive_missing_fields(columns, dataset, readings, dimensions, main.variable)
    else:
        columns = ModelColumns(level, a, b)
        derived = {}

    targets = np.array(hints.to_pressure) * PASCALS_PER_HECTOPASCAL
    _require_possible_pressures(columns, targets, main, dimensions)
    interpolator = PressureInterpolator(columns, targets)
    sizes = dict(main.sizes)
    if level in sizes:
        sizes[level] = len(targets)
    on_levels = {name: field.variable for name, field in fields.items() if set(field.dims) == set(main.dims)}
    result = dataset.drop_dims([level])
    for name, variable in (on_levels | derived).items():
        dtype = np.result_type(variable.dtype, np.float32)
        compute = partial(interpolator.interpolate, variable)
        result[name] = lazy_variable(sizes, dtype, compute, variable.attrs, variable)

    notes = [
        dataset.attrs.get("atmosindy_notes", ""),
        f"Interpolated from {len(a)} {level_kind(coordinate, hints)} levels to pressure, cubically in ln p.",
    ]
    for name, variable in derived.items():
        notes.append(f"{name} was derived from {variable.attrs['atmosindy_derived']}.")
    labels = (level, targets / PASCALS_PER_HECTOPASCAL, {"units": "hPa", "standard_name": "air_pressure"})
    result = result.assign_coords({level: labels}).assign_attrs(
        atmosindy_to_pressure=str(hints.to_pressure),
        atmosindy_notes="\n".join(notes).strip(),
    )
    return _with_level_renamed(result, level, hints)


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
