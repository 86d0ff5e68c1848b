"""Equations for h, u and v on the sphere in Dedalus, with the simulation's hyperviscosity."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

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
MEASURED = {
    "div_u": "flux(1)", "div_hu": "flux(h)", "advect_u": "advect(u)", "advect_v": "advect(v)",
    "grad_h_x": "dx(h)", "grad_h_y": "dy(h)", "fu": "f*u", "fv": "f*v",
}  # fmt: skip
HYPERVISCOUS = tuple(f"hyper_{name}" for name in FIELDS)
# Gravity waves and rotation are stepped implicitly, as in the simulation, and added back explicitly.
# That changes the time stepping only: the equation integrated is the one given.
IMPLICIT = {
    "h": f"{DEPTH!r}*flux(1)",
    "u": f"{MODEL_GRAVITY!r}*dx(h) - f*v",
    "v": f"{MODEL_GRAVITY!r}*dy(h) + f*u",
}


class InDedalus:
    def __init__(self, problem: Problem) -> None:
        self.problem, grid = problem, problem.trajectory.grid
        self.time_step = float(problem.trajectory.dataset.attrs.get("time_step", 0))
        whole = grid.geometry.name == "sphere" and grid.shape[2] == 2 * grid.shape[1]
        if not whole or not self.time_step or set(problem.atoms) != set(map(Observed, FIELDS)):
            raise InputError(
                "The Dedalus integrator takes equations for h, u and v on a spherical run. Use rk4 instead."
            )
        problem.refuse("Dedalus", _objection)
        self.from_data = np.zeros((len(FIELDS), *grid.shape[1:]), bool)

    def notes(self) -> list[str]:
        return [f"Dedalus with RK222 steps of {self.time_step:.4g} and the simulation's hyperviscosity."]

    def states(self) -> Iterator[State]:
        problem, grid = self.problem, self.problem.trajectory.grid
        names = [atom.variable for atom in problem.atoms if isinstance(atom, Observed)]
        sphere = ShallowWater(grid.shape[2], grid.shape[1])
        sphere.set_state(**dict(zip(names, problem.observed(problem.frames.start), strict=True)))
        explicit = {
            name: tendency.expression + problem.vocabulary.expand(IMPLICIT[name])
            for name, tendency in zip(names, problem.tendencies, strict=True)
        }
        for name in FIELDS:  # An equation that has its own hyperviscosity replaces the simulation's.
            if f"hyper_{name}" in explicit[name].variables():
                explicit[name] += Expression.of(Observed(f"hyper_{name}"))
        forcing = _Forcing(sphere, problem, explicit)
        solver = sphere.solver(forcing.operator(sphere.wind, "uv"), forcing.operator(sphere.height, "h"))
        for duration in np.diff(problem.times):
            for _ in range(steps_between_frames(duration, self.time_step)):
                solver.step(self.time_step)
            state = sphere.state()
            yield np.stack([state[name] for name in names])


def _objection(atom: Atom) -> str | None:
    if isinstance(atom, Observed) and atom.variable not in (*FIELDS, *MEASURED, *HYPERVISCOUS):
        return f"Dedalus has no field '{atom.variable}'"
    if (
        isinstance(atom, Stencil)
        and atom.role == "y"
        and (atom.order > 2 or not set(atom.of) <= set(map(Observed, FIELDS)))
    ):
        return "in latitude it takes only first and second derivatives of products of h, u and v"
    return None


class _Forcing:
    """The explicit terms, computed on Dedalus's dealiased grid from its spectral gradients."""

    def __init__(self, sphere: ShallowWater, problem: Problem, expressions: dict[str, Expression]) -> None:
        self.sphere, self.expressions = sphere, expressions
        self.measured = {name: problem.vocabulary.expand(text) for name, text in MEASURED.items()}
        atoms = {atom for expression in expressions.values() for atom in expression.pointwise_atoms()}
        order = max(
            atom.order
            for atom in atoms | {Stencil("y", 1, ())}
            if isinstance(atom, Stencil) and atom.role == "y"
        )
        # Each entry is a pair: an operator on the height, and the same on the wind.
        self.pairs: dict[int | str, tuple[Any, Any]] = {0: (sphere.height, sphere.wind)}
        for count in range(order):
            self.pairs[count + 1] = (d3.grad(self.pairs[count][0]), d3.grad(self.pairs[count][1]))
        if not atoms.isdisjoint(map(Observed, HYPERVISCOUS)):
            self.pairs["hyper"] = (hyperdiffusion(sphere.height), hyperdiffusion(sphere.wind))
        longitude, colatitude = (
            g.ravel() for g in sphere.basis.global_grids(sphere.distributor, (DEALIAS, DEALIAS))
        )
        # Longitude comes first, as in Dedalus's arrays.
        axes = [
            Axis(r, r, values, np.arange(len(values)))
            for r, values in (("x", longitude), ("y", np.pi / 2 - colatitude))
        ]
        self.grid = Grid(tuple(axes))

    def operator(self, like: Any, names: str) -> Any:
        def evaluate(*operands: Any) -> np.ndarray:
            arrays = [operand["g"] for operand in operands]
            values = _OnSphere(
                self, dict(zip(self.pairs, zip(arrays[::2], arrays[1::2], strict=True), strict=True))
            )
            parts = [values.filled(values.expression(self.expressions[name])) for name in names]
            return parts[0] if len(parts) == 1 else np.stack([parts[0], -parts[1]])

        operands = [operand for pair in self.pairs.values() for operand in pair]
        return d3.GeneralFunction(like.dist, like.domain, like.tensorsig, like.dtype, "g", evaluate, operands)


class _OnSphere(Pointwise):
    def __init__(self, forcing: _Forcing, pairs: dict[int | str, tuple[np.ndarray, np.ndarray]]) -> None:
        self.pairs, self.measured = pairs, forcing.measured
        block = [axis.stored for axis in forcing.grid.axes]
        super().__init__(
            forcing.grid, block, self._read, lambda q, _, n: spectral_derivative(q, 0, 2 * np.pi, n)
        )

    def compute(self, atom: Atom, level: int) -> np.ndarray:
        if isinstance(atom, Stencil) and atom.role == "y":
            return self._northward(atom.of, atom.order)
        return super().compute(atom, level)

    def _read(self, variable: str, level: int) -> np.ndarray:
        if variable in self.measured:
            return self.expression(self.measured[variable])
        return self._component(variable[-1], "hyper" if variable in HYPERVISCOUS else 0)

    def _component(self, name: str, key: int | str) -> np.ndarray:
        """Along a meridian the basis does not turn, so a gradient's southward part is a plain derivative."""
        order = key if isinstance(key, int) else 0
        scalar, vector = (array[(1,) * order] for array in self.pairs[key])
        values = scalar if name == "h" else vector[int(name == "v")]
        return -values if (order + (name == "v")) % 2 else values

    def _northward(self, monomial: Monomial, order: int) -> np.ndarray:
        """Leibniz's rule, up to the second derivative."""
        first, rest = monomial[0], monomial[1:]
        assert isinstance(first, Observed)
        total = self._component(first.variable, order)
        if not rest:
            return total
        total = total * self.monomial(rest)
        if order:
            total += self.atom(first) * self._northward(rest, order)
        if order == 2:
            total += 2 * self._component(first.variable, 1) * self._northward(rest, 1)
        return total
