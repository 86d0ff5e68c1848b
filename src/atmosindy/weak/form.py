"""What is to be integrated on one trajectory, for one equation or several at once."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from atmosindy.grids.geometry import Geometry
from atmosindy.grids.grid import Grid
from atmosindy.grids.trajectory import Trajectory
from atmosindy.noise.gaussian import Noise
from atmosindy.terms.algebra import (
    Applied,
    Atom,
    Expression,
    Monomial,
    Observed,
    Piece,
    Pressure,
    Stencil,
    atoms_within,
)
from atmosindy.terms.chain_rule import along_grid
from atmosindy.terms.pointwise import reach
from atmosindy.terms.stencils import half_width
from atmosindy.weak.bump import Kernel, Kernels, spread
from atmosindy.weak.layers import Layers
from atmosindy.weak.tiles import Tile, plan_tiles
from atmosindy.weak.windows import Layout

# The reasons for which a window is dropped. Each is one bit, so that a frame can be marked with both.
MISSING = 1  # It touches a missing value.
UNDEFINED = 2  # It touches a value outside a function's domain, such as the logarithm of a negative number.

REAL_BYTES = 8
COMPLEX_BYTES = 16
SINGLE_ROUNDING = 2.0**-24  # the largest relative error of a number in single precision


def level_margin(grid: Grid, expressions: Sequence[Expression]) -> int:
    """Return how many levels beyond the fitted ones the vertical stencils may read.

    Args:
        grid: The grid, which says which levels are fitted.
        expressions: The terms of the fit.
    """
    if grid.levels is None:
        return 0
    role = grid.levels.role
    stencil_order = 0
    for expression in expressions:
        for atom in expression.atoms():
            if isinstance(atom, Stencil) and atom.role == role:
                stencil_order = max(stencil_order, atom.order)
    longest_reach = max(reach(expression, role) for expression in expressions)
    nested_stencils = math.ceil(longest_reach / half_width(1))
    margin = nested_stencils * ((stencil_order + 1) // 2)
    # At the top or the bottom, all the levels of a stencil lie on one side.
    at_an_end = grid.fitted.start == 0 or grid.fitted.stop == len(grid.levels)
    if at_an_end or stencil_order > 2:
        return 2 * margin
    return margin


@dataclass(frozen=True, eq=False)
class ColumnSet:
    """The columns of one equation, which loses only the windows in which its own fields are missing.

    Attributes:
        expressions: The term of each column.
        layers: The test functions across levels.
        is_along_grid: Whether the terms have been rewritten for the grid's own axes.
    """

    expressions: Sequence[Expression]
    layers: Layers
    is_along_grid: bool = False

    def on(self, geometry: Geometry) -> ColumnSet:
        """Return the same columns in terms of the axes of a grid with this `geometry`."""
        if self.is_along_grid:
            return self
        expressions = [along_grid(expression, geometry) for expression in self.expressions]
        return replace(self, expressions=expressions, is_along_grid=True)

    @cached_property
    def atoms(self) -> set[Atom]:
        """The pointwise quantities of which the columns are made."""
        atoms: set[Atom] = set()
        for expression in self.expressions:
            atoms.update(expression.atoms())
        return atoms

    def atoms_on_other_levels(self, grid: Grid) -> set[Atom]:
        """Return the atoms inside vertical stencils, which are also needed on neighbouring levels.

        Args:
            grid: The grid. A stencil along none of its axes is vertical.
        """
        atoms: set[Atom] = set()
        for atom in self.atoms:
            if isinstance(atom, Stencil) and atom.role not in grid.roles:
                atoms.update(atoms_within(atom.of))
        return atoms


@dataclass(frozen=True)
class Weighting:
    """How the noise in the left-hand side differs between windows. Rows are weighed by its inverse.

    Attributes:
        order_in_time: That of the left-hand side. On uneven times, its noise falls as that power of a
            window's duration.
        variance: The noise's variance at each point, if it follows the signal.
        least_variance: A floor on it, so that no window outweighs all the others.
    """

    order_in_time: int = 0
    variance: Expression | None = None
    least_variance: float = 0.0


class Part(NamedTuple):
    """The pieces of an expression that are alike in time and across levels, and so add up frame by frame.

    Attributes:
        expression: The expression's number in `WeakForm.expressions`.
        in_time: What the pieces are integrated against in time.
        vertical_order: The order of their derivative across levels.
        vertical_error: Whether the error of the rule across levels is wanted in place of the integral.
        pressure_power: The power of pressure that multiplies them, which is constant on each level.
    """

    expression: int
    in_time: Kernel
    vertical_order: int
    vertical_error: bool
    pressure_power: float


class Summand(NamedTuple):
    """One piece of a `Part`: `weight` × the integral over space of `monomial` against `kernels`."""

    monomial: Monomial
    kernels: Kernels
    weight: float


@dataclass(frozen=True, eq=False)
class WeakForm:
    """The integrals that some equations need on one trajectory.

    Attributes:
        trajectory: The data.
        layout: The windows along each axis, with time first.
        sets: The columns of each equation.
        noise: The noise of each variable. If it is given, each variable gains a fresh draw of the same kind
            as its imaginary part, from which the noise's effect on the columns is measured.
        seed: The seed of those draws.
        weighting: What each row is divided by, so that all have noise of one size.
        uncorrected: Noise that the data hold, but that gets no twin. It only says what precision they need.
    """

    trajectory: Trajectory
    layout: Layout
    sets: Sequence[ColumnSet]
    noise: Mapping[str, Noise] = field(default_factory=dict)
    seed: tuple[int, ...] = (0,)
    weighting: Weighting = field(default_factory=Weighting)
    uncorrected: Mapping[str, Noise] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "sets", [column_set.on(self.grid.geometry) for column_set in self.sets])

    @property
    def grid(self) -> Grid:
        """The trajectory's grid."""
        return self.trajectory.grid

    @cached_property
    def expressions(self) -> dict[Expression, int]:
        """A number for each distinct expression. Equations that share a term share its integrals."""
        numbers: dict[Expression, int] = {}
        for column_set in self.sets:
            for expression in column_set.expressions:
                numbers.setdefault(expression, len(numbers))
        if self.weighting.variance:
            numbers.setdefault(self.weighting.variance, len(numbers))
        return numbers

    @cached_property
    def variables(self) -> list[str]:
        """The variables in order of first use, which renaming them in a file does not change."""
        names: list[str] = []
        for expression in self.expressions:
            names.extend(expression.variables())
        return list(dict.fromkeys(names))

    @cached_property
    def halos(self) -> list[int]:
        """How many samples beyond a window the stencils read, along each axis."""
        return [max(reach(expression, role) for expression in self.expressions) for role in self.grid.roles]

    @cached_property
    def levels(self) -> range:
        """The levels that any equation integrates over."""
        start = min(column_set.layers.used.start for column_set in self.sets)
        stop = max(column_set.layers.used.stop for column_set in self.sets)
        return range(start, stop)

    @cached_property
    def levels_to_read(self) -> dict[str, range]:
        """The levels to read of each variable, with a margin for those inside vertical stencils."""
        level_count = len(self.grid.levels) if self.grid.levels else 1
        margin = level_margin(self.grid, list(self.expressions))
        with_margin = range(max(self.levels.start - margin, 0), min(self.levels.stop + margin, level_count))
        in_stencils: set[Atom] = set()
        for column_set in self.sets:
            in_stencils |= column_set.atoms_on_other_levels(self.grid)
        levels = {}
        for name in self.variables:
            levels[name] = with_margin if Observed(name) in in_stencils else self.levels
            if name in self.noise and self.noise[name].twin:
                levels[str(self.noise[name].twin)] = levels[name]
        for noise in self.noise.values():
            if noise.spread:
                levels[noise.spread] = with_margin
        return levels

    @cached_property
    def parts(self) -> dict[Part, list[Summand]]:
        """The pieces of every expression, gathered by how they are integrated in time and across levels."""
        vertical_role = self.grid.levels.role if self.grid.levels else ""
        parts = defaultdict(list)
        for expression, number in self.expressions.items():
            for piece, weight in expression.pieces:
                in_time, *in_space = (self._kernel(piece, role) for role in self.grid.roles)
                # Pressure is constant on a level, so it joins the weights across levels.
                pressures = []
                monomial = []
                for atom in piece.monomial:
                    if vertical_role and isinstance(atom, Pressure):
                        pressures.append(atom)
                    else:
                        monomial.append(atom)
                part = Part(
                    expression=number,
                    in_time=in_time,
                    vertical_order=piece.order(vertical_role),
                    vertical_error=vertical_role != "" and piece.alternating == vertical_role,
                    pressure_power=sum(pressure.power for pressure in pressures),
                )
                parts[part].append(Summand(tuple(monomial), tuple(in_space), weight))
        return dict(parts)

    def _kernel(self, piece: Piece, role: str) -> Kernel:
        """Return what a piece is integrated against along one axis. Latitude carries the element of area."""
        alternating = role == piece.alternating
        if role == "y":
            return Kernel(piece.order(role), piece.cos + self.grid.geometry.area.cos, piece.sin, alternating)
        return Kernel(piece.order(role), alternating=alternating)

    @cached_property
    def wanted(self) -> dict[Monomial, dict[Kernels, int]]:
        """A number for each distinct integral over space, by its monomial and then by its kernels."""
        wanted: dict[Monomial, dict[Kernels, int]] = {}
        numbers = itertools.count()
        for summands in self.parts.values():
            for summand in summands:
                if not summand.monomial:
                    continue  # The integral of a constant is known without the data.
                of_monomial = wanted.setdefault(summand.monomial, {})
                if summand.kernels not in of_monomial:
                    of_monomial[summand.kernels] = next(numbers)
        return wanted

    def single_precision_suffices(self, monomial: Monomial) -> bool:
        """Whether the rounding of a `monomial`, were it alike at every point, is below its noise's mean."""
        rounding = SINGLE_ROUNDING * math.sqrt(math.prod(self.grid.shape))
        variables = [atom.variable for atom in atoms_within(monomial) if isinstance(atom, Observed)]
        is_polynomial = not any(isinstance(atom, Applied) for atom in atoms_within(monomial))
        known = self.noise or self.uncorrected
        noises = [known[name] for name in variables if name in known]
        return is_polynomial and any(noise.sigma > rounding * noise.largest_value for noise in noises)

    @property
    def integral_count(self) -> int:
        """The number of distinct integrals over space."""
        return sum(map(len, self.wanted.values()))

    @property
    def independent(self) -> list[float]:
        """How many independent windows each axis is worth. Neighbouring levels add none.

        Rows d apart correlate as exp(−d²/4s²) for a bump of spread s, whose square sums to √(2π) s. The
        width of coloured noise adds to s in quadrature.
        """
        coloured = (noise.widths for noise in self.noise.values() if noise.widths)
        noise_widths = next(coloured, [0.0] * len(self.layout))
        counts = []
        for windows, noise_width in zip(self.layout, noise_widths, strict=True):
            total_spread = math.hypot(spread(windows.radius, windows.degree), noise_width)
            correlation_length = math.sqrt(2 * math.pi) * total_spread
            worth_of_each = min(1, windows.stride / max(correlation_length, 1))
            counts.append(1 + (len(windows.centres) - 1) * worth_of_each)
        return counts

    def tiles(self) -> list[Tile]:
        """Cut the windows into tiles, by an estimate of the memory that integrating over them takes."""
        value_bytes = COMPLEX_BYTES if self.noise else REAL_BYTES
        atoms: set[Atom] = set()
        for column_set in self.sets:
            atoms |= column_set.atoms
        # An array for each atom and three to work in, doubled to allow for intermediate results.
        working_bytes = 2 * value_bytes * (len(atoms) + 3)
        # One batch of frames is in use while the next is read.
        read_bytes = 2 * REAL_BYTES * sum(map(len, self.levels_to_read.values()))
        frames_in_stencil = 1 + 2 * self.halos[0]
        most_values = max(len(column_set.expressions) * len(column_set.layers) for column_set in self.sets)
        return plan_tiles(
            self.layout,
            self.halos,
            point_bytes=(working_bytes + read_bytes) * frames_in_stencil,
            frame_bytes=value_bytes * self.integral_count * len(self.levels),
            window_bytes=1.5 * value_bytes * most_values,  # the columns, and half as much for reducing them
        )
