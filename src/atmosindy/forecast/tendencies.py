"""The tendencies of a state, with every other field interpolated in time from the data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from atmosindy.forecast.history import History
from atmosindy.forecast.problem import Problem, State
from atmosindy.terms.algebra import (
    Applied,
    Atom,
    Coordinate,
    Derived,
    Expression,
    Observed,
    Stencil,
    atoms_within,
)
from atmosindy.terms.pointwise import Differentiate, Pointwise


class Interval:
    """The time from one frame to the next, measured as a fraction from 0 to 1.

    Past their end, the data keep their last values.

    Args:
        problem: The equations and the data.
        index: Which interval this is, counted from the start of the forecast.
        differentiate: Takes derivatives in space.
        history: The past, for delayed terms.
    """

    def __init__(self, problem: Problem, index: int, differentiate: Differentiate, history: History) -> None:
        self.problem = problem
        self.history = history
        self.differentiate = differentiate
        first = min(index, len(problem.frames) - 1)
        self.frames = problem.frames[first : first + 2]  # Past the end of the data there is only one.
        self.times = problem.times[index : index + 2]
        self._at_frames: dict[Atom, np.ndarray] = {}

    def from_data(self, atom: Atom, fraction: float) -> np.ndarray:
        """Interpolate the data linearly in time, to an array shaped (1, space...).

        Args:
            atom: The quantity to read.
            fraction: The time within the interval.
        """
        if atom not in self._at_frames:
            frames = [self.problem.at_frame(atom, frame) for frame in self.frames]
            self._at_frames[atom] = np.concatenate(frames)
        before = self._at_frames[atom][:1]
        after = self._at_frames[atom][-1:]
        timing = self.problem.timing.get(atom.variable) if isinstance(atom, Observed) else None
        if timing in ("held", "preceding"):
            return before if timing == "held" else after
        return before + fraction * (after - before)

    def observed(self, fraction: float) -> State:
        """Interpolate every forecast field from the data.

        Args:
            fraction: The time within the interval.
        """
        return np.concatenate([self.from_data(atom, fraction) for atom in self.problem.atoms])

    def tendencies(self, expressions: Sequence[Expression], fraction: float, state: State) -> State:
        """Evaluate the rate of change of each forecast field.

        Args:
            expressions: The right-hand side for each field.
            fraction: The time within the interval, at which prescribed fields are interpolated.
            state: The forecast fields at that time.
        """
        instant = _Instant(self, fraction, state)
        return np.concatenate([instant.filled(instant.expression(expression)) for expression in expressions])

    def remember(self, state: State) -> None:
        """Add the `state` at the end of this interval to the history."""
        instant = _Instant(self, 1.0, state)
        self.history.extend(self.times[-1], lambda expression: instant.filled(instant.expression(expression)))


class _Instant(Pointwise):
    """Evaluates terms at one time, with the forecast fields from a state and the others from the data."""

    def __init__(self, interval: Interval, fraction: float, state: State) -> None:
        def read(name: str, level: int) -> np.ndarray:
            return interval.from_data(Observed(name), fraction)

        grid = interval.problem.trajectory.grid
        whole_frame = [np.zeros(1, int), *(np.arange(len(axis)) for axis in grid.axes[1:])]
        super().__init__(grid, whole_frame, read, interval.differentiate)
        self.interval = interval
        self.fraction = fraction
        self.forecast_atoms = set(interval.problem.atoms)
        for atom, values in zip(interval.problem.atoms, state, strict=True):
            self.known[atom, grid.level] = values[None]

    def compute(self, atom: Atom, level: int) -> np.ndarray:
        """Compute an atom from the state if it depends on the state, and otherwise interpolate the data."""
        start, end = self.interval.times
        time = start + self.fraction * (end - start)
        if atom == Coordinate("t"):
            return np.asarray(time)
        if isinstance(atom, Applied) and atom.function == "lag":
            return self.interval.history.delayed(atom, time)
        if isinstance(atom, Stencil) and atom.role not in self.grid.roles:
            # Differencing the forecast level against the data's neighbouring levels would be unstable.
            return self.interval.from_data(atom, self.fraction)
        if isinstance(atom, Derived) and self.forecast_atoms.isdisjoint(atoms_within((atom,))):
            return self.interval.from_data(atom, self.fraction)
        return super().compute(atom, level)
