"""The weak form on one tile: a column for each expression, and a row for each window.

Frames stream through in slabs. Each slab's products are contracted in space at once, which leaves little to
hold. The contractions in time and across levels follow when all the frames of a step are in.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np

from atmosindy.runtime.threads import Map
from atmosindy.terms.algebra import Atom, Expression
from atmosindy.terms.banded import Banded
from atmosindy.weak.fast.axis_rule import AxisRule
from atmosindy.weak.fast.slabs import read_ahead
from atmosindy.weak.fast.space_integrals import SpaceIntegrals
from atmosindy.weak.form import MISSING, UNDEFINED, Part, Summand, WeakForm
from atmosindy.weak.tiles import Span, Tile
from atmosindy.weak.windows import Windows

# So many values are summed and contracted in time at once, which bounds the memory of each thread.
FINISHED_POINTS = 400_000


@dataclass(frozen=True)
class Columns:
    """The columns of one equation, over the windows of one step of a tile.

    Attributes:
        equation: The index of the equation in the form's sets.
        windows: The indices of the windows along each axis.
        values: The integrals, as (expression, layer, window along each axis...). They are complex when
            noise is being corrected.
        flaws: 0 for a usable window, or else MISSING or UNDEFINED, as (layer, window along each axis...).
        magnitudes: What each column would reach if nothing in it cancelled.
    """

    equation: int
    windows: list[range]
    values: np.ndarray
    flaws: np.ndarray
    magnitudes: np.ndarray


def columns_of(form: WeakForm, tile: Tile, run: Map) -> Iterator[Columns]:
    """Compute ∫ ψₖ × term for every term of a weak form and every window k of a tile.

    Args:
        form: What to integrate.
        tile: The windows to integrate over, from `form.tiles()`.
        run: A map over threads, from `thread_map`.

    Yields:
        The columns step by step along time, and within each step equation by equation.
    """
    time = tile[0]
    halo = form.halos[0]
    steps = _steps(form.layout[0], time)
    integrals = SpaceIntegrals(form, tile, capacity=max(len(step.samples) for step in steps))
    readable = range(
        max(steps[0].samples.start - halo, time.samples.start),
        min(steps[-1].samples.stop + halo, time.samples.stop),
    )
    batches = read_ahead(form.trajectory, form.levels_to_read, readable, halo, integrals.samples)
    batch = next(batches)
    for step in steps:
        unfilled = integrals.move_to(step.samples)
        while unfilled:
            integrals.fill(batch.within(unfilled), readable, run)
            unfilled = range(max(unfilled.start, batch.frames.stop), unfilled.stop)
            if unfilled:
                batch = next(batches)
        in_time = AxisRule(form.layout[0], step)
        for equation in range(len(form.sets)):
            yield _finish(integrals, equation, in_time, run)


def _steps(windows: Windows, time: Span) -> list[Span]:
    """Cut a tile's span in time into steps, each with the frames that its windows cover."""
    steps = []
    for start in range(0, len(time.windows), time.step):
        indices = time.windows[start : start + time.step]
        first_frame = windows.centres[indices[0]] - windows.radius
        last_frame = windows.centres[indices[-1]] + windows.radius
        steps.append(Span(indices, range(first_frame, last_frame + 1), len(indices)))
    return steps


