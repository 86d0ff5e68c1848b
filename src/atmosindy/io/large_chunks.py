"""Read a store whose chunks are far larger than the part of them that a fit needs.

A chunk of ARCO-ERA5 is one hour of 37 levels, 154 MB. A fit wants a few levels, and looks at them several
times. So chunks are decoded one at a time, and the levels round those that were asked for are kept on disk.
"""

from __future__ import annotations

import math
import shutil
import threading
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from atmosindy.cf.lazy import Cuts, lazy_variable
from atmosindy.runtime.atomic import atomic_path, scratch_folder

# Zarr decodes ten chunks at once, with several copies of each. Above this size, that would pass a gigabyte.
LARGE_CHUNK_BYTES = 32 * 2**20
# Levels this near to one that is read are kept too, since vertical derivatives will ask for them.
NEIGHBOURING_LEVELS = 2
# Nothing is cached unless the disk has more than this free.
SPARED_DISK_BYTES = 4 * 2**30

_decoding = threading.Lock()


def has_room(folder: Path) -> bool:
    """Whether a cache may grow. On another machine of a cluster its folder does not exist."""
    return folder.is_dir() and shutil.disk_usage(folder).free > SPARED_DISK_BYTES


def one_chunk_at_a_time(dataset: xr.Dataset) -> xr.Dataset:
    """Return a dataset in which each variable with large chunks is read in bounded memory."""
    wrapped = {}
    for name, variable in dataset.variables.items():
        chunks = variable.encoding.get("preferred_chunks", {})
        if variable.ndim < 3 or variable.dtype.itemsize * math.prod(chunks.values()) < LARGE_CHUNK_BYTES:
            continue
        reader = _Reader(variable, chunks, scratch_folder())
        wrapped[name] = lazy_variable(variable.sizes, variable.dtype, reader.read, variable.attrs, variable)
    return dataset.assign(wrapped)


@dataclass(frozen=True)
class _Reader:
    """Reads a variable as maps over its last two dimensions. The first is time, and the others are levels."""

    variable: xr.Variable
    chunks: dict[Hashable, int]
    folder: Path

    def read(self, cuts: Cuts) -> np.ndarray:
        wanted = [range(size)[cuts[name]] for name, size in self.variable.sizes.items()]
        values = np.empty([len(indices) for indices in wanted], self.variable.dtype)
        within_map = tuple(cuts[name] for name in self.variable.dims[-2:])
        for position in np.ndindex(values.shape[:-2]):
            index = tuple(indices[place] for indices, place in zip(wanted, position, strict=False))
            values[position] = self._map(index, wanted)[within_map]
        return values

    def _path(self, index: tuple[int, ...]) -> Path:
        return self.folder / f"{'-'.join(map(str, index))}.npy"

    def _map(self, index: tuple[int, ...], wanted: list[range]) -> np.ndarray:
        with _decoding:
            if self._path(index).exists():
                return np.load(self._path(index), mmap_mode="r")
            if not has_room(self.folder):
                return self.variable[index].values
            spans = self._spans_to_keep(index, wanted)
            block = self.variable[tuple(slice(span.start, span.stop) for span in spans)].values
            for position in np.ndindex(block.shape[:-2]):
                kept = tuple(span[place] for span, place in zip(spans, position, strict=True))
                with atomic_path(self._path(kept)) as scratch:
                    np.save(scratch, block[position])
            return np.load(self._path(index), mmap_mode="r")

    def _spans_to_keep(self, index: tuple[int, ...], wanted: list[range]) -> list[range]:
        """All the times of the chunk that holds `index`, and its levels near those that are wanted."""
        spans = []
        for axis, place in enumerate(index):
            length = self.chunks.get(self.variable.dims[axis], 1)
            start = place - place % length
            stop = min(start + length, self.variable.shape[axis])
            if axis > 0:
                start = max(start, min(wanted[axis]) - NEIGHBOURING_LEVELS)
                stop = min(stop, max(wanted[axis]) + NEIGHBOURING_LEVELS + 1)
            spans.append(range(start, stop))
        return spans
