"""One run of a dataset, read block by block in a fixed axis order."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from atmosindy.cf import marks
from atmosindy.cf.axes import holds_dates, main_variable, recognise_dimensions
from atmosindy.cf.decoding import decode
from atmosindy.cf.hints import Hints
from atmosindy.cf.ranges import RANGES
from atmosindy.cf.variables import Reading, recognise_variables
from atmosindy.grids.blocks import Block, read_block
from atmosindy.grids.coordinates import read_axes
from atmosindy.grids.curvilinear import with_grid_winds, with_true_winds
from atmosindy.grids.geometry import EARTH_RADIUS, Curvilinear, Sphere
from atmosindy.grids.grid import Axis, Grid
from atmosindy.grids.model_levels import ON_MODEL_LEVELS, on_depths, on_pressure_levels
from atmosindy.grids.projections import map_scale
from atmosindy.grids.regions import check_only_level, cut_grid, level_notes
from atmosindy.runtime.errors import InputError, setting, suggest
from atmosindy.settings.fit import Region

__all__ = ["Block", "Trajectory", "split_trajectories"]

# Attributes of an axis that would be false, or point to nothing, in a file of ours.
_ATTRIBUTES_NOT_TO_COPY = (
    "_FillValue",
    "missing_value",
    "actual_range",
    "bounds",
    "formula_terms",
    marks.PLACE_IN_BOUNDS.key,
)
# The last sample of a periodic axis repeats the first if they differ by less than this share of the
# difference between the first two. A sample that is truly one step away would differ about as much as those.
REPEAT_TOLERANCE = 1e-3
# That comparison reads at most this many samples along each other axis, which bounds its cost.
REPEAT_SAMPLES = 16
# On a curvilinear grid the metric comes from places in single precision, and every derivative is a stencil.
METRIC_ERROR = 1e-3


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One run of a model, or one ensemble member: fields on a grid, read only as they are needed.

    Args:
        dataset: The variables, as the file stores them.
        grid: The part of them in use.
        readings: For each name that a term may use, its variable and the conversion to working units.
        notes: What the user should know about how the data were read.
        masks: By variable, a value that marks missing data.
        step_timing: Where the time bounds put the step that a mean or a sum covers: "held" for after its
            time, "preceding" for before it, or "instant" for round it. It is None without bounds.
    """

    dataset: xr.Dataset
    grid: Grid
    readings: dict[str, Reading]
    notes: tuple[str, ...] = ()
    masks: Mapping[str, float] = field(default_factory=dict)
    step_timing: str | None = None

    def read(self, variable: str, block: Block, level: int | None = None) -> np.ndarray:
        """Read a block on one level, in double precision and with NaN where values are missing.

        The result may be a view of the data, so do not write to it.

        Args:
            variable: The variable's name in the dataset.
            block: The indices along each axis of the grid.
            level: A position along `grid.levels`. By default, the level of the fit.
        """
        if level is None:
            level = self.grid.level
        values = self.read_levels(variable, block, range(level, level + 1))
        return np.ascontiguousarray(values[0], dtype=float)

    def read_levels(self, variable: str, block: Block, levels: range) -> np.ndarray:
        """Read as `read` does, with levels for a first axis, in the stored precision and order in memory.

        Args:
            variable: The variable's name in the dataset.
            block: The indices along each axis of the grid.
            levels: Positions along `grid.levels`.
        """
        values = read_block(self.dataset, self.grid, variable, block, levels)
        if variable in self.masks:
            marker = np.asarray(self.masks[variable]).astype(values.dtype)
            values = np.where(values == marker, np.nan, values)
        values = self._within_limits(variable, values)
        geometry = self.grid.geometry
        if isinstance(geometry, Curvilinear) and geometry.outside is not None:
            y, x = (
                axis.values[indices] for axis, indices in zip(self.grid.axes[-2:], block[-2:], strict=True)
            )
            values = np.where(geometry.outside[geometry.cells(y, x)], np.nan, values)

        # Archives fill in what is below ground by extrapolation.
        below_ground = self.below_ground(variable, block, levels)
        if below_ground is not None and below_ground.any():
            values = np.where(below_ground, np.nan, values)
        return values

    def below_ground(self, variable: str, block: Block, levels: range) -> np.ndarray | None:
        """Return where a block lies below the ground, or None if the data cannot tell.

        Args:
            variable: The variable's name in the dataset.
            block: The indices along each axis of the grid.
            levels: Positions along `grid.levels`.
        """
        vertical = self.grid.levels
        surface = self.surface_pressure()
        if not vertical or not surface or vertical.name not in self.dataset.variables[variable].dims:
            return None
        stored = read_block(self.dataset, self.grid, surface.variable, block, range(1))
        ground = surface.factor * self._within_limits(surface.variable, stored)
        along_levels = (-1,) + (1,) * len(block)
        return np.asarray(vertical.values[levels].reshape(along_levels) > ground)

    def stored_limits(self, variable: str) -> tuple[float, float] | None:
        """The least and greatest possible value of a standard field of the Earth's air, in its stored unit.

        Args:
            variable: Its name in the dataset. Any other variable has no limits.
        """
        grid = self.grid
        on_earth = isinstance(grid.geometry, Sphere) and math.isclose(
            grid.geometry.radius, EARTH_RADIUS, rel_tol=0.01
        )
        if not on_earth or not grid.in_si or not grid.levels or grid.levels.role != "p":
            return None
        for name, reading in self.readings.items():
            if (
                reading.variable == variable
                and reading.standard
                and not (reading.believed or reading.problem)
            ):
                least, most, _ = RANGES[name]
                return (least - reading.offset) / reading.factor, (most - reading.offset) / reading.factor
        return None

    def _within_limits(self, variable: str, values: np.ndarray) -> np.ndarray:
        """Make impossible values missing. They are flags that the file did not declare."""
        limits = self.stored_limits(variable)
        if limits is None or not values.size:
            return values
        least, most = limits
        if np.fmin.reduce(values, axis=None) < least or np.fmax.reduce(values, axis=None) > most:
            return np.where((values < least) | (values > most), np.nan, values)
        return values

    def surface_pressure(self) -> Reading | None:
        """The field that tells what is below ground, if the data are on pressure levels and have it."""
        if not self.grid.levels or self.grid.levels.role != "p":
            return None
        reading = self.readings.get("ps")
        if reading is None or not reading.standard or reading.problem:
            return None
        return reading

    def _needed_to_read(self, variables: Sequence[str]) -> set[str]:
        """These variables, and the surface pressure if reading them consults it."""
        needed = set(variables)
        surface = self.surface_pressure()
        if surface:
            needed.add(surface.variable)
        return needed

    def caveats(self, variables: Sequence[str]) -> list[str]:
        """List the reasons why some fields cannot obey an equation exactly: model levels, and time means.

        Args:
            variables: The fields' names in the dataset.
        """
        caveats = [note for note in self.notes if note.startswith(ON_MODEL_LEVELS)]
        averaged = self.averaged(variables)
        if averaged:
            caveats.append(
                f"These are means or other statistics over time (cell_methods): {', '.join(averaged)}. A "
                "product of means misses what the eddies carry, so nonlinear terms are incomplete. "
                "Instantaneous fields would do better."
            )
        return caveats

    @property
    def is_remote(self) -> bool:
        """Whether every read is a download."""
        return bool(marks.ADDRESS.of(self.dataset))

    @property
    def reading_error(self) -> float:
        """The share of a term by which it may err because of how the data were brought onto this grid."""
        error = marks.READING_ERROR.of(self.dataset)
        return max(error, METRIC_ERROR) if isinstance(self.grid.geometry, Curvilinear) else error

    def averaged(self, variables: Sequence[str]) -> list[str]:
        """Return those of the `variables` that are means or other statistics over time."""
        # CF's cell_methods read like "time: mean", or "time: area: mean" over several dimensions.
        time_name = re.escape(self.grid.time.name)
        statistic_over_time = rf"\b(time|{time_name}):(\s*\w+:)*\s*(mean|sum|max|min|median|mid_range)"
        methods = {
            name: str(self.dataset.variables[name].attrs.get("cell_methods", "")) for name in variables
        }
        return [name for name, text in methods.items() if re.search(statistic_over_time, text)]

    def chunk_bytes(self, variables: Sequence[str]) -> int:
        """Return the size, before compression, of the stored chunks that hold some fields on this grid.

        Args:
            variables: The fields' names in the dataset.
        """
        grid = self.grid
        positions = {axis.name: axis.stored for axis in grid.axes}
        if grid.levels:
            # One more level on each side, for vertical derivatives.
            first = max(grid.fitted.start - 1, 0)
            positions[grid.levels.name] = grid.levels.stored[first : grid.fitted.stop + 1]

        total = 0
        for name in self._needed_to_read(variables):
            variable = self.dataset.variables[name]
            size = variable.encoding.get("stored_itemsize", variable.dtype.itemsize)
            for dimension, used in positions.items():
                if dimension in variable.dims:
                    length = _chunk_length(variable, dimension)
                    chunks_touched = len(np.unique(used // length))
                    size = size * length * chunks_touched
            total += size
        return total

    def frames_per_chunk(self, variables: Sequence[str]) -> int:
        """Return how many times a file packs together, so that reading one of them decodes them all.

        Args:
            variables: The fields' names in the dataset. The longest of their chunks counts.
        """
        lengths = [_chunk_length(self.dataset.variables[name], self.grid.time.name) for name in variables]
        return max(lengths, default=1)

    def restricted(self, variables: Sequence[str], frames: range) -> Trajectory:
        """Return the same grid with only some of the data behind it, which is cheap to send to a worker.

        Args:
            variables: The names in the dataset of the fields to keep.
            frames: The positions along time to keep. They keep their indices, and no other may be read.
        """
        time, *space = self.grid.axes
        stored = time.stored[frames.start : frames.stop]
        dataset = self.dataset[list(self._needed_to_read(variables))]
        dataset = dataset.isel({time.name: slice(stored.min(), stored.max() + 1)}, missing_dims="ignore")
        time = replace(time, stored=time.stored - stored.min())
        return replace(self, dataset=dataset, grid=replace(self.grid, axes=(time, *space)))

    def in_memory(self, variables: Sequence[str], margin: int) -> Trajectory:
        """Return the same grid with some fields read once, for work that passes over them several times.

        Args:
            variables: The fields' names in the dataset.
            margin: How many levels are needed on each side of those of the fit.
        """
        grid = self.grid
        block = [np.arange(len(axis)) for axis in grid.axes]
        axes = []
        labels = {}
        for axis, indices in zip(grid.axes, block, strict=True):
            axes.append(replace(axis, stored=indices))
            labels[axis.name] = self.coordinate(axis, indices)

        vertical = grid.levels
        levels = range(1)
        if vertical:
            levels = range(max(grid.fitted.start - margin, 0), min(grid.fitted.stop + margin, len(vertical)))
            vertical = replace(vertical, stored=np.arange(len(vertical)) - levels.start)

        arrays = {}
        for name in variables:
            values = np.ascontiguousarray(self.read_levels(name, block, levels))
            if vertical:
                arrays[name] = plain_variable([vertical.name, *labels], values)
            else:
                arrays[name] = plain_variable(list(labels), values[0])
        # What is below ground has been masked already, so the surface pressure is not consulted again.
        readings = {name: reading for name, reading in self.readings.items() if name != "ps"}
        return Trajectory(
            xr.Dataset(arrays, labels), replace(grid, axes=tuple(axes), levels=vertical), readings
        )

    def coordinate(self, axis: Axis, indices: np.ndarray) -> xr.Variable:
        """Return the labels that the dataset gives to some samples, such as dates or degrees.

        Args:
            axis: An axis of the grid, or its levels.
            indices: Positions along that axis.
        """
        labels = self.dataset[axis.name]
        attributes = {key: value for key, value in labels.attrs.items() if key not in _ATTRIBUTES_NOT_TO_COPY}
        return plain_variable(axis.name, labels.values[axis.stored[indices % len(axis)]], attributes)


def plain_variable(
    dimensions: str | Sequence[str], values: np.ndarray, attributes: Mapping[str, Any] | None = None
) -> xr.Variable:
    """Label NumPy's `values` with their `dimensions` and `attributes`, as they are.

    Otherwise xarray imports Dask's arrays to see that these are none, which takes a seventh of a short fit.
    """
    return xr.Variable(dimensions, values, attributes, fastpath=True)


def _chunk_length(variable: xr.Variable, dimension: Hashable) -> int:
    return int(variable.encoding.get("preferred_chunks", {}).get(dimension, 1))


def split_trajectories(
    dataset: xr.Dataset, hints: Hints, region: Region, wanted: Sequence[str] = ()
) -> list[Trajectory]:
    """Lay a dataset out on a grid, and return one trajectory for each ensemble member.

    Args:
        dataset: The data as they were opened.
        hints: What the user said about names, units, masks and levels.
        region: The part of the data to use.
        wanted: The fields whose grid to take, if the dataset has several grids.
    """
    if not marks.TO_PRESSURE.of(dataset):
        hints.check(dataset)
    dataset = on_depths(on_pressure_levels(decode(dataset), hints), region.level)
    main = main_variable(dataset, hints, wanted)
    if region.level is not None:
        fullest = main_variable(dataset, hints)
        if set(main.dims) < set(fullest.dims):
            main = fullest  # A surface field may be fitted against those of a level.

    scale, map_notes, places, locate = map_scale(dataset, main, hints)
    dimensions = recognise_dimensions(dataset, hints, main, (places.rows, places.columns) if places else ())
    if "time" not in dimensions:
        dataset, dimensions["time"] = _with_one_time(dataset)
    axes, geometry, axis_notes = read_axes(dataset, dimensions, main, hints, scale, places)
    notes = [*map_notes, *marks.NOTES.of(dataset).splitlines(), *axis_notes]

    vertical = dimensions.get("level", dimensions.get("z"))
    if vertical is None:
        check_only_level(dataset, hints, region.level)
        level_labels = None
    else:
        level_labels = vertical.values
    grid = cut_grid(axes, geometry, region, dimensions["time"].values, level_labels)
    notes += level_notes(grid, region.level)

    numeric = {
        str(name): variable
        for name, variable in dataset.data_vars.items()
        if variable.dtype.kind in "fiub" and variable.ndim
    }
    # A number of the run's own, such as a viscosity, may be named in a term.
    scalars = {
        str(name): marks.AUXILIARY.set(variable, True)
        for name, variable in dataset.data_vars.items()
        if variable.dtype.kind in "fiu"
        and not variable.ndim
        and not variable.attrs.keys() & {"grid_mapping_name", "crs_wkt"}
    }
    dataset = dataset.assign(scalars)
    on_grid = {
        name: variable for name, variable in numeric.items() if set(variable.dims) <= set(main.dims)
    } | scalars
    level_dimension = None
    if grid.levels and len(grid.levels) > 1:
        level_dimension = grid.levels.name
    readings = _readings_on_other_grids(numeric, main, hints)
    readings |= recognise_variables(on_grid, hints, grid.in_si, level_dimension)
    if places:
        dataset, wind_notes = with_true_winds(dataset, places, readings)
        notes += wind_notes
    elif locate:
        dataset, wind_notes = with_grid_winds(dataset, locate, readings)
        notes += wind_notes

    members = _members(dataset, list(on_grid), dimensions)
    if not geometry.angles:
        grid, repeat_notes = _without_repeated_ends(Trajectory(members[0], grid, readings), str(main.name))
        notes += repeat_notes
    masks = _masks(hints, readings, on_grid)
    timing = marks.PLACE_IN_BOUNDS.of(dimensions["time"]) or None
    return [Trajectory(member, grid, readings, tuple(notes), masks, timing) for member in members]


def _members(
    dataset: xr.Dataset, variables: list[str], dimensions: dict[str, xr.DataArray]
) -> list[xr.Dataset]:
    """These variables for each ensemble member, with every dimension labelled by its coordinate."""
    labels = {
        coordinate.dims[0]: coordinate.variable
        for coordinate in dimensions.values()
        if coordinate.name in dataset.variables
    }
    ensemble = dataset[variables].assign_coords(labels)
    if "member" not in dimensions:
        return [ensemble]
    member = dimensions["member"].dims[0]
    return [ensemble.isel({member: index}) for index in range(dataset.sizes[member])]


def _with_one_time(dataset: xr.Dataset) -> tuple[xr.Dataset, xr.DataArray]:
    """Give data without a time axis one of a single sample, at their date if they have one. Return both."""
    dated = [name for name, label in dataset.coords.items() if label.ndim == 0 and holds_dates(label)]
    if dated:
        name = next((name for name in ("valid_time", "time") if name in dated), dated[0])
        times = dataset[name].values.reshape(1)
    else:
        taken = {*dataset.variables, *dataset.dims}
        name = next(name for name in ("time", "_time", "__time") if name not in taken)
        times = np.zeros(1)
    dataset = dataset.assign_coords({name: (name, times)})
    return dataset, dataset[name]


def _readings_on_other_grids(
    variables: dict[str, xr.DataArray], main: xr.DataArray, hints: Hints
) -> dict[str, Reading]:
    """Readings that say why the fields on other grids than that of `main` cannot be used."""
    off_grid = {
        name: variable
        for name, variable in variables.items()
        if not set(variable.dims) <= set(main.dims) and variable.ndim > 1
    }
    readings = {}
    for name, reading in recognise_variables(off_grid, hints, in_si=False).items():
        variable = off_grid[reading.variable]
        extra = next(dimension for dimension in variable.dims if dimension not in main.dims)
        lacking = next((dimension for dimension in main.dims if dimension not in variable.dims), None)
        # Cell faces are as many as cell centres, give or take one.
        staggered = lacking is not None and abs(variable.sizes[extra] - main.sizes[lacking]) <= 1
        if staggered:
            problem = (
                f"The grid is staggered: '{variable.name}' lies on another grid ({extra}, not {lacking}). "
                "Interpolate to one grid, as with xarray's "
                f"data['{variable.name}'].interp({extra}=data['{lacking}'])."
            )
        else:
            problem = (
                f"'{variable.name}' lies on another grid ({extra}). Interpolate it to that of '{main.name}'."
            )
        # A preset may do without a field on another grid, but not without a staggered wind.
        staggered_wind = staggered and name in ("u", "v")
        readings[name] = replace(reading, problem=problem, elsewhere=not staggered_wind)
    return readings


def _masks(hints: Hints, readings: Mapping[str, Reading], variables: Iterable[str]) -> dict[str, float]:
    """The value that marks missing data in each variable. In the `mask` setting, "*" means every field."""
    masks = {}
    if "*" in hints.mask:
        masks = dict.fromkeys(variables, hints.mask["*"])
    for name in hints.mask.keys() - {"*"}:
        if name not in readings:
            raise InputError(
                f"{setting('mask')} names '{name}', which the data lack. {suggest(name, readings)}"
            )
        masks[readings[name].variable] = hints.mask[name]
    return masks


def _without_repeated_ends(trajectory: Trajectory, variable: str) -> tuple[Grid, list[str]]:
    """Drop the last point of a periodic axis if it is the first again, as in linspace(0, L, n).

    Returns:
        The grid, and a note for each point that was dropped.
    """
    axes = []
    notes = []
    for number, axis in enumerate(trajectory.grid.axes):
        if axis.period and len(axis) >= 4 and _ends_repeat(trajectory, variable, number):
            period = float(np.ptp(axis.values))
            axes.append(replace(axis, values=axis.values[:-1], stored=axis.stored[:-1], period=period))
            notes.append(f"The last '{axis.name}' repeats the first, and was left out.")
        else:
            axes.append(axis)
    return replace(trajectory.grid, axes=tuple(axes)), notes


def _ends_repeat(trajectory: Trajectory, variable: str, axis_number: int) -> bool:
    """Whether a variable has the same values at both ends of an axis."""
    shape = trajectory.grid.shape
    subsample = [np.arange(0, length, math.ceil(length / REPEAT_SAMPLES)) for length in shape]

    def section(index: int) -> np.ndarray:
        block = list(subsample)
        block[axis_number] = np.array([index])
        return trajectory.read(variable, block)

    first = section(0)
    second = section(1)
    last = section(shape[axis_number] - 1)
    return bool(np.nansum(np.abs(last - first)) < REPEAT_TOLERANCE * np.nansum(np.abs(second - first)))
