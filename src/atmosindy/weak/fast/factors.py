"""Many rows reduced to the triangular factor R of their QR, which is all that least squares needs."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from atmosindy.runtime.threads import Map

# A QR of more rows than this leaves the cache.
ROWS_PER_FACTOR = 2048
# NumPy lets go of the GIL only for a call that factors more columns than this, so calls take several pieces.
COLUMNS_PER_CALL = 500


class Reduced(NamedTuple):
    """What is kept of some rows.

    Attributes:
        factor: The triangular factor R of their real parts.
        noise: The Gram matrix of their imaginary parts, or None if they are real.
    """

    factor: np.ndarray
    noise: np.ndarray | None


class _Piece(NamedTuple):
    """Some of the rows of one group, few enough to factor in cache."""

    group: int
    rows: np.ndarray


def triangular(rows: np.ndarray) -> np.ndarray:
    """Return the upper triangular R with RᵀR = AᵀA.

    Args:
        rows: The matrix A, or a stack of such matrices.
    """
    return np.asarray(np.linalg.qr(rows, mode="r"))


def reduce_rows(values: np.ndarray, groups: Sequence[np.ndarray], run: Map) -> list[Reduced]:
    """Reduce each group of rows, with a last column of ones added, to its triangular factor.

    Args:
        values: The matrix, transposed as (column, row). It may be complex.
        groups: The indices of the rows in each group.
        run: A map over threads.
    """
    pieces = []
    for group, rows in enumerate(groups):
        for start in range(0, len(rows), ROWS_PER_FACTOR):
            pieces.append(_Piece(group, rows[start : start + ROWS_PER_FACTOR]))
    # The pieces of one call are padded with zeros to the longest, so those of like length go together.
    pieces.sort(key=lambda piece: -len(piece.rows))
    pieces_per_call = COLUMNS_PER_CALL // (len(values) + 1) + 1
    calls = [pieces[first : first + pieces_per_call] for first in range(0, len(pieces), pieces_per_call)]
    results = run(partial(_reduce_pieces, values), calls)

    by_group: list[list[Reduced]] = [[] for _ in groups]
    for piece, reduced in zip(pieces, itertools.chain.from_iterable(results), strict=True):
        by_group[piece.group].append(reduced)
    return list(map(_merged, by_group))


def _reduce_pieces(values: np.ndarray, pieces: Sequence[_Piece]) -> list[Reduced]:
    """Reduce several pieces, of which the first is the longest, in one call to NumPy."""
    lengths = np.array([len(piece.rows) for piece in pieces])
    present = np.arange(lengths[0]) < lengths[:, None]
    padded_rows = np.zeros(present.shape, int)
    padded_rows[present] = np.concatenate([piece.rows for piece in pieces])

    stack = np.empty((len(values) + 1, *padded_rows.shape), values.dtype)  # (column, piece, row)
    values.take(padded_rows, axis=1, out=stack[:-1], mode="clip")  # The default mode writes through a copy.
    stack[-1] = 1
    for index, length in enumerate(lengths):
        stack[:, index, length:] = 0

    factors = triangular(stack.real.transpose(1, 2, 0))
    reduced = []
    for index, length in enumerate(lengths):
        noise = None
        if values.dtype.kind == "c":
            imaginary = np.ascontiguousarray(stack.imag[:, index])
            noise = imaginary @ imaginary.T
        reduced.append(Reduced(factors[index, :length], noise))
    return reduced


def _merged(pieces: list[Reduced]) -> Reduced:
    if len(pieces) == 1:
        return pieces[0]
    factors, noises = zip(*pieces, strict=True)
    factor = triangular(np.vstack(factors))
    if noises[0] is None:
        return Reduced(factor, None)
    return Reduced(factor, np.sum(noises, axis=0))
