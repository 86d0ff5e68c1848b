"""A vorticity equation in PyQG, which inverts for the winds and applies its small-scale filter."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyqg

from atmosindy.experiments.simulators.barotropic import barotropic_model
from atmosindy.experiments.simulators.recording import steps_between_frames
from atmosindy.forecast.derivatives import SpatialDerivatives
from atmosindy.forecast.problem import Problem, State
from atmosindy.grids.grid import Grid
from atmosindy.runtime.errors import InputError
from atmosindy.terms.algebra import Atom, Observed
from atmosindy.terms.pointwise import Pointwise


class InPyqg:
    """Integrates an equation for vorticity in PyQG, with the time step of the simulation that made the data.

    Args:
        problem: One equation for zeta, on the output of the barotropic simulation.
    """

    def __init__(self, problem: Problem) -> None:
        grid = problem.trajectory.grid
        self.problem = problem
        self.time_step = float(problem.trajectory.dataset.attrs.get("time_step", 0))
        if not _is_square_of_side_two_pi(grid) or not self.time_step or problem.atoms != [Observed("zeta")]:
            raise InputError(
                "The PyQG integrator takes one equation for zeta, on a barotropic run. Use rk4 for others."
            )
        problem.refuse("PyQG", _objection)
        self.from_data = np.zeros((1, *grid.shape[1:]), bool)

    def notes(self) -> list[str]:
        """Return a sentence that says how the forecast was made."""
        return [
            f"PyQG with steps of {self.time_step:g} and its small-scale filter; the winds follow from zeta."
        ]

    def states(self) -> Iterator[State]:
        """Yield the vorticity at each of the problem's times after the first."""
        problem = self.problem
        grid = problem.trajectory.grid
        whole_frame = [np.zeros(1, int), *(np.arange(len(axis)) for axis in grid.axes[1:])]
        derivatives = SpatialDerivatives(grid, periodic=("x", "y"))
        right_hand_side = problem.tendencies[0].expression

        class Model(pyqg.BTModel):
            """PyQG's barotropic model, with the given equation in place of its advection."""

            def _do_advection(self) -> None:
                fields = {"zeta": self.q, "u": self.u, "v": self.v}
                pointwise = Pointwise(grid, whole_frame, lambda name, _: fields[name], derivatives)
                tendency = pointwise.filled(pointwise.expression(right_hand_side))
                self.dqhdt[:] = self.fft(tendency.copy())

        model = barotropic_model(grid.shape[1], self.time_step, Model)
        model.q = problem.observed(problem.frames.start)
        for duration in np.diff(problem.times):
            for _ in range(steps_between_frames(duration, self.time_step)):
                model._step_forward()
            yield model.q.copy()


def _is_square_of_side_two_pi(grid: Grid) -> bool:
    if grid.roles != ("t", "y", "x"):
        return False
    return all(np.isclose(axis.step * len(axis), 2 * np.pi) for axis in grid.axes[1:])


def _objection(atom: Atom) -> str | None:
    """Why PyQG cannot evaluate an atom, or None if it can."""
    if isinstance(atom, Observed) and atom.variable not in ("zeta", "u", "v"):
        return f"PyQG has no field '{atom.variable}'"
    return None
