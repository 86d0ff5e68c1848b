"""One run of a dataset, read block by block in a fixed axis order."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
import xarray as xr

from atmosindy.cf.axes import holds_dates, kind_of, main_variable, recognise_dimensions
from atmosindy.cf.decoding import decode
from atmosindy.cf.hints import Hints
from atmosindy.cf.units import parse_unit
from atmosindy.cf.variables import Reading, recognise_variables
from atmosindy.grids.coordinates import cut_grid, read_axes
from atmosindy.grids.grid import Axis, Grid
from atmosindy.grids.model_levels import ON_MODEL_LEVELS, on_pressure_levels
from atmosindy.grids.projections import map_scale
from atmosindy.runtime.errors import InputError, setting, suggest
from atmosindy.settings.fit import Region
from atmosindy.settings.kinds import level_bounds

Block = Sequence[np.ndarray]  # sample indices along each axis of a grid


# Attributes of an axis that would be false, or point to nothing, in a file of ours.
_OF_THE_FILE = ("_FillValue", "missing_value", "actual_range", "bounds", "formula_terms")
MOST_RUNS = 4  # as on an axis that starts elsewhere than the file does, and wraps at both ends


@dataclass(frozen=True, eq=False)
class Trajectory:
    dataset: xr.Dataset
    grid: Grid
    readings: dict[str, Reading]
    notes: tuple[str, ...] = ()
    masks: Mapping[str, float] = field(default_factory=dict)  # by variable, a value that marks missing data

    def read(self, variable: str, block: Block, level: int | None = None) -> np.ndarray:
        """The block in double precision, with NaN where values are missing. May be a view: do not write."""
        level = self.grid.level if level is None else level
        return np.ascontiguousarray(
            self.read_levels(variable, block, range(level, level + 1))[0], dtype=float
        )

    def read_levels(self, variable: str, block: Block, levels: range) -> np.ndarray:
        """As `read`, with levels for a first axis, and in the stored precision and order in memory."""
        values = self._stored(variable, block, levels)
        if variable in self.masks:
            values = np.where(values == np.asarray(self.masks[variable]).astype(values.dtype), np.nan, values)
        vertical = self.grid.levels
        if vertical and self._surface() and vertical.name in self.dataset.variables[variable].dims:
            # Archives fill in what is below ground by extrapolation.
            ground = self.readings["ps"].factor * self._stored(self._surface()[0], block, range(1))
            below = vertical.values[levels].reshape(-1, *[1] * len(block)) > ground
            values = np.where(below, np.nan, values) if below.any() else values
        return values

    def _surface(self) -> list[str]:
        """The variable that tells what is below ground, if that matters and is known."""
        reading, levels = self.readings.get("ps"), self.grid.levels
        known = reading is not None and reading.standard and not reading.problem
        return [reading.variable] if reading and known and levels and levels.role == "p" else []

    def _stored(self, variable: str, block: Block, levels: range) -> np.ndarray:
        grid, data = self.grid, self.dataset.variables[variable]
        wanted = {grid.levels.name: grid.levels.stored[levels]} if grid.levels else {"": np.zeros(1, int)}
        wanted |= {a.name: a.stored[indices % len(a)] for a, indices in zip(grid.axes, block, strict=True)}
        for position, (name, positions) in enumerate(wanted.items()):
            # A region across the seam lies at both ends of the file, and what is between need not be read.
            jumps = np.flatnonzero(np.abs(np.diff(positions)) > max(np.ptp(positions) / 2, 2 * MOST_RUNS)) + 1
            if position > 1 and name in data.dims and len(jumps) == 1 and len(positions) < np.ptp(positions):
                halves = (
                    [*block[: position - 1], half, *block[position:]]
                    for half in np.split(block[position - 1], jumps)
                )
                return np.concatenate([self._stored(variable, half, levels) for half in halves], position)
        cuts = {name: _as_slice(positions) for name, positions in wanted.items() if name in data.dims}
        try:
            # Reads stay in this thread: on a Dask worker, handing them back to the cluster could deadlock it.
            data = data.isel({name: cut for name, (cut, _) in cuts.items()}).compute(scheduler="synchronous")
        except InputError:
            raise
        except (OSError, RuntimeError, EOFError, ValueError) as error:
            raise InputError(
                f"Cannot read '{variable}' ({error}). The file is damaged: fetch it again."
            ) from None
        values = data.transpose(..., *cuts).values
        if values.ndim > len(cuts):
            # Only `expver` can be left over: ERA5 and its preliminary release each fill part of the times.
            layers = values.reshape(-1, *values.shape[values.ndim - len(cuts) :])
            values = reduce(lambda first, second: np.where(np.isnan(first), second, first), layers)
        for position, (_, runs) in enumerate(cuts.values()):
            parts = [values[(slice(None),) * position + (run,)] for run in runs]
            values = np.concatenate(parts, position) if parts[1:] else parts[0]
        values = values[tuple(slice(None) if name in cuts else None for name in wanted)]
        return np.broadcast_to(values, [len(positions) for positions in wanted.values()])

    def caveats(self, variables: Sequence[str]) -> list[str]:
        """Reasons why these fields cannot obey an equation exactly."""
        methods = {
            name: str(self.dataset.variables[name].attrs.get("cell_methods", "")) for name in variables
        }
        pattern = (
            rf"\b(time|{re.escape(self.grid.time.name)}):(\s*\w+:)*\s*(mean|sum|max|min|median|mid_range)"
        )
        caveats = [note for note in self.notes if note.startswith(ON_MODEL_LEVELS)]
        if not (averaged := [name for name, text in methods.items() if re.search(pattern, text)]):
            return caveats
        return caveats + [
            f"These are means or other statistics over time (cell_methods): {', '.join(averaged)}. A product "
            "of means misses what the eddies carry, so nonlinear terms are incomplete. Instantaneous fields "
            "would do better."
        ]

    def chunk_bytes(self, variables: Sequence[str]) -> int:
        """The size, before compression, of the stored chunks that hold these fields on this grid."""
        grid, total = self.grid, 0
        stored = {axis.name: axis.stored for axis in grid.axes}
        if grid.levels:
            stored[grid.levels.name] = grid.levels.stored[
                max(grid.fitted.start - 1, 0) : grid.fitted.stop + 1
            ]
        for name in {*variables, *self._surface()}:
            variable = self.dataset.variables[name]
            chunks = variable.encoding.get("preferred_chunks", {})
            lengths = (
                chunks.get(one, 1) * len(np.unique(stored[one] // chunks.get(one, 1)))
                for one in stored
                if one in variable.dims
            )
            total += math.prod(lengths) * variable.encoding.get("stored_itemsize", variable.dtype.itemsize)
        return total

    def frames_per_chunk(self, variables: Sequence[str]) -> int:
        """How many times a file packs together, so that reading one of them decodes them all."""
        time, stored = self.grid.time.name, [self.dataset.variables[name] for name in variables]
        return max((int(one.encoding.get("preferred_chunks", {}).get(time, 1)) for one in stored), default=1)

    def restricted(self, variables: Sequence[str], frames: range) -> Trajectory:
        """The same grid with only these variables and frames behind it, cheap to send to a worker."""
        time = self.grid.time
        stored = time.stored[frames.start : frames.stop]
        dataset = self.dataset[list({*variables, *self._surface()})].isel(
            {time.name: slice(stored.min(), stored.max() + 1)}, missing_dims="ignore"
        )
        axes = (replace(time, stored=time.stored - stored.min()), *self.grid.axes[1:])
        return replace(self, dataset=dataset, grid=replace(self.grid, axes=axes))

    def in_memory(self, variables: Sequence[str], margin: int) -> Trajectory:
        """The same grid with these variables read once, where they will be passed over several times.

        `margin` is how many levels are needed beyond those of the fit.
        """
        grid = self.grid
        block, levels = [np.arange(len(axis)) for axis in grid.axes], range(1)
        axes = [replace(axis, stored=at) for axis, at in zip(grid.axes, block, strict=True)]
        labels = {a.name: self.coordinate(a, at) for a, at in zip(grid.axes, block, strict=True)}
        vertical = grid.levels
        if vertical:
            levels = range(max(grid.fitted.start - margin, 0), min(grid.fitted.stop + margin, len(vertical)))
            vertical = replace(vertical, stored=np.arange(len(vertical)) - levels.start)
        dimensions = [vertical.name if vertical else "", *labels]
        arrays = {
            name: xr.Variable(dimensions, np.ascontiguousarray(self.read_levels(name, block, levels)))
            for name in variables
        }
        dataset = xr.Dataset({name: one if vertical else one[0] for name, one in arrays.items()}, labels)
        readings = {name: reading for name, reading in self.readings.items() if name != "ps"}
        return Trajectory(dataset, replace(grid, axes=tuple(axes), levels=vertical), readings)

    def coordinate(self, axis: Axis, indices: np.ndarray) -> xr.Variable:
        """The dataset's own labels for these samples."""
        labels = self.dataset[axis.name]
        attributes = {key: value for key, value in labels.attrs.items() if key not in _OF_THE_FILE}
        return xr.Variable(axis.name, labels.values[axis.stored[indices % len(axis)]], attributes)


