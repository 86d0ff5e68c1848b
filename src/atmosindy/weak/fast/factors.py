"""Many rows reduced to the triangular factor R of their QR, which is all that least squares needs."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from atmosindy.runtime.threads import Map

# A QR of more rows than this leaves the cache.
ROWS_PER_FACTOR = 2048
# NumPy lets go of the GIL only for a call that factors more columns than this, so calls take several pieces.
COLUMNS_PER_CALL = 500

Reduced = tuple[np.ndarray, np.ndarray | None]


def triangular(rows: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.qr(rows, mode="r"))


def reduce_rows(values: np.ndarray, groups: Sequence[np.ndarray], run: Map) -> list[Reduced]:
    """For each group of rows of `values` (column, row), with a last column of ones: R of the real parts, and
    the Gram matrix of any imaginary parts.
    """
    size, noisy = len(values) + 1, values.dtype.kind == "c"
    pieces = [
        (group, members[start : start + ROWS_PER_FACTOR])
        for group, members in enumerate(groups)
        for start in range(0, len(members), ROWS_PER_FACTOR)
    ]
    pieces.sort(key=lambda piece: -len(piece[1]))  # Those of one call are padded with zeros to the longest.
    together = math.floor(COLUMNS_PER_CALL / size) + 1

    def reduce_call(first: int) -> list[Reduced]:
        own = [members for _, members in pieces[first : first + together]]
        lengths = np.array(list(map(len, own)))
        present = np.arange(lengths[0]) < lengths[:, None]
        index = np.zeros(present.shape, int)
        index[present] = np.concatenate(own)
        stack = np.empty((size, *index.shape), values.dtype)
        values.take(index, 1, stack[:-1], "clip")  # The default mode would write through a copy.
        stack[-1] = 1
        for piece, length in enumerate(lengths):
            stack[:, piece, length:] = 0
        factors = triangular(stack.real.transpose(1, 2, 0))
        noises = _grams(stack.imag.swapaxes(0, 1)) if noisy else [None] * len(own)
        return [(r[:length], noise) for r, length, noise in zip(factors, lengths, noises, strict=True)]

    found: list[list[Reduced]] = [[] for _ in groups]
    calls = run(reduce_call, range(0, len(pieces), together))
    for (group, _), reduced in zip(pieces, (one for call in calls for one in call), strict=True):
        found[group].append(reduced)
    return list(map(_merged, found))


def _grams(stack: np.ndarray) -> list[np.ndarray]:
    return [columns @ columns.T for columns in map(np.ascontiguousarray, stack)]


def _merged(pieces: list[Reduced]) -> Reduced:
    if len(pieces) == 1:
        return pieces[0]
    factors, noises = zip(*pieces, strict=True)
    return triangular(np.vstack(factors)), None if noises[0] is None else np.sum(noises, axis=0)
