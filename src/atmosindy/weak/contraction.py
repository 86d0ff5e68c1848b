"""Contract a product with one banded matrix per axis of space, sharing what its integrals have in common."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from atmosindy.terms.banded import ROWS_PER_BLOCK, Banded
from atmosindy.weak.kernels import Kernel

Kernels = tuple[Kernel, ...]  # one for each axis of space
Matrices = Callable[[int, tuple[Kernel, ...]], Banded]  # (axis, kernels) → the matrices, stacked

# Writing one intermediate value and reading it back costs about as much as this many multiply-adds.
STORE_COST = 40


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
    """A tree: one stack of matrices along an axis, and what follows each. A leaf is an integral's kernels."""

    axis: int
    stack: Banded
    branches: list[Contraction | Kernels]


def plan_contraction(
    wanted: Sequence[Kernels], order: Sequence[int], matrices: Matrices
) -> Contraction | Kernels:
    if not order:
        return wanted[0]
    groups = defaultdict(list)
    for kernels in sorted(wanted, key=lambda k: k[order[0]]):
        groups[kernels[order[0]]].append(kernels)
    branches = [plan_contraction(group, order[1:], matrices) for group in groups.values()]
    return Contraction(order[0], matrices(order[0], tuple(groups)), branches)


def contract(
    values: np.ndarray, plan: Contraction | Kernels, empty: Callable[..., np.ndarray]
) -> Iterator[tuple[Kernels, np.ndarray]]:
    """`values` is (frame, space...). Each integral comes out as (frame, window along each axis...)."""
    if not isinstance(plan, Contraction):
        yield plan, values
        return
    stacked = plan.stack.apply(values, plan.axis + 1, empty)
    for index, branch in enumerate(plan.branches):
        own = (slice(None),) * (plan.axis + 1) + (slice(index, None, len(plan.branches)),)
        yield from contract(stacked[own], branch, empty)
