"""Equations for h, u and v on the sphere in Dedalus, with the simulation's hyperviscosity.

Dedalus's arrays have longitude first and colatitude second, and its vectors point east and south.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import dedalus.public as d3
import numpy as np

from atmosindy.experiments.simulators.recording import steps_between_frames
from atmosindy.experiments.simulators.shallow_water import (
    DEALIAS,
    DEPTH,
    MODEL_GRAVITY,
    ShallowWater,
    hyperdiffusion,
)
from atmosindy.forecast.derivatives import spectral_derivative
from atmosindy.forecast.problem import Problem, State
from atmosindy.grids.grid import Axis, Grid
from atmosindy.runtime.errors import InputError
from atmosindy.terms.algebra import Atom, Expression, Monomial, Observed, Stencil
from atmosindy.terms.pointwise import Pointwise

FIELDS = ("h", "u", "v")
# The simulation stores these terms as fields. In a forecast they are computed from the state instead.
MEASURED = {
    "div_u": "flux(1)",
    "div_hu": "flux(h)",
    "advect_u": "advect(u)",
    "advect_v": "advect(v)",
    "grad_h_x": "dx(h)",
    "grad_h_y": "dy(h)",
    "fu": "f*u",
    "fv": "f*v",
}
HYPERVISCOUS = tuple(f"hyper_{name}" for name in FIELDS)
# Gravity waves and rotation are stepped implicitly, as in the simulation, and added back explicitly.
# That changes the time stepping only: the equation integrated is the one given.
IMPLICIT = {
    "h": f"{DEPTH!r}*flux(1)",
    "u": f"{MODEL_GRAVITY!r}*dx(h) - f*v",
    "v": f"{MODEL_GRAVITY!r}*dy(h) + f*u",
}
# The positions of the components along each of a Dedalus tensor's leading axes.
EASTWARD = 0
SOUTHWARD = 1
# The product rule is written out only up to this order.
HIGHEST_NORTHWARD_ORDER = 2


class InDedalus:
    """Integrates equations for h, u and v in Dedalus, with the time step of the simulation.

    Args:
        problem: The three equations, on the output of the shallow-water simulation.
    """

    def __init__(self, problem: Problem) -> None:
        grid = problem.trajectory.grid
        self.problem = problem
        self.time_step = float(problem.trajectory.dataset.attrs.get("time_step", 0))
        is_whole_sphere = grid.geometry.name == "sphere" and grid.shape[2] == 2 * grid.shape[1]
        has_every_field = set(problem.atoms) == set(map(Observed, FIELDS))
        if not is_whole_sphere or not self.time_step or not has_every_field:
            raise InputError(
                "The Dedalus integrator takes equations for h, u and v on a spherical run. Use rk4 instead."
            )
        problem.refuse("Dedalus", _objection)
        self.from_data = np.zeros((len(FIELDS), *grid.shape[1:]), bool)

    def notes(self) -> list[str]:
        """Return a sentence that says how the forecast was made."""
        return [f"Dedalus with RK222 steps of {self.time_step:.4g} and the simulation's hyperviscosity."]

    def states(self) -> Iterator[State]:
        """Yield the state at each of the problem's times after the first."""
        problem = self.problem
        grid = problem.trajectory.grid
        names = [atom.variable for atom in problem.atoms if isinstance(atom, Observed)]
        initial = problem.observed(problem.frames.start)
        sphere = ShallowWater(grid.shape[2], grid.shape[1])
        sphere.set_state(**dict(zip(names, initial, strict=True)))

        explicit = {}
        for name, tendency in zip(names, problem.tendencies, strict=True):
            explicit[name] = tendency.expression + problem.vocabulary.expand(IMPLICIT[name])
            # An equation that has its own hyperviscosity replaces the simulation's, so cancel that.
            if f"hyper_{name}" in explicit[name].variables():
                explicit[name] += Expression.of(Observed(f"hyper_{name}"))
        forcing = _Forcing(sphere, problem, explicit)
        solver = sphere.solver(forcing.on_wind(), forcing.on_height())

        for duration in np.diff(problem.times):
            for _ in range(steps_between_frames(duration, self.time_step)):
                solver.step(self.time_step)
            state = sphere.state()
            yield np.stack([state[name] for name in names])


def _objection(atom: Atom) -> str | None:
    """Why an atom cannot be evaluated in Dedalus, or None if it can."""
    if isinstance(atom, Observed) and atom.variable not in (*FIELDS, *MEASURED, *HYPERVISCOUS):
        return f"Dedalus has no field '{atom.variable}'"
    if isinstance(atom, Stencil) and atom.role == "y":
        is_product_of_fields = set(atom.of) <= set(map(Observed, FIELDS))
        if atom.order > HIGHEST_NORTHWARD_ORDER or not is_product_of_fields:
            return "in latitude it takes only first and second derivatives of products of h, u and v"
    return None


class _HeightAndWind(NamedTuple):
    """One operator applied to the height and to the wind: as Dedalus's operands, or as their values."""

    height: Any
    wind: Any


# A whole number n stands for the nth gradient, and "hyper" for the hyperdiffusion.
_Operands = dict[int | str, _HeightAndWind]


