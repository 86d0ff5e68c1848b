"""The least time that an assembly could take on this machine."""

from __future__ import annotations

import math

import numpy as np

from atmosindy.discovery.widths.first_guess import choose_layouts
from atmosindy.equation import Equation
from atmosindy.io.loading import Fields, load
from atmosindy.settings.fit import Region, WindowSizes
from atmosindy.terms.algebra import Derived, Stencil
from atmosindy.terms.stencils import half_width
from atmosindy.terms.vocabulary import Vocabulary
from atmosindy.weak.fast.contraction import choose_order
from atmosindy.weak.form import ColumnSet, WeakForm
from atmosindy.weak.layers import choose_layers
from benchmarks.measuring import fastest

MATRIX_SIZE = 1500  # Large enough that a matrix product is limited by arithmetic, and not by memory.
VECTOR_LENGTH = 2**26  # Half a gigabyte, so that a dot product is limited by memory, and not by a cache.
BYTES_PER_VALUE = 8  # double precision


def form_of(equation: Equation, fields: Fields) -> WeakForm:
    """Rebuild the weak form that a fit assembled, with the left-hand side as its first column.

    Args:
        equation: The result of the fit.
        fields: The data that it was fitted to.
    """
    trajectory = load(fields, Region.picked(equation.settings)).trajectories[0]
    vocabulary = Vocabulary(trajectory)
    names = [equation.lhs, *(candidate.name for candidate in equation.candidates)]
    expressions = [vocabulary.expand(name) for name in names]
    (layout,) = choose_layouts(
        [trajectory], expressions[0], expressions, WindowSizes.picked(equation.settings)
    )
    return WeakForm(trajectory, layout, [ColumnSet(expressions, choose_layers(trajectory.grid, expressions))])


def _operations_per_point(form: WeakForm) -> int:
    """Count the operations that form the integrands at one grid point."""
    atoms: set[object] = set()
    for column_set in form.sets:
        atoms.update(column_set.atoms)
    # Each weight of a stencil, and each piece of a derived field, takes a multiplication and an addition.
    stencils = sum(2 * (2 * half_width(atom.order) + 1) for atom in atoms if isinstance(atom, Stencil))
    derived = sum(2 * len(atom.definition.pieces) for atom in atoms if isinstance(atom, Derived))
    products = sum(len(monomial) - 1 for monomial in form.wanted)
    return stencils + derived + products


def _operations(form: WeakForm) -> float:
    """Count the floating-point operations of the whole assembly."""
    frames, *lengths = form.grid.shape
    centres_in_time, *centres = [len(windows.centres) for windows in form.layout]
    width_in_time, *widths = [2 * windows.radius + 1 for windows in form.layout]
    points = float(frames * math.prod(lengths))
    operations = points * _operations_per_point(form)

    # The axes of space are integrated one at a time, and each shrinks from its points to its centres.
    kernels_by_monomial = list(form.wanted.values())
    order = choose_order(kernels_by_monomial, lengths, centres, widths)
    for depth, axis in enumerate(order, start=1):
        points *= centres[axis] / lengths[axis]
        # Integrals of one monomial share their work while their kernels agree on the axes done so far.
        axes_done = order[:depth]
        partial_integrals = 0
        for kernels in kernels_by_monomial:
            distinct = {tuple(kernel[done] for done in axes_done) for kernel in kernels}
            partial_integrals += len(distinct)
        operations += 2 * partial_integrals * points * widths[axis]

    query_points = centres_in_time * math.prod(centres)
    time_integration = 2 * query_points * width_in_time * len(form.parts)
    qr_factorisation = 2 * query_points * len(form.expressions) ** 2
    return operations + time_integration + qr_factorisation


def floor_seconds(form: WeakForm) -> dict[str, float]:
    """Compute two lower bounds on the time of an assembly. The caller must limit BLAS to one core.

    One is its arithmetic at the rate of a large matrix product. The other is one read of its data.

    Args:
        form: The weak form to assemble.

    Returns:
        For each bound, the amount of work, this machine's rate, and the seconds that follow from them.
    """
    matrix = np.ones((MATRIX_SIZE, MATRIX_SIZE))
    vector = np.ones(VECTOR_LENGTH)
    flops_per_second = 2 * MATRIX_SIZE**3 / fastest(lambda: matrix @ matrix)
    bytes_per_second = vector.nbytes / fastest(lambda: vector @ vector)
    flops = _operations(form)
    bytes_read = BYTES_PER_VALUE * math.prod(form.grid.shape) * len(form.variables)
    return {
        "gflop": flops / 1e9,
        "gflops": flops_per_second / 1e9,
        "arithmetic_seconds": flops / flops_per_second,
        "gigabytes": bytes_read / 1e9,
        "bandwidth": bytes_per_second / 1e9,
        "memory_seconds": bytes_read / bytes_per_second,
    }
