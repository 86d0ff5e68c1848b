"""Finite differences on any spacing, for the derivatives that cannot be integrated by parts."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from atmosindy.runtime.errors import InputError
from atmosindy.terms.banded import Banded


def half_width(order: int) -> int:
    """Seven points give sixth-order first and second derivatives."""
    return max(3, (order + 1) // 2 + 1)


def difference_weights(offsets: np.ndarray, order: int) -> np.ndarray:
    """Weights on samples at `offsets` (last axis) for the derivative at 0 of their interpolant."""
    count = offsets.shape[-1]
    scale = np.abs(offsets).max(axis=-1, keepdims=True)
    powers = (offsets / scale)[..., None, :] ** np.arange(count)[:, None]
    moments = np.zeros((*offsets.shape, 1))
    moments[..., order, 0] = math.factorial(order)
    return np.linalg.solve(powers, moments)[..., 0] / scale**order


def derivative_matrix(positions: np.ndarray, order: int) -> Banded:
    """Centred differences, narrowing towards the ends and one-sided only at them."""
    size, half, narrowest = len(positions), half_width(order), (order + 1) // 2
    if size < 2 * narrowest + 1:
        raise InputError(f"An axis of {size} samples is too short for a derivative of order {order}.")
    rows = np.arange(size)
    halves = np.clip(np.minimum(rows, size - 1 - rows), narrowest, half)
    width = min(2 * half + 1, size)
    starts = np.clip(rows - half, 0, size - width)
    weights = np.zeros((size, width))
    for span in np.unique(halves):
        chosen = rows[halves == span]
        samples = np.clip(chosen - span, 0, size - 2 * span - 1)[:, None] + np.arange(2 * span + 1)
        offsets = positions[samples] - positions[chosen, None]
        weights[chosen[:, None], samples - starts[chosen, None]] = difference_weights(offsets, order)
    return Banded(starts, weights[None])


@lru_cache(maxsize=1024)
def level_weights(levels: tuple[float, ...], level: int, order: int) -> dict[int, float]:
    """The narrowest centred stencil, because levels are far apart and each one costs a read."""
    if len(levels) <= order:
        raise InputError(f"A vertical derivative of order {order} needs at least {order + 1} levels.")
    width = min(2 * ((order + 1) // 2) + 1, len(levels))
    chosen = np.clip(level - width // 2, 0, len(levels) - width) + np.arange(width)
    return dict(
        zip(
            chosen.tolist(),
            difference_weights(np.take(levels, chosen) - levels[level], order).tolist(),
            strict=True,
        )
    )
