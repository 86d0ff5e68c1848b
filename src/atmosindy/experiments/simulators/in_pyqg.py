"""A vorticity equation in PyQG, which inverts for the winds and applies its small-scale filter."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyqg

from atmosindy.experiments.simulators.barotropic import barotropic_model
from atmosindy.experiments.simulators.recording import steps_between_frames
from atmosindy.forecast.derivatives import SpatialDerivatives
from atmosindy.forecast.problem import Problem, State
from atmosindy.runtime.errors import InputError
from atmosindy.terms.algebra import Atom, Observed
from atmosindy.terms.pointwise import Pointwise


class InPyqg:
    def __init__(self, problem: Problem) -> None:
        self.problem, grid = problem, problem.trajectory.grid
        self.time_step = float(problem.trajectory.dataset.attrs.get("time_step", 0))
        square = grid.roles == ("t", "y", "x") and all(
            np.isclose(a.step * len(a), 2 * np.pi) for a in grid.axes[1:]
        )
        if not square or not self.time_step or problem.atoms != [Observed("zeta")]:
            raise InputError(
                "The PyQG integrator takes one equation for zeta, on a barotropic run. Use rk4 for others."
            )
        problem.refuse("PyQG", _objection)
        self.from_data = np.zeros((1, *grid.shape[1:]), bool)

    def notes(self) -> list[str]:
        return [
            f"PyQG with steps of {self.time_step:g} and its small-scale filter; the winds follow from zeta."
        ]

    def states(self) -> Iterator[State]:
        problem, grid = self.problem, self.problem.trajectory.grid
        block = [np.zeros(1, int), *(np.arange(len(axis)) for axis in grid.axes[1:])]
        derivatives = SpatialDerivatives(grid, "xy")

        class Model(pyqg.BTModel):
            def _do_advection(self) -> None:
                fields = {"zeta": self.q, "u": self.u, "v": self.v}
                pointwise = Pointwise(grid, block, lambda name, _: fields[name], derivatives)
                self.dqhdt[:] = self.fft(
                    pointwise.filled(pointwise.expression(problem.tendencies[0].expression)).copy()
                )

        model = barotropic_model(grid.shape[1], self.time_step, Model)
        model.q = problem.observed(problem.frames.start)
        for duration in np.diff(problem.times):
            for _ in range(steps_between_frames(duration, self.time_step)):
                model._step_forward()
            yield model.q.copy()


def _objection(atom: Atom) -> str | None:
    if isinstance(atom, Observed) and atom.variable not in ("zeta", "u", "v"):
        return f"PyQG has no field '{atom.variable}'"
    return None
