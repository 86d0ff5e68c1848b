"""The weak form on one tile: a column for each expression, and a row for each window.

Frames stream through in slabs. Each slab's products are contracted in space at once, which leaves little;
time and levels follow when a step's frames are all in.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial, reduce

import numpy as np

from atmosindy.noise.twins import Twins
from atmosindy.runtime.threads import Map
from atmosindy.terms.algebra import Applied, Atom
from atmosindy.terms.banded import Banded
from atmosindy.terms.stencils import derivative_matrix
from atmosindy.weak.bump import Kernel, Kernels, Quadrature
from atmosindy.weak.fast.contraction import Contractor, choose_order, plan_contraction
from atmosindy.weak.fast.scratch import Scratch
from atmosindy.weak.fast.slabs import CACHED_POINTS, SLAB_POINTS, Batch, Slab, read_ahead
from atmosindy.weak.form import ColumnSet, Part, Summand, WeakForm
from atmosindy.weak.tiles import Span, Tile

MISSING, UNDEFINED = 1, 2  # why a window is dropped
COLOURED_FRAMES = 16  # in a slab, so that colouring noise in time wastes few draws
FINISHED_POINTS = 400_000  # summed and contracted in time at once, which bounds the memory of each thread


@dataclass(frozen=True)
class Columns:
    equation: int  # which of the form's sets
    windows: list[range]  # along each axis
    # (expression, layer, window along each axis...); complex when noise is being corrected.
    values: np.ndarray
    flaws: np.ndarray  # (layer, window along each axis...): 0, MISSING or UNDEFINED
    magnitudes: np.ndarray  # what each column would reach if nothing in it cancelled


def columns_of(form: WeakForm, tile: Tile, run: Map) -> Iterator[Columns]:
    """Step by step along time, and equation by equation."""
    time, windows, span = tile[0], form.layout[0], tile[0].windows
    steps = [span[start : start + time.step] for start in range(0, len(span), time.step)]
    needs = [
        range(windows.centres[s[0]] - windows.radius, windows.centres[s[-1]] + windows.radius + 1)
        for s in steps
    ]
    frames = _Frames(form, tile, max(map(len, needs)))
    halo = form.halos[0]
    read = range(
        max(needs[0].start - halo, time.samples.start), min(needs[-1].stop + halo, time.samples.stop)
    )
    batches = read_ahead(form.trajectory, form.reads, read, halo, frames.space)
    batch = next(batches)
    for step, need in zip(steps, needs, strict=True):
        fresh = frames.move_to(need)
        while fresh:
            frames.fill(batch.within(fresh), read, run)
            fresh = range(max(fresh.start, batch.frames.stop), fresh.stop)
            batch = next(batches) if fresh else batch
        in_time = _AxisRule(form, 0, Span(step, need, len(step)))
        for index in range(len(form.sets)):
            yield frames.finish(index, in_time, run)


class _AxisRule:
    """The matrices of one axis, from the samples of a span to its windows."""

    def __init__(self, form: WeakForm, position: int, span: Span) -> None:
        windows, self.span = form.layout[position], span
        self.centres = windows.centres[span.windows.start : span.windows.stop]
        self.width, self.starts = 2 * windows.radius + 1, self.centres - windows.radius - span.samples.start
        positions = windows.axis.at(span.samples.start + self.starts[:, None] + np.arange(self.width))
        self.weights = weights = cache(Quadrature(positions, windows.degree).weights)
        starts = self.starts
        self.matrices = cache(lambda kernels: Banded(starts, np.stack([weights(one) for one in kernels])))
        self.gain = cache(lambda kernel: float(np.abs(weights(kernel)).sum(axis=1).max()))

    def touched(self, holes: np.ndarray, axis: int, halo: int = 0) -> np.ndarray:
        running = np.insert(np.cumsum(holes, axis=axis, dtype=np.int32), 0, 0, axis=axis)
        low, high = (
            np.maximum(self.starts - halo, 0),
            np.minimum(self.starts + self.width + halo, holes.shape[axis]),
        )
        return running.take(high, axis) > running.take(low, axis)


class _Bench(threading.local):
    """What each thread keeps. Every task takes the scratch from its start, so no values outlast one."""

    def __init__(self) -> None:
        self.scratch = Scratch()
        self.contractors: dict[int, Contractor] = {}  # by the number of frames


class _Frames:
    """The integrals over space, for the frames of one step: (integral, level, frame, window...)."""

    def __init__(self, form: WeakForm, tile: Tile, capacity: int) -> None:
        self.form, self.held, self.bench = form, range(0), _Bench()
        self.space = space = [np.array(span.samples) for span in tile[1:]]
        self.rules = rules = [
            _AxisRule(form, position, span) for position, span in enumerate(tile) if position
        ]
        counts = [len(rule.centres) for rule in rules]
        order = choose_order(
            form.wanted.values(), list(map(len, space)), counts, [rule.width for rule in rules]
        )
        self.atoms = list({atom: None for monomial in form.wanted for atom in monomial})
        numbers = {atom: number for number, atom in enumerate(self.atoms)}
        self.factors = [[numbers[atom] for atom in monomial] for monomial in form.wanted]
        self.plans = [
            plan_contraction(wanted, order, lambda axis, kernels: rules[axis].matrices(kernels))
            for wanted in form.wanted.values()
        ]
        shape = (len(form.levels), capacity, *counts)
        self.values = np.empty((form.integrals, *shape), complex if form.noise else float)
        self.flaws = np.zeros((len(form.sets), *shape), np.uint8)
        self.sizes = np.zeros(len(self.atoms))
        self.beside = [one.beside(form.grid) for one in form.sets]
        self.stencil = cache(lambda at, order: derivative_matrix(form.grid.axes[at].at(space[at - 1]), order))
        self.twins = Twins(form.noise, form.variables, form.grid.shape, form.seed) if form.noise else None

    def move_to(self, frames: range) -> range:
        """Keep the frames that are still needed, and return those that are not yet in."""
        kept = range(frames.start, self.held.stop)
        for array in (*self.values, *self.flaws) if kept else ():
            array[:, : len(kept)] = array[:, kept.start - self.held.start :][:, : len(kept)]
        self.held = frames
        return frames[len(kept) :]

    def fill(self, batch: Batch, readable: range, run: Map) -> None:
        coloured = any(one.widths and one.widths[0] for one in self.form.noise.values())
        points = math.prod(map(len, self.space)) * (2 if self.form.noise else 1)
        room = int(np.clip(CACHED_POINTS // (len(self.atoms) + 2), *SLAB_POINTS))
        count = max(room // points, 4 * self.form.halos[0], COLOURED_FRAMES if coloured else 1)
        starts = range(0, len(batch.frames), count)
        slabs = [
            (batch.frames[start : start + count], level) for start in starts for level in self.form.levels
        ]
        for sizes in run(partial(self._reduce, batch, readable), slabs):
            self.sizes = np.maximum(self.sizes, sizes)

    def _reduce(self, batch: Batch, readable: range, where: tuple[range, int]) -> list[float]:
        (frames, level), form, scratch = where, self.form, self.bench.scratch
        halo = form.halos[0]
        padded = np.arange(max(frames.start - halo, readable.start), min(frames.stop + halo, readable.stop))
        own = slice(frames.start - padded[0], frames.stop - padded[0])
        place = (
            slice(None),
            level - form.levels.start,
            slice(frames.start - self.held.start, frames.stop - self.held.start),
        )
        contractor = self._contractor(len(frames))
        scratch.top = contractor.end
        slab = Slab(form.trajectory, [padded, *self.space], batch, self.stencil, scratch, self.twins)
        atoms = [slab.filled(slab.atom(atom, level))[own] for atom in self.atoms]
        self.values[place] = contractor([[atoms[number] for number in numbers] for numbers in self.factors])
        sizes = [np.abs(values.reshape(-1)[:: values.size // 256 | 1]).max() for values in atoms]
        self._note_holes(slab, level, own, self.flaws[place])
        slab.close()
        return sizes

    def _contractor(self, frames: int) -> Contractor:
        scratch, known, dtype = self.bench.scratch, self.bench.contractors, self.values.dtype
        if frames not in known:
            scratch.top = (0, 0)
            product = scratch.empty((frames, *map(len, self.space)), dtype)
            integrals = scratch.empty((len(self.values), frames, *self.values.shape[3:]), dtype)
            known[frames] = Contractor(self.plans, product, integrals, scratch)
        return known[frames]

    def _note_holes(self, slab: Slab, level: int, own: slice, flaws: np.ndarray) -> None:
        flaws[...] = 0
        for (source, at), holes in slab.holes.items():
            touched = np.broadcast_to(holes, slab.shape)
            for axis, (rule, halo) in enumerate(zip(self.rules, self.form.halos[1:], strict=True), start=1):
                touched = rule.touched(touched, axis, halo)
            if halo := self.form.halos[0]:
                touched = np.stack(
                    [touched[max(i - halo, 0) : i + halo + 1].any(axis=0) for i in range(len(touched))]
                )
            for marks, columns, beside in zip(flaws, self.form.sets, self.beside, strict=True):
                if source in (columns.atoms if at == level else beside):
                    marks |= touched[own] * np.uint8(UNDEFINED if isinstance(source, Applied) else MISSING)

    def finish(self, index: int, in_time: _AxisRule, run: Map) -> Columns:
        form, columns = self.form, self.form.sets[index]
        layers, rules = columns.layers, [in_time, *self.rules]
        used = slice(layers.used.start - form.levels.start, layers.used.stop - form.levels.start)
        shape = (len(layers), *(len(rule.centres) for rule in rules))
        values = np.empty((len(columns.expressions), *shape), self.values.dtype)
        sizes = dict(zip(self.atoms, self.sizes.tolist(), strict=True))
        parts: dict[int, list[Part]] = {}
        for part in form.parts:
            parts.setdefault(part.expression, []).append(part)
        across = cache(
            lambda order, error, power: (layers.weights(order, error) * np.power(layers.levels, power))[
                :, layers.used
            ]
        )

        def gather(column: int) -> float:
            magnitude, total = 0.0, values[column]
            total[...] = 0
            for part in parts.get(form.expressions[columns.expressions[column]], ()):
                vertical = across(part.vertical_order, part.vertical_error, part.pressure_power)
                self._add(form.parts[part], used, in_time.matrices((part.in_time,)), vertical, total)
                gain = np.abs(vertical).sum(axis=1).max() * in_time.gain(part.in_time)
                magnitude += gain * sum(self._magnitude(*summand, sizes) for summand in form.parts[part])
            if column in columns.shapes:
                total *= _factor(form, columns, column, rules)
            return magnitude

        magnitudes = np.array(run(gather, range(len(values))))
        flaws, marks = np.zeros(shape, np.uint8), self.flaws[index, :, : len(self.held)]
        for kind in (UNDEFINED, MISSING) if marks[used].any() else ():
            touched = in_time.touched(marks & kind, 1)
            flaws[touched[layers.reaches - form.levels.start].any(axis=1)] = kind
        return Columns(index, [rule.span.windows for rule in rules], values, flaws, magnitudes)

    def _add(
        self,
        summands: Sequence[Summand],
        levels: slice,
        in_time: Banded,
        vertical: np.ndarray,
        to: np.ndarray,
    ) -> None:
        """Sum a part, contract it in time and across levels, and add it `to` (layer, window...)."""
        scratch, to = self.bench.scratch, to.reshape(*to.shape[:2], -1)
        flat = self.values.reshape(*self.values.shape[:3], to.shape[2])[:, levels, : len(self.held)]
        (first, weight), *others = (
            (flat[self.form.wanted[monomial][kernels]] if monomial else self._constant(kernels), weight)
            for monomial, kernels, weight in summands
        )
        count = max(FINISHED_POINTS // math.prod(flat.shape[1:3]), 1)
        for start in range(0, to.shape[2], count):
            scratch.top, some = (0, 0), np.s_[..., start : start + count]
            total, term = (scratch.empty((*flat.shape[1:3], to[some].shape[2]), to.dtype) for _ in range(2))
            # Even a lone integral is copied, since BLAS is slow to fetch it from memory.
            np.multiply(first[some], weight, total)
            for integral, factor in others:
                total += np.multiply(integral[some], factor, term)
            by_level, by_layer = (
                in_time.apply(total, 1, scratch.empty),
                scratch.empty(to[some].shape, to.dtype),
            )
            np.dot(vertical, _as_reals(by_level), _as_reals(by_layer))
            to[some] += by_layer

    def _constant(self, kernels: Kernels) -> np.ndarray:
        sums = (rule.weights(kernel).sum(axis=1) for rule, kernel in zip(self.rules, kernels, strict=True))
        return reduce(np.multiply.outer, sums, np.ones(1)).ravel()

    def _magnitude(
        self, monomial: Sequence[Atom], kernels: Sequence[Kernel], weight: float, sizes: dict[Atom, float]
    ) -> float:
        gain = math.prod(rule.gain(kernel) for rule, kernel in zip(self.rules, kernels, strict=True))
        return abs(weight) * gain * math.prod(sizes[atom] for atom in monomial)


def _as_reals(by_level: np.ndarray) -> np.ndarray:
    return by_level.view(float).reshape(len(by_level), -1)


def _factor(form: WeakForm, columns: ColumnSet, column: int, rules: Sequence[_AxisRule]) -> np.ndarray:
    along, positions, values = columns.shapes[column]
    if along == "level":
        return np.interp(columns.layers.positions, positions, values).reshape(-1, *[1] * len(rules))
    latitudes = form.grid.axis("y").at(rules[form.grid.roles.index("y")].centres)
    return form.grid.along("y", np.interp(latitudes, positions, values))
