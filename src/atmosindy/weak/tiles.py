"""Cut the windows into tiles that fit in memory and can be assembled independently.

A tile is a box of windows. It is worked through in steps along time, and only one step is in memory at once.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from atmosindy.grids.grid import is_even
from atmosindy.runtime.errors import InputError, setting
from atmosindy.weak.windows import Layout, Windows

# The memory that one step aims to stay within. Smaller steps repeat more work where they overlap.
TILE_BYTES = 600 * 2**20
# A single window cannot be cut, so it may take more, but beyond this it is refused.
LARGEST_WINDOW_BYTES = 4 * 2**30
# Steps through time share their frames, whereas tiles, which can run anywhere, read them twice.
STEPS_PER_TILE = 8
# A long record is cut into steps of about this many points even if it would fit, for progress and clusters.
STEP_POINTS = 12_000_000
# Files are laid out in whole frames, so a cut in space counts as this much dearer than a cut in time.
SPACE_CUT_COST = 1.2
# The memory that the quadrature in time takes for each sample of each window. It may have a quarter of a
# tile's. On uneven times, each window interpolates to its own Gauss points.
EVEN_WEIGHT_BYTES = 400
UNEVEN_WEIGHT_BYTES = 3000


@dataclass(frozen=True)
class Span:
    """The extent of a tile along one axis.

    Attributes:
        windows: The indices of some consecutive windows.
        samples: The samples that they need, stencils included. On a periodic axis these may pass its ends.
        step: How many of the windows are held in memory at once.
    """

    windows: range
    samples: range
    step: int


Tile = tuple[Span, ...]  # one for each axis, with time first


def plan_tiles(
    layout: Layout, halos: Sequence[int], point_bytes: float, frame_bytes: float, window_bytes: float
) -> list[Tile]:
    """Cut the windows into tiles, by shortening whichever axis repeats the least work until a step fits.

    Args:
        layout: The windows along each axis.
        halos: How many samples beyond a window the stencils read, along each axis.
        point_bytes: The memory needed for each point of one frame.
        frame_bytes: The memory needed for each window in space, in every frame of a step.
        window_bytes: The memory needed for each window in space and time.

    Raises:
        InputError: If a single window needs too much memory.
    """
    time_stride = layout[0].stride
    widths = [2 * (windows.radius + halo) + 1 for windows, halo in zip(layout, halos, strict=True)]

    # In these functions, `counts` is the number of windows along each axis in one step.
    def sample_counts(counts: Sequence[int]) -> list[int]:
        lengths = []
        for count, windows, width in zip(counts, layout, widths, strict=True):
            length = (count - 1) * windows.stride + width
            if not windows.axis.period:
                length = min(length, len(windows.axis))
            lengths.append(length)
        return lengths

    def step_bytes(counts: Sequence[int]) -> float:
        frames, *space = sample_counts(counts)
        bytes_per_window_in_space = frames * frame_bytes + counts[0] * window_bytes
        return math.prod(space) * point_bytes + math.prod(counts[1:]) * bytes_per_window_in_space

    def points_read_per_window(counts: Sequence[int]) -> float:
        tile_counts = [STEPS_PER_TILE * counts[0], *counts[1:]]
        frames = (tile_counts[0] - 1) * time_stride + widths[0]
        return frames * math.prod(sample_counts(tile_counts)[1:]) / math.prod(tile_counts)

    def cheapest_cut(counts: Sequence[int]) -> list[int]:
        options = []
        costs = []
        for axis, count in enumerate(counts):
            if count > 1:
                shortened = list(counts)
                shortened[axis] = count * 4 // 5  # A fifth at a time ends close to the limit.
                cost = points_read_per_window(shortened)
                if axis > 0:
                    cost *= SPACE_CUT_COST
                options.append(shortened)
                costs.append(cost)
        return options[costs.index(min(costs))]

    counts = [max(len(run.centres) for run in windows.runs) for windows in layout]
    while step_bytes(counts) > TILE_BYTES and max(counts) > 1:
        counts = cheapest_cut(counts)
    if step_bytes(counts) > LARGEST_WINDOW_BYTES:
        raise InputError(
            f"One window needs {step_bytes(counts) / 2**30:.1f} GB of memory; the limit is "
            f"{LARGEST_WINDOW_BYTES / 2**30:.0f} GB. Lower {setting('support')}, or use fewer terms."
        )

    # A step is shortened to `STEP_POINTS`, but not to less than twice the length of a window.
    frame_points = math.prod(sample_counts(counts)[1:])
    longest_step = max(STEP_POINTS // (frame_points * time_stride), 2 * widths[0] // time_stride, 1)
    counts[0] = min(counts[0], longest_step)

    time = layout[0].axis
    weight_bytes = EVEN_WEIGHT_BYTES if is_even(time.values[time.longest_segment]) else UNEVEN_WEIGHT_BYTES
    most_in_tile = max(TILE_BYTES // (4 * weight_bytes * widths[0]), 1)
    counts[0] = min(counts[0], most_in_tile)

    tile_counts = [min(STEPS_PER_TILE * counts[0], most_in_tile), *counts[1:]]
    spans_by_axis = map(_spans, layout, halos, tile_counts, counts)
    return list(itertools.product(*spans_by_axis))


def _spans(windows: Windows, halo: int, most_windows: int, step: int) -> list[Span]:
    """Cut one axis into nearly equal spans of at most `most_windows` windows, none across a gap."""
    margin = windows.radius + halo
    spans = []
    first_window = 0
    for segment, segment_centres in windows.runs:
        for centres in np.array_split(segment_centres, math.ceil(len(segment_centres) / most_windows)):
            start = int(centres[0]) - margin
            stop = int(centres[-1]) + margin + 1
            if not windows.axis.period:
                start = max(start, segment.start)
                # Keeping a short unused tail lets data in memory be read without a copy.
                if segment.stop - stop < windows.stride:
                    stop = segment.stop
            spans.append(Span(range(first_window, first_window + len(centres)), range(start, stop), step))
            first_window += len(centres)
    return spans
