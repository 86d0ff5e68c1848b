"""`coarsen`: what a coarse model would resolve of a record, and the tendency that it would lack."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from atmosindy.cf import marks
from atmosindy.closure.filters import Filter, diffusive_filter, spectral_filter
from atmosindy.forecast.derivatives import looks_periodic
from atmosindy.grids.geometry import Curvilinear, Sphere
from atmosindy.grids.grid import is_even
from atmosindy.grids.projections import REGRID
from atmosindy.grids.trajectory import Trajectory
from atmosindy.io.loading import Fields, load
from atmosindy.runtime.errors import InputError, setting
from atmosindy.runtime.memory import keep_freed_memory
from atmosindy.settings.closure import CoarseningSettings
from atmosindy.settings.fit import Region
from atmosindy.settings.options import takes
from atmosindy.terms.frames import lazy_terms
from atmosindy.terms.syntax import is_name
from atmosindy.terms.units import coefficient_unit
from atmosindy.terms.vocabulary import Vocabulary

FEWEST_COARSE_POINTS = 4


def forcing_name(field: str) -> str:
    """The name of the variable that holds the subgrid forcing of a `field`."""
    return f"S_{field}"


@takes(CoarseningSettings)
def coarsen(fields: Fields, factor: int, **options: Any) -> xr.Dataset:
    """Filter a record and bring it to a coarser grid. Nothing is computed until it is read.

    For each field q of `subgrid`, the result also holds the tendency that a coarse model lacks:

        S_q = advect(filtered q) − filtered advect(q)

    If the record holds an S_q already, its filtered value is added, by Germano's identity.

    Args:
        fields: The data, as for `discover`. Separate runs stack along "member".
        factor: How many times fewer points there are along each horizontal axis.
        **options

    Returns:
        The fields in SI, the grid length `delta`, and the filter in the attributes.
    """
    keep_freed_memory()
    settings = CoarseningSettings.of(options)
    if settings.level is None:
        settings = CoarseningSettings.of(options | {"level": "all"})
    runs = [coarsen_run(each, factor, settings) for each in load(fields, settings, settings).trajectories]
    return runs[0] if len(runs) == 1 else xr.concat(runs, "member", data_vars="all", join="outer")


def coarsen_run(
    trajectory: Trajectory, factor: int, settings: CoarseningSettings, repeats: float = 1
) -> xr.Dataset:
    """Coarsen one `trajectory` by a `factor`, with these `settings` and `repeats` of a spectral filter."""
    grid = trajectory.grid
    if grid.roles[-2:] != ("y", "x") or isinstance(grid.geometry, Curvilinear):
        raise InputError(f"Coarsening needs a plane with x and y, or latitudes and longitudes. {REGRID}")
    y, x = grid.axes[-2:]
    most = min(len(y), len(x)) // FEWEST_COARSE_POINTS
    if factor not in range(1, most + 1) or (settings.width is not None and settings.width <= 0):
        raise InputError(
            f"{setting('factor')} must be a whole number from 1 to {most}, and {setting('width')} above 0."
        )
    if uneven := [axis.name for axis in (y, x) if axis.period and len(axis) % factor]:
        raise InputError(
            f"{setting('factor', factor)} does not divide the points along '{uneven[0]}', which wraps round."
        )

    vocabulary = Vocabulary(trajectory)
    advected = list(settings.subgrid or ())
    if {"u", "v"} & set(advected):
        advected = list(dict.fromkeys([*advected, "u", "v"]))
    names = _field_names(trajectory, advected)
    first = lazy_terms(trajectory, [vocabulary.expand(names[0])])[0].isel({grid.time.name: 0}).values
    is_undeclared = not (y.period and x.period) and settings.periodic is None and not grid.geometry.angles
    if is_undeclared and np.isfinite(first).all() and all(looks_periodic(first, axis) for axis in (-2, -1)):
        raise InputError(
            "The fields are smooth across their edges, but the file does not say that they wrap round. Add "
            f"{setting('periodic', ['x', 'y'])} or {setting('periodic', ['none'])}."
        )
    is_spectral = bool(
        y.period and x.period and is_even(y.values) and is_even(x.values) and np.isfinite(first).all()
    )
    kind = settings.filter or ("sharp" if is_spectral else "gaussian")
    width = settings.width or (1 if kind == "sharp" else 2)
    if is_spectral:
        smoother = spectral_filter((len(y) // factor, len(x) // factor), kind, width, repeats)
    else:
        smoother = diffusive_filter(grid, factor, kind, width)

    def coarse_values(term: str) -> xr.DataArray:
        fine = lazy_terms(trajectory, [vocabulary.expand(term)])[0]
        unit = coefficient_unit(term, "1", vocabulary) or getattr(trajectory.readings.get(term), "unit", None)
        return _filtered(fine, smoother, factor).assign_attrs({"units": unit} if unit else {})

    coarse = _with_record_of_filter(
        xr.Dataset({name: coarse_values(name) for name in names}), trajectory, kind, width, factor
    )
    (resolved,) = load(coarse, Region("all", max_latitude=90)).trajectories
    # PyQG steps the flux, whose aliasing on the coarse grid is not that of the advection.
    operator = "flux" if marks.DIALECT.of(coarse) == "PyQG" else "advect"
    for name in advected:
        of_fine = coarse_values(f"{operator}({name})")
        of_coarse = lazy_terms(
            resolved, [Vocabulary(resolved, examines=False).expand(f"{operator}({name})")]
        )[0]
        forcing = of_coarse.data.reshape(of_fine.shape) - of_fine.data
        if forcing_name(name) in coarse:  # The record was coarsened before, and lacks that forcing still.
            forcing = forcing + coarse[forcing_name(name)].data
        # Its own coordinates would bring back the fine grid's mark of how many points wrap round.
        attributes = of_fine.attrs | {"long_name": f"subgrid forcing: a tendency of {name}"}
        coarse[forcing_name(name)] = (of_fine.dims, forcing, attributes)
    return coarse


def _field_names(trajectory: Trajectory, advected: list[str]) -> list[str]:
    """Each variable on the horizontal grid, by any standard name, and what is to be advected."""
    plane = {axis.name for axis in trajectory.grid.axes[-2:]}
    by_variable = {}
    for name, reading in sorted(trajectory.readings.items(), key=lambda item: item[1].standard):
        if is_name(name) and not reading.problem:
            variable = trajectory.dataset[reading.variable]
            if plane <= set(variable.dims) and not marks.AUXILIARY.of(variable):
                by_variable[reading.variable] = name
    names = list(dict.fromkeys([*by_variable.values(), *advected]))
    if not names:
        raise InputError("The data hold no field with a name that a term can spell. Give one with --map.")
    return names


def _filtered(fine: xr.DataArray, smoother: Filter, factor: int) -> xr.DataArray:
    template = fine.thin(dict.fromkeys(fine.dims[-2:], factor)).drop_vars("term", errors="ignore")
    return template.copy(
        data=fine.data.map_blocks(smoother, chunks=template.chunks, meta=np.zeros((0,) * fine.ndim))
    )


def _with_record_of_filter(
    coarse: xr.Dataset, fine: Trajectory, kind: str, width: float, factor: int
) -> xr.Dataset:
    """Add the grid length and the attributes, and mark the axes that wrap round."""
    grid = fine.grid
    y, x = grid.axes[-2:]
    is_sphere = isinstance(grid.geometry, Sphere)
    length = factor * (
        y.step * grid.geometry.radius if isinstance(grid.geometry, Sphere) else np.sqrt(y.step * x.step)
    )
    unit = "m" if is_sphere and grid.in_si else y.unit
    coarse["delta"] = (
        (),
        length,
        {"long_name": "grid length"} | ({"units": unit} if unit and unit != "rad" else {}),
    )
    for axis in (y, x):
        if axis.period:
            coarse[axis.name] = marks.PERIODIC.set(coarse[axis.name], coarse.sizes[axis.name])
    attributes: dict[Hashable, Any] = {
        key: value
        for key, value in fine.dataset.attrs.items()
        if value is not None and (not str(key).startswith(marks.PREFIX) or key == marks.DIALECT.key)
    }
    if isinstance(grid.geometry, Sphere):
        attributes |= {"sphere_radius": grid.geometry.radius, "rotation_rate": grid.geometry.rotation}
    attributes |= {"filter": kind, "filter_width": float(width), "coarsening_factor": factor}
    note = f"The data were coarsened {factor} times, under a {kind} filter of width {width:g} coarse cells."
    return marks.with_note(coarse.assign_attrs(attributes), note)
