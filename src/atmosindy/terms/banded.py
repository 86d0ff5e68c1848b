"""Banded matrices applied along one axis of an array, as a few small dense products."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import as_strided

# Rows in one dense block. Fewer rows multiply fewer zeros, but BLAS slows on thin matrices.
ROWS_PER_BLOCK = 9
ROWS_PER_BLOCK_ON_LAST_AXIS = 16

DenseBlock = tuple[slice, slice, np.ndarray]  # rows, columns, and the dense matrix there


@dataclass(frozen=True, eq=False)
class Banded:
    """Matrices that share a band: row k of matrix j holds weights[j, k] from column starts[k] on."""

    starts: np.ndarray
    weights: np.ndarray

    @property
    def rows(self) -> int:
        """Row k of matrix j is row k × (number of matrices) + j of the product."""
        return self.weights.shape[0] * self.weights.shape[1]

    def _blocks(self, target_rows: int) -> list[DenseBlock]:
        matrices, count, width = self.weights.shape
        group = math.ceil(target_rows / matrices)
        blocks = []
        for first in range(0, count, group):
            starts = self.starts[first : first + group]
            low, high = int(starts.min()), int(starts.max()) + width
            dense = np.zeros((len(starts), matrices, high - low))
            for row, start in enumerate(starts - low):
                dense[row, :, start : start + width] = self.weights[:, first + row]
            rows = slice(first * matrices, (first + len(starts)) * matrices)
            blocks.append((rows, slice(low, high), dense.reshape(-1, high - low)))
        return blocks

    def _runs(self, target_rows: int) -> list[DenseBlock]:
        """Evenly spaced blocks of one shape, stacked so that one call does them all without the GIL."""
        runs: list[list[DenseBlock]] = []
        for block in self._blocks(target_rows):
            if runs and _continues(runs[-1], block):
                runs[-1].append(block)
            else:
                runs.append([block])
        return [
            (
                slice(run[0][0].start, run[-1][0].stop),
                slice(run[0][1].start, run[-1][1].stop, run[1][1].start - run[0][1].start if run[1:] else 1),
                np.stack([matrix for _, _, matrix in run]),
            )
            for run in runs
        ]

    @cached_property
    def _left_runs(self) -> list[DenseBlock]:
        return self._runs(ROWS_PER_BLOCK)

    @cached_property
    def _right_runs(self) -> list[DenseBlock]:
        return [
            (r, c, np.ascontiguousarray(m.swapaxes(1, 2)))
            for r, c, m in self._runs(ROWS_PER_BLOCK_ON_LAST_AXIS)
        ]

    def multiply(self, values: np.ndarray, out: np.ndarray) -> None:
        """Contract the middle axis of `values` (before, n, after) into `out` (before, rows, after)."""
        if values.dtype.kind == "c" and values.shape[2] > 1:  # The weights are real: both parts are columns.
            values, out = values.view(float), out.view(float)
        (before, _, after), (outer, along, inner) = values.shape, values.strides
        if after == 1:
            for rows, columns, matrices in self._right_runs:
                count, width, height = matrices.shape
                bands = as_strided(
                    values[:, columns.start :], (count, before, width), (along * columns.step, outer, along)
                )
                np.matmul(bands, matrices, out=out[:, rows, 0].reshape(before, count, height).swapaxes(0, 1))
            return
        for rows, columns, matrices in self._left_runs:
            count, height, width = matrices.shape
            strides = (outer, along * columns.step, along, inner)
            bands = as_strided(values[:, columns.start :], (before, count, width, after), strides)
            np.matmul(matrices, bands, out=out[:, rows].reshape(before, count, height, after))

    def apply(self, values: np.ndarray, axis: int, empty: Callable[..., np.ndarray] = np.empty) -> np.ndarray:
        out = empty((*values.shape[:axis], self.rows, *values.shape[axis + 1 :]), values.dtype)
        packed = values if values.strides[-1] == values.itemsize else np.ascontiguousarray(values)
        self.multiply(around(packed, axis), around(out, axis))
        return out

    def apply_around_holes(self, values: np.ndarray, axis: int) -> np.ndarray:
        """Like `apply`, but a NaN spoils only the rows that weigh it, not its whole dense block."""
        holes = np.isnan(values)
        if not holes.any():
            return self.apply(values, axis)
        spoilt = Banded(self.starts, np.abs(self.weights)).apply(holes.astype(float), axis) > 0
        return np.where(spoilt, np.nan, self.apply(np.where(holes, 0.0, values), axis))


def _continues(run: list[DenseBlock], block: DenseBlock) -> bool:
    steps = np.diff([columns.start for _, columns, _ in (*run[-2:], block)])
    return block[2].shape == run[0][2].shape and steps[0] == steps[-1]


def around(values: np.ndarray, axis: int) -> np.ndarray:
    """An array as (before, axis, after): a view, if it is contiguous."""
    return values.reshape(math.prod(values.shape[:axis]), values.shape[axis], -1)
