"""What is to be integrated on one trajectory, for one equation or several at once."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from atmosindy.grids.grid import Grid
from atmosindy.grids.trajectory import Trajectory
from atmosindy.noise.gaussian import Noise
from atmosindy.terms.algebra import Atom, Expression, Monomial, Observed, Pressure, Stencil, atoms_within
from atmosindy.terms.pointwise import reach
from atmosindy.terms.stencils import half_width
from atmosindy.weak.bump import Kernel, Kernels, spread
from atmosindy.weak.layers import Layers
from atmosindy.weak.tiles import Tile, plan_tiles
from atmosindy.weak.windows import Layout


def level_margin(grid: Grid, expressions: Sequence[Expression]) -> int:
    """How many levels beyond its own a fit's stencils may read. At an end they are all on one side."""
    if grid.levels is None:
        return 0
    role = grid.levels.role
    orders = [
        a.order for one in expressions for a in one.atoms() if isinstance(a, Stencil) and a.role == role
    ]
    nested = math.ceil(max(reach(one, role) for one in expressions) / half_width(1))
    outermost = grid.fitted.start == 0 or grid.fitted.stop == len(grid.levels)
    return (
        nested * ((max(orders, default=0) + 1) // 2) * (2 if outermost or max(orders, default=0) > 2 else 1)
    )


class Shape(NamedTuple):
    """A factor on a column that depends on each window's level or latitude."""

    along: str
    positions: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class ColumnSet:
    """The columns of one equation. A hole costs it only the windows in which its own fields are missing."""

    expressions: Sequence[Expression]
    layers: Layers
    shapes: Mapping[int, Shape] = field(default_factory=dict)

    @cached_property
    def atoms(self) -> set[Atom]:
        return {atom for expression in self.expressions for atom in expression.atoms()}

    def beside(self, grid: Grid) -> set[Atom]:
        """The atoms that are also needed on neighbouring levels."""
        vertical = [a for a in self.atoms if isinstance(a, Stencil) and a.role not in grid.roles]
        return {atom for stencil in vertical for atom in atoms_within(stencil.of)}


class Part(NamedTuple):
    """The pieces of an expression that are alike in time and across levels, and so add up frame by frame."""

    expression: int
    in_time: Kernel
    vertical_order: int
    vertical_error: bool
    pressure_power: float


Summand = tuple[Monomial, Kernels, float]


@dataclass(frozen=True, eq=False)
class WeakForm:
    """`noise` describes that of each variable, which then gains imaginary noise of the same kind."""

    trajectory: Trajectory
    layout: Layout
    sets: Sequence[ColumnSet]
    noise: Mapping[str, Noise] = field(default_factory=dict)
    seed: tuple[int, ...] = (0,)

    @property
    def grid(self) -> Grid:
        return self.trajectory.grid

    @cached_property
    def expressions(self) -> dict[Expression, int]:
        """Numbered, each once."""
        distinct = dict.fromkeys(expression for one in self.sets for expression in one.expressions)
        return {expression: number for number, expression in enumerate(distinct)}

    @cached_property
    def variables(self) -> list[str]:
        """In order of first use, which renaming them in a file does not change."""
        return list({name: None for expression in self.expressions for name in expression.variables()})

    @cached_property
    def halos(self) -> list[int]:
        return [max(reach(expression, role) for expression in self.expressions) for role in self.grid.roles]

    @cached_property
    def levels(self) -> range:
        used = [one.layers.used for one in self.sets]
        return range(min(one.start for one in used), max(one.stop for one in used))

    @cached_property
    def reads(self) -> dict[str, range]:
        """The levels to read of each variable."""
        vertical, levels = self.grid.levels, self.levels
        beside = {atom for one in self.sets for atom in one.beside(self.grid)}
        margin = level_margin(self.grid, list(self.expressions))
        wide = range(max(levels.start - margin, 0), min(levels.stop + margin, len(vertical or [0])))
        reads = {name: wide if Observed(name) in beside else levels for name in self.variables}
        return reads | {one.spread: wide for one in self.noise.values() if one.spread}

    @cached_property
    def parts(self) -> dict[Part, list[Summand]]:
        grid, parts = self.grid, defaultdict(list)
        vertical = grid.levels.role if grid.levels else ""
        for expression, number in self.expressions.items():
            for piece, weight in expression.pieces:
                in_time, *in_space = (
                    Kernel(
                        piece.order(role),
                        *((piece.cos + grid.geometry.area.cos, piece.sin) if role == "y" else (0, 0)),
                        alternating=role == piece.alternating,
                    )
                    for role in grid.roles
                )
                by_level = [atom for atom in piece.monomial if isinstance(atom, Pressure) and vertical]
                monomial = tuple(atom for atom in piece.monomial if atom not in by_level)
                part = Part(
                    number,
                    in_time,
                    piece.order(vertical),
                    piece.alternating == (vertical or None),
                    sum(atom.power for atom in by_level),
                )
                parts[part].append((monomial, tuple(in_space), weight))
        return dict(parts)

    @cached_property
    def wanted(self) -> dict[Monomial, dict[Kernels, int]]:
        """The integrals over space, numbered. That of a constant is known without the data."""
        wanted: dict[Monomial, dict[Kernels, int]] = {}
        numbers = itertools.count()
        for monomial, kernels, _ in itertools.chain(*self.parts.values()):
            if monomial and kernels not in wanted.setdefault(monomial, {}):
                wanted[monomial][kernels] = next(numbers)
        return wanted

    @property
    def integrals(self) -> int:
        return sum(map(len, self.wanted.values()))

    @property
    def independent(self) -> list[float]:
        """How many independent windows each axis is worth. Neighbouring levels add none.

        Rows d apart correlate as exp(−d²/4s²) for a bump of spread s, whose square sums to √(2π) s.
        """
        colours = next((one.widths for one in self.noise.values() if one.widths), [0.0] * len(self.layout))
        lengths = (
            math.sqrt(2 * math.pi) * math.hypot(spread(windows.radius, windows.degree), colour)
            for windows, colour in zip(self.layout, colours, strict=True)
        )
        return [
            1 + (len(windows.centres) - 1) * min(1, windows.stride / max(length, 1))
            for windows, length in zip(self.layout, lengths, strict=True)
        ]

    def tiles(self) -> list[Tile]:
        width = 16 if self.noise else 8
        atoms = {atom for one in self.sets for atom in one.atoms}
        per_point = 2 * width * (len(atoms) + 3) + 16 * sum(map(len, self.reads.values()))
        per_frame = width * self.integrals * len(self.levels)
        per_window = 1.5 * width * max(len(one.expressions) * len(one.layers) for one in self.sets)
        return plan_tiles(self.layout, self.halos, per_point * (1 + 2 * self.halos[0]), per_frame, per_window)
