"""Read a block of a variable in the grid's order, however the file orders its dimensions and samples."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from atmosindy.grids.grid import Grid
from atmosindy.runtime.errors import InputError

Block = Sequence[np.ndarray]  # sample indices along each axis of a grid

# Samples are joined from slices if their positions break off at most this often, as on an axis that starts
# elsewhere than the file does, and wraps at both ends. With more breaks they are gathered one by one.
MOST_BREAKS = 4
# A jump over this many samples or fewer saves too little to be worth a second read.
LONGEST_JUMP_TO_READ_ACROSS = 8


class _Read(NamedTuple):
    """How to get some positions along a dimension: one slice of the file, then pieces of it to join."""

    in_file: slice
    pieces: list[slice | np.ndarray]


def read_block(dataset: xr.Dataset, grid: Grid, variable: str, block: Block, levels: range) -> np.ndarray:
    """Read a block of a variable, in the precision in which it is stored.

    Args:
        dataset: The data.
        grid: Their grid, which tells where the file keeps each sample.
        variable: The variable's name in the dataset.
        block: The indices along each axis of the grid. They wrap round beyond the ends.
        levels: The positions along `grid.levels`. Data without levels count as having one.

    Returns:
        A read-only array with levels first and then the grid's axes. It is broadcast along the dimensions
        that the variable lacks.
    """
    data = dataset.variables[variable]
    if grid.levels:
        positions = {grid.levels.name: grid.levels.stored[levels]}
    else:
        positions = {"": np.zeros(1, int)}
    for axis, indices in zip(grid.axes, block, strict=True):
        positions[axis.name] = axis.stored[indices % len(axis)]

    # A region across the seam lies at both ends of the file, and what is between need not be read.
    for number, axis in enumerate(grid.axes):
        if number == 0 or axis.name not in data.dims:  # Time, the first axis, has no seam.
            continue
        seam = _find_seam(positions[axis.name])
        if seam is not None:
            halves = []
            for indices in np.split(block[number], [seam]):
                half = [*block[:number], indices, *block[number + 1 :]]
                halves.append(read_block(dataset, grid, variable, half, levels))
            return np.concatenate(halves, axis=1 + number)  # Levels come before the grid's axes.

    reads = {name: _plan_read(wanted) for name, wanted in positions.items() if name in data.dims}
    values = _read_slices(data, variable, reads)
    for number, read in enumerate(reads.values()):
        earlier_axes = (slice(None),) * number
        pieces = [values[(*earlier_axes, piece)] for piece in read.pieces]
        if len(pieces) == 1:
            values = pieces[0]
        else:
            values = np.concatenate(pieces, number)

    with_absent_axes = tuple(slice(None) if name in reads else np.newaxis for name in positions)
    return np.broadcast_to(values[with_absent_axes], [len(wanted) for wanted in positions.values()])


def _find_seam(positions: np.ndarray) -> int | None:
    """Where the positions make their only jump from one end of the file to the other, if they do."""
    extent = np.ptp(positions)
    if len(positions) >= extent:  # Little lies between the two ends.
        return None
    jumps = np.flatnonzero(np.abs(np.diff(positions)) > max(extent / 2, LONGEST_JUMP_TO_READ_ACROSS))
    if len(jumps) != 1:
        return None
    return int(jumps[0]) + 1


def _plan_read(positions: np.ndarray) -> _Read:
    """Files are fast to read only in ascending slices, so any other order is made in memory."""
    low = int(positions.min())
    high = int(positions.max())
    steps = np.diff(positions)
    evenly_strided = len(steps) > 0 and steps[0] != 0 and (steps == steps[0]).all()
    if evenly_strided:
        stride = abs(int(steps[0]))
        direction = int(np.sign(steps[0]))
        return _Read(slice(low, high + 1, stride), [slice(None, None, direction)])

    in_file = slice(low, high + 1)
    offsets = positions - low
    breaks = np.flatnonzero(steps != 1) + 1
    if len(breaks) > MOST_BREAKS:
        return _Read(in_file, [offsets])
    return _Read(in_file, [slice(run[0], run[-1] + 1) for run in np.split(offsets, breaks)])


def _read_slices(data: xr.Variable, variable: str, reads: dict[str, _Read]) -> np.ndarray:
    """Read one slice along each dimension of `reads`, and put the dimensions in that order."""
    slices = {name: read.in_file for name, read in reads.items()}
    try:
        # Reads stay in this thread: on a Dask worker, handing them back to the cluster could deadlock it.
        part = data.isel(slices).compute(scheduler="synchronous")
    except InputError:  # It is a ValueError too, but already names its cause.
        raise
    except (OSError, RuntimeError, EOFError, ValueError) as error:
        raise InputError(
            f"Cannot read '{variable}' ({error}). The file is damaged: fetch it again."
        ) from None
    values = part.transpose(..., *reads).values
    further_dimensions = values.ndim - len(reads)
    if not further_dimensions:
        return values

    # Only `expver` can be left over: ERA5 and its preliminary release each fill part of the times.
    merged, *later_releases = values.reshape(-1, *values.shape[further_dimensions:])
    for release in later_releases:
        merged = np.where(np.isnan(merged), release, merged)
    return merged