def _as_slice(positions: np.ndarray) -> tuple[slice, list[slice | np.ndarray]]:
    """Files are only fast to read in ascending slices; return one, and the runs to join from it in memory."""
    low, high, steps = int(positions.min()), int(positions.max()), np.diff(positions)
    if len(steps) and steps[0] != 0 and (steps == steps[0]).all():
        return slice(low, high + 1, abs(int(steps[0]))), [slice(None, None, int(np.sign(steps[0])))]
    breaks = np.flatnonzero(steps != 1) + 1
    if len(breaks) > MOST_RUNS:
        return slice(low, high + 1), [positions - low]
    return slice(low, high + 1), [slice(run[0], run[-1] + 1) for run in np.split(positions - low, breaks)]


def split_trajectories(
    dataset: xr.Dataset, hints: Hints, region: Region, wanted: Sequence[str] = ()
) -> list[Trajectory]:
    """One trajectory for each ensemble member, on the grid of the fields that are `wanted`."""
    if "atmosindy_to_pressure" not in dataset.attrs:
        hints.check(dataset)
    dataset = on_pressure_levels(decode(dataset), hints)
    main = main_variable(dataset, hints, wanted)
    if region.level is not None and set(main.dims) < set(main_variable(dataset, hints).dims):
        main = main_variable(dataset, hints)  # A surface field may be fitted against those of a level.
    scale, notes = map_scale(dataset, main, hints)
    notes += dataset.attrs.get("atmosindy_notes", "").splitlines()
    dimensions = recognise_dimensions(dataset, hints, main)
    if "time" not in dimensions:
        dataset, dimensions["time"] = _with_one_time(dataset)
    axes, geometry = read_axes(dataset, dimensions, main, hints, notes, scale)
    vertical = dimensions.get("level", dimensions.get("z"))
    if vertical is None:
        _check_only_level(dataset, hints, region.level)
    grid = cut_grid(
        axes, geometry, region, dimensions["time"].values, None if vertical is None else vertical.values
    )
    labels = {c.dims[0]: c.variable for c in dimensions.values() if c.name in dataset.variables}
    numeric = {
        str(name): one for name, one in dataset.data_vars.items() if one.dtype.kind in "fiub" and one.ndim
    }
    variables = {name: one for name, one in numeric.items() if set(one.dims) <= set(main.dims)}
    levels = grid.levels.name if grid.levels and len(grid.levels) > 1 else None
    readings = _elsewhere(numeric, main, hints) | recognise_variables(variables, hints, grid.in_si, levels)
    members = [dataset[list(variables)].assign_coords(labels)]
    if "member" in dimensions:
        member = dimensions["member"].dims[0]
        members = [members[0].isel({member: index}) for index in range(dataset.sizes[member])]
    if not geometry.angles:
        grid = _without_repeated_ends(Trajectory(members[0], grid, readings), str(main.name), notes)
    masks = _masks(hints, readings, variables)
    return [Trajectory(one, grid, readings, tuple(notes), masks) for one in members]


