"""The weak form of some expressions on one tile: a column each, and a row for each window."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, reduce

import numpy as np

from atmosindy.fields.grid import Grid
from atmosindy.fields.noise import Noise, colouring, keyed_generator
from atmosindy.fields.trajectory import Block, Trajectory
from atmosindy.runtime.threads import Map
from atmosindy.terms.algebra import Atom, Expression, Monomial, Piece, Stencil, atoms_within
from atmosindy.terms.banded import Banded
from atmosindy.terms.pointwise import Pointwise, reach
from atmosindy.terms.stencils import derivative_matrix
from atmosindy.weak.contraction import Kernels, choose_order, contract
from atmosindy.weak.kernels import Kernel, Quadrature, spread
from atmosindy.weak.tiles import Tile, plan_tiles
from atmosindy.weak.windows import Layout

STREAM_LENGTH = 8192


@dataclass(frozen=True)
class Columns:
    values: np.ndarray  # (expression, window along each axis...); complex when noise is being corrected
    valid: np.ndarray  # False for a window that touches a missing value
    magnitudes: np.ndarray  # what each column would reach if nothing in it cancelled


@dataclass(frozen=True, eq=False)
class WeakForm:
    """`noise` describes that of each variable, which then gains imaginary noise of the same kind."""

    trajectory: Trajectory
    layout: Layout
    expressions: Sequence[Expression]
    noise: Mapping[str, Noise] = field(default_factory=dict)
    seed: tuple[int, ...] = (0,)

    @property
    def grid(self) -> Grid:
        return self.trajectory.grid

    @cached_property
    def variables(self) -> list[str]:
        """In order of first use, which renaming them in a file does not change."""
        return list({name: None for expression in self.expressions for name in expression.variables()})

    @cached_property
    def halos(self) -> list[int]:
        return [max(reach(expression, role) for expression in self.expressions) for role in self.grid.roles]

    @cached_property
    def wanted(self) -> dict[Monomial, list[Kernels]]:
        wanted: dict[Monomial, dict[Kernels, None]] = defaultdict(dict)
        for expression in self.expressions:
            for piece, _ in expression.pieces:
                if piece.monomial:
                    wanted[piece.monomial][self._kernels(piece)] = None
        return {monomial: list(kernels) for monomial, kernels in wanted.items()}

    def _kernels(self, piece: Piece) -> Kernels:
        area = self.grid.geometry.area.cos
        return tuple(
            Kernel(
                piece.order(role),
                *((piece.cos + area, piece.sin) if role == "y" else (0, 0)),
                alternating=role == piece.alternating,
            )
            for role in self.grid.roles
        )

    @property
    def independent(self) -> float:
        """How many independent windows the layout is worth.

        Rows a distance d apart correlate as exp(−d²/4s²) for a bump of spread s, whose square sums to √(2π)
        s.
        """
        colours = [one.widths for one in self.noise.values() if one.widths]
        total = 1.0
        for windows, colour in zip(
            self.layout, colours[0] if colours else [0.0] * len(self.layout), strict=True
        ):
            length = math.sqrt(2 * math.pi) * math.hypot(spread(windows.radius, windows.degree), colour)
            total *= 1 + (len(windows.centres) - 1) * min(1, windows.stride / max(length, 1))
        return total

    def _order(self, lengths: Sequence[int], counts: Sequence[int]) -> tuple[int, ...]:
        return choose_order(self.wanted, lengths, counts, [2 * windows.radius + 1 for windows in self.layout])

    def tiles(self) -> list[Tile]:
        atoms = {atom for monomial in self.wanted for atom in atoms_within(monomial)}
        vertical = [a for a in atoms if isinstance(a, Stencil) and a.role not in self.grid.roles]
        beside = {atom for stencil in vertical for atom in atoms_within(stencil.of)}
        first = self._order(self.grid.shape, [len(windows.centres) for windows in self.layout])[0]
        partial = (
            sum(len({k[first] for k in kernels}) for kernels in self.wanted.values())
            / self.layout[first].stride
        )
        temporaries = 2 if any(self.halos) else 1
        width = 16 if self.noise else 8
        integrals = sum(map(len, self.wanted.values())) + 2 * len(self.expressions)
        return plan_tiles(
            self.layout,
            self.halos,
            width * (len(atoms) + 2 * len(beside) + temporaries + partial),
            width * integrals,
        )

    def columns(self, tile: Tile, run: Map) -> Columns:
        block = [np.array(span.samples) for span in tile]
        counts = [len(span.windows) for span in tile]
        centres = [
            w.centres[span.windows.start : span.windows.stop]
            for w, span in zip(self.layout, tile, strict=True)
        ]
        quadratures = [
            Quadrature(w.axis.at(at[:, None] + np.arange(-w.radius, w.radius + 1)), w.degree)
            for w, at in zip(self.layout, centres, strict=True)
        ]
        starts = [
            at - w.radius - span.samples.start for w, at, span in zip(self.layout, centres, tile, strict=True)
        ]

        @cache
        def weights(axis: int, kernel: Kernel) -> np.ndarray:
            return quadratures[axis].weights(kernel)

        @cache
        def matrices(axis: int, kernels: tuple[Kernel, ...]) -> Banded:
            return Banded(starts[axis], np.stack([weights(axis, kernel) for kernel in kernels]))

        atoms, missing = self._atoms(block)
        sizes = {
            atom: np.abs(values.ravel()[:: values.size // 4096 | 1]).max() for atom, values in atoms.items()
        }
        integrals = contract(self.wanted, atoms, matrices, self._order(list(map(len, block)), counts), run)
        del atoms
        values = np.zeros((len(self.expressions), *counts), complex if self.noise else float)

        def gather(column: int) -> float:
            magnitude = 0.0
            for piece, weight in self.expressions[column].pieces:
                kernels = self._kernels(piece)
                rows = [weights(axis, kernel) for axis, kernel in enumerate(kernels)]
                if piece.monomial:
                    values[column] += weight * integrals[piece.monomial, kernels]
                else:
                    values[column] += weight * reduce(np.multiply.outer, (row.sum(axis=1) for row in rows))
                gain = math.prod(np.abs(row).sum(axis=1).max() for row in rows)
                magnitude += abs(weight) * gain * math.prod(sizes[atom] for atom in piece.monomial)
            return magnitude

        magnitudes = np.array(run(gather, range(len(self.expressions))))
        return Columns(values, self._untouched(missing, starts), magnitudes)

    def _atoms(self, block: Block) -> tuple[dict[Atom, np.ndarray], np.ndarray | None]:
        """The factors of every monomial, with missing values set to zero, and where those were."""
        grid = self.grid
        missing: np.ndarray | None = None

        def read(variable: str, level: int) -> np.ndarray:
            nonlocal missing
            values = self.trajectory.read(variable, block, level)
            if not np.isfinite(np.vdot(values, values)):  # one fast pass when nothing is missing
                holes = ~np.isfinite(values)
                missing = holes if missing is None else missing | holes
                values = np.where(holes, 0.0, values)
            return self._with_imaginary_noise(values, variable, block, level) if self.noise else values

        @cache
        def stencil(position: int, order: int) -> Banded:
            return derivative_matrix(grid.axes[position].at(block[position]), order)

        def differentiate(values: np.ndarray, role: str, order: int) -> np.ndarray:
            position = grid.roles.index(role)
            return stencil(position, order).apply(values, position)

        pointwise = Pointwise(grid, block, read, differentiate)
        return {
            atom: pointwise.filled(pointwise.atom(atom)) for monomial in self.wanted for atom in monomial
        }, missing

    def _with_imaginary_noise(
        self, values: np.ndarray, variable: str, block: Block, level: int
    ) -> np.ndarray:
        """Draws are keyed by frame, so overlapping tiles agree however the record is cut."""
        noise, noisy = self.noise[variable], values.astype(complex)
        if not noise.sigma:
            return noisy
        filters = [colouring(width) for width in noise.widths or [0.0] * len(block)]
        first, *rest = (
            np.arange(indices[0] - len(one) // 2, indices[-1] + len(one) // 2 + 1)
            for indices, one in zip(block, filters, strict=True)
        )
        space = self.grid.shape[1:]
        cells = np.ravel_multi_index(np.ix_(*rest), space, mode="wrap") if space else 0
        # Short rows share a stream, which is dearer to start than to draw from.
        together = max(1, STREAM_LENGTH // math.prod(space))
        streams, places = np.divmod(first % self.grid.shape[0], together)
        draws = np.empty((len(first), *map(len, rest)), np.float32)
        for stream in np.unique(streams).tolist():
            generator = keyed_generator(*self.seed, self.variables.index(variable), level, stream)
            rows = generator.standard_normal((together, math.prod(space)), dtype=np.float32)
            draws[streams == stream] = rows[places[streams == stream]].take(cells, axis=1)
        for axis, weights in enumerate(filters):
            if len(weights) > 1:
                count = len(block[axis])
                draws = Banded(np.arange(count), np.tile(weights, (1, count, 1))).apply(
                    draws.astype(float), axis
                )
        np.multiply(draws, noise.sigma, out=noisy.imag, dtype=float)
        if noise.spread:
            noisy.imag *= np.nan_to_num(self.trajectory.read(noise.spread, block, level))
        return noisy

    def _untouched(self, missing: np.ndarray | None, starts: Sequence[np.ndarray]) -> np.ndarray:
        if missing is None:
            return np.ones([len(first) for first in starts], bool)
        touched = missing
        for axis, (first, windows, halo) in enumerate(zip(starts, self.layout, self.halos, strict=True)):
            running = np.insert(np.cumsum(touched, axis=axis, dtype=np.int32), 0, 0, axis=axis)
            low, high = (
                np.maximum(first - halo, 0),
                np.minimum(first + 2 * windows.radius + 1 + halo, touched.shape[axis]),
            )
            touched = running.take(high, axis) > running.take(low, axis)
        return ~touched
