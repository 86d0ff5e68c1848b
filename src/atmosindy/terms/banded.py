"""Banded matrices applied along one axis of an array, as a few small dense products."""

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

MOST_ROWS_PER_BLOCK = 16
# OpenBLAS multiplies small matrices where they lie on these processors. Elsewhere it copies them first.
_IN_PLACE = {"SkylakeX", "Cooperlake", "SapphireRapids"}


class Pace(NamedTuple):
    """BLAS works on `lanes` rows at once, and fetching the data costs as much as `fetch` more rows."""

    lanes: int
    fetch: float


_ALONG_LAST_AXIS = Pace(8, 2)


@cache
def _pace_across_rows() -> Pace:
    return Pace(2, 2) if blas_architectures() <= _IN_PLACE else Pace(4, 6)


class Run(NamedTuple):
    """Evenly spaced dense blocks of one shape, stacked so that one call does them all without the GIL."""

    rows: slice
    start: int  # the first block's first column
    step: int
    blocks: np.ndarray


@dataclass(frozen=True, eq=False)
class Banded:
    """Matrices that share a band: row k of matrix j holds weights[j, k] from column starts[k] on."""

    starts: np.ndarray
    weights: np.ndarray

    @property
    def rows(self) -> int:
        """Row k of matrix j is row k × (number of matrices) + j of the product."""
        return self.weights.shape[0] * self.weights.shape[1]

    def _rows_per_block(self, pace: Pace, parts: int) -> int:
        """Of each matrix. Fewer rows multiply fewer zeros, but fetch the data more often."""
        matrices, count, width = self.weights.shape
        stride = (self.starts[-1] - self.starts[0]) / max(count - 1, 1)

        def cost(group: int) -> float:
            lanes = math.ceil(group * matrices * parts / pace.lanes) * pace.lanes
            return (width + (group - 1) * stride) * (lanes + pace.fetch) * math.ceil(count / group)

        return min(range(1, min(count, MOST_ROWS_PER_BLOCK) + 1), key=cost)

    def _runs(self, pace: Pace, parts: int = 1) -> list[Run]:
        used = np.flatnonzero(self.weights.any(axis=(0, 1)))  # A test function is zero at both its ends.
        low, high = (used[0], used[-1] + 1) if len(used) else (0, 1)
        weights, starts = self.weights[..., low:high].swapaxes(0, 1), self.starts + low
        (count, matrices, width), group = weights.shape, self._rows_per_block(pace, parts)
        edges = np.arange(0, count, group)
        lows = np.minimum.reduceat(starts, edges)
        spans = np.maximum.reduceat(starts, edges) - lows + width
        dense = np.zeros((count, matrices, spans.max()))
        columns = (starts - lows.repeat(group)[:count])[:, None] + np.arange(width)
        dense[np.arange(count)[:, None], :, columns] = weights.swapaxes(1, 2)

        shapes = list(zip(np.minimum(count - edges, group).tolist(), spans.tolist(), strict=True))
        steps, runs, first = [*np.diff(lows).tolist(), 0], [], 0
        for block, (height, span) in enumerate(shapes):
            if shapes[block + 1 : block + 2] != [(height, span)] or steps[block] != steps[first]:
                rows = slice(first * group, block * group + height)
                blocks = np.ascontiguousarray(dense[rows, :, :span]).reshape(-1, height * matrices, span)
                own = slice(rows.start * matrices, rows.stop * matrices)
                runs.append(Run(own, int(lows[first]), steps[first], blocks))
                first = block + 1
        return runs

    @cached_property
    def _left_runs(self) -> list[Run]:
        return self._runs(_pace_across_rows())

    @cached_property
    def _right_runs(self) -> list[Run]:
        return [run._replace(blocks=run.blocks.swapaxes(1, 2).copy()) for run in self._runs(_ALONG_LAST_AXIS)]

    @cached_property
    def _paired_right_runs(self) -> list[Run]:
        """For complex numbers as pairs of reals, which BLAS multiplies faster."""
        return [
            Run(
                slice(2 * rows.start, 2 * rows.stop),
                2 * start,
                2 * step,
                np.ascontiguousarray(np.kron(blocks.swapaxes(1, 2), np.eye(2))),
            )
            for rows, start, step, blocks in self._runs(_ALONG_LAST_AXIS, parts=2)
        ]

    def calls(self, values: np.ndarray, axis: int, out: np.ndarray) -> list[Call]:
        """What contracts an axis of `values` into `out`. The axes on either side must merge as views."""
        values, out = _around(values, axis), _around(out, axis)
        last, paired = values.shape[2] == 1, values.dtype.kind == "c"
        if last:
            values, out = values[..., 0], out[..., 0]
        if paired:
            values, out = values.view(float), out.view(float)
        (before, *_, after), (outer, along, *inner) = values.shape, values.strides
        calls: list[Call] = []
        if last:
            for rows, start, step, blocks in self._paired_right_runs if paired else self._right_runs:
                count, width, height = blocks.shape
                bands = _strided(values, start, (count, before, width), (along * step, outer, along))
                own = out[:, rows].reshape(before, count, height).swapaxes(0, 1)
                calls.append(partial(np.matmul, bands, blocks, own))
            return calls
        for rows, start, step, blocks in self._left_runs:
            count, height, width = blocks.shape
            bands = _strided(
                values, start, (before, count, width, after), (outer, along * step, along, *inner)
            )
            calls.append(
                partial(np.matmul, blocks, bands, out[:, rows].reshape(before, count, height, after))
            )
        return calls

    def shape_after(self, values: np.ndarray, axis: int) -> tuple[int, ...]:
        return (*values.shape[:axis], self.rows, *values.shape[axis + 1 :])

    def apply(self, values: np.ndarray, axis: int, empty: Callable[..., np.ndarray] = np.empty) -> np.ndarray:
        out = empty(self.shape_after(values, axis), values.dtype)
        packed = values if values.strides[-1] == values.itemsize else np.ascontiguousarray(values)
        for call in self.calls(packed, axis, out):
            call()
        return out

    def apply_around_holes(self, values: np.ndarray, axis: int) -> np.ndarray:
        """Like `apply`, but a NaN spoils only the rows that weigh it, not its whole dense block."""
        holes = np.isnan(values)
        if not holes.any():
            return self.apply(values, axis)
        spoilt = Banded(self.starts, np.abs(self.weights)).apply(holes.astype(float), axis) > 0
        return np.where(spoilt, np.nan, self.apply(np.where(holes, 0.0, values), axis))


def _strided(values: np.ndarray, start: int, shape: tuple[int, ...], strides: tuple[int, ...]) -> np.ndarray:
    """A view from column `start` on. The constructor is ten times quicker, and checks the bounds."""
    if values.flags.c_contiguous:
        return np.ndarray(shape, values.dtype, values, start * values.strides[1], strides)
    return as_strided(values[:, start:], shape, strides)


def _around(values: np.ndarray, axis: int) -> np.ndarray:
    """An array as (before, axis, after)."""
    return values.reshape(math.prod(values.shape[:axis]), values.shape[axis], -1)