def _finish(integrals: SpaceIntegrals, equation: int, in_time: AxisRule, run: Map) -> Columns:
    """Contract the integrals over space in time and across levels, into the columns of one equation."""
    form = integrals.form
    column_set = form.sets[equation]
    layers = column_set.layers
    rules = [in_time, *integrals.rules]
    levels = slice(layers.used.start - form.levels.start, layers.used.stop - form.levels.start)
    shape = (len(layers), *(len(rule.centres) for rule in rules))
    values = np.empty((len(column_set.expressions), *shape), integrals.values.dtype)
    atom_sizes = dict(zip(integrals.atoms, integrals.atom_sizes.tolist(), strict=True))
    parts_by_expression: dict[int, list[Part]] = defaultdict(list)
    for part in form.parts:
        parts_by_expression[part.expression].append(part)

    @cache
    def vertical_matrix(order: int, error: bool, pressure_power: float) -> np.ndarray:
        weights = layers.weights(order, error) * np.power(layers.levels, pressure_power)
        return weights[:, layers.used]

    def integrate(expression: Expression, total: np.ndarray) -> float:
        """Write one expression's integrals into `total`, and return their magnitude."""
        total[...] = 0
        magnitude = 0.0
        for part in parts_by_expression.get(form.expressions[expression], []):
            summands = form.parts[part]
            vertical = vertical_matrix(part.vertical_order, part.vertical_error, part.pressure_power)
            _add_part(integrals, summands, levels, in_time.matrices((part.in_time,)), vertical, total)
            gain = np.abs(vertical).sum(axis=1).max() * in_time.gain(part.in_time)
            magnitude += gain * sum(_magnitude(summand, integrals.rules, atom_sizes) for summand in summands)
        return magnitude

    magnitudes = np.array(
        run(lambda column: integrate(column_set.expressions[column], values[column]), range(len(values)))
    )

    weighting = form.weighting
    time = form.layout[0]
    if weighting.order_in_time and time.radius:
        durations = time.axis.at(in_time.centres + time.radius) - time.axis.at(in_time.centres - time.radius)
        factors = (durations / (2 * time.radius * time.axis.step)) ** weighting.order_in_time
        values *= form.grid.along("t", factors)
    if weighting.variance:
        variances = np.empty(shape, values.dtype)
        integrate(weighting.variance, variances)
        values /= np.sqrt(np.maximum(variances.real, 0) + weighting.least_variance)

    flaws = np.zeros(shape, np.uint8)
    frame_flaws = integrals.flaws[equation, :, : len(integrals.frames)]
    if frame_flaws[levels].any():
        for flaw in (UNDEFINED, MISSING):  # A window with both counts as missing.
            by_level = in_time.touched(frame_flaws & flaw, 1)
            by_layer = by_level[layers.levels_read - form.levels.start].any(axis=1)
            flaws[by_layer] = flaw
    return Columns(equation, [rule.span.windows for rule in rules], values, flaws, magnitudes)


def _add_part(
    integrals: SpaceIntegrals,
    summands: Sequence[Summand],
    levels: slice,
    in_time: Banded,
    vertical: np.ndarray,
    out: np.ndarray,
) -> None:
    """Sum a part, contract it in time and across levels, and add it into `out` (layer, window...)."""
    # The axes of space are flattened into one, which is worked through in chunks.
    out = out.reshape(*out.shape[:2], -1)
    space_windows = out.shape[2]
    buffer = integrals.values.reshape(*integrals.values.shape[:3], space_windows)
    held = buffer[:, levels, : len(integrals.frames)]
    _, level_count, frame_count, _ = held.shape

    terms = []
    for summand in summands:
        if summand.monomial:
            integral = held[integrals.form.wanted[summand.monomial][summand.kernels]]
        else:
            integral = _integral_of_one(summand, integrals.rules)
        terms.append((integral, summand.weight))
    (first_integral, first_weight), *other_terms = terms

    scratch = integrals.workspace.scratch
    chunk_length = max(FINISHED_POINTS // (level_count * frame_count), 1)
    for start in range(0, space_windows, chunk_length):
        chunk = slice(start, start + chunk_length)
        out_chunk = out[..., chunk]
        shape = (level_count, frame_count, out_chunk.shape[2])
        scratch.clear()
        total = scratch.empty(shape, out.dtype)
        term = scratch.empty(shape, out.dtype)
        # Even a lone integral is copied, since BLAS is slow to fetch it from memory.
        np.multiply(first_integral[..., chunk], first_weight, out=total)
        for integral, weight in other_terms:
            total += np.multiply(integral[..., chunk], weight, out=term)
        by_level = in_time.apply(total, 1, scratch.empty)
        by_layer = scratch.empty(out_chunk.shape, out.dtype)
        np.dot(vertical, _as_real_matrix(by_level), out=_as_real_matrix(by_layer))
        out_chunk += by_layer


def _integral_of_one(summand: Summand, rules: Sequence[AxisRule]) -> np.ndarray:
    """Return the integral of 1 against a summand's kernels, for each window in space, flattened."""
    sums = (rule.weights(kernel).sum(axis=1) for rule, kernel in zip(rules, summand.kernels, strict=True))
    return reduce(np.multiply.outer, sums, np.ones(1)).ravel()


def _magnitude(summand: Summand, rules: Sequence[AxisRule], atom_sizes: dict[Atom, float]) -> float:
    """Return what a summand's integral over space would reach if nothing in it cancelled."""
    gain = math.prod(rule.gain(kernel) for rule, kernel in zip(rules, summand.kernels, strict=True))
    return abs(summand.weight) * gain * math.prod(atom_sizes[atom] for atom in summand.monomial)


def _as_real_matrix(values: np.ndarray) -> np.ndarray:
    """Return a view with the first axis as rows, and any complex number as a pair of reals."""
    return values.view(float).reshape(len(values), -1)
