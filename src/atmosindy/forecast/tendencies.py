"""The tendencies of a state, with every other field interpolated in time from the data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from atmosindy.forecast.problem import Problem, State
from atmosindy.terms.algebra import Atom, Coordinate, Derived, Expression, Observed, Stencil, atoms_within
from atmosindy.terms.pointwise import Differentiate, Pointwise


class Interval:
    """One step, within which time is a fraction from 0 to 1. Past their end the data stand still."""

    def __init__(self, problem: Problem, step: int, differentiate: Differentiate) -> None:
        self.problem, self.differentiate = problem, differentiate
        self.frames, self.times = (
            problem.frames[min(step, len(problem.frames) - 1) :][:2],
            problem.times[step : step + 2],
        )
        self.data: dict[Atom, np.ndarray] = {}

    def from_data(self, atom: Atom, fraction: float) -> np.ndarray:
        if atom not in self.data:
            frames = (self.problem.at_frames(atom, range(frame, frame + 1)) for frame in self.frames)
            self.data[atom] = np.concatenate(list(frames))
        before, after = self.data[atom][:1], self.data[atom][-1:]
        return before + fraction * (after - before)

    def observed(self, fraction: float) -> State:
        return np.concatenate([self.from_data(atom, fraction) for atom in self.problem.atoms])

    def tendencies(self, expressions: Sequence[Expression], fraction: float, state: State) -> State:
        moment = _Moment(self, fraction, state)
        return np.concatenate([moment.filled(moment.expression(expression)) for expression in expressions])


class _Moment(Pointwise):
    def __init__(self, interval: Interval, fraction: float, state: State) -> None:
        grid = interval.problem.trajectory.grid
        block = [np.zeros(1, int), *(np.arange(len(axis)) for axis in grid.axes[1:])]
        super().__init__(
            grid, block, lambda name, _: interval.from_data(Observed(name), fraction), interval.differentiate
        )
        self.interval, self.fraction, self.forecast = interval, fraction, set(interval.problem.atoms)
        for atom, values in zip(interval.problem.atoms, state, strict=True):
            self.known[atom, grid.level] = values[None]

    def compute(self, atom: Atom, level: int) -> np.ndarray:
        if atom == Coordinate("t"):
            return np.asarray(np.interp(self.fraction, [0, 1], self.interval.times))
        # Differencing the forecast level against the data's neighbouring levels would be unstable.
        vertical = isinstance(atom, Stencil) and atom.role not in self.grid.roles
        if vertical or isinstance(atom, Derived) and self.forecast.isdisjoint(atoms_within((atom,))):
            return self.interval.from_data(atom, self.fraction)
        return super().compute(atom, level)
