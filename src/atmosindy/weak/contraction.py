"""Contract monomials with one banded matrix per axis, sharing work and staying in cache."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from atmosindy.runtime.threads import Map
from atmosindy.terms.algebra import Atom, Monomial
from atmosindy.terms.banded import ROWS_PER_BLOCK, Banded, around
from atmosindy.weak.kernels import Kernel

Kernels = tuple[Kernel, ...]  # one for each axis
Wanted = Mapping[Monomial, Sequence[Kernels]]
Matrices = Callable[[int, tuple[Kernel, ...]], Banded]  # (axis, kernels) → the matrices, stacked

CHUNK_BYTES = 1280 * 2**10
TASKS = 8
# Writing one intermediate value and reading it back costs about as much as this many multiply-adds.
STORE_COST = 40


def choose_order(
    wanted: Wanted, lengths: Sequence[int], counts: Sequence[int], widths: Sequence[int]
) -> tuple[int, ...]:
    """The cheapest order of axes: in short, first the axis that shrinks the data most."""

    def cost(order: tuple[int, ...]) -> float:
        total, size = 0.0, float(math.prod(lengths))
        for depth, axis in enumerate(order, start=1):
            size *= counts[axis] / lengths[axis]
            results = sum(len({tuple(k[a] for a in order[:depth]) for k in all_}) for all_ in wanted.values())
            span = min(lengths[axis], widths[axis] + ROWS_PER_BLOCK * lengths[axis] / counts[axis])
            total += results * size * (span + STORE_COST)
        return total

    return min(itertools.permutations(range(len(lengths))), key=cost)


def contract(
    wanted: Wanted, atoms: Mapping[Atom, np.ndarray], matrices: Matrices, order: Sequence[int], run: Map
) -> dict[tuple[Monomial, Kernels], np.ndarray]:
    """Every wanted integral, as an array with one entry per window."""
    first, *rest = order
    example = next(iter(atoms.values()))
    dtype = np.result_type(*atoms.values())
    branches = {monomial: _branches(kernels, first) for monomial, kernels in wanted.items()}
    stacks = {monomial: matrices(first, tuple(branch)) for monomial, branch in branches.items()}
    partial = {
        monomial: np.empty((*example.shape[:first], stack.rows, *example.shape[first + 1 :]), dtype)
        for monomial, stack in stacks.items()
    }
    sources = {atom: around(values, first) for atom, values in atoms.items()}
    targets = {monomial: around(values, first) for monomial, values in partial.items()}
    # These are packed chunk by chunk, because rows a whole frame apart collide in the cache.
    reused = [atom for atom in atoms if sum(atom in monomial for monomial in wanted) > 2]

    def first_stage(chunks: list[tuple[slice, slice, slice]]) -> None:
        # A product is formed in a small buffer and contracted at once, so it never reaches memory.
        buffers = np.empty((len(reused) + 1, around(example, first)[chunks[0]].size), dtype)
        for chunk in chunks:
            shape = around(example, first)[chunk].shape
            scratch, *copies = buffers[:, : math.prod(shape)].reshape(-1, *shape)
            factors = {atom: values[chunk] for atom, values in sources.items()}
            for atom, copy in zip(reused, copies, strict=True):
                copy[...] = factors[atom]
                factors[atom] = copy
            for monomial, stack in stacks.items():
                product = factors[monomial[0]]
                for atom in monomial[1:]:
                    product = np.multiply(product, factors[atom], out=scratch)
                stack.multiply(product.astype(dtype, copy=False), targets[monomial][chunk])

    chunks = _chunks(around(example, first).shape, CHUNK_BYTES // dtype.itemsize)
    share = math.ceil(len(chunks) / TASKS)
    run(first_stage, [chunks[start : start + share] for start in range(0, len(chunks), share)])
    targets.clear()

    def descend(
        values: np.ndarray, axis: int, branch: dict[Kernel, list[Kernels]], rest: Sequence[int]
    ) -> Iterator[tuple[Kernels, np.ndarray]]:
        for index, kernels in enumerate(branch.values()):
            part = values[(slice(None),) * axis + (slice(index, None, len(branch)),)]
            if rest:
                below = _branches(kernels, rest[0])
                yield from descend(
                    matrices(rest[0], tuple(below)).apply(part, rest[0]), rest[0], below, rest[1:]
                )
            else:
                yield kernels[0], part

    def later_stages(monomial: Monomial) -> dict[tuple[Monomial, Kernels], np.ndarray]:
        return {
            (monomial, k): values
            for k, values in descend(partial.pop(monomial), first, branches[monomial], rest)
        }

    return {key: values for results in run(later_stages, list(wanted)) for key, values in results.items()}


def _branches(kernels: Sequence[Kernels], axis: int) -> dict[Kernel, list[Kernels]]:
    """Group integrals by their matrix along one axis: each group shares that contraction."""
    groups = defaultdict(list)
    for one in sorted(kernels, key=lambda k: k[axis]):
        groups[one[axis]].append(one)
    return groups


def _chunks(shape: tuple[int, ...], points: int) -> list[tuple[slice, slice, slice]]:
    before, length, after = shape
    columns = min(after, max(64, points // length))
    rows = max(1, points // (length * columns))
    return [
        (slice(row, row + rows), slice(None), slice(column, column + columns))
        for row in range(0, before, rows)
        for column in range(0, after, columns)
    ]
