"""Reconstruct fields on a regular grid from cells or stations, which are only points with places.

The method is kriging with a Gaussian kernel, which converges faster than any power of the spacing for a
smooth field and smooths a noisy one. Its length and its noise are those that best predict values that were
left out. The error of that prediction is kept for the verdict.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from atmosindy.cf import marks
from atmosindy.cf.axes import kind_of
from atmosindy.cf.hints import Hints
from atmosindy.cf.lazy import Cuts, lazy_variable, read_cuts
from atmosindy.cf.marks import with_note
from atmosindy.runtime.errors import InputError, setting

# Each value rests on so many cells. Up to the second number, it rests on them all.
NEIGHBOURS = 32
MOST_CELLS_AT_ONCE = 1200
FEWEST_CELLS = 30
# The kernel's lengths that are tried, in spacings of the cells, and the shares of the variance that are
# noise.
LENGTHS = (1.0, 1.5, 2.2, 3.3, 5.0, 7.5)
NOISE_SHARES = (1e-11, 1e-9, 1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1)
# They are tried on so many cells, and on the first and the middle frame of so many fields.
TESTED_CELLS = 300
TESTED_FIELDS = 4
# A cell's spacing is judged from the distance to its nth neighbour. A grid point farther than that from every
# cell lies in a void or beyond the coast, and is missing.
SPACING_NEIGHBOUR = 8
# The grid is a little coarser than the cells, but has at least so many points along its longer side.
GRID_SPACING = 1.2
FEWEST_GRID_POINTS = 48
# A derivative errs this many times as much as the value does.
ERROR_OF_DERIVATIVES = 2
POINTS_AT_ONCE = 4096
# A network's record is read whole to look for spikes, if it has no more values than this.
MOST_EXAMINED_VALUES = 5 * 10**6
# A spike lies beyond its neighbours in space, and in time, by this many times their own range.
LEAST_RANGES = 2
# A cell that is missing in so many frames is land, and any other has only dropped out.
LAND_FRAMES = 6


class _Kernel(NamedTuple):
    length: float
    noise: float


def on_a_grid(dataset: xr.Dataset, hints: Hints) -> xr.Dataset:
    """Return a dataset of cells or stations on a regular grid, and any other as it is.

    Args:
        dataset: The data. The places are two variables along one dimension: latitude and longitude, or x and
            y.
        hints: What the user said about them.
    """
    places = _find_places(dataset, hints)
    if places is None:
        return dataset
    first, second, spherical = places
    (dimension,) = first.dims
    fields = {
        name: field.variable
        for name, field in dataset.data_vars.items()
        if dimension in field.dims and field.dtype.kind in "fiu" and name not in (first.name, second.name)
    }
    coordinates = np.array(
        [_in_degrees(one, hints) if spherical else one.values for one in (first, second)], float
    )
    if len(first) < FEWEST_CELLS or not np.isfinite(coordinates).all():
        raise InputError(
            f"The grid is unstructured, with {len(first)} points along '{dimension}'. A field can be "
            f"reconstructed from {FEWEST_CELLS} or more, if every one has a place."
        )
    cells = _Cells(_in_space(*coordinates) if spherical else coordinates.T)
    axes = _grid_axes(coordinates, cells.spacing, spherical)
    mesh = np.array(np.meshgrid(*axes, indexing="ij")).reshape(2, -1)

    if hints.repair and not marks.DIALECT.of(dataset):  # A model's own cells have no faulty instruments.
        for name, field in fields.items():
            fields[name], count = _without_spikes(field, dimension, cells)
            if count:
                remedy = setting("repair", False)
                dataset = with_note(
                    dataset,
                    f"'{name}' has {count:,} spikes. They were taken as missing; {remedy} keeps them.",
                )

    richest = sorted(fields.values(), key=lambda field: -field.ndim)[:TESTED_FIELDS]
    kernel, error = cells.choose_kernel(
        [sample for field in richest for sample in _samples(field, dimension)]
    )
    time = next((name for name in dataset.dims if kind_of(dataset[name], hints) == "time"), None)
    regridder = _Regridder(cells, kernel, _in_space(*mesh) if spherical else mesh.T, dimension, time)

    if spherical:
        names = ("latitude", "longitude")
        attributes: list[dict[Any, Any]] = [{"units": "degrees_north"}, {"units": "degrees_east"}]
    else:
        names = (str(first.name), str(second.name))
        attributes = [first.attrs | {"axis": "Y"}, second.attrs | {"axis": "X"}]
    grid_sizes: dict[Hashable, int] = {name: len(axis) for name, axis in zip(names, axes, strict=True)}
    result = dataset.drop_dims([dimension])
    result = result.assign_coords(
        {name: (name, axis, own) for name, axis, own in zip(names, axes, attributes, strict=True)}
    )
    for name, field in fields.items():
        sizes = {other: size for other, size in field.sizes.items() if other != dimension} | grid_sizes
        result[name] = lazy_variable(
            sizes, float, partial(regridder.compute, field, grid_sizes), field.attrs, field
        )
    note = (
        f"The {len(first):,} scattered points along '{dimension}' were reconstructed on a grid of "
        f"{len(axes[0])} × {len(axes[1])}. A value that is left out is predicted to {100 * error:.2g}% of "
        "the variation."
    )
    return with_note(result, note, ERROR_OF_DERIVATIVES * error)


def _find_places(dataset: xr.Dataset, hints: Hints) -> tuple[xr.DataArray, xr.DataArray, bool] | None:
    """The latitude and longitude, or y and x, that share a dimension of a field; and which they are."""
    found: dict[tuple[Hashable, str | None], xr.DataArray] = {}
    for name, variable in dataset.variables.items():
        if variable.ndim == 1 and variable.dtype.kind in "fiu":
            found.setdefault((variable.dims[0], kind_of(dataset[name], hints)), dataset[name])
    for dimension in dataset.dims:
        for kinds in (("latitude", "longitude"), ("y", "x")):
            first, second = (found.get((dimension, kind)) for kind in kinds)
            if first is None or second is None or dimension in (first.name, second.name):
                continue
            # Along time, x and y are the state of a moving point. On a line, one of them may never change.
            is_time = (dimension, "time") in found or kind_of(dataset[dimension], hints) == "time"
            has_fields = any(
                dimension in field.dims
                for name, field in dataset.data_vars.items()
                if name not in (first.name, second.name)
            )
            if has_fields and not is_time and np.ptp(first.values) != 0 and np.ptp(second.values) != 0:
                return first, second, kinds[0] == "latitude"
    return None


def _in_degrees(angle: xr.DataArray, hints: Hints) -> np.ndarray:
    return np.degrees(angle.values) if hints.unit_of(angle).lower().startswith("rad") else angle.values


def _in_space(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Points on a sphere whose radius makes a short distance equal to its angle in degrees."""
    north, east = np.radians(latitude), np.radians(longitude)
    return np.degrees(
        np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    )


