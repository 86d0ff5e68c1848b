"""Slabs: a few frames of one level, small enough that their stencils and products stay in cache.

They are cut from batches, which are the larger runs of frames in which a file is read.
"""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from atmosindy.grids.trajectory import Block, Trajectory
from atmosindy.noise.twins import Twins
from atmosindy.terms.algebra import Applied, Atom, Observed
from atmosindy.terms.banded import Banded
from atmosindy.terms.functions import ENTIRE
from atmosindy.terms.pointwise import Pointwise
from atmosindy.terms.stencils import derivative_matrix, is_spectral, spectral_derivative
from atmosindy.weak.fast.scratch import Scratch

# About so many points are read at once, over all variables. More would mean fewer reads, but more memory.
BATCH_POINTS = 8_000_000
# A batch may grow to this size to match a file's chunks, which would otherwise be decoded several times.
LARGEST_BATCH_POINTS = 80_000_000
# A batch or slab is at least this many halos long, so that its two halos add no more than half to it.
FRAMES_PER_HALO = 4


@dataclass(frozen=True)
class Batch:
    """Some frames as they were read.

    Attributes:
        frames: The frames to be integrated.
        first: The frame at which the arrays start, which may be earlier for the sake of stencils in time.
        levels: The levels that were read of each variable.
        arrays: The values of each variable, as (level, frame, space...).
    """

    frames: range
    first: int
    levels: Mapping[str, range]
    arrays: Mapping[str, np.ndarray]

    def within(self, frames: range) -> Batch:
        """Return the batch with fewer frames to be integrated. The arrays are shared.

        Args:
            frames: The frames to keep, if the batch has them.
        """
        start = max(frames.start, self.frames.start)
        stop = min(frames.stop, self.frames.stop)
        return replace(self, frames=range(start, stop))


def with_halo(frames: range, halo: int, readable: range) -> np.ndarray:
    """Return the indices of some frames and of the neighbours that their stencils read.

    Args:
        frames: The frames.
        halo: How many more are wanted on each side.
        readable: The frames beyond which the halo may not go.
    """
    return np.arange(max(frames.start - halo, readable.start), min(frames.stop + halo, readable.stop))


def read_ahead(
    trajectory: Trajectory, levels: Mapping[str, range], frames: range, halo: int, space: Block
) -> Iterator[Batch]:
    """Yield frames in batches, each of which is read on another thread while the one before is in use.

    Args:
        trajectory: The data.
        levels: The levels to read of each variable.
        frames: The frames to read.
        halo: How many frames to add on each side of a batch, for stencils in time.
        space: The samples to read along each axis of space.
    """

    def read(batch_frames: range) -> Batch:
        padded = with_halo(batch_frames, halo, frames)
        arrays = {name: trajectory.read_levels(name, [padded, *space], levels[name]) for name in levels}
        return Batch(batch_frames, int(padded[0]), levels, arrays)

    first, *later = _cut_into_batches(trajectory, levels, frames, halo, space)
    batch = read(first)
    with ThreadPoolExecutor(1) as reader:
        for batch_frames in later:
            following = reader.submit(read, batch_frames)
            yield batch
            batch = following.result()
    yield batch


