"""Memory that is used again from slab to slab, because fresh memory costs as much as the arithmetic."""

from __future__ import annotations

import math

import numpy as np

# Arrays start on a multiple of this many bytes, which is the usual length of a cache line.
CACHE_LINE = 64
# NumPy asks for huge pages from 4 MiB up, and those are several times quicker to map.
ARENA_BYTES = 16 * 2**20


def _aligned(size: int) -> np.ndarray:
    """Return bytes that start on a cache line. NumPy's start inside one, so every wide load touches two."""
    padded = np.empty(size + CACHE_LINE, np.uint8)
    start = -padded.ctypes.data % CACHE_LINE
    return padded[start : start + size]


class Scratch:
    """A stack of arrays for one thread, cut from a few large blocks of memory called arenas.

    Attributes:
        top: Where the next array starts, as (index of an arena, offset in it). Setting it back to an
            earlier value frees all the arrays that were taken since.
    """

    def __init__(self) -> None:
        self.arenas: list[np.ndarray] = []
        self.top = (0, 0)

    def clear(self) -> None:
        """Free every array. The memory is kept for the next ones."""
        self.top = (0, 0)

    def empty(self, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        """Take an uninitialised array from the top of the stack, in place of `np.empty`.

        Args:
            shape: The array's shape.
            dtype: The type of its values.
        """
        size = math.ceil(math.prod(shape) * dtype.itemsize / CACHE_LINE) * CACHE_LINE
        arena, offset = self.top
        while arena < len(self.arenas) and offset + size > len(self.arenas[arena]):
            arena += 1
            offset = 0
        if arena == len(self.arenas):
            self.arenas.append(_aligned(max(size, ARENA_BYTES)))
        self.top = (arena, offset + size)
        return np.ndarray(shape, dtype, self.arenas[arena], offset)
