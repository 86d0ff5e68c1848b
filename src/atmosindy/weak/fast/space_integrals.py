"""The first stage of the weak form: the integrals over space, frame by frame and level by level."""

from __future__ import annotations

import itertools
import math
import threading
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from atmosindy.noise.twins import Twins
from atmosindy.runtime.threads import Map
from atmosindy.terms.algebra import Applied, Monomial
from atmosindy.terms.banded import Banded
from atmosindy.terms.stencils import derivative_matrix
from atmosindy.weak.bump import Kernel
from atmosindy.weak.fast.axis_rule import AxisRule
from atmosindy.weak.fast.contraction import Contractor, Plan, choose_order, plan_contraction
from atmosindy.weak.fast.scratch import Scratch
from atmosindy.weak.fast.slabs import FRAMES_PER_HALO, Batch, Slab, with_halo
from atmosindy.weak.form import MISSING, UNDEFINED, WeakForm
from atmosindy.weak.tiles import Tile

# The points in all the arrays of a slab together, which are meant to stay in cache.
CACHED_POINTS = 1_500_000
# Each array is large enough for Python's own time not to count.
FEWEST_SLAB_POINTS = 90_000
# Nor does it grow without bound when there are few arrays, since larger ones only crowd the cache.
MOST_SLAB_POINTS = 280_000
# The fewest frames in a slab when noise is coloured in time, so that the filter's margins waste few draws.
COLOURED_FRAMES = 16
# About so many values of a slab give an atom's size, which is needed only roughly.
SIZE_SAMPLES = 256


class Workspace(threading.local):
    """What each thread keeps. Every task takes the scratch memory from its start, so no values outlast it."""

    def __init__(self) -> None:
        self.scratch = Scratch()
        self.contractors: dict[int, list[Contractor]] = {}  # by the number of frames in a slab


class _Products(NamedTuple):
    """The products that are integrated in one precision.

    Attributes:
        single: Whether that is single precision, in which atoms and matrices are scaled to a size of 1.
        factors: The numbers of the atoms in each product.
        plans: How each is contracted.
        integrals: The number in the weak form of each integral that the plans give.
        product_of_integral: The product to which each belongs.
        gains: What its matrices were divided by.
    """

    single: bool
    factors: list[list[int]]
    plans: list[Plan]
    integrals: list[int]
    product_of_integral: list[int]
    gains: np.ndarray


