"""One run of a dataset, read block by block in a fixed axis order."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from atmosindy.fields.coordinates import cut_grid, read_axes
from atmosindy.fields.grid import Axis, Grid
from atmosindy.fields.hints import Hints
from atmosindy.fields.recognition import kind_of, main_variable, recognise_dimensions
from atmosindy.fields.units import parse_unit
from atmosindy.fields.variables import Reading, recognise_variables
from atmosindy.runtime.errors import InputError, setting
from atmosindy.settings.fit import Region

Block = Sequence[np.ndarray]  # sample indices along each axis of a grid


@dataclass(frozen=True, eq=False)
class Trajectory:
    dataset: xr.Dataset
    grid: Grid
    readings: dict[str, Reading]
    notes: tuple[str, ...] = ()

    def read(self, variable: str, block: Block, level: int | None = None) -> np.ndarray:
        """The block in double precision, with NaN where values are missing. May be a view: do not write."""
        grid, data = self.grid, self.dataset[variable].variable
        wanted = {a.name: a.stored[indices % len(a)] for a, indices in zip(grid.axes, block, strict=True)}
        indexers: dict[Hashable, slice | int] = {}
        reorder: dict[str, slice | np.ndarray] = {}
        for name, positions in wanted.items():
            indexers[name], reorder[name] = _as_slice(positions)
        if grid.levels is not None:
            indexers[grid.levels.name] = int(grid.levels.stored[grid.level if level is None else level])
        order = [name for name in wanted if name in data.dims]
        try:
            # Reads stay in this thread: on a Dask worker, handing them back to the cluster could deadlock it.
            data = data.isel(indexers, missing_dims="ignore").compute(scheduler="synchronous")
        except (OSError, RuntimeError, EOFError) as error:
            raise InputError(
                f"Cannot read '{variable}' ({error}). The file is damaged: fetch it again."
            ) from None
        values = data.transpose(..., *order).values
        # Only `expver` can be left over: ERA5 and its preliminary release each fill part of the times.
        layers = (
            values.reshape(-1, *values.shape[values.ndim - len(order) :])
            if values.ndim > len(order)
            else None
        )
        if layers is not None:
            values = layers[0]
            for layer in layers[1:]:
                values = np.where(np.isnan(values), layer, values)
        for position, name in enumerate(order):
            pick = reorder[name]
            values = (
                values[(slice(None),) * position + (pick,)]
                if isinstance(pick, slice)
                else values.take(pick, position)
            )
        values = values[tuple(slice(None) if name in order else None for name in wanted)]
        return np.ascontiguousarray(np.broadcast_to(values, [len(indices) for indices in block]), dtype=float)

    def restricted(self, variables: Sequence[str], frames: range) -> Trajectory:
        """The same grid with only these variables and frames behind it, cheap to send to a worker."""
        time = self.grid.time
        stored = time.stored[frames.start : frames.stop]
        dataset = self.dataset[list(variables)].isel(
            {time.name: slice(stored.min(), stored.max() + 1)}, missing_dims="ignore"
        )
        axes = (replace(time, stored=time.stored - stored.min()), *self.grid.axes[1:])
        return replace(self, dataset=dataset, grid=replace(self.grid, axes=axes))

    def coordinate(self, axis: Axis, indices: np.ndarray) -> xr.Variable:
        """The dataset's own labels for these samples."""
        labels = self.dataset[axis.name]
        return xr.Variable(axis.name, labels.values[axis.stored[indices % len(axis)]], labels.attrs)


def _as_slice(positions: np.ndarray) -> tuple[slice, slice | np.ndarray]:
    """Files are only fast to read in ascending slices; return one, and how to reorder it in memory."""
    low, high, steps = int(positions.min()), int(positions.max()), np.diff(positions)
    if len(steps) and steps[0] != 0 and (steps == steps[0]).all():
        return slice(low, high + 1, abs(int(steps[0]))), slice(None, None, int(np.sign(steps[0])))
    return slice(low, high + 1), positions - low


