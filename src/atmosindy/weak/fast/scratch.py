"""Memory that is used again from slab to slab, because fresh memory costs as much as the arithmetic."""

from __future__ import annotations

import math

import numpy as np

CACHE_LINE = 64  # bytes
# NumPy asks for huge pages from 4 MiB up, and those are several times quicker to map.
ARENA_BYTES = 16 * 2**20


def _aligned(size: int) -> np.ndarray:
    """NumPy's own arrays start inside a cache line, so that every wide load touches two."""
    room = np.empty(size + CACHE_LINE, np.uint8)
    return room[-room.ctypes.data % CACHE_LINE :][:size]


class Scratch:
    """A stack of arrays for one thread. Setting `top` back to an earlier value frees all that came since."""

    def __init__(self) -> None:
        self.arenas: list[np.ndarray] = []
        self.top = (0, 0)  # an arena, and an offset in it

    def empty(self, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        size = math.ceil(math.prod(shape) * dtype.itemsize / CACHE_LINE) * CACHE_LINE
        arena, offset = self.top
        while arena < len(self.arenas) and offset + size > len(self.arenas[arena]):
            arena, offset = arena + 1, 0
        if arena == len(self.arenas):
            self.arenas.append(_aligned(max(size, ARENA_BYTES)))
        self.top = (arena, offset + size)
        return np.ndarray(shape, dtype, self.arenas[arena], offset)