def _cut_into_batches(
    trajectory: Trajectory, levels: Mapping[str, range], frames: range, halo: int, space: Block
) -> list[range]:
    """Return the frames of each batch. Where they can, batches end where the file's chunks do."""
    frame_points = math.prod(map(len, space)) * max(sum(map(len, levels.values())), 1)
    chunk_length = trajectory.frames_per_chunk(list(levels))
    if chunk_length * frame_points <= LARGEST_BATCH_POINTS:
        wanted_length = max(BATCH_POINTS // frame_points, FRAMES_PER_HALO * halo, 2)
        length = chunk_length * math.ceil(wanted_length / chunk_length)
    else:
        length = max(LARGEST_BATCH_POINTS // frame_points, 1)
    batch_of_frame = trajectory.grid.time.stored[frames.start : frames.stop] // length
    cuts = (np.flatnonzero(np.diff(batch_of_frame)) + 1).tolist()
    if len(cuts) > len(frames) // length + 1:  # The times are not stored in order.
        cuts = list(range(length, len(frames), length))
    return [frames[start:stop] for start, stop in itertools.pairwise([0, *cuts, len(frames)])]


class Slab(Pointwise):
    """Evaluates atoms on a few frames, in scratch memory.

    Values that are missing, or outside a function's domain, become zero and are noted in `holes`.

    Args:
        trajectory: The data, for their grid.
        block: The indices of the samples along each axis, with time first.
        batch: The values as they were read.
        stencil: A function that gives the difference matrix for an axis of space and an order.
        scratch: The memory to work in.
        twins: The noise to add to each variable as its imaginary part, if any.

    Attributes:
        holes: Where values were replaced by zero, for each (atom, level) that has any such.
    """

    def __init__(
        self,
        trajectory: Trajectory,
        block: Block,
        batch: Batch,
        stencil: Callable[[int, int], Banded],
        scratch: Scratch,
        twins: Twins | None,
    ) -> None:
        super().__init__(trajectory.grid, block, self._read, self._differentiate)
        self.batch = batch
        self.stencil = stencil
        self.scratch = scratch
        self.twins = twins
        self.holes: dict[tuple[Atom, int], np.ndarray] = {}

    def blank(self, *operands: np.ndarray, brief: bool = False) -> np.ndarray:
        """Return scratch memory for the result of some arithmetic.

        Args:
            *operands: The arrays that decide the result's shape and type.
            brief: Whether the result is finished with before more memory is asked for.
        """
        top = self.scratch.top
        result = self.scratch.empty(np.broadcast(*operands).shape, np.result_type(*operands))
        if brief:
            self.scratch.top = top
        return result

    def compute(self, atom: Atom, level: int) -> np.ndarray:
        """Return the values of an atom, with zero wherever a function is undefined.

        Args:
            atom: The quantity to evaluate.
            level: The index of the level.
        """
        if not isinstance(atom, Applied):
            return super().compute(atom, level)
        if self.twins is None or atom.function in ENTIRE:
            return self._without_holes(super().compute(atom, level), atom, level)
        # f(y + iε) to second order, f − ε²f″/2 + iεf′, by real differences, which exist at a kink too.
        below = Pointwise.compute(self._shifted(-1), atom, level)
        middle = Pointwise.compute(self._shifted(0), atom, level)
        above = Pointwise.compute(self._shifted(1), atom, level)
        corrected = 2 * middle - (above + below) / 2 + 0.5j * (above - below)
        return self._without_holes(np.where(np.isfinite(corrected), corrected, middle), atom, level)

    def _shifted(self, side: int) -> Slab:
        """Return a slab of the real data plus `side` times their twin noise."""

        def read(variable: str, level: int) -> np.ndarray:
            noisy = self.atom(Observed(variable), level)
            return noisy.real + side * noisy.imag

        shifted = copy.copy(self)
        shifted.read = read
        shifted.twins = None
        shifted.known = {}
        if side:
            shifted.holes = {}  # Only the data themselves can cost a window, not a shift of them.
        return shifted

    def close(self) -> None:
        """Let go of the batch now: the bound methods make a cycle, which only the collector would break."""
        vars(self).clear()

    def _stored(self, variable: str, level: int) -> np.ndarray:
        frames = self.block[0]
        start = frames[0] - self.batch.first
        level_index = level - self.batch.levels[variable].start
        return self.batch.arrays[variable][level_index, start : start + len(frames)]

    def _read(self, variable: str, level: int) -> np.ndarray:
        """Return a variable in double precision, with any twin noise as its imaginary part."""
        values = self._stored(variable, level)
        if values.dtype != float or not values.flags.c_contiguous:
            converted = self.scratch.empty(self.shape, np.dtype(float))
            converted[...] = values
            values = converted
        values = self._without_holes(values, Observed(variable), level)
        if self.twins is None:
            return values
        noise = self.twins.noise[variable]
        if not noise.sigma:
            return values
        noisy = self.scratch.empty(self.shape, np.dtype(complex))
        noisy.real = values
        if noise.twin:
            noisy.imag = self._stored(noise.twin, level)
            return noisy
        np.multiply(self.twins.draw(variable, self.block, level), noise.sigma, out=noisy.imag, dtype=float)
        if noise.spread:
            noisy.imag *= np.nan_to_num(self._stored(noise.spread, level))
        return noisy

    def _without_holes(self, values: np.ndarray, atom: Atom, level: int) -> np.ndarray:
        """Return the values with zero for those that are not finite, and note where those are."""
        if np.isfinite(np.vdot(values, values)):  # This is one fast pass when nothing is missing.
            return values
        holes = ~np.isfinite(values)
        self.holes[atom, level] = holes
        return np.where(holes, 0.0, values)

    def _differentiate(self, values: np.ndarray, role: str, order: int) -> np.ndarray:
        axis = self.grid.roles.index(role)
        if axis == 0:
            # Each slab has different frames, so a stencil in time is not shared.
            return derivative_matrix(self.grid.time.at(self.block[0]), order).apply(values, 0)
        along = self.grid.axes[axis]
        if values.shape[axis] >= len(along) and not self.holes and is_spectral(self.grid, along):
            # The block holds a whole period, and then the same samples again.
            period = values.take(np.arange(len(along)), axis)
            derivative = spectral_derivative(period, axis, along.step * len(along), order)
            return derivative.take(np.arange(values.shape[axis]), axis, mode="wrap")
        return self.stencil(axis, order).apply(values, axis, self.scratch.empty)