def split_trajectories(dataset: xr.Dataset, hints: Hints, region: Region) -> list[Trajectory]:
    """One trajectory for each ensemble member."""
    hints.check(dataset)
    dataset = _mask_and_unpack(dataset)
    notes: list[str] = []
    dimensions = recognise_dimensions(dataset, hints)
    axes, geometry = read_axes(dataset, dimensions, hints, notes)
    vertical = dimensions.get("level", dimensions.get("z"))
    if vertical is None:
        _check_only_level(dataset, hints, region.level)
    grid = cut_grid(axes, geometry, region, None if vertical is None else vertical.values)
    labels = {c.dims[0]: c.variable for c in dimensions.values() if c.name in dataset.variables}
    main = main_variable(dataset)
    spanned = set(main.dims)
    variables = {
        str(name): variable
        for name, variable in dataset.data_vars.items()
        if variable.dtype.kind in "fiub" and variable.ndim and set(variable.dims) <= spanned
    }
    readings = recognise_variables(variables, hints, grid.in_si)
    for name, variable in dataset.data_vars.items():
        if variable.ndim == main.ndim and (own := set(variable.dims) - spanned) and name not in readings:
            problem = f"'{name}' lies on another grid ({own.pop()}). Interpolate it to that of '{main.name}'."
            readings[str(name)] = Reading(str(name), None, problem=problem)
    members = [dataset[list(variables)].assign_coords(labels)]
    if "member" in dimensions:
        member = dimensions["member"].dims[0]
        members = [members[0].isel({member: index}) for index in range(dataset.sizes[member])]
    if not geometry.angles:
        grid = _without_repeated_ends(Trajectory(members[0], grid, readings), str(main.name), notes)
    return [Trajectory(one, grid, readings, tuple(notes)) for one in members]


def _without_repeated_ends(trajectory: Trajectory, variable: str, notes: list[str]) -> Grid:
    """A periodic axis may hold its first point again as its last, as linspace(0, L, n) does."""
    axes = list(trajectory.grid.axes)
    for position, axis in enumerate(axes):
        if not axis.period or len(axis) < 4:
            continue
        block = [np.arange(0, len(other), -(-len(other) // 16)) for other in trajectory.grid.axes]
        first, second, last = (
            trajectory.read(variable, [*block[:position], np.array([index]), *block[position + 1 :]])
            for index in (0, 1, len(axis) - 1)
        )
        if np.nansum(np.abs(last - first)) < 1e-3 * np.nansum(np.abs(second - first)):
            period = float(np.ptp(axis.values))
            axes[position] = replace(axis, values=axis.values[:-1], stored=axis.stored[:-1], period=period)
            notes.append(f"The last '{axis.name}' repeats the first, and was left out.")
    return replace(trajectory.grid, axes=tuple(axes))


def _mask_and_unpack(dataset: xr.Dataset) -> xr.Dataset:
    """Apply packing and fill values that a dataset built in memory still carries as attributes."""
    keys = ("scale_factor", "add_offset", "_FillValue", "missing_value")
    if any(key in variable.attrs for variable, key in itertools.product(dataset.data_vars.values(), keys)):
        return xr.decode_cf(dataset, decode_times=False, decode_timedelta=False)
    return dataset


def _check_only_level(dataset: xr.Dataset, hints: Hints, wanted: float | None) -> None:
    if wanted is None:
        return
    for coordinate in dataset.coords.values():
        if coordinate.ndim == 0 and kind_of(coordinate, hints) == "level":
            unit, value = parse_unit(hints.unit_of(coordinate)), float(coordinate)
            if np.isclose([value, value * (unit.factor if unit else 1) / 100], wanted).any():
                return
            raise InputError(
                f"The data hold the single level {value:g}, not {wanted:g}. Leave out {setting('level')}."
            )
    raise InputError(
        f"The data have no vertical axis. Leave out {setting('level')}, or name one with "
        f"{setting('names', {'level': 'NAME'})}."
    )
