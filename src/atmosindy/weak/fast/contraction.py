"""Contract a product with one banded matrix per axis of space, sharing what its integrals have in common."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from atmosindy.terms.banded import Banded, Call
from atmosindy.weak.bump import Kernel, Kernels
from atmosindy.weak.fast.scratch import Scratch

Matrices = Callable[[int, tuple[Kernel, ...]], Banded]  # (axis, kernels) → the matrices, stacked

# Writing one intermediate value and reading it back costs about as much as this many multiply-adds.
STORE_COST = 40
ROWS_PER_BLOCK = 9  # of a banded matrix, roughly


def choose_order(
    wanted: Collection[Collection[Kernels]],
    lengths: Sequence[int],
    counts: Sequence[int],
    widths: Sequence[int],
) -> tuple[int, ...]:
    """The cheapest order of axes: in short, first the axis that shrinks the data most."""

    def cost(order: tuple[int, ...]) -> float:
        total, size = 0.0, float(math.prod(lengths))
        for depth, axis in enumerate(order, start=1):
            size *= counts[axis] / lengths[axis]
            results = sum(len({tuple(k[a] for a in order[:depth]) for k in all_}) for all_ in wanted)
            span = min(lengths[axis], widths[axis] + ROWS_PER_BLOCK * lengths[axis] / counts[axis])
            total += results * size * (span + STORE_COST) * (1.5 if axis == len(lengths) - 1 else 1)
        return total

    return min(itertools.permutations(range(len(lengths))), key=cost)


@dataclass(frozen=True)
class Contraction:
    """One stack of matrices along an axis, and what follows each: at the end, an integral's number."""

    axis: int
    stack: Banded
    branches: list[Plan]


Plan = list[Contraction] | int


def plan_contraction(wanted: Mapping[Kernels, int], order: Sequence[int], matrices: Matrices) -> Plan:
    if not order:
        return next(iter(wanted.values()))
    axis, groups = order[0], defaultdict[Kernel, dict[Kernels, int]](dict)
    for kernels in sorted(wanted, key=lambda k: k[axis]):
        groups[kernels[axis]][kernels] = wanted[kernels]
    # Stacked matrices read the data once, but interleave their results. The last ones are wanted apart.
    stacks = [tuple(groups)] if order[1:] else [(kernel,) for kernel in groups]
    return [
        Contraction(
            axis, matrices(axis, stack), [plan_contraction(groups[k], order[1:], matrices) for k in stack]
        )
        for stack in stacks
    ]


def bind(plan: Plan, values: np.ndarray, integrals: np.ndarray, scratch: Scratch) -> Iterator[Call]:
    """The calls that contract `values` (frame, space...) into `integrals` (number, frame, window...)."""
    if isinstance(plan, int):
        yield partial(np.copyto, integrals[plan], values)
        return
    for step in plan:
        axis = step.axis + 1
        if isinstance(number := step.branches[0], int):
            yield from step.stack.calls(values, axis, integrals[number])
            continue
        stacked = scratch.empty(step.stack.shape_after(values, axis), values.dtype)
        yield from step.stack.calls(values, axis, stacked)
        for index, branch in enumerate(step.branches):
            own = stacked[(slice(None),) * axis + (slice(index, None, len(step.branches)),)]
            # Interleaved rows can be contracted in place only along the very next axis.
            if not own.flags.c_contiguous and not (isinstance(branch, list) and branch[0].axis == axis):
                interleaved, own = own, scratch.empty(own.shape, own.dtype)
                yield partial(np.copyto, own, interleaved)
            yield from bind(branch, own, integrals, scratch)


class Contractor:
    """Contracts the products of slabs of one shape, through arrays of its own.

    The calls are bound once, so that a slab costs little Python, during which other threads would wait.
    """

    def __init__(
        self, plans: Sequence[Plan], product: np.ndarray, integrals: np.ndarray, scratch: Scratch
    ) -> None:
        self.product, self.integrals, self.calls = product, integrals, []
        start = end = scratch.top
        for plan in plans:  # They take turns with the same memory.
            scratch.top = start
            self.calls.append(list(bind(plan, product, integrals, scratch)))
            end = max(end, scratch.top)
        scratch.top = self.end = end

    def __call__(self, factors: Sequence[Sequence[np.ndarray]]) -> np.ndarray:
        """The integrals of each list's product, until the next call."""
        product = self.product
        for (first, *others), calls in zip(factors, self.calls, strict=True):
            if not others:
                product[...] = first
            for other in others:
                first = np.multiply(first, other, product)
            for call in calls:
                call()
        return self.integrals
