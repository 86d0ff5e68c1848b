"""The pieces that make a fit fast, each against the plain way to do the same."""

import itertools
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from atmosindy.noise.estimation import _differences
from atmosindy.regression.mstls import Loss, mstls
from atmosindy.runtime.threads import thread_map
from atmosindy.terms import banded
from atmosindy.terms.banded import Banded, Pace
from atmosindy.weak.bump import Kernel
from atmosindy.weak.fast import factors, scratch
from atmosindy.weak.fast.contraction import Contractor, plan_contraction


def dense(matrices, length):
    """Rows in the order of the product."""
    count, rows, width = matrices.weights.shape
    full = np.zeros((rows, count, length))
    for row, start in enumerate(matrices.starts):
        full[row, :, start : start + width] = matrices.weights[:, row]
    return full.reshape(-1, length)


def along(matrix, values, axis):
    return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)


def draw(rng, shape, dtype):
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if dtype is complex else values


@given(
    steps=st.one_of(
        st.lists(st.integers(0, 6), min_size=1, max_size=40),
        st.builds(lambda stride, rows: [stride] * rows, st.integers(1, 6), st.integers(1, 40)),
    ),
    count=st.integers(1, 3),
    width=st.integers(1, 12),
    zero_ends=st.booleans(),
    axis=st.integers(0, 2),
    dtype=st.sampled_from([float, complex]),
    pace=st.sampled_from([Pace(2, 2), Pace(4, 6)]),
)
def test_a_banded_product_is_the_dense_one(steps, count, width, zero_ends, axis, dtype, pace):
    rng, starts = np.random.default_rng(0), np.cumsum(steps)
    weights = rng.standard_normal((count, len(starts), width))
    weights[..., [0, -1]] *= not zero_ends
    matrices, shape = Banded(starts, weights), [3, 4, 5]
    shape[axis] = starts[-1] + width
    values = draw(rng, shape, dtype)
    with pytest.MonkeyPatch.context() as patch:  # Each processor gets only one of the paces.
        patch.setattr(banded, "_pace_across_rows", lambda: pace)
        found = matrices.apply(values, axis)
    np.testing.assert_allclose(found, along(dense(matrices, shape[axis]), values, axis), atol=1e-12)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("lengths", [(), (13,), (13, 11), (9, 5, 12), (9, 13, 5)])
def test_bound_contractions_follow_new_data_in_every_order_of_axes(lengths, dtype):
    rng, axes = np.random.default_rng(1), range(len(lengths))
    starts = [np.arange(0, length - 4, 2) for length in lengths]
    weights = [rng.standard_normal((3, len(own), 5)) for own in starts]

    def matrices(axis, kernels):
        return Banded(starts[axis], weights[axis][[kernel.order for kernel in kernels]])

    every = itertools.product(map(Kernel, range(3)), repeat=len(lengths))
    wanted = [kernels for kernels in every if sum(kernel.order for kernel in kernels) <= 2]
    for order in itertools.permutations(axes):
        plans = [
            plan_contraction({one: first + n for n, one in enumerate(wanted)}, order, matrices)
            for first in (0, len(wanted))
        ]
        integrals = np.empty((2 * len(wanted), 3, *map(len, starts)), dtype)
        contractor = Contractor(plans, np.empty((3, *lengths), dtype), integrals, scratch.Scratch())
        for a, b in draw(rng, (2, 2, 3, *lengths), dtype):
            found = contractor([[a], [a, b, b]])
            for own, (values, kernels) in zip(found, itertools.product([a, a * b * b], wanted), strict=True):
                for axis, kernel in enumerate(kernels):
                    values = along(dense(matrices(axis, [kernel]), lengths[axis]), values, axis + 1)
                np.testing.assert_allclose(own, values, atol=1e-10)


def test_scratch_arrays_never_overlap_and_are_used_again(monkeypatch):
    monkeypatch.setattr(scratch, "ARENA_BYTES", 1024)
    room, sizes = scratch.Scratch(), [3, 100, 40, 500, 1, 127]
    first = [room.empty((size,), np.dtype(float)) for size in sizes]
    assert not any(np.shares_memory(*pair) for pair in itertools.combinations(first, 2))
    room.top = (0, 0)
    assert all(np.shares_memory(one, room.empty(one.shape, one.dtype)) for one in first)


@given(sizes=st.lists(st.integers(1, 70), min_size=1, max_size=9), dtype=st.sampled_from([float, complex]))
def test_reduced_rows_keep_the_moments_of_each_group(sizes, dtype):
    rng = np.random.default_rng(2)
    values = draw(rng, (6, sum(sizes)), dtype)
    groups = np.split(rng.permutation(sum(sizes)), np.cumsum(sizes)[:-1])
    with pytest.MonkeyPatch.context() as patch, thread_map(2) as run:
        patch.setattr(factors, "ROWS_PER_FACTOR", 16)
        patch.setattr(factors, "COLUMNS_PER_CALL", 20)
        reduced = factors.reduce_rows(values, groups, run)
    for members, (factor, noise) in zip(groups, reduced, strict=True):
        rows = np.vstack([values[:, members], np.ones(len(members))])
        assert len(factor) == min(len(members), 7)
        np.testing.assert_allclose(factor.T @ factor, rows.real @ rows.real.T, atol=1e-11)
        if dtype is complex:
            np.testing.assert_allclose(noise, rows.imag @ rows.imag.T, atol=1e-11)
        else:
            assert noise is None


def test_problems_thresholded_together_get_what_each_would_alone():
    rng, losses = np.random.default_rng(3), []
    for share in np.linspace(0.1, 0.9, 12):
        columns = rng.standard_normal((60, 9)) + rng.standard_normal((60, 1))
        left = columns @ (rng.standard_normal(9) * (rng.random(9) < share)) + 0.1 * rng.standard_normal(60)
        both = np.column_stack([columns, left])
        losses.append(Loss(both.T @ both, 1 / 9))
    together = mstls(losses)
    assert len({one.active for one in together}) > 6
    for loss, ours in zip(losses, together, strict=True):
        (alone,) = mstls([loss])
        assert (ours.active, ours.threshold) == (alone.active, alone.threshold)
        np.testing.assert_allclose(ours.losses, alone.losses, atol=1e-12)


@given(orders=st.lists(st.integers(0, 4), min_size=1, max_size=4))
def test_flat_differences_are_those_along_each_axis(orders):
    expected = values = np.random.default_rng(4).standard_normal([5, 8, 6, 7][: len(orders)]).T
    for axis, order in enumerate(orders):
        expected = np.diff(expected, order, axis)
    np.testing.assert_array_equal(_differences(values, orders), expected)


@pytest.mark.parametrize("threads", [1, 2, 3])
def test_the_map_keeps_its_order_on_as_many_threads_as_asked(threads):
    everyone = threading.Barrier(threads, timeout=30)

    def square(number):
        everyone.wait()
        return number**2, threading.get_ident()

    with thread_map(threads) as run:
        squares, workers = zip(*run(square, range(12)), strict=True)
    assert squares == tuple(number**2 for number in range(12))
    assert len(set(workers)) == threads


@pytest.mark.parametrize("in_the_caller", [True, False])
def test_an_error_on_any_thread_reaches_the_caller(in_the_caller):
    both, caller = threading.Barrier(2, timeout=30), threading.get_ident()

    def work(_):
        both.wait()
        if (threading.get_ident() == caller) == in_the_caller:
            raise ZeroDivisionError

    with thread_map(2) as run, pytest.raises(ZeroDivisionError):
        run(work, range(2))
