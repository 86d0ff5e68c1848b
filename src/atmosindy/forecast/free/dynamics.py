"""The rates of change of a spectral state, from whatever terms its equations hold.

Layers are evenly spaced in pressure. ω is integrated down from zero at the top, and Φ up from the bottom.
With ω on the interfaces and everything else at the centres, the primitive equations conserve energy.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from atmosindy.forecast.free.closed_system import Closure
from atmosindy.forecast.free.harmonics import Harmonics
from atmosindy.grids.grid import Grid
from atmosindy.runtime.threads import Map
from atmosindy.terms.algebra import Atom, Derived, Expression, Monomial, Observed, Piece, Stencil
from atmosindy.terms.pointwise import Pointwise

SELF_REFERENCE_SWEEPS = 8  # for a balance that holds its own field; each gains a power of the layer's depth
SETTLING_SWEEPS = 8
U, V, OMEGA, PHI = map(Observed, ("u", "v", "omega", "Phi"))


@dataclass
class Dynamics:
    """A state is (row, level, coefficient): divergent and rotational wind, each scalar, and Φ at the bottom.

    Under a rigid lid that Φ is whatever keeps each column's mean divergence zero. It is carried from one call
    to the next and corrected in each, since the equations may weigh its two gradients differently.
    """

    closure: Closure
    harmonics: Harmonics
    grid: Grid
    radius: float
    rigid: bool
    static: Mapping[str, np.ndarray]
    run: Map

    def __post_init__(self) -> None:
        self.levels = self.grid.levels.values if self.grid.levels else np.zeros(1)
        self.depth = float(np.diff(self.levels).mean()) if len(self.levels) > 1 else 0.0
        self.lid = np.zeros((1, len(self.harmonics.degrees)), complex)
        self.lid_response = np.zeros(self.lid.shape)
        self.rigid = self.rigid and "omega" in self.closure.balances
        self.has_surface = not self.rigid and len(self.closure.balances) == 2

    def blank_state(self) -> np.ndarray:
        return np.zeros(
            (3 + len(self.closure.scalars), len(self.levels), len(self.harmonics.degrees)), complex
        )

    def balance(self, state: np.ndarray) -> None:
        """Take out each column's mean divergence, and give the bottom the Φ that keeps it out."""
        if "omega" not in self.closure.balances:
            return
        state[0] -= state[0].mean(axis=0)
        before = self._unconstrained(state, self.lid)[0][0].mean(axis=0)
        nudge = (self.radius * np.abs(before).max() or 1.0) * np.ones_like(self.lid)
        response = (self._unconstrained(state, nudge)[0][0].mean(axis=0) - before) / nudge
        wavenumbers = self.harmonics.wavenumbers
        if slope := np.median((response.real[0] / np.maximum(wavenumbers, 1))[wavenumbers > 0]):
            self.lid_response = np.where(wavenumbers > 0, 1 / (slope * np.maximum(wavenumbers, 1)), 0)
        for _ in range(SETTLING_SWEEPS):
            self.lid = self.lid - self._unconstrained(state, self.lid)[0][0].mean(axis=0) * self.lid_response
        state[-1, :1] = self.lid * self.has_surface

    def rate(self, _: float, state: np.ndarray) -> np.ndarray:
        rate, fields = self._unconstrained(state, self.lid if self.rigid else state[-1, :1])
        if self.rigid:
            excess = rate[0].mean(axis=0)
            rate[0] -= excess
            self.lid = self.lid - excess * self.lid_response
        elif self.has_surface:
            rate[-1, :1] = self.harmonics.to_spectrum(fields.surface_rate())
        return rate

    def spectra(self, state: np.ndarray) -> dict[str, np.ndarray]:
        """The wind, each scalar, and Φ if a balance gives it."""
        spectra = dict(zip(self.closure.scalars, state[2:], strict=False))
        if self.closure.has_wind:
            spectra["wind"] = state[:2].swapaxes(0, 1)
        if "Phi" in self.closure.balances:
            self.rate(0, state)
            fields = _Fields(self, state, self.lid if self.rigid else state[-1, :1])
            spectra["Phi"] = self.harmonics.to_spectrum(fields.atom(PHI))
        return spectra

    def _unconstrained(self, state: np.ndarray, bottom: np.ndarray) -> tuple[np.ndarray, _Fields]:
        harmonics, fields, rate = self.harmonics, _Fields(self, state, bottom), np.zeros_like(state)
        sums = self.run(
            lambda one: fields.filled(fields.expression(one)), list(self.closure.tendencies.values())
        )
        values = dict(zip(self.closure.tendencies, sums, strict=True))
        if "u" in values:
            rate[:2] = harmonics.to_spectrum(np.stack([values["u"], values["v"]])).swapaxes(0, 1)
        for row, name in enumerate(("div", "zeta")):
            if name in values:
                rate[row] = self.wind_part(harmonics.to_spectrum(values[name]))
        for row, name in enumerate(self.closure.scalars, start=2):
            rate[row] = harmonics.to_spectrum(values[name])
        return rate, fields

    def wind_part(self, spectrum: np.ndarray) -> np.ndarray:
        """The part of the wind that has this divergence, or this vorticity."""
        wavenumbers = self.harmonics.wavenumbers
        return -self.radius * spectrum * np.where(wavenumbers > 0, 1 / np.maximum(wavenumbers, 1), 0)


