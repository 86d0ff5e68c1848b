"""The general integrator: any equation, on any grid."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial

import numpy as np

from atmosindy.forecast.derivatives import SpatialDerivatives, looks_periodic
from atmosindy.forecast.history import History
from atmosindy.forecast.problem import Problem, State
from atmosindy.forecast.start import starting_state
from atmosindy.forecast.stepping import Rate, RungeKutta, cross_implicitly, fastest_mode
from atmosindy.forecast.tendencies import Interval
from atmosindy.grids.grid import is_even
from atmosindy.runtime.errors import InputError, setting
from atmosindy.terms.algebra import Expression, Piece, Stencil
from atmosindy.terms.stencils import spectral_symbol

# Step × fastest rate. RK4 is stable up to 2.8; the rest is margin, and accuracy.
COURANT_NUMBER = 1.0
# An ODE takes this many times as many steps. On a grid the fastest rate is that of unresolved waves, which
# need only be stable, but in an ODE it is real and must be followed accurately.
ODE_REFINEMENT = 10
# This bounds the time spent on one frame. An equation that needs more is refused as too stiff.
MOST_SUBSTEPS = 20_000
# Beyond so many stable sub-steps a frame, an implicit method is the cheaper. Its Jacobian is dense, which
# limits the unknowns.
STIFF_SUBSTEPS = 2
MOST_IMPLICIT_UNKNOWNS = 1024
# Noise of this relative size lets the power iteration find a fast region that has newly appeared.
DIRECTION_NOISE = 0.1
# Exponential weights are costly and as large as the state, so those of a few step lengths are kept.
CACHED_STEP_LENGTHS = 4


class Rk4:
    """Integrates by the method of lines, crossing from each frame to the next in stable sub-steps.

    Open edges, and cells beside missing values, follow the data. On a Cartesian grid that is periodic along
    every axis, the state is stepped in Fourier space and its linear terms are integrated exactly.

    Args:
        problem: The equations and the data to run them on.
    """

    def __init__(self, problem: Problem) -> None:
        grid = problem.trajectory.grid
        self.problem = problem
        self.history = History(problem)
        self.initial, self.start_notes = starting_state(problem)
        self.expressions = [tendency.expression for tendency in problem.tendencies]
        self.derivatives = SpatialDerivatives(grid, self._periodic_roles())
        self.edges = self.derivatives.edges(_highest_orders(self.expressions))
        if self.edges.all() and self.derivatives.bounded:
            raise InputError("The grid is all edge: these derivatives need more points along its open axes.")

        self.space_axes = tuple(range(1, len(grid.axes)))
        self.linear: np.ndarray | None = None
        if self.space_axes and not self.derivatives.bounded and not grid.geometry.angles:
            self.linear, self.expressions = self._split_off_linear_terms()
        self.scheme_for_step = lru_cache(maxsize=CACHED_STEP_LENGTHS)(partial(RungeKutta, self.linear))

        self.from_data = np.broadcast_to(self.edges, self.initial.shape).copy()
        self.most_substeps = 0
        self.implicit_frames = 0
        self.random = np.random.default_rng(0)
        self.fastest_direction = np.zeros(self.initial.shape)

    def notes(self) -> list[str]:
        """Return sentences on the steps, the derivatives, and what was taken from the data."""
        names = {axis.role: axis.name for axis in self.problem.trajectory.grid.axes}
        methods = [f"spectral along {names[role]} (periodic)" for role in self.derivatives.periods]
        methods += [f"Savitzky–Golay along {axis.name}" for axis in self.derivatives.bounded]
        summary = f"RK4 with up to {self.most_substeps} sub-steps a frame"
        if self.implicit_frames:
            summary += f", and SciPy's implicit Radau method on {self.implicit_frames:,} stiff frames"
        if methods:
            summary += f"; derivatives {', '.join(methods)}"
        notes = [f"{summary}.", *self.start_notes]
        if self.problem.beyond and self.from_data.any():
            notes.append(
                "Past the end of the data, the open boundaries are assumed to keep their last values."
            )
        if not all(tendency.shown for tendency in self.problem.tendencies) and not self.start_notes:
            notes.append("The initial rate of change is a difference of the seven frames nearest the start.")
        if self.from_data.any():
            share = self.from_data.mean()
            notes.append(
                f"Edges and cells beside missing values ({share:.0%} of the grid) follow the data, unscored."
            )
        return notes

    def states(self) -> Iterator[State]:
        """Yield the state at each of the problem's times after the first."""
        state = self.initial
        for index, duration in enumerate(np.diff(self.problem.times)):
            interval = Interval(self.problem, index, self.derivatives, self.history)
            state = self._cross(interval, float(duration), state, is_first=index == 0)
            interval.remember(state)
            yield state

    def _cross(self, interval: Interval, duration: float, state: State, is_first: bool) -> State:
        """Advance the state from the start of an interval to its end."""
        before = interval.observed(0)
        after = interval.observed(1)
        undefined = np.isnan(interval.tendencies(self.expressions, 0.5, before))
        if not self.space_axes:
            # A series that has lost a value of its own is forecast all the same. Only its inputs are needed.
            before = after = state
            undefined = np.isnan(interval.tendencies(self.expressions, 0.5, state))
        follows_data = self.edges | undefined | np.isnan(after)
        holes_in_periodic_grid = not self.derivatives.bounded and np.isnan(before + after).any()
        if holes_in_periodic_grid or follows_data.all():
            raise InputError(
                f"The forecast meets a frame with missing values. Choose other times with {setting('start')} "
                f"and {setting('steps')}."
            )
        self.from_data |= follows_data
        rate_of_data = np.nan_to_num(after - before) / duration

        def rate(time: float, values: State) -> State:
            tendencies = interval.tendencies(self.expressions, time / duration, values)
            return np.where(follows_data, rate_of_data, tendencies)

        def transformed_rate(time: float, transformed: np.ndarray) -> np.ndarray:
            return self._transform(rate(time, self._transform_back(transformed)))

        state = np.where(np.isnan(before), 0.0, state)
        needed = self._fastest_rate(rate, state) * duration / COURANT_NUMBER
        # An implicit step needs a Jacobian, which costs one evaluation for each unknown.
        is_stiff = STIFF_SUBSTEPS + state.size < needed < math.inf
        if is_stiff and self.linear is None and state.size <= MOST_IMPLICIT_UNKNOWNS:
            self.implicit_frames += 1
            return np.where(follows_data, after, cross_implicitly(rate, duration, state))
        if not needed <= MOST_SUBSTEPS:  # Written so that NaN fails too.
            if is_first:
                raise InputError(
                    f"The equation is too stiff for this grid: a frame needs {needed:.2g} sub-steps, and the "
                    f"limit is {MOST_SUBSTEPS:,}. Coarsen the grid, or name its periodic axes in "
                    f"{setting('periodic')}."
                )
            return np.full_like(state, np.inf)  # Stiffness that arises later is reported as a blow-up.
        if not self.space_axes:
            needed *= ODE_REFINEMENT
        substeps = max(1, math.ceil(needed))
        self.most_substeps = max(self.most_substeps, substeps)

        scheme = self.scheme_for_step(duration / substeps)
        transformed = self._transform(state)
        for substep in range(substeps):
            transformed = scheme.advance(transformed_rate, substep * scheme.step, transformed)
        return np.where(follows_data, after, self._transform_back(transformed))

    def _fastest_rate(self, rate: Rate, state: State) -> float:
        """Estimate the Jacobian's spectral radius, starting from the last frame's fastest direction."""
        self.fastest_direction += DIRECTION_NOISE * self.random.standard_normal(state.shape)
        mode = fastest_mode(rate, 0.0, state, self.fastest_direction)
        self.fastest_direction = mode.direction
        return mode.rate

    def _transform(self, values: State) -> np.ndarray:
        """Go to the space in which steps are taken: Fourier space if there is a linear part to be exact."""
        if self.linear is None:
            return values
        return np.fft.rfftn(values, axes=self.space_axes)

    def _transform_back(self, transformed: np.ndarray) -> State:
        if self.linear is None:
            return transformed
        return np.fft.irfftn(transformed, self.initial.shape[1:], self.space_axes)

    def _periodic_roles(self) -> list[str]:
        """The roles of the axes to differentiate spectrally, as declared or as judged from three frames."""
        problem = self.problem
        grid = problem.trajectory.grid
        frames = problem.frames
        sampled_frames = {frames[0], frames[len(frames) // 2], frames[-1]}
        sample = np.concatenate([problem.observed(frame) for frame in sampled_frames])
        # With derivatives left out, the tendencies are NaN just where a field in them is missing.
        without_derivatives = Interval(problem, 0, lambda values, *_: values, self.history)
        if (
            np.isnan(sample).any()
            or np.isnan(without_derivatives.tendencies(self.expressions, 0.5, self.initial)).any()
        ):
            return []  # A Fourier transform would spread each hole along its whole line.
        if problem.periodic is not None or grid.geometry.angles:
            return [axis.role for axis in grid.axes[1:] if axis.period]
        is_shown = [tendency.shown for tendency in problem.tendencies]
        sample = sample[np.tile(is_shown, len(sampled_frames))]
        return [
            axis.role
            for position, axis in enumerate(grid.axes[1:], start=1)
            if is_even(axis.values) and looks_periodic(sample, position)
        ]

    def _split_off_linear_terms(self) -> tuple[np.ndarray, list[Expression]]:
        """Separate each field's constant-coefficient derivatives of itself, which hold the stiffness.

        Returns:
            Their Fourier symbol L, shaped like the transformed state, and what remains of each tendency.
        """
        linear = np.zeros(np.fft.rfftn(self.initial, axes=self.space_axes).shape, complex)
        remainders = []
        for index, atom in enumerate(self.problem.atoms):
            expression = self.expressions[index]
            pieces = [(piece, weight) for piece, weight in expression.pieces if piece.monomial == (atom,)]
            for piece, weight in pieces:
                linear[index : index + 1] += weight * self._symbol(piece)
            remainders.append(expression - Expression(tuple(pieces)))
        return linear, remainders

    def _symbol(self, piece: Piece) -> np.ndarray:
        """The Fourier symbol of a piece's derivatives: the product of (ik)ⁿ over the axes of space."""
        grid = self.problem.trajectory.grid
        symbol = np.ones(())
        for axis in grid.axes[1:]:
            period = self.derivatives.periods[axis.role]
            is_halved = axis is grid.axes[-1]  # `rfftn` drops the negative modes of the last axis only.
            factor = spectral_symbol(len(axis), period, piece.order(axis.role), real=is_halved)
            symbol = symbol * grid.along(axis.role, factor)
        return symbol


def _highest_orders(expressions: Sequence[Expression]) -> dict[str, int]:
    """The order of the highest derivative along each axis, by the axis's role."""
    orders: dict[str, int] = {}
    for expression in expressions:
        for atom in expression.pointwise_atoms():
            if isinstance(atom, Stencil):
                orders[atom.role] = max(orders.get(atom.role, 0), atom.order)
    return orders
