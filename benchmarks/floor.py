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


def form_of(equation: Equation, fields: Fields) -> WeakForm:
    """What the fit assembled, with the left-hand side first."""
    trajectory = load(fields, Region.picked(equation.settings)).trajectories[0]
    expressions = list(
        map(Vocabulary(trajectory).expand, [equation.lhs, *(one.name for one in equation.candidates)])
    )
    (layout,) = choose_layouts(
        [trajectory], expressions[0], expressions, WindowSizes.picked(equation.settings)
    )
    return WeakForm(trajectory, layout, [ColumnSet(expressions, choose_layers(trajectory.grid, expressions))])


def floor_seconds(form: WeakForm) -> dict[str, float]:
    """On one core: the arithmetic at the rate of a large matrix product, and one read of the data."""
    square, long = np.ones((1500, 1500)), np.ones(2**26)
    flops_per_second = 2 * len(square) ** 3 / fastest(lambda: square @ square)
    bytes_per_second = long.nbytes / fastest(lambda: long @ long)

    (frames, *lengths), (steps, *counts) = form.grid.shape, [len(windows.centres) for windows in form.layout]
    span, *widths = [2 * windows.radius + 1 for windows in form.layout]
    wanted = list(form.wanted.values())
    order = choose_order(wanted, lengths, counts, widths)
    size = float(frames * math.prod(lengths))
    atoms = {atom for one in form.sets for atom in one.atoms}
    stencils = sum(2 * (2 * half_width(atom.order) + 1) for atom in atoms if isinstance(atom, Stencil))
    derived = sum(2 * len(atom.definition.pieces) for atom in atoms if isinstance(atom, Derived))
    flops = size * (stencils + derived + sum(len(monomial) - 1 for monomial in form.wanted))
    for depth, axis in enumerate(order, start=1):
        size *= counts[axis] / lengths[axis]
        shared = sum(len({tuple(k[a] for a in order[:depth]) for k in kernels}) for kernels in wanted)
        flops += 2 * shared * size * widths[axis]
    # Time, and QR.
    flops += 2 * steps * math.prod(counts) * (span * len(form.parts) + len(form.expressions) ** 2)
    read = 8 * frames * math.prod(lengths) * len(form.variables)
    return {
        "gflop": flops / 1e9,
        "gflops": flops_per_second / 1e9,
        "arithmetic_seconds": flops / flops_per_second,
        "gigabytes": read / 1e9,
        "bandwidth": bytes_per_second / 1e9,
        "memory_seconds": read / bytes_per_second,
    }
