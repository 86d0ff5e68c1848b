"""Slabs: a few frames of one level, small enough that their stencils and products stay in cache."""

from __future__ import annotations

import copy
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
from atmosindy.terms.stencils import derivative_matrix
from atmosindy.weak.fast.scratch import Scratch

# A slab is as large as leaves its arrays in cache, but large enough for Python's own time not to count.
CACHED_POINTS, SLAB_POINTS = 1_500_000, (90_000, 280_000)
BATCH_POINTS = 8_000_000  # read at once, over all variables
LARGEST_BATCH_POINTS = 80_000_000  # to match a file's own chunks


@dataclass(frozen=True)
class Batch:
    """Some frames as they were read: for each variable its levels, and an array (level, frame, space...)."""

    frames: range
    first: int  # the frame at which the arrays start, which may be earlier for the sake of stencils in time
    arrays: Mapping[str, tuple[range, np.ndarray]]

    def within(self, frames: range) -> Batch:
        return replace(
            self, frames=range(max(frames.start, self.frames.start), min(frames.stop, self.frames.stop))
        )


def read_ahead(
    trajectory: Trajectory, levels: Mapping[str, range], frames: range, halo: int, space: Block
) -> Iterator[Batch]:
    """The frames in batches that end where the file's chunks do. Each is read while the last is in use."""
    points = math.prod(map(len, space)) * max(sum(map(len, levels.values())), 1)
    chunk = trajectory.frames_per_chunk(list(levels))
    count = max(BATCH_POINTS // points, 4 * halo, 2)
    count = (
        chunk * math.ceil(count / chunk)
        if chunk * points <= LARGEST_BATCH_POINTS
        else LARGEST_BATCH_POINTS // points or 1
    )
    labels = trajectory.grid.time.stored[frames.start : frames.stop] // count
    ends = (np.flatnonzero(np.diff(labels)) + 1).tolist()
    if len(ends) > len(frames) // count + 1:  # The times are not stored in order.
        ends = list(range(count, len(frames), count))

    def read(part: range) -> Batch:
        padded = np.arange(max(part.start - halo, frames.start), min(part.stop + halo, frames.stop))
        arrays = {
            name: (at, trajectory.read_levels(name, [padded, *space], at)) for name, at in levels.items()
        }
        return Batch(part, int(padded[0]), arrays)

    parts = [frames[start:stop] for start, stop in zip([0, *ends], [*ends, len(frames)], strict=True)]
    batch = read(parts[0])
    with ThreadPoolExecutor(1) as reader:
        for part in parts[1:]:
            following = reader.submit(read, part)
            yield batch
            batch = following.result()
    yield batch


class Slab(Pointwise):
    """Values that are missing, or outside a function's domain, become zero and are noted in `holes`."""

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
        self.batch, self.stencil, self.scratch, self.twins = batch, stencil, scratch, twins
        self.holes: dict[tuple[Atom, int], np.ndarray] = {}

    def blank(self, *operands: np.ndarray, brief: bool = False) -> np.ndarray:
        top = self.scratch.top
        room = self.scratch.empty(np.broadcast(*operands).shape, np.result_type(*operands))
        if brief:
            self.scratch.top = top
        return room

    def compute(self, atom: Atom, level: int) -> np.ndarray:
        if not isinstance(atom, Applied):
            return super().compute(atom, level)
        if self.twins is None or atom.function in ENTIRE:
            return self._without_holes(super().compute(atom, level), atom, level)
        # f(y + iε) to second order, f − ε²f″/2 + iεf′, by real differences, which exist at a kink too.
        below, middle, above = (Pointwise.compute(self._shifted(side), atom, level) for side in (-1, 0, 1))
        corrected = 2 * middle - (above + below) / 2 + 0.5j * (above - below)
        return self._without_holes(np.where(np.isfinite(corrected), corrected, middle), atom, level)

    def _shifted(self, side: int) -> Slab:
        """The real data plus `side` times their twin noise."""

        def read(variable: str, level: int) -> np.ndarray:
            noisy = self.atom(Observed(variable), level)
            return noisy.real + side * noisy.imag

        other = copy.copy(self)
        other.read, other.twins, other.known, other.holes = read, None, {}, {} if side else self.holes
        return other

    def close(self) -> None:
        """Let go of the batch now: the bound methods make a cycle, which only the collector would break."""
        vars(self).clear()

    def _stored(self, variable: str, level: int) -> np.ndarray:
        levels, stack = self.batch.arrays[variable]
        start = self.block[0][0] - self.batch.first
        return stack[level - levels.start, start : start + len(self.block[0])]

    def _read(self, variable: str, level: int) -> np.ndarray:
        values = self._stored(variable, level)
        if values.dtype != float or not values.flags.c_contiguous:
            stored, values = values, self.scratch.empty(self.shape, np.dtype(float))
            values[...] = stored
        values = self._without_holes(values, Observed(variable), level)
        if self.twins is None or not (noise := self.twins.noise[variable]).sigma:
            return values
        noisy = self.scratch.empty(self.shape, np.dtype(complex))
        noisy.real = values
        np.multiply(self.twins.draw(variable, self.block, level), noise.sigma, out=noisy.imag, dtype=float)
        if noise.spread:
            noisy.imag *= np.nan_to_num(self._stored(noise.spread, level))
        return noisy

    def _without_holes(self, values: np.ndarray, source: Atom, level: int) -> np.ndarray:
        if np.isfinite(np.vdot(values, values)):  # one fast pass when nothing is missing
            return values
        self.holes[source, level] = holes = ~np.isfinite(values)
        return np.where(holes, 0.0, values)

    def _differentiate(self, values: np.ndarray, role: str, order: int) -> np.ndarray:
        position = self.grid.roles.index(role)
        if position:
            return self.stencil(position, order).apply(values, position, self.scratch.empty)
        return derivative_matrix(self.grid.time.at(self.block[0]), order).apply(values, 0)