def _with_one_time(dataset: xr.Dataset) -> tuple[xr.Dataset, xr.DataArray]:
    """Data without a time axis get one of a single sample: their own date, if they have one."""
    dated = [name for name, one in dataset.coords.items() if one.ndim == 0 and holds_dates(one)]
    unused = (name for name in ("time", "_time", "__time") if name not in {*dataset.variables, *dataset.dims})
    name = max(dated, key=lambda name: name == "valid_time") if dated else next(unused)
    dataset = dataset.assign_coords({name: (name, dataset[name].values.reshape(1) if dated else [0.0])})
    return dataset, dataset[name]


def _elsewhere(variables: dict[str, xr.DataArray], main: xr.DataArray, hints: Hints) -> dict[str, Reading]:
    """Readings that say why the fields on other grids cannot be used."""
    others = {
        name: one for name, one in variables.items() if not set(one.dims) <= set(main.dims) and one.ndim > 1
    }
    readings = {}
    for name, reading in recognise_variables(others, hints, in_si=False).items():
        theirs = others[reading.variable]
        own = next(one for one in theirs.dims if one not in main.dims)
        ours = next((one for one in main.dims if one not in theirs.dims), None)
        problem = f"'{theirs.name}' lies on another grid ({own}). Interpolate it to that of '{main.name}'."
        if staggered := ours is not None and abs(theirs.sizes[own] - main.sizes[ours]) <= 1:
            problem = (
                f"The grid is staggered: '{theirs.name}' lies on another grid ({own}, not {ours}). "
                "Interpolate to one grid, as with xarray's "
                f"data['{theirs.name}'].interp({own}=data['{ours}'])."
            )
        readings[name] = replace(reading, problem=problem, elsewhere=not (staggered and name in ("u", "v")))
    return readings


def _masks(hints: Hints, readings: Mapping[str, Reading], variables: Iterable[str]) -> dict[str, float]:
    masks = dict.fromkeys(variables, hints.mask["*"]) if "*" in hints.mask else {}
    for name in hints.mask.keys() - {"*"}:
        if name not in readings:
            raise InputError(
                f"{setting('mask')} names '{name}', which the data lack. {suggest(name, readings)}"
            )
        masks[readings[name].variable] = hints.mask[name]
    return masks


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


def _check_only_level(dataset: xr.Dataset, hints: Hints, wanted: float | str | None) -> None:
    if wanted in (None, "all"):
        return
    for coordinate in dataset.coords.values():
        if coordinate.ndim == 0 and kind_of(coordinate, hints) == "level":
            unit, value = parse_unit(hints.unit_of(coordinate)), float(coordinate)
            low, high = level_bounds(wanted or 0)
            if any(
                low - 1e-6 <= one <= high + 1e-6
                for one in (value, value * (unit.factor if unit else 1) / 100)
            ):
                return
            raise InputError(
                f"The data hold the single level {value:g}, not {wanted}. Leave out {setting('level')}."
            )
    raise InputError(
        f"The data have no vertical axis. Leave out {setting('level')}, or name one with "
        f"{setting('names', {'level': 'NAME'})}."
    )
