"""Banded matrices applied along one axis of an array, as a few small dense products.

Finite differences and integrals against test functions are both banded matrices. BLAS is fast only on dense
ones, so the band is cut into blocks of a few rows, and each block is padded with zeros to a rectangle.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from atmosindy.runtime.threads import blas_architectures

Call = Callable[[], object]  # arithmetic that is bound to its arrays, and can be repeated as they change

MOST_ROWS_PER_BLOCK = 16  # It bounds the search for a block's height. Taller blocks multiply more zeros.
# OpenBLAS multiplies small matrices where they lie on these processors. Elsewhere it copies them first.
_IN_PLACE = {"SkylakeX", "Cooperlake", "SapphireRapids"}


class Pace(NamedTuple):
    """A model of the cost of a small product, which steers speed and not results.

    BLAS works on `lanes` rows at once, and fetching the data costs as much as `fetch` more rows.
    """

    lanes: int
    fetch: float


_ALONG_LAST_AXIS = Pace(lanes=8, fetch=2)  # when the contracted axis is the contiguous one
_ACROSS_ROWS_IN_PLACE = Pace(lanes=2, fetch=2)  # for any other axis, on the processors of _IN_PLACE
_ACROSS_ROWS_COPIED = Pace(lanes=4, fetch=6)  # for any other axis, where the copy makes fetching dearer


@cache
def _pace_across_rows() -> Pace:
    if blas_architectures() <= _IN_PLACE:
        return _ACROSS_ROWS_IN_PLACE
    return _ACROSS_ROWS_COPIED


class Run(NamedTuple):
    """Evenly spaced dense blocks of one shape, stacked so that one call does them all without the GIL."""

    rows: slice  # the rows of the product that these blocks give
    start: int  # the first block's first column
    step: int  # the columns from one block's start to the next's
    blocks: np.ndarray


@dataclass(frozen=True, eq=False)
class Banded:
    """Matrices that share a band: row k of matrix j holds weights[j, k] from column starts[k] on.

    They are applied together. Row k of matrix j gives row k × (number of matrices) + j of the product.
    """

    starts: np.ndarray
    weights: np.ndarray

    @property
    def rows(self) -> int:
        """The number of rows of all the matrices together."""
        return self.weights.shape[0] * self.weights.shape[1]

    def _rows_per_block(self, pace: Pace, reals_per_value: int) -> int:
        """Choose how many rows of each matrix go into one block, as the cheapest by `pace`.

        Fewer rows multiply fewer zeros, but fetch the data more often.
        """
        matrix_count, row_count, width = self.weights.shape
        stride = (self.starts[-1] - self.starts[0]) / max(row_count - 1, 1)

        def cost(height: int) -> float:
            lanes = math.ceil(height * matrix_count * reals_per_value / pace.lanes) * pace.lanes
            span = width + (height - 1) * stride
            block_count = math.ceil(row_count / height)
            return span * (lanes + pace.fetch) * block_count

        return min(range(1, min(row_count, MOST_ROWS_PER_BLOCK) + 1), key=cost)

    def _trimmed(self) -> Banded:
        """Leave out the band's outer columns of zeros. A test function is zero at both its ends."""
        used = np.flatnonzero(self.weights.any(axis=(0, 1)))
        if not len(used):
            return Banded(self.starts, self.weights[..., :1])
        return Banded(self.starts + used[0], self.weights[..., used[0] : used[-1] + 1])

    def _runs(self, pace: Pace, reals_per_value: int = 1) -> list[Run]:
        """Cut the band into dense blocks, and group neighbours of equal shape and spacing into runs."""
        rows_per_block = self._rows_per_block(pace, reals_per_value)
        band = self._trimmed()
        matrix_count, row_count, width = band.weights.shape

        first_rows = np.arange(0, row_count, rows_per_block)
        first_columns = np.minimum.reduceat(band.starts, first_rows)
        spans = np.maximum.reduceat(band.starts, first_rows) - first_columns + width
        heights = np.minimum(row_count - first_rows, rows_per_block)

        # Each row is shifted to where it lies within its block. The axes are (row, matrix, column).
        dense = np.zeros((row_count, matrix_count, spans.max()), self.weights.dtype)
        shifts = band.starts - first_columns.repeat(rows_per_block)[:row_count]
        columns = shifts[:, None] + np.arange(width)
        dense[np.arange(row_count)[:, None], :, columns] = band.weights.transpose(1, 2, 0)

        shapes = list(zip(heights.tolist(), spans.tolist(), strict=True))
        steps = [*np.diff(first_columns).tolist(), 0]
        runs = []
        first_block = 0
        for block, (height, span) in enumerate(shapes):
            next_has_same_shape = block + 1 < len(shapes) and shapes[block + 1] == (height, span)
            if next_has_same_shape and steps[block] == steps[first_block]:
                continue
            rows = slice(first_block * rows_per_block, block * rows_per_block + height)
            blocks = np.ascontiguousarray(dense[rows, :, :span]).reshape(-1, height * matrix_count, span)
            product_rows = slice(rows.start * matrix_count, rows.stop * matrix_count)
            runs.append(Run(product_rows, int(first_columns[first_block]), steps[first_block], blocks))
            first_block = block + 1
        return runs

    @cached_property
    def _left_runs(self) -> list[Run]:
        """Blocks that multiply the data from the left, for any axis but the last."""
        return self._runs(_pace_across_rows())

    @cached_property
    def _right_runs(self) -> list[Run]:
        """Transposed blocks that multiply the data from the right, for the last axis."""
        return [run._replace(blocks=run.blocks.swapaxes(1, 2).copy()) for run in self._runs(_ALONG_LAST_AXIS)]

    @cached_property
    def _paired_right_runs(self) -> list[Run]:
        """The same for complex numbers as pairs of reals, which BLAS multiplies faster."""
        runs = []
        for rows, start, step, blocks in self._runs(_ALONG_LAST_AXIS, reals_per_value=2):
            paired_rows = slice(2 * rows.start, 2 * rows.stop)
            paired_blocks = np.ascontiguousarray(
                np.kron(blocks.swapaxes(1, 2), np.eye(2, dtype=blocks.dtype))
            )
            runs.append(Run(paired_rows, 2 * start, 2 * step, paired_blocks))
        return runs

    def calls(self, values: np.ndarray, axis: int, out: np.ndarray) -> list[Call]:
        """Prepare the calls that apply the matrices along one axis. Running them writes into `out`.

        Args:
            values: The array to multiply. The axes on either side of `axis` must merge as views.
            axis: The position of the axis to contract.
            out: The buffer for the product, of the shape that `shape_after` gives. Its axes must merge too.
        """
        values = _as_three_axes(values, axis)
        out = _as_three_axes(out, axis)
        if values.shape[2] == 1:
            return self._calls_along_last_axis(values[..., 0], out[..., 0])
        return self._calls_along_middle_axis(values, out)

    def _calls_along_last_axis(self, values: np.ndarray, out: np.ndarray) -> list[Call]:
        if values.dtype.kind == "c":
            values = values.view(values.real.dtype)
            out = out.view(values.dtype)
            runs = self._paired_right_runs
        else:
            runs = self._right_runs
        before = values.shape[0]
        stride_before, stride_along = values.strides
        calls: list[Call] = []
        for rows, start, step, blocks in runs:
            count, width, height = blocks.shape
            strides = (stride_along * step, stride_before, stride_along)
            bands = _strided(values, start, (count, before, width), strides)
            destination = out[:, rows].reshape(before, count, height).swapaxes(0, 1)
            calls.append(partial(np.matmul, bands, blocks, destination))
        return calls

    def _calls_along_middle_axis(self, values: np.ndarray, out: np.ndarray) -> list[Call]:
        if values.dtype.kind == "c":
            values = values.view(values.real.dtype)
            out = out.view(values.dtype)
        before, _, after = values.shape
        stride_before, stride_along, stride_after = values.strides
        calls: list[Call] = []
        for rows, start, step, blocks in self._left_runs:
            count, height, width = blocks.shape
            strides = (stride_before, stride_along * step, stride_along, stride_after)
            bands = _strided(values, start, (before, count, width, after), strides)
            destination = out[:, rows].reshape(before, count, height, after)
            calls.append(partial(np.matmul, blocks, bands, destination))
        return calls

    def shape_after(self, values: np.ndarray, axis: int) -> tuple[int, ...]:
        """Return the shape that `values` has once the matrices are applied along `axis`."""
        return (*values.shape[:axis], self.rows, *values.shape[axis + 1 :])

    def apply(self, values: np.ndarray, axis: int, empty: Callable[..., np.ndarray] = np.empty) -> np.ndarray:
        """Return the product of the matrices with an array.

        Args:
            values: The array to multiply.
            axis: The position of the axis to contract.
            empty: Allocates the result from a shape and a dtype, as `np.empty` does.
        """
        out = empty(self.shape_after(values, axis), values.dtype)
        if values.strides[-1] != values.itemsize:
            values = np.ascontiguousarray(values)
        for call in self.calls(values, axis, out):
            call()
        return out

    def apply_around_holes(self, values: np.ndarray, axis: int) -> np.ndarray:
        """Do as `apply` does, but let a NaN spoil only the rows that weigh it, not its whole dense block."""
        holes = np.isnan(values)
        if not holes.any():
            return self.apply(values, axis)
        spoilt = Banded(self.starts, np.abs(self.weights)).apply(holes.astype(float), axis) > 0
        product = self.apply(np.where(holes, 0.0, values), axis)
        return np.where(spoilt, np.nan, product)


def _strided(values: np.ndarray, start: int, shape: tuple[int, ...], strides: tuple[int, ...]) -> np.ndarray:
    """Return a view of `values` from column `start` on, with the given shape and strides."""
    if values.flags.c_contiguous:
        # The constructor is ten times quicker than `as_strided`, and checks the bounds.
        return np.ndarray(shape, values.dtype, values, start * values.strides[1], strides)
    return as_strided(values[:, start:], shape, strides)


def _as_three_axes(values: np.ndarray, axis: int) -> np.ndarray:
    """Reshape an array to (all axes before, `axis`, all axes after)."""
    return values.reshape(math.prod(values.shape[:axis]), values.shape[axis], -1)
