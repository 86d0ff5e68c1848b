"""A part of the data that is small enough to be integrated many times.

Widths of test function are compared on it, and the discretisation error is measured on it, so that a long
record is read in full only once.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from atmosindy.discovery.rows import Rows
from atmosindy.grids.trajectory import Trajectory
from atmosindy.weak.windows import NARROWEST_RADIUS, Layout

# The samples in a subsample. One pass over this many takes a fraction of a second.
SUBSAMPLE_SIZE = 1_000_000
# A lone series shares no test function with its neighbours in space, and so takes as long over far fewer.
SERIES_SIZE = 50_000
# An axis is not cut below this many window lengths, so that it still holds windows that do not overlap ...
WINDOW_LENGTHS = 2
# ... unless the subsample is still this many times too large. It may then be cut to the shorter length.
FAR_TOO_LARGE = 3
FEWEST_WINDOW_LENGTHS = 1.4
# The middle of the globe is the tropics, where f is small, so latitude keeps this many times more windows.
LATITUDE_PREFERENCE = 3


def choose_subsample(data: Rows, layout: Layout, variables: Sequence[str], margin: int) -> Rows:
    """Load all of the data if they are few, or else the first trajectories, or the middle of the longest.

    Args:
        data: The whole record.
        layout: A first guess at the windows, of which the subsample must hold several along each axis.
        variables: The variables to load.
        margin: How many levels beyond the fitted ones the vertical stencils read.
    """
    sizes = [math.prod(run.trajectory.grid.shape) * len(data.grid.fitted) for run in data.runs]
    size = SUBSAMPLE_SIZE if len(data.grid.axes) > 1 else SERIES_SIZE
    count = int(np.searchsorted(np.cumsum(sizes), size, "right"))
    runs = data.runs[:count]
    if count < len(sizes) and sum(sizes[:count]) <= size / 2:
        longest = data.runs[int(np.argmax(sizes))]
        runs = [replace(longest, trajectory=middle_of(longest.trajectory, layout, size))]
    return replace(data, runs=[run.in_memory(variables, margin) for run in runs])


def middle_of(trajectory: Trajectory, layout: Layout, samples: int) -> Trajectory:
    """Cut a trajectory down to about this many samples, leaving each axis equally many window lengths."""
    grid = trajectory.grid
    segments = [axis.longest_segment for axis in grid.axes]
    lengths = np.array([len(segment) for segment in segments])
    widths = np.array([2 * max(windows.radius, NARROWEST_RADIUS) + 1 for windows in layout])
    preference = np.ones(len(grid.axes))
    if grid.geometry.name == "sphere" and "y" in grid.roles:
        preference[grid.roles.index("y")] = LATITUDE_PREFERENCE

    while (size := math.prod(lengths.tolist()) * len(grid.fitted)) > samples:
        window_lengths = lengths / widths / preference
        fewest = FEWEST_WINDOW_LENGTHS if size > FAR_TOO_LARGE * samples else WINDOW_LENGTHS
        if window_lengths.max() <= fewest:
            break
        roomiest = window_lengths.argmax()
        lengths[roomiest] = lengths[roomiest] * 9 // 10

    axes = []
    for axis, segment, length in zip(grid.axes, segments, lengths, strict=True):
        start = segment.start + (len(segment) - length) // 2
        axes.append(axis.part(slice(start, start + length)))
    return replace(trajectory, grid=replace(grid, axes=tuple(axes)))


def value_ranges(data: Rows, variables: Sequence[str]) -> dict[str, tuple[float, float]]:
    """Return the least and the greatest value of each variable.

    Args:
        data: A subsample, which is held in memory.
        variables: Their names in the dataset.
    """
    ranges = {}
    for name in variables:
        arrays = [run.trajectory.dataset.variables[name].values for run in data.runs]
        least = np.fmin.reduce([np.fmin.reduce(values, axis=None) for values in arrays])
        greatest = np.fmax.reduce([np.fmax.reduce(values, axis=None) for values in arrays])
        ranges[name] = (float(least), float(greatest))
    return ranges
