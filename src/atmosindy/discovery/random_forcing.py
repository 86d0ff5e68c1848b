"""Find the drift of a system that is driven by noise:  dq = Σ wⱼ gⱼ dt + σ dW.

The weak form is biased here. A window holds the forcing and also the state's response to it, so the residual
is correlated with the terms, and damping is lost. A single step has no such fault if its terms are predicted
from the frame before it, which the forcing has not yet reached:

    (q(t + h) − q(t)) / h = Σ wⱼ (gⱼ(t) + gⱼ(t + h)) / 2,    with the gⱼ(t − h) as instruments.

Going one more frame back keeps the noise of the measurement out of the instruments too. The trapezoid leaves
an error of order h². In space the terms are integrated against bumps, as ever.

So these are other rows for the same regression: the terms as the instruments predict them, and a left-hand
side whose noise is the forcing.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from atmosindy.discovery.columns import integrals_by_window
from atmosindy.discovery.preparation import Prepared
from atmosindy.discovery.rows import Assembled
from atmosindy.discovery.selection import Selection
from atmosindy.discovery.targets import Target
from atmosindy.discovery.verdict import TOLERANCE
from atmosindy.noise.fine_detail import SAMPLED_POINTS, middle_block
from atmosindy.terms.algebra import Expression, Observed, Piece
from atmosindy.terms.presets import field_of
from atmosindy.weak.form import ColumnSet, WeakForm
from atmosindy.weak.system import System
from atmosindy.weak.windows import Windows

# The variance of a random walk's differences grows in proportion to the lag, and that of a smooth signal's
# third differences as its sixth power. Doubling the lag must multiply the growth by a factor in this range.
GROWTH_OF_A_WALK = (1.4, 2.9)
# The walk must show above the noise of the measurement: this share of the variance at one step.
LEAST_WALK_SHARE = 0.15
# From one step to two it grows by 1 times itself, or by 2.25 in means over time. Smooth noise grows by more.
MOST_GROWTH = 3
# Jumps have the same growth as a walk, but are rare and large. Gaussian steps have a kurtosis of 3.
LARGEST_KURTOSIS = 6
# The frames must follow the state: a step may change it by this share of its variance at most.
LARGEST_STEP = 0.5
# The forcing is white if its successive values correlate by less than this.
LARGEST_CORRELATION = 0.1
FEWEST_FRAMES = 200
# The record is cut into so many stretches of time, for a jackknife.
BLOCKS = 32


class _Steps(NamedTuple):
    """One row for each time step and window in space, in order of time.

    Attributes:
        terms: The mean of each term over the step, as (row, term).
        instruments: The terms one frame before the step.
        rates: The change of the field over the step, divided by its length.
        durations: That length.
        following: How many rows later the next step of the same window comes.
        independent: How many independent rows these are worth.
    """

    terms: np.ndarray
    instruments: np.ndarray
    rates: np.ndarray
    durations: np.ndarray
    following: int
    independent: float


def allowing_for_forcing(prepared: Prepared, selection: Selection) -> Selection:
    """Return the `selection`, or one on single steps if what it leaves is a forcing that is white in time."""
    law = selection.law
    is_explained = not selection.left_over and selection.hidden_limit < TOLERANCE
    if is_explained or not all(_moves_like_a_walk(prepared, target) for target in law.targets):
        return selection
    by_equation = [_gather_steps(prepared, target) for target in law.targets]
    steps = by_equation[0]
    if len(steps.rates) < FEWEST_FRAMES:
        return selection
    selector = law.selector(list(map(_as_system, by_equation, selection.assembled)))
    coefficients = law.model.equations[0].coefficients(
        selector.active, selector.problem.coefficients(selector.active)
    )
    forcing = steps.rates - steps.terms @ coefficients
    # Noise in the measurement, and means over time, link successive steps, and so the test skips one.
    apart = 2 * steps.following
    if abs(np.corrcoef(forcing[:-apart], forcing[apart:])[0, 1]) > LARGEST_CORRELATION:
        return selection
    variance = np.mean(forcing**2) + 2 * np.mean(forcing[: -steps.following] * forcing[steps.following :])
    return Selection(
        law, selection.assembled, selector, forcing=math.sqrt(max(variance, 1e-300) * steps.durations.mean())
    )


def on_single_steps(prepared: Prepared, target: Target, like: Assembled) -> Assembled:
    """The system of a `target` with a row for each time step, in place of the one that it is `like`."""
    return _as_system(_gather_steps(prepared, target), like)


def _moves_like_a_walk(prepared: Prepared, target: Target) -> bool:
    """Tell whether a target is the tendency of a field that moves like a random walk between frames."""
    trajectory = prepared.subsample.first.trajectory
    (piece, _), *other_pieces = target.library.lhs.pieces
    is_tendency = not other_pieces and piece == Piece(piece.monomial[:1], (("t", 1),))
    if not is_tendency or not isinstance(piece.monomial[0], Observed) or not prepared.settings.refine:
        return False
    # Weather is never white in time: its frames are only far apart.
    if trajectory.grid.levels or prepared.constants.values:
        return False
    block = middle_block(trajectory, SAMPLED_POINTS)
    block = [
        np.array(trajectory.grid.time.longest_segment),
        *(indices[:: len(indices) // 8 + 1] for indices in block[1:]),
    ]
    if len(block[0]) < FEWEST_FRAMES:
        return False
    values = trajectory.read(piece.monomial[0].variable, block)
    if not np.isfinite(values).any():
        return False

    def third_differences(lag: int) -> np.ndarray:
        differences = values
        for _ in range(3):
            differences = differences[lag:] - differences[:-lag]
        return differences

    one, two, four = (float(np.nanmean(third_differences(lag) ** 2)) for lag in (1, 2, 4))
    if not LEAST_WALK_SHARE * one < two - one < MOST_GROWTH * one:
        return False
    least, most = GROWTH_OF_A_WALK
    kurtosis = np.nanmean(third_differences(2) ** 4) / two**2
    follows = np.nanmean(np.diff(values, axis=0) ** 2) < LARGEST_STEP * np.nanvar(values)
    return bool(least < (four - two) / (two - one) < most and kurtosis < LARGEST_KURTOSIS and follows)


def _gather_steps(prepared: Prepared, target: Target) -> _Steps:
    """Integrate the terms and the field over space alone, on every frame of the subsample."""
    subsample = prepared.subsample
    pieces = []
    independent = 0.0
    for run, layout in zip(subsample.runs, subsample.layouts_like(prepared.first_guess), strict=True):
        time = run.trajectory.grid.time
        # A derivative in time would hold the forcing itself.
        terms = [
            Expression() if any(piece.order("t") for piece, _ in term.pieces) else term
            for term in target.columns(run.vocabulary)[:-1]
        ]
        field = run.vocabulary.expand(field_of(target.lhs, run.vocabulary))
        every_frame = (Windows(time, radius=0, degree=1, stride=1), *layout[1:])
        form = WeakForm(run.trajectory, every_frame, [ColumnSet([*terms, field], target.layers)])
        values = integrals_by_window(form, prepared.settings.threads).reshape(len(terms) + 1, len(time), -1)
        independent += len(time) * math.prod(form.independent[1:])
        for segment in time.segments:
            frames = values[:, segment.start : segment.stop]
            durations = np.diff(time.values[segment.start : segment.stop])[1:, None]
            rates = np.diff(frames[-1], axis=0)[1:] / durations
            means = (frames[:-1, 1:-1] + frames[:-1, 2:]) / 2
            parts = (means, frames[:-1, :-2], rates[None], np.broadcast_to(durations, rates.shape)[None])
            is_known = np.isfinite(np.concatenate(parts)).all(axis=0)
            pieces.append([part[:, is_known].T for part in parts])
    means, instruments, rates, durations = map(np.concatenate, zip(*pieces, strict=True))
    return _Steps(means, instruments, rates[:, 0], durations[:, 0], values.shape[2], independent)


def _as_system(steps: _Steps, like: Assembled) -> Assembled:
    """Replace each term by its prediction from the instruments. What none predicts of b is the forcing."""
    instruments = steps.instruments / np.maximum(np.linalg.norm(steps.instruments, axis=0), 1e-300)
    predicted = instruments @ np.linalg.lstsq(instruments, np.column_stack([steps.terms, steps.rates]))[0]
    blocks = np.arange(len(predicted)) * BLOCKS // len(predicted)
    groups = np.column_stack([blocks, 2 * blocks // BLOCKS, 0 * blocks])
    system = System.of_rows(np.column_stack([predicted[:, :-1], steps.rates]), groups, steps.independent)
    forcing = np.bincount(blocks, (steps.rates - predicted[:, -1]) ** 2)
    is_lhs = np.arange(predicted.shape[1] + 1) == steps.terms.shape[1]
    system.noise = {group: np.diag(is_lhs * forcing[group.block]) for group in system.factors}
    return replace(like, system=system)
