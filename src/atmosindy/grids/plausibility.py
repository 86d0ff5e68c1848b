"""Look at a sample of a variable, and say if its values cannot be what the file claims."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from atmosindy.cf.ranges import RANGES, flag_value, true_unit_of_geopotential, wrong_unit
from atmosindy.grids.blocks import Block, read_block
from atmosindy.grids.trajectory import Trajectory
from atmosindy.runtime.errors import setting

# A sample has about this many values: enough to hold a flag that fills a thousandth of the field.
SAMPLE_SIZE = 2**15
# At most this many points of a frame are read, which is all of it for most grids.
LARGEST_FRAME = 2**25
# The frames, spread over the record, in which a patch must have the same value.
PATCH_FRAMES = 5
# A patch has at least the area of a cube with this side. Fewer points may be equal by chance.
PATCH_SIDE = 3
# The jump at a patch's rim is this many times the field's usual one. A field that fades into the value, as
# rain does into zero, has no such cliff.
CLIFF = 2


class Finding(NamedTuple):
    """What is wrong with a variable, and whether that is certain enough to stop the work."""

    message: str
    fatal: bool = False
    factor: float | None = None  # to SI units, if the values show the file's own unit to be wrong


def examine(trajectory: Trajectory, variable: str) -> Finding | None:
    """Return what is implausible about a variable's values, or None.

    Args:
        trajectory: The data.
        variable: Its name in the dataset.
    """
    grid = trajectory.grid
    stored = _sample(trajectory, variable)
    if not len(stored):
        return None
    limits = trajectory.stored_limits(variable)
    for name, reading in trajectory.readings.items():
        if reading.variable != variable or not reading.standard or reading.believed or reading.problem:
            continue
        # Away from the Earth's air, a field called T may rightly be a departure from some reference.
        if limits is None and not (name == "T" and reading.unit == "K" and (stored < 0).any()):
            continue
        if name == "Phi" and grid.levels:
            unit = true_unit_of_geopotential(reading, stored, float(grid.levels.values[grid.level]))
            if unit:
                note = (
                    f"'{variable}' is too far from the usual geopotential for its unit, and was read in "
                    f"{unit.name}. A unit that you state with {setting('units')} is believed."
                )
                return Finding(note, factor=unit.factor)
        if message := wrong_unit(name, reading, stored):
            return Finding(message, fatal=limits is not None)
        if limits and (share := np.mean((stored < limits[0]) | (stored > limits[1]))):
            return Finding(
                f"'{variable}' lies outside {RANGES[name].least:g} to {RANGES[name].most:g} {reading.unit} "
                f"at {share:.2%} of the points that were examined. Such values are taken as missing."
            )
    flag = flag_value(stored)
    if flag is None:
        return None
    return Finding(
        f"'{variable}' is exactly {flag:g} at {np.mean(stored == flag):.1%} of the points that were "
        f"examined, far from its other values. If that marks missing data, add "
        f"{setting('mask', {variable: float(f'{flag:.7g}')})}."
    )


def middle_block(trajectory: Trajectory, largest_frame: int = LARGEST_FRAME) -> Block:
    """Return the middle frame, or enough frames round it to fill a sample. Huge frames are cut."""
    time, *space = trajectory.grid.axes
    longest = math.inf
    if math.prod(len(axis) for axis in space) > largest_frame:
        longest = largest_frame ** (1 / len(space))
    lengths = [int(min(len(axis), longest)) for axis in space]
    lengths.insert(0, min(len(time), math.ceil(SAMPLE_SIZE / math.prod(lengths))))
    axes = trajectory.grid.axes
    return [(len(axis) - length) // 2 + np.arange(length) for axis, length in zip(axes, lengths, strict=True)]


def _sample(trajectory: Trajectory, variable: str) -> np.ndarray:
    """Values as they are stored, less those that are already known to be missing."""
    grid = trajectory.grid
    level = range(grid.level, grid.level + 1)
    values = read_block(trajectory.dataset, grid, variable, middle_block(trajectory), level)
    # An odd step does not fall in line with the rows of a grid whose size is a power of two.
    sample = values.flat[:: max(1, values.size // SAMPLE_SIZE) | 1]
    if variable in trajectory.masks:
        sample = sample[sample != np.asarray(trajectory.masks[variable]).astype(sample.dtype)]
    sample = sample.astype(float)
    return sample[np.isfinite(sample)]


def constant_patch(trajectory: Trajectory, variable: str) -> str | None:
    """Name a value that a `variable` of a `trajectory` has in a region at all times, as on land."""
    grid = trajectory.grid
    frames = np.unique(np.linspace(0, len(grid.time) - 1, PATCH_FRAMES).astype(int))
    space = [np.arange(len(axis)) for axis in grid.axes[1:]]
    if not space or len(frames) <= 2:
        return None
    values = trajectory.read(variable, [frames, *space])
    never_changes = (values == values[0]).all(axis=0)
    if not never_changes.any() or never_changes.mean() > 0.5:
        return None

    distinct, counts = np.unique(values[0][never_changes], return_counts=True)
    commonest = distinct[counts == counts.max()][-1]
    patch = never_changes & (values[0] == commonest)
    jumps = [np.abs(np.diff(values, axis=1 + axis)) for axis in range(len(space))]
    jumps_at_rim = [jump[:, np.diff(patch, axis=axis)].ravel() for axis, jump in enumerate(jumps)]
    has_cliff = np.nanmean(np.concatenate(jumps_at_rim)) > CLIFF * max(np.nanmean(jump) for jump in jumps)
    if patch.sum() < PATCH_SIDE ** len(space) or not has_cliff:
        return None
    return (
        f"'{variable}' is exactly {commonest:g} at all times in a patch of {patch.sum():,} points. If "
        f"that marks missing data, add {setting('mask', {variable: float(f'{commonest:.9g}')})}."
    )