class SpaceIntegrals:
    """A buffer of the integrals over space, for the frames of one step. It moves along a tile in time.

    Args:
        form: What to integrate.
        tile: The windows to integrate over.
        capacity: The most frames that will be held at once.

    Attributes:
        frames: The frames that are held.
        values: The integrals, as (integral, level, frame, window along each axis of space...).
        flaws: The bits MISSING and UNDEFINED, as (equation, level, frame, window...).
        atoms: The pointwise quantities whose products are integrated.
        atom_sizes: The largest absolute value that has been seen of each atom.
        samples: The indices of the tile's samples along each axis of space.
        rules: The matrices of each axis of space.
    """

    def __init__(self, form: WeakForm, tile: Tile, capacity: int) -> None:
        samples = [np.array(span.samples) for span in tile[1:]]
        rules = [AxisRule(windows, span) for windows, span in zip(form.layout[1:], tile[1:], strict=True)]

        # This closes over local names, because a cycle through `self` would keep the buffers alive.
        @cache
        def stencil(grid_axis: int, order: int) -> Banded:
            return derivative_matrix(form.grid.axes[grid_axis].at(samples[grid_axis - 1]), order)

        self.form = form
        self.samples = samples
        self.rules = rules
        self.frames = range(0)
        self.workspace = Workspace()
        self._stencil = stencil

        self.atoms = list(dict.fromkeys(itertools.chain.from_iterable(form.wanted)))
        self.atom_sizes = np.zeros(len(self.atoms))
        self._on_other_levels = [column_set.atoms_on_other_levels(form.grid) for column_set in form.sets]

        window_counts = [len(rule.centres) for rule in rules]
        widths = [rule.width for rule in rules]
        axis_order = choose_order(form.wanted.values(), list(map(len, samples)), window_counts, widths)
        self._products = []
        for single in (False, True):
            if monomials := [each for each in form.wanted if form.single_precision_suffices(each) == single]:
                self._products.append(self._plan(monomials, axis_order, single))

        shape = (len(form.levels), capacity, *window_counts)
        self.values = np.empty((form.integral_count, *shape), complex if form.noise else float)
        self._single = np.dtype(np.complex64 if form.noise else np.float32)
        self.flaws = np.zeros((len(form.sets), *shape), np.uint8)
        self._twins: Twins | None = None
        if form.noise:
            self._twins = Twins(form.noise, form.variables, form.grid.shape, form.seed)

    def _plan(self, monomials: list[Monomial], axis_order: tuple[int, ...], single: bool) -> _Products:
        def matrices(axis: int, kernels: tuple[Kernel, ...]) -> Banded:
            return self.rules[axis].matrices(kernels, single)

        atom_numbers = {atom: number for number, atom in enumerate(self.atoms)}
        plans = []
        integrals: list[int] = []
        product_of_integral = []
        gains = []
        for product, monomial in enumerate(monomials):
            wanted = self.form.wanted[monomial]
            places = dict(zip(wanted, itertools.count(len(integrals))))
            plans.append(plan_contraction(places, axis_order, matrices))
            for kernels, number in wanted.items():
                integrals.append(number)
                product_of_integral.append(product)
                gains.append(math.prod(map(AxisRule.gain, self.rules, kernels)) if single else 1.0)
        factors = [[atom_numbers[atom] for atom in monomial] for monomial in monomials]
        return _Products(single, factors, plans, integrals, product_of_integral, np.array(gains))

    def move_to(self, frames: range) -> range:
        """Move the frames that are still needed to the front of the buffer, and return those to be filled.

        Args:
            frames: The frames of the next step.
        """
        kept = len(range(frames.start, self.frames.stop))
        if kept:
            shift = frames.start - self.frames.start
            # An overlapping copy goes through a temporary array, which stays small one integral at a time.
            for array in (*self.values, *self.flaws):
                array[:, :kept] = array[:, shift : shift + kept]
        self.frames = frames
        return frames[kept:]

    def fill(self, batch: Batch, readable: range, run: Map) -> None:
        """Integrate some frames over space on every level, and write the results into the buffer.

        Args:
            batch: The frames and their data.
            readable: The frames that stencils in time may read.
            run: A map over threads.
        """
        frames_per_slab = self._frames_per_slab()
        starts = range(0, len(batch.frames), frames_per_slab)
        slab_frames = [batch.frames[start : start + frames_per_slab] for start in starts]
        slabs = list(itertools.product(slab_frames, self.form.levels))
        for sizes in run(partial(self._integrate_slab, batch, readable), slabs):
            self.atom_sizes = np.maximum(self.atom_sizes, sizes)

    def _frames_per_slab(self) -> int:
        frame_points = math.prod(map(len, self.samples))
        if self.form.noise:
            frame_points *= 2  # A complex value takes the room of two.
        arrays = len(self.atoms) + 2  # with their product, and its contractions
        slab_points = int(np.clip(CACHED_POINTS // arrays, FEWEST_SLAB_POINTS, MOST_SLAB_POINTS))
        frames = max(slab_points // frame_points, FRAMES_PER_HALO * self.form.halos[0], 1)
        if any(noise.widths and noise.widths[0] for noise in self.form.noise.values()):
            return max(frames, COLOURED_FRAMES)
        return frames

    def _integrate_slab(self, batch: Batch, readable: range, where: tuple[range, int]) -> list[float]:
        """Write the integrals and flaws of some frames of one level, and return the size of each atom."""
        frames, level = where
        padded = with_halo(frames, self.form.halos[0], readable)
        in_slab = slice(frames.start - padded[0], frames.stop - padded[0])
        in_buffer = slice(frames.start - self.frames.start, frames.stop - self.frames.start)
        level_index = level - self.form.levels.start

        contractors = self._contractors(len(frames))
        scratch = self.workspace.scratch
        scratch.top = max((contractor.end for contractor in contractors), default=(0, 0))
        slab = Slab(self.form.trajectory, [padded, *self.samples], batch, self._stencil, scratch, self._twins)
        atoms = [slab.filled(slab.atom(atom, level))[in_slab] for atom in self.atoms]
        sizes = [_rough_size(values) for values in atoms]
        for products, contractor in zip(self._products, contractors, strict=True):
            factors, scales = atoms, products.gains
            if products.single:
                factors, scales = _in_single_precision(products, atoms, sizes, self._single, scratch)
            integrals = contractor([[factors[number] for number in each] for each in products.factors])
            for number, integral, scale in zip(products.integrals, integrals, scales, strict=True):
                np.multiply(integral, scale, out=self.values[number, level_index, in_buffer])
        self._mark_flaws(slab, level, in_slab, self.flaws[:, level_index, in_buffer])
        slab.close()
        return sizes

    def _contractors(self, frame_count: int) -> list[Contractor]:
        """Return this thread's contractor in each precision, for slabs of so many frames."""
        contractors = self.workspace.contractors
        if frame_count not in contractors:
            scratch = self.workspace.scratch
            scratch.clear()
            window_counts = [len(rule.centres) for rule in self.rules]
            contractors[frame_count] = []
            for products in self._products:
                dtype = self._single if products.single else self.values.dtype
                product = scratch.empty((frame_count, *map(len, self.samples)), dtype)
                integrals = scratch.empty((len(products.integrals), frame_count, *window_counts), dtype)
                contractors[frame_count].append(Contractor(products.plans, product, integrals, scratch))
        return contractors[frame_count]

    def _mark_flaws(self, slab: Slab, level: int, in_slab: slice, flaws: np.ndarray) -> None:
        """Write into `flaws` (equation, frame, window...) which windows touch a hole that matters."""
        flaws[...] = 0
        for (atom, hole_level), holes in slab.holes.items():
            touched = self._windows_touched(np.broadcast_to(holes, slab.shape))[in_slab]
            flaw = np.uint8(UNDEFINED if isinstance(atom, Applied) else MISSING)
            for equation, column_set in enumerate(self.form.sets):
                needed = column_set.atoms if hole_level == level else self._on_other_levels[equation]
                if atom in needed:
                    flaws[equation] |= touched * flaw

    def _windows_touched(self, holes: np.ndarray) -> np.ndarray:
        """Turn holes (frame, sample...) into whether they or their stencils touch (frame, window...)."""
        touched = holes
        for axis, rule in enumerate(self.rules, start=1):
            touched = rule.touched(touched, axis, self.form.halos[axis])
        halo = self.form.halos[0]
        if not halo:
            return touched
        nearby_frames = (touched[max(frame - halo, 0) : frame + halo + 1] for frame in range(len(touched)))
        return np.stack([nearby.any(axis=0) for nearby in nearby_frames])


def _in_single_precision(
    products: _Products, atoms: list[np.ndarray], sizes: list[float], dtype: np.dtype, scratch: Scratch
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the atoms divided by their `sizes` and rounded, and what each integral must be multiplied by."""
    scaled = list(atoms)
    scales = np.ones(len(atoms))
    for number in set(itertools.chain.from_iterable(products.factors)):
        # A sample may miss all that a sparse field holds.
        scales[number] = sizes[number] or np.abs(atoms[number]).max() or 1.0
        scaled[number] = scratch.empty(atoms[number].shape, dtype)
        np.multiply(atoms[number], 1 / scales[number], out=scaled[number], casting="same_kind")
    of_products = np.array([scales[factors].prod() for factors in products.factors])
    return scaled, products.gains * of_products[products.product_of_integral]


def _rough_size(values: np.ndarray) -> float:
    """Return the largest absolute value in a sample. The step is odd, so as not to follow an even row."""
    step = (values.size // SIZE_SAMPLES) | 1
    return np.abs(values.reshape(-1)[::step]).max()
