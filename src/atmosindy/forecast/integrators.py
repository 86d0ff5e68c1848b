"""The integrators that a forecast can choose among."""

from __future__ import annotations

import pkgutil
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    import numpy as np

    from atmosindy.forecast.problem import Problem, State


class Integrator(Protocol):
    """What `integrate` needs of an integrator, which is built from a `Problem`."""

    from_data: np.ndarray  # (field, space...): the cells that were ever copied from the data

    def states(self) -> Iterator[State]:
        """Yield the state at each of the problem's times after the first."""

    def notes(self) -> list[str]:
        """Return sentences that say how the forecast was made. This is called after it has run."""


@dataclass(frozen=True)
class Method:
    """An integrator, named as "module:callable" and imported only when it is chosen.

    The simulators' own integrators live with the simulators, which the core must not load.
    """

    address: str
    prescribes: bool = False  # whether fields without an equation come from the data
    needs_poles: bool = False  # whether it needs every latitude, whatever the fit left out

    def build(self, problem: Problem) -> Integrator:
        """Import the integrator and set it up.

        Args:
            problem: The equations and the data that it is to run on.
        """
        integrator: Integrator = pkgutil.resolve_name(self.address)(problem)
        return integrator


INTEGRATORS = {
    "rk4": Method("atmosindy.forecast.rk4:Rk4", prescribes=True),
    "pyqg": Method("atmosindy.experiments.simulators.in_pyqg:InPyqg"),
    "dedalus": Method("atmosindy.experiments.simulators.simulation:dedalus_integrator", needs_poles=True),
}