def _grid_axes(coordinates: np.ndarray, spacing: float, spherical: bool) -> list[np.ndarray]:
    """The axes (y, x) of a grid that stays half a spacing inside the points, or circles the globe."""
    y, x = coordinates
    is_global = False
    if spherical:
        ordered = np.sort(x % 360)
        gaps = np.diff(ordered, append=ordered[0] + 360)
        is_global = gaps.max() < 2 * spacing
        west = ordered[(gaps.argmax() + 1) % len(ordered)]
        x = west + (x - west) % 360
    step = min(GRID_SPACING * spacing, max(np.ptp(y), np.ptp(x)) / FEWEST_GRID_POINTS)
    axes = [np.arange(values.min() + spacing / 2, values.max() - spacing / 2, step) for values in (y, x)]
    if is_global:
        axes[1] = np.linspace(0, 360, round(360 / step), endpoint=False)
    return axes


def _without_spikes(field: xr.Variable, dimension: Hashable, cells: _Cells) -> tuple[xr.Variable, int]:
    """A field of time and station with its spikes missing, and their number."""
    if field.ndim != 2 or field.size > MOST_EXAMINED_VALUES or min(field.shape) < LAND_FRAMES:
        return field, 0
    values = field.transpose(..., dimension).values.astype(float)

    def stands_out(neighbours: np.ndarray) -> np.ndarray:
        ordered = np.sort(neighbours, axis=-1)
        count = np.isfinite(ordered).sum(axis=-1, keepdims=True)
        lowest, highest = ordered[..., 1], np.take_along_axis(ordered, (count - 2).clip(0), -1)[..., 0]
        return np.asarray(np.maximum(values - highest, lowest - values) > LEAST_RANGES * (highest - lowest))

    in_space = cells.tree.query(cells.points, np.arange(SPACING_NEIGHBOUR) + 2)[1]
    frames = np.arange(len(values))[:, None] + np.array([-3, -2, -1, 1, 2, 3])
    in_time = np.pad(values, ((3, 3), (0, 0)), "reflect")[frames + 3].transpose(0, 2, 1)
    spread = np.ptp(np.nanquantile(values, [0.16, 0.84])) / 2
    is_large = np.abs(values - np.sort(in_time, axis=-1)[..., 2]) > spread
    is_spike = is_large & stands_out(values[:, in_space]) & stands_out(in_time)
    is_intermittent = (values == np.nanmin(values)).mean() > 0.5  # as rain is, whose showers are signal
    if is_intermittent or not is_spike.any():
        return field, 0
    return field.transpose(..., dimension).copy(data=np.where(is_spike, np.nan, values)), int(is_spike.sum())


