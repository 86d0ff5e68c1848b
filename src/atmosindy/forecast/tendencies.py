"""The tendencies of a state, with every other field interpolated in time from the data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from atmosindy.forecast.problem import Problem, State
from atmosindy.terms.algebra import Atom, Derived, Expression, Observed, Stencil, atoms_within
from atmosindy.terms.evaluation import pointwise_on_frames
from atmosindy.terms.pointwise import Differentiate, Pointwise


class Interval:
    """From one frame of the data to the next. Time within it is a fraction from 0 to 1."""

    def __init__(self, problem: Problem, frame: int, differentiate: Differentiate) -> None:
        self.problem, self.differentiate = problem, differentiate
        self.data = pointwise_on_frames(problem.trajectory, np.array([frame, frame + 1]))

    def from_data(self, atom: Atom, fraction: float) -> np.ndarray:
        before, after = self.data.filled(self.data.atom(atom))
        return (before + fraction * (after - before))[None]

    def observed(self, fraction: float) -> State:
        return np.concatenate([self.from_data(atom, fraction) for atom in self.problem.atoms])

    def tendencies(self, expressions: Sequence[Expression], fraction: float, state: State) -> State:
        moment = _Moment(self, fraction, state)
        return np.concatenate([moment.filled(moment.expression(expression)) for expression in expressions])


class _Moment(Pointwise):
    def __init__(self, interval: Interval, fraction: float, state: State) -> None:
        data = interval.data
        super().__init__(data.grid, [data.block[0][:1], *data.block[1:]], data.read, interval.differentiate)
        self.interval, self.fraction, self.forecast = interval, fraction, set(interval.problem.atoms)
        for atom, values in zip(interval.problem.atoms, state, strict=True):
            self.known[atom, self.grid.level] = values[None]

    def compute(self, atom: Atom, level: int) -> np.ndarray:
        # Differencing the forecast level against the data's neighbouring levels would be unstable.
        vertical = isinstance(atom, Stencil) and atom.role not in self.grid.roles
        if (
            vertical
            or isinstance(atom, Observed | Derived)
            and self.forecast.isdisjoint(atoms_within((atom,)))
        ):
            return self.interval.from_data(atom, self.fraction)
        return super().compute(atom, level)
