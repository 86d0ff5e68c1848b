"""The general integrator: any equation, on any grid."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial

import numpy as np

from atmosindy.forecast.derivatives import SpatialDerivatives, looks_periodic, spectral_symbol
from atmosindy.forecast.problem import Problem, State
from atmosindy.forecast.stepping import RungeKutta, fastest_rate
from atmosindy.forecast.tendencies import Interval
from atmosindy.grids.grid import is_even
from atmosindy.runtime.errors import InputError, setting
from atmosindy.terms.algebra import Expression, Stencil

# Step × fastest rate. RK4 is stable up to 2.8; the rest is margin, and accuracy.
COURANT_NUMBER = 1.0
STEPS_OF_AN_ODE = 10  # times as many: on a grid the fastest rate is of unresolved waves, but here it is real
MOST_SUBSTEPS = 20_000


class Rk4:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        grid = problem.trajectory.grid
        self.initial = problem.observed(problem.frames.start)
        self.expressions = [tendency.expression for tendency in problem.tendencies]
        self.derivatives = SpatialDerivatives(grid, self._periodic_roles(problem.periodic))
        self.edges = self.derivatives.edges(_highest_orders(self.expressions))
        if self.edges.all() and self.derivatives.bounded:
            raise InputError("The grid is all edge: these derivatives need more points along its open axes.")
        self.space = tuple(range(1, len(grid.axes)))
        self.linear = (
            None
            if self.derivatives.bounded or grid.geometry.angles or not self.space
            else self._split_off_linear_terms()
        )
        self.scheme = lru_cache(maxsize=4)(partial(RungeKutta, self.linear))
        self.from_data = np.broadcast_to(self.edges, self.initial.shape).copy()
        self.most_substeps = 0
        self.random, self.probe = np.random.default_rng(0), np.zeros(self.initial.shape)

    def notes(self) -> list[str]:
        names = {axis.role: axis.name for axis in self.problem.trajectory.grid.axes}
        methods = [f"spectral along {names[role]} (periodic)" for role in self.derivatives.periods]
        methods += [f"Savitzky–Golay along {axis.name}" for axis in self.derivatives.bounded]
        notes = [
            f"RK4 with up to {self.most_substeps} sub-steps a "
            f"frame{'; derivatives ' * bool(methods)}{', '.join(methods)}."
        ]
        if self.problem.beyond and self.from_data.any():
            notes.append(
                "Past the end of the data, the open boundaries are assumed to keep their last values."
            )
        if not all(tendency.shown for tendency in self.problem.tendencies):
            notes.append("The initial rate of change is a difference of the seven frames nearest the start.")
        if self.from_data.any():
            share = self.from_data.mean()
            notes.append(
                f"Edges and cells beside missing values ({share:.0%} of the grid) follow the data, unscored."
            )
        return notes

    def states(self) -> Iterator[State]:
        state, times = self.initial, self.problem.times
        for index in range(len(times) - 1):
            interval = Interval(self.problem, index, self.derivatives)
            duration = float(times[index + 1] - times[index])
            state = self._cross(interval, duration, state, first=index == 0)
            yield state

    def _cross(self, interval: Interval, duration: float, state: State, first: bool) -> State:
        before, after = interval.observed(0), interval.observed(1)
        given = self.edges | np.isnan(interval.tendencies(self.expressions, 0.5, before)) | np.isnan(after)
        if not self.derivatives.bounded and np.isnan(before + after).any() or given.all():
            raise InputError(
                f"The forecast meets a frame with missing values. Choose other times with {setting('start')} "
                f"and {setting('steps')}."
            )
        self.from_data |= given
        holes, drift = np.isnan(before), np.nan_to_num(after - before) / duration

        def rate(time: float, values: State) -> State:
            return np.where(given, drift, interval.tendencies(self.expressions, time / duration, values))

        state = np.where(holes, 0.0, state)
        # Fresh noise lets the probe find a fast region that has newly appeared.
        self.probe += 0.1 * self.random.standard_normal(state.shape)
        fastest, self.probe = fastest_rate(rate, 0.0, state, self.probe)
        needed = fastest * duration / COURANT_NUMBER
        if not needed <= MOST_SUBSTEPS:
            if first:
                raise InputError(
                    f"The equation is too stiff for this grid: a frame needs {needed:.2g} sub-steps, and the "
                    f"limit is {MOST_SUBSTEPS:,}. Coarsen the grid, or name its periodic axes in "
                    f"{setting('periodic')}."
                )
            return np.full_like(state, np.inf)
        count = max(1, math.ceil(needed * (1 if self.space else STEPS_OF_AN_ODE)))
        self.most_substeps = max(self.most_substeps, count)
        scheme = self.scheme(duration / count)
        spectrum = self._forward(state)
        for step in range(count):
            spectrum = scheme.advance(
                lambda t, y: self._forward(rate(t, self._backward(y))), step * scheme.step, spectrum
            )
        return np.where(given, after, self._backward(spectrum))

    def _forward(self, values: State) -> np.ndarray:
        return values if self.linear is None else np.fft.rfftn(values, axes=self.space)

    def _backward(self, values: np.ndarray) -> State:
        return values if self.linear is None else np.fft.irfftn(values, self.initial.shape[1:], self.space)

    def _periodic_roles(self, named: Sequence[str] | None) -> list[str]:
        grid, frames = self.problem.trajectory.grid, self.problem.frames
        sample = np.concatenate(
            [self.problem.observed(f) for f in {frames[0], frames[len(frames) // 2], frames[-1]}]
        )
        others = Interval(self.problem, 0, lambda values, *_: values)
        if np.isnan(sample).any() or np.isnan(others.tendencies(self.expressions, 0.5, self.initial)).any():
            return []  # A Fourier transform would spread each hole along its whole line.
        if named is not None or grid.geometry.angles:
            return [axis.role for axis in grid.axes[1:] if axis.period]
        sample = sample[
            np.tile([one.shown for one in self.problem.tendencies], len(sample) // len(self.initial))
        ]
        return [
            axis.role
            for position, axis in enumerate(grid.axes[1:], start=1)
            if is_even(axis.values) and looks_periodic(sample, position)
        ]

    def _split_off_linear_terms(self) -> np.ndarray:
        """Move each field's own constant-coefficient derivatives, which hold the stiffness, to a symbol."""
        grid = self.problem.trajectory.grid
        linear = np.zeros(np.fft.rfftn(self.initial, axes=self.space).shape, complex)
        for index, atom in enumerate(self.problem.atoms):
            own = [(piece, w) for piece, w in self.expressions[index].pieces if piece.monomial == (atom,)]
            for piece, weight in own:
                symbols = (
                    grid.along(
                        a.role,
                        spectral_symbol(
                            len(a), self.derivatives.periods[a.role], piece.order(a.role), a is grid.axes[-1]
                        ),
                    )
                    for a in grid.axes[1:]
                )
                linear[index : index + 1] += weight * math.prod(symbols)
            self.expressions[index] -= Expression(tuple(own))
        return linear


def _highest_orders(expressions: Sequence[Expression]) -> dict[str, int]:
    orders: dict[str, int] = {}
    for expression in expressions:
        for atom in expression.pointwise_atoms():
            if isinstance(atom, Stencil):
                orders[atom.role] = max(orders.get(atom.role, 0), atom.order)
    return orders