class _Fields(Pointwise):
    """One state on the grid. Levels take the place of frames."""

    def __init__(self, dynamics: Dynamics, state: np.ndarray, bottom: np.ndarray) -> None:
        block = [np.arange(len(dynamics.levels)), *(np.arange(len(axis)) for axis in dynamics.grid.axes[1:])]
        super().__init__(
            dynamics.grid, block, lambda name, _: dynamics.static[name], lambda values, *_: values
        )
        self.dynamics, self.harmonics, self.state = dynamics, dynamics.harmonics, state
        closure, level = dynamics.closure, self.grid.level
        if closure.has_wind:
            self.known[U, level], self.known[V, level] = self.harmonics.to_grid(state[:2].swapaxes(0, 1))
        for name, spectrum in zip(closure.scalars, state[2:], strict=False):
            self.known[Observed(name), level] = self.harmonics.to_grid(spectrum)
        self.bottom = self.harmonics.to_grid(bottom) if "Phi" in closure.balances else np.zeros(())
        self.interfaces = self.thickness = np.zeros(())
        self._integrate_balances()

    def _integrate_balances(self) -> None:
        balances, level = self.dynamics.closure.balances, self.grid.level
        circular = any(balances.keys() & set(one.variables()) for one in balances.values())
        state, found = (
            dict(self.known),
            {(Observed(name), level): np.zeros(self.shape, np.float32) for name in balances if circular},
        )
        for _ in range(SELF_REFERENCE_SWEEPS if circular else 1):
            self.known = state | found
            for name, expression in balances.items():
                steps = self.dynamics.depth * self.filled(self.expression(expression))
                edges = np.zeros((len(steps) + 1, *steps.shape[1:]), np.float32)
                for index, step in enumerate(steps):
                    np.add(edges[index], step, out=edges[index + 1])
                if name == "Phi":
                    self.thickness = -steps[-1:]
                    edges += self.bottom - edges[-1]
                elif self.dynamics.rigid:
                    edges -= np.linspace(0, 1, len(edges), dtype=np.float32)[:, None, None] * edges[-1]
                self.interfaces = edges if name == "omega" else self.interfaces
                found[Observed(name), level] = edges[:-1] + steps / 2
        self.known = (state if circular else self.known) | found

    def surface_rate(self) -> np.ndarray:
        """∂ₜΦ at the lowest pressure, from DΦ/Dt = 0 there: the air stays on the ground."""
        cosine, harmonics = np.cos(self.coordinate("y", 0)), self.harmonics
        east, north = harmonics.eastward(self.bottom) / cosine, harmonics.northward(self.bottom, flips=False)
        carried = (self.atom(U)[-1:] * east + self.atom(V)[-1:] * north) / self.dynamics.radius
        return self.interfaces[-1:] * self.thickness / self.dynamics.depth - carried

    def coordinate(self, role: str, level: int) -> np.ndarray:
        return self.dynamics.levels[:, None, None] if role == "p" else super().coordinate(role, level)

    def _factor(self, piece: Piece, weight: float) -> np.ndarray:
        return super()._factor(piece, weight).astype(np.float32)

    def monomial(self, monomial: Monomial, level: int | None = None) -> np.ndarray:
        slopes = [
            atom for atom in monomial if isinstance(atom, Stencil) and (atom.role, atom.order) == ("p", 1)
        ]
        if len(monomial) != 2 or OMEGA not in monomial or not slopes or not self.interfaces.ndim:
            return super().monomial(monomial, level)
        values, carried = self.filled(self.monomial(slopes[0].of)), np.zeros_like(self.interfaces)
        steps = np.diff(values, axis=0)
        np.multiply(self.interfaces[1:-1], steps, out=carried[1:-1])
        carried[-1] = self.interfaces[-1] * steps[-1]
        return (carried[1:] + carried[:-1]) * (0.5 / self.dynamics.depth)

    def compute(self, atom: Atom, level: int) -> np.ndarray:
        if isinstance(atom, Derived) and atom.name in ("div", "zeta"):
            spectrum = self.state[int(atom.name == "zeta")]
            return self.harmonics.to_grid(spectrum * (-self.harmonics.wavenumbers / self.dynamics.radius))
        if not isinstance(atom, Stencil):
            return super().compute(atom, level).astype(np.float32, copy=False)
        role, inner = atom.role, (Stencil(atom.role, atom.order - 1, atom.of),) if atom.order > 1 else atom.of
        if role == "p" and atom.order == 2:  # No flux through the top or the bottom.
            padded = np.pad(self.filled(self.monomial(atom.of)), [(1, 1), (0, 0), (0, 0)], "edge")
            return np.diff(padded, 2, axis=0) / self.dynamics.depth**2
        if role == "p":
            return np.gradient(self.filled(self.monomial(inner)), self.dynamics.depth, axis=0)
        if len(inner) > 1:  # A product is finer than the grid can differentiate, but its factors are not.
            factors = [
                (Stencil(role, 1, (one,)), *inner[:at], *inner[at + 1 :]) for at, one in enumerate(inner)
            ]
            return self.expression(Expression(tuple((Piece(monomial), 1.0) for monomial in factors)))
        values = self.filled(self.monomial(inner))
        return (
            self.harmonics.eastward(values)
            if role == "x"
            else self.harmonics.northward(values, _flips(inner))
        )


def _flips(monomial: Monomial) -> bool:
    """Whether it changes sign along a meridian that is continued across a pole."""

    def of_atom(atom: Atom) -> int:
        return (
            _flips(atom.of) + atom.order * (atom.role == "y") if isinstance(atom, Stencil) else atom in (U, V)
        )

    return bool(sum(map(of_atom, monomial)) % 2)