def _samples(field: xr.Variable, dimension: Hashable) -> list[np.ndarray]:
    """The field on all cells at its first and its middle index along the other dimensions."""
    others = [name for name in field.dims if name != dimension]
    first = dict.fromkeys(others, 0)
    middle = {name: field.sizes[name] // 2 for name in others}
    return [field.isel(indices).values.astype(float) for indices in (first, middle)]


@dataclass(frozen=True)
class _Cells:
    """Scattered points, as (cell, coordinate)."""

    points: np.ndarray

    @cached_property
    def tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.points)

    @cached_property
    def reaches(self) -> np.ndarray:
        """The distance from each cell to its nth neighbour."""
        return np.asarray(self.tree.query(self.points, [SPACING_NEIGHBOUR + 1])[0][:, 0])

    @property
    def spacing(self) -> float:
        """The side of the square that a typical cell has to itself."""
        return float(np.median(self.reaches)) * math.sqrt(math.pi / SPACING_NEIGHBOUR)

    @property
    def is_small(self) -> bool:
        return len(self.points) <= MOST_CELLS_AT_ONCE

    def weights(
        self, targets: np.ndarray, kernel: _Kernel, skip_nearest: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The cells that each target rests on, and their weights, both as (target, neighbour)."""
        if self.is_small and not skip_nearest:
            weights = _kriging(self.points[None], targets[None], kernel)[0].T
            return np.broadcast_to(np.arange(len(self.points)), weights.shape), weights
        count = min(NEIGHBOURS, len(self.points) - 1)
        neighbours = self.tree.query(targets, np.arange(count) + 1 + skip_nearest)[1]
        parts = []
        for start in range(0, len(targets), POINTS_AT_ONCE):
            part = slice(start, start + POINTS_AT_ONCE)
            offsets = self.points[neighbours[part]] - targets[part, None]
            parts.append(_kriging(offsets, np.zeros_like(offsets[:, :1]), kernel)[..., 0])
        return neighbours, np.concatenate(parts)

    def choose_kernel(self, samples: list[np.ndarray]) -> tuple[_Kernel, float]:
        """The kernel that best predicts each cell from the others, and its relative error."""
        varied = [sample for sample in samples if np.isfinite(sample).any() and np.nanstd(sample) > 0]
        kernels = [
            _Kernel(length * self.spacing, noise)
            for length, noise in itertools.product(LENGTHS, NOISE_SHARES)
        ]
        if not varied:
            return kernels[0], 0.0
        values = np.array([(sample - np.nanmean(sample)) / np.nanstd(sample) for sample in varied]).T
        whole = np.isfinite(values).all(axis=1)
        if whole.sum() < FEWEST_CELLS:
            raise InputError(f"Fewer than {FEWEST_CELLS} of the scattered points have values. Supply more.")
        cells = self if whole.all() else _Cells(self.points[whole])
        errors = [cells._left_out_error(values[whole], kernel) for kernel in kernels]
        return kernels[int(np.argmin(errors))], float(min(errors))

    def _left_out_error(self, values: np.ndarray, kernel: _Kernel) -> float:
        if self.is_small:  # Rippa's formula gives every left-out error from one inverse.
            inverse = np.linalg.inv(
                _covariance(self.points, self.points, kernel) + kernel.noise * np.eye(len(values))
            )
            misses = inverse @ values / np.diag(inverse)[:, None]
        else:
            tested = np.linspace(0, len(values) - 1, TESTED_CELLS).astype(int)
            neighbours, weights = self.weights(self.points[tested], kernel, skip_nearest=True)
            misses = np.einsum("tn,tnf->tf", weights, values[neighbours]) - values[tested]
        # The mean size is less swayed than the root mean square by the few points on the rim.
        return float(np.abs(misses).mean() * math.sqrt(math.pi / 2))


def _covariance(first: np.ndarray, second: np.ndarray, kernel: _Kernel) -> np.ndarray:
    """exp(−d²/2ℓ²) between two sets of points (..., point, coordinate)."""
    centre = first.mean(axis=-2, keepdims=True)
    first, second = (first - centre) / kernel.length, (second - centre) / kernel.length
    exponent = first @ second.swapaxes(-1, -2)
    exponent -= (first**2).sum(axis=-1)[..., :, None] / 2
    exponent -= (second**2).sum(axis=-1)[..., None, :] / 2
    return np.asarray(np.exp(exponent, out=exponent))


def _kriging(points: np.ndarray, targets: np.ndarray, kernel: _Kernel) -> np.ndarray:
    """The weights (batch, point, target) of ordinary kriging. They add up to 1, so a constant stays exact."""
    covariance = _covariance(points, points, kernel) + kernel.noise * np.eye(points.shape[1])
    sides = np.concatenate([_covariance(points, targets, kernel), np.ones((*points.shape[:2], 1))], axis=2)
    solved = np.linalg.solve(covariance, sides)
    weights, of_ones = solved[..., :-1], solved[..., -1:]
    return np.asarray(
        weights + of_ones * (1 - weights.sum(axis=1, keepdims=True)) / of_ones.sum(axis=1, keepdims=True)
    )


@dataclass(frozen=True)
class _Regridder:
    cells: _Cells
    kernel: _Kernel
    targets: np.ndarray
    dimension: Hashable
    time: Hashable | None

    @cached_property
    def nearest(self) -> np.ndarray:
        """The cell nearest to each grid point, or −1 where that is too far away."""
        distances, nearest = self.cells.tree.query(self.targets)
        return np.where(distances <= self.cells.reaches[nearest], nearest, -1)

    @cached_property
    def matrix(self) -> Any:
        """The sparse matrix (grid point, cell)."""
        from scipy.sparse import csr_array

        neighbours, weights = self.cells.weights(self.targets, self.kernel)
        starts = np.arange(0, weights.size + 1, weights.shape[1])
        return csr_array(
            (weights.ravel(), neighbours.ravel(), starts), (len(weights), len(self.cells.points))
        )

    def compute(self, field: xr.Variable, grid_sizes: dict[Hashable, int], cuts: Cuts) -> np.ndarray:
        """Reconstruct a part of a field."""
        other_cuts = {name: cut for name, cut in cuts.items() if name not in grid_sizes}
        values = read_cuts(field, other_cuts | {self.dimension: slice(None)})
        frames = values.reshape(-1, values.shape[-1]).astype(float)
        wanted = np.arange(len(self.targets)).reshape(*grid_sizes.values())[
            tuple(cuts[name] for name in grid_sizes)
        ]
        missing = np.isnan(frames)
        if missing.any():
            land = self._land(field, other_cuts, values.shape)
            frames = np.array([self._filled(frame, own) for frame, own in zip(frames, land, strict=True)])
        result = (self.matrix[wanted.ravel()] @ frames.T).T
        result[:, self.nearest[wanted.ravel()] < 0] = np.nan
        return result.reshape(*values.shape[:-1], *wanted.shape)

    def _land(self, field: xr.Variable, cuts: Cuts, shape: tuple[int, ...]) -> np.ndarray:
        """The holes of a large mesh that are there at all times, as (frame, cell). They are not filled."""
        if self.cells.is_small or self.time not in cuts:
            return np.full((math.prod(shape[:-1]), shape[-1]), not self.cells.is_small)
        some_times = {self.time: slice(None, None, field.sizes[self.time] // LAND_FRAMES + 1)}
        missing = np.isnan(read_cuts(field, cuts | some_times | {self.dimension: slice(None)}))
        always = missing.all(axis=list(cuts).index(self.time), keepdims=True)
        return np.broadcast_to(always, shape).reshape(-1, shape[-1])

    def _filled(self, frame: np.ndarray, land: np.ndarray) -> np.ndarray:
        """A station that has dropped out is first predicted from the others."""
        present = np.isfinite(frame)
        dropped = ~present & ~land
        if not dropped.any() or dropped.sum() > present.sum():
            return frame
        neighbours, weights = _Cells(self.cells.points[present]).weights(
            self.cells.points[dropped], self.kernel
        )
        filled = frame.copy()
        filled[dropped] = (weights * frame[present][neighbours]).sum(axis=1)
        return filled