class _Forcing:
    """The explicit terms, computed on Dedalus's dealiased grid from its spectral gradients."""

    def __init__(self, sphere: ShallowWater, problem: Problem, expressions: dict[str, Expression]) -> None:
        self.sphere = sphere
        self.expressions = expressions
        self.measured = {name: problem.vocabulary.expand(text) for name, text in MEASURED.items()}

        atoms: set[Atom] = set()
        for expression in expressions.values():
            atoms.update(expression.pointwise_atoms())
        northward_orders = [atom.order for atom in atoms if isinstance(atom, Stencil) and atom.role == "y"]
        highest_order = max(northward_orders, default=1)  # The measured terms need first derivatives.
        self.operands: _Operands = {0: _HeightAndWind(sphere.height, sphere.wind)}
        for order in range(1, highest_order + 1):
            lower = self.operands[order - 1]
            self.operands[order] = _HeightAndWind(d3.grad(lower.height), d3.grad(lower.wind))
        if not atoms.isdisjoint(map(Observed, HYPERVISCOUS)):
            self.operands["hyper"] = _HeightAndWind(
                hyperdiffusion(sphere.height), hyperdiffusion(sphere.wind)
            )

        longitudes, colatitudes = sphere.basis.global_grids(sphere.distributor, (DEALIAS, DEALIAS))
        longitudes = longitudes.ravel()
        latitudes = np.pi / 2 - colatitudes.ravel()
        # Longitude comes first, as in Dedalus's arrays.
        longitude = Axis("x", "x", longitudes, np.arange(len(longitudes)))
        latitude = Axis("y", "y", latitudes, np.arange(len(latitudes)))
        self.grid = Grid((longitude, latitude))

    def on_height(self) -> Any:
        """Return the explicit terms of the equation for h, as a Dedalus operator."""

        def evaluate(*operands: Any) -> np.ndarray:
            (height_rate,) = self._evaluate(["h"], operands)
            return height_rate

        return self._as_operator(evaluate, like=self.sphere.height)

    def on_wind(self) -> Any:
        """Return the explicit terms of the equations for u and v, as a Dedalus operator."""

        def evaluate(*operands: Any) -> np.ndarray:
            eastward, northward = self._evaluate(["u", "v"], operands)
            return np.stack([eastward, -northward])

        return self._as_operator(evaluate, like=self.sphere.wind)

    def _as_operator(self, evaluate: Any, like: Any) -> Any:
        """Wrap a function for Dedalus, which calls it with the operands as one flat list, on the grid."""
        operands: list[Any] = []
        for pair in self.operands.values():
            operands.extend(pair)
        return d3.GeneralFunction(like.dist, like.domain, like.tensorsig, like.dtype, "g", evaluate, operands)

    def _evaluate(self, names: Sequence[str], operands: Sequence[Any]) -> list[np.ndarray]:
        """The explicit terms for these fields, from the flat list in which heights and winds alternate."""
        values: _Operands = {}
        for key, height, wind in zip(self.operands, operands[::2], operands[1::2], strict=True):
            values[key] = _HeightAndWind(height["g"], wind["g"])
        terms = _OnSphere(self, values)
        return [terms.filled(terms.expression(self.expressions[name])) for name in names]


class _OnSphere(Pointwise):
    """Evaluates terms for one state: by Fourier transform in longitude, and from gradients in latitude."""

    def __init__(self, forcing: _Forcing, operands: _Operands) -> None:
        def along_longitude(values: np.ndarray, role: str, order: int) -> np.ndarray:
            return spectral_derivative(values, 0, 2 * np.pi, order)

        self.operands = operands
        self.measured = forcing.measured
        block = [axis.stored for axis in forcing.grid.axes]
        super().__init__(forcing.grid, block, self._read, along_longitude)

    def compute(self, atom: Atom, level: int) -> np.ndarray:
        """Compute an atom, taking derivatives in latitude from Dedalus's gradients."""
        if isinstance(atom, Stencil) and atom.role == "y":
            return self._northward_of_product(atom.of, atom.order)
        return super().compute(atom, level)

    def _read(self, variable: str, level: int) -> np.ndarray:
        if variable in self.measured:
            return self.expression(self.measured[variable])
        if variable in HYPERVISCOUS:
            return _component(variable.removeprefix("hyper_"), self.operands["hyper"])
        return _component(variable, self.operands[0])

    def _northward(self, name: str, order: int) -> np.ndarray:
        """∂ⁿ/∂φⁿ of h, u or v.

        Along a meridian the basis does not turn, so a gradient's southward part is a plain derivative.
        """
        gradients = self.operands[order]
        index = (SOUTHWARD,) * order
        southward = _component(name, _HeightAndWind(gradients.height[index], gradients.wind[index]))
        return -southward if order % 2 else southward

    def _northward_of_product(self, monomial: Monomial, order: int) -> np.ndarray:
        """Leibniz's rule for the first factor a and the rest b: (ab)′ = a′b + ab′, and likewise (ab)″."""
        first = monomial[0]
        rest = monomial[1:]
        assert isinstance(first, Observed)
        total = self._northward(first.variable, order)
        if not rest:
            return total
        total = total * self.monomial(rest)
        if order > 0:
            total += self.atom(first) * self._northward_of_product(rest, order)
        if order == 2:
            total += 2 * self._northward(first.variable, 1) * self._northward_of_product(rest, 1)
        return total


def _component(name: str, values: _HeightAndWind) -> np.ndarray:
    """The part that belongs to h, u or v, where v points north."""
    if name == "h":
        return values.height
    if name == "u":
        return values.wind[EASTWARD]
    return -values.wind[SOUTHWARD]
