"""The past that delayed terms read: the data up to the start, and the forecast's own frames after it."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from atmosindy.forecast.problem import Problem
from atmosindy.runtime.errors import InputError
from atmosindy.terms.algebra import Applied, Expression
from atmosindy.terms.frames import values_on_frames
from atmosindy.terms.stencils import LAG_POINTS, interpolate_in_time


def lags_in(expressions: Iterable[Expression]) -> list[Applied]:
    """Return each distinct lag(q, τ) that the `expressions` hold."""
    atoms = [atom for expression in expressions for atom in expression.pointwise_atoms()]
    return list(dict.fromkeys(atom for atom in atoms if isinstance(atom, Applied) and atom.function == "lag"))


class History:
    """The values of every delayed quantity, frame by frame.

    Args:
        problem: The equations and the data.
    """

    def __init__(self, problem: Problem) -> None:
        lags = lags_in(tendency.expression for tendency in problem.tendencies)
        longest_step = np.diff(problem.times).max(initial=0)
        if any(lag.parameters[0] < longest_step for lag in lags):
            raise InputError(f"A forecast needs each delay to be at least its time step, {longest_step:g}.")
        frames_back = max((int(lag.parameters[1]) for lag in lags), default=0)
        frames = np.arange(max(problem.frames.start - frames_back, 0), problem.frames.start + 1)
        self.times = problem.trajectory.grid.time.values[frames].tolist()
        self.frames = {
            lag: list(values_on_frames(problem.trajectory, lag.arguments[0], frames)) for lag in lags
        }

    def extend(self, time: float, evaluate: Callable[[Expression], np.ndarray]) -> None:
        """Add a frame of the forecast.

        Args:
            time: Its time.
            evaluate: Gives an expression's values on it, shaped (1, space...).
        """
        values = {lag: evaluate(lag.arguments[0])[0] for lag in self.frames}
        self.times.append(time)
        for lag, frame in values.items():
            self.frames[lag].append(frame)

    def delayed(self, lag: Applied, time: float) -> np.ndarray:
        """Return the values of `lag` at this `time`, shaped (1, space...)."""
        wanted = time - lag.parameters[0]
        position = int(np.searchsorted(self.times, wanted))
        nearby = slice(max(position - LAG_POINTS, 0), position + LAG_POINTS)
        return interpolate_in_time(
            np.array(self.frames[lag][nearby]), np.array(self.times[nearby]), np.array([wanted])
        )
