"""Tell an input that is truly rough from a noisy one, and find which time step each of its values covers.

A day's rain looks like white noise, and a valve that is held between samples has jumps. But unlike noise,
they drive the state: their finest detail reappears in its increments. Whether it does so in the step after a
value's time, or in the step before, gives the timing.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# The order of the differences that pick out the finest detail, and of those that test it for smoothness.
DETAIL_ORDER = 4
# Two more differences multiply noise and jumps by 3.6, and a resolved signal by far less than this.
LEAST_ROUGHNESS = 3
# An input drives the state if it does so by this many standard errors. Differences of neighbouring samples
# are not independent, which the usual error overlooks by a factor of two.
SIGNIFICANT = 8
# One step is the timing if the other has less than this share of the input's effect.
LARGEST_SHARE_ELSEWHERE = 0.25
# An input is held if it is exactly constant over this share of the steps, and changes in jumps.
LEAST_CONSTANT_SHARE = 0.5


def is_rough(series: np.ndarray) -> bool:
    """Return whether a `series`, with time first, has detail at the scale of one frame, beyond rounding."""
    detail = np.nan_to_num(np.diff(series, DETAIL_ORDER, axis=0))
    if len(detail) < 3 or np.std(detail) <= 1e-4 * np.nanstd(series):
        return False
    return bool(np.std(np.diff(detail, 2, axis=0)) > LEAST_ROUGHNESS * np.std(detail))


def changes_in_jumps(values: np.ndarray) -> bool:
    """Return whether `values`, with time first, stay exactly constant between changes of a single step."""
    changes = np.abs(np.diff(values, axis=0)) > 0
    if not changes.any() or changes.mean() > 1 - LEAST_CONSTANT_SHARE:
        return False
    isolated = changes[1:-1] & ~changes[:-2] & ~changes[2:]
    # Rounding to a coarse quantum makes a smooth field a staircase too, but one of many small, equal stairs.
    jumps = np.abs(np.diff(values, axis=0))[changes]
    is_staircase = np.median(jumps) < np.nanstd(values) / 4
    return bool(isolated.sum() > changes.sum() / 2 and not is_staircase)


class Response(NamedTuple):
    """What a state's finest detail shows of its inputs.

    Attributes:
        timings: That of each input, or None for one whose detail does not reach the state.
        sigma: The noise in the state, judged from the detail that the inputs do not explain.
    """

    timings: list[str | None]
    sigma: float


def response_to_inputs(state: np.ndarray, inputs: Sequence[np.ndarray], times: np.ndarray) -> Response:
    """Regress the state's increments on each input at the start and at the end of the step.

    Args:
        state: The field whose tendency is fitted, with time first. All its points are pooled.
        inputs: Rough fields that may drive it, at the same points.
        times: Their times.
    """
    rates = np.diff(state, axis=0) / np.diff(times).reshape(-1, *[1] * (state.ndim - 1))
    columns = [values for series in inputs for values in (series[:-1], series[1:])]
    columns.append(state[:-1] + state[1:])  # Its own damping passes on some of the inputs' detail.
    # Low differences suffice to remove the smooth terms, and keep more of the inputs above the noise.
    detail = np.diff([*columns, rates], DETAIL_ORDER - 2, axis=1).reshape(len(columns) + 1, -1).T
    detail = detail[np.isfinite(detail).all(axis=1)]
    design, response = detail[:, :-1], detail[:, -1]
    if len(response) < 4 * design.shape[1]:
        return Response([None] * len(inputs), math.inf)
    inverse = np.linalg.pinv(design.T @ design, hermitian=True)
    effects = inverse @ design.T @ response
    variance = np.mean((response - design @ effects) ** 2)
    # On a grid, frames that are too far apart make every field rough, and each then explains a little of
    # another's detail. So there the inputs must explain nearly all of it.
    if state.ndim > 1 and variance > LARGEST_SHARE_ELSEWHERE**2 * np.mean(response**2):
        return Response([None] * len(inputs), math.inf)

    timings: list[str | None] = []
    for index in range(len(inputs)):
        pair = slice(2 * index, 2 * index + 2)
        after, before = effects[pair]
        total = after + before
        if total**2 <= SIGNIFICANT**2 * variance * inverse[pair, pair].sum():
            timings.append(None)
        elif before / total < LARGEST_SHARE_ELSEWHERE:
            timings.append("held")
        elif after / total < LARGEST_SHARE_ELSEWHERE:
            timings.append("preceding")
        else:
            timings.append("instant")
    order = DETAIL_ORDER - 1  # of the differences of the state itself
    sigma = math.sqrt(variance / math.comb(2 * order, order)) * float(np.median(np.diff(times)))
    return Response(timings, sigma)
