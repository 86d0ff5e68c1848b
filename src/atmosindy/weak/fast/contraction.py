"""Contract a product with one banded matrix per axis of space, sharing what its integrals have in common.

For example, ∂x(uv) and ∂x∂y(uv) share the contraction of uv along x. So the plan for a product is a tree,
with one axis at each depth and an integral at each leaf.
"""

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
# A banded matrix is applied in dense blocks of roughly this many rows, whose zeros are multiplied too.
ROWS_PER_BLOCK = 9
# A contraction along the last axis counts as this much dearer than one across whole rows.
LAST_AXIS_COST = 1.5


def choose_order(
    wanted: Collection[Collection[Kernels]],
    lengths: Sequence[int],
    counts: Sequence[int],
    widths: Sequence[int],
) -> tuple[int, ...]:
    """Return the cheapest order of the axes of space. In short, the one that shrinks the data most is first.

    Args:
        wanted: For each product, the kernels of each of its integrals.
        lengths: The number of samples along each axis.
        counts: The number of windows along each axis.
        widths: The number of samples in a window along each axis.
    """

    def distinct_results(axes: tuple[int, ...]) -> int:
        count = 0
        for integrals in wanted:
            count += len({tuple(kernels[axis] for axis in axes) for kernels in integrals})
        return count

    def cost(order: tuple[int, ...]) -> float:
        total = 0.0
        result_size = float(math.prod(lengths))
        for depth, axis in enumerate(order, start=1):
            result_size *= counts[axis] / lengths[axis]
            block_width = min(lengths[axis], widths[axis] + ROWS_PER_BLOCK * lengths[axis] / counts[axis])
            axis_cost = distinct_results(order[:depth]) * result_size * (block_width + STORE_COST)
            if axis == len(lengths) - 1:
                axis_cost *= LAST_AXIS_COST
            total += axis_cost
        return total

    return min(itertools.permutations(range(len(lengths))), key=cost)


@dataclass(frozen=True)
class Contraction:
    """A node in the tree of a plan.

    Attributes:
        axis: The axis of space to contract.
        stack: The matrices to apply along it.
        branches: What to do with the result of each matrix.
    """

    axis: int
    stack: Banded
    branches: list[Plan]


# The contractions that come next or, when no axis is left, the number of the finished integral.
Plan = list[Contraction] | int


def plan_contraction(wanted: Mapping[Kernels, int], order: Sequence[int], matrices: Matrices) -> Plan:
    """Return the tree of contractions that gives all the integrals of one product.

    Args:
        wanted: The number of each integral, by its kernels.
        order: The axes that remain, in the order in which to contract them.
        matrices: A function that gives the stacked matrices for an axis and some kernels.
    """
    if not order:
        return next(iter(wanted.values()))
    axis, *later_axes = order
    by_kernel: dict[Kernel, dict[Kernels, int]] = defaultdict(dict)
    for kernels in sorted(wanted, key=lambda kernels: kernels[axis]):
        by_kernel[kernels[axis]][kernels] = wanted[kernels]
    # Stacked matrices read the data once, but interleave their results. The last ones are wanted apart.
    if later_axes:
        stacks = [tuple(by_kernel)]
    else:
        stacks = [(kernel,) for kernel in by_kernel]
    contractions = []
    for stack in stacks:
        branches = [plan_contraction(by_kernel[kernel], later_axes, matrices) for kernel in stack]
        contractions.append(Contraction(axis, matrices(axis, stack), branches))
    return contractions


def bind(plan: Plan, values: np.ndarray, integrals: np.ndarray, scratch: Scratch) -> Iterator[Call]:
    """Yield the calls that carry out a plan. They can be repeated whenever `values` has been refilled.

    Args:
        plan: The contractions.
        values: The array that the calls read, as (frame, space...).
        integrals: The array that they write into, as (integral, frame, window...).
        scratch: Memory for the intermediate results.
    """
    if isinstance(plan, int):
        yield partial(np.copyto, integrals[plan], values)
        return
    for contraction in plan:
        array_axis = contraction.axis + 1  # Frames come first.
        first_branch = contraction.branches[0]
        if isinstance(first_branch, int):
            yield from contraction.stack.calls(values, array_axis, integrals[first_branch])
            continue
        stacked = scratch.empty(contraction.stack.shape_after(values, array_axis), values.dtype)
        yield from contraction.stack.calls(values, array_axis, stacked)
        earlier_axes = (slice(None),) * array_axis
        for index, branch in enumerate(contraction.branches):
            result = stacked[(*earlier_axes, slice(index, None, len(contraction.branches)))]
            # Interleaved rows can be contracted where they lie only along the very next axis.
            along_next_axis = isinstance(branch, list) and branch[0].axis == contraction.axis + 1
            if not result.flags.c_contiguous and not along_next_axis:
                contiguous = scratch.empty(result.shape, result.dtype)
                yield partial(np.copyto, contiguous, result)
                result = contiguous
            yield from bind(branch, result, integrals, scratch)


class Contractor:
    """Contracts the products of slabs of one shape, through fixed arrays.

    The calls are bound once, so that a slab costs little Python, during which other threads would wait.

    Args:
        plans: The plan for each product.
        product: A buffer (frame, space...) into which each product is written in turn.
        integrals: A buffer (integral, frame, window...) into which the results are written.
        scratch: Memory for the intermediate results. The contractor uses it up to `end`.
    """

    def __init__(
        self, plans: Sequence[Plan], product: np.ndarray, integrals: np.ndarray, scratch: Scratch
    ) -> None:
        self.product = product
        self.integrals = integrals
        self.calls = []
        start = scratch.top
        self.end = start
        for plan in plans:  # They take turns with the same memory.
            scratch.top = start
            self.calls.append(list(bind(plan, product, integrals, scratch)))
            self.end = max(self.end, scratch.top)
        scratch.top = self.end

    def __call__(self, factors: Sequence[Sequence[np.ndarray]]) -> np.ndarray:
        """Return the integrals of some products, in a buffer that the next call overwrites.

        Args:
            factors: For each plan, the arrays whose product it contracts.
        """
        product = self.product
        for (first, *others), calls in zip(factors, self.calls, strict=True):
            if not others:
                product[...] = first
            so_far = first
            for factor in others:
                so_far = np.multiply(so_far, factor, product)
            for call in calls:
                call()
        return self.integrals
