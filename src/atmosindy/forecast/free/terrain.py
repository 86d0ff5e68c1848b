"""The same equations over mountains, on levels of σ = p/pₛ.

The equations stay as they were written, on pressure levels, and nothing here knows their terms. Only the
derivatives change, by the chain rule:

    ∂ₓ|ₚ = ∂ₓ|σ − σ ∂ₓ(ln pₛ) ∂σ,    the same for y and t,    and ∂ₚ = ∂σ / pₛ.

The last row of a state holds ln(pₛ/p₀). The air stays on the ground, so there ω = ∂ₜpₛ + v·∇pₛ.
"""

from __future__ import annotations

import copy
from functools import cached_property

import numpy as np

from atmosindy.forecast.free.dynamics import (
    BOTTOM_PHI,
    DIVERGENT_ROW,
    OMEGA,
    PHI,
    ROW_OF_WIND_PART,
    SETTLING_SWEEPS,
    Dynamics,
    GridFields,
    U,
    V,
)
from atmosindy.terms.algebra import Atom, Derived, Monomial, Observed

LOG_SURFACE_PRESSURE = BOTTOM_PHI
# p₀, in pascals. The layers of a flat model lie at σ p₀.
REFERENCE_PRESSURE = 1e5


class TerrainDynamics(Dynamics):
    """A closed system with both balances, whose layers are even in σ. `stand_on` must be called first.

    Attributes:
        ground: The geopotential of the ground, on the model's grid.
        mass: The global mean of pₛ/p₀ at the start.
    """

    ground: np.ndarray
    mass: float

    def stand_on(self, orography: np.ndarray) -> None:
        """Take the spectrum of the ground's geopotential, `orography`."""
        self.ground = self.harmonics.to_grid(orography)

    @cached_property
    def sigma(self) -> np.ndarray:
        """σ at the centre of each layer, to broadcast against a field."""
        return (self.levels / REFERENCE_PRESSURE).astype(np.float32)[:, None, None]

    def fields(self, state: np.ndarray, bottom: np.ndarray) -> TerrainFields:
        """Return the evaluator of terms for a `state`, with `bottom` as its ln(pₛ/p₀)."""
        return TerrainFields(self, state, bottom)

    def at_rest(self) -> Dynamics:
        """Return the same model on a smooth planet."""
        smooth = copy.copy(self)
        smooth.ground = np.zeros_like(self.ground)
        return smooth

    def mean_surface_pressure(self, state: np.ndarray) -> float:
        """Return the global mean of pₛ/p₀ in a `state`."""
        relative = np.exp(self.harmonics.to_grid(state[LOG_SURFACE_PRESSURE])[0].astype(float))
        return float(np.average(relative.mean(axis=1), weights=self.harmonics.areas))

    def after_step(self, state: np.ndarray, damping: np.ndarray) -> np.ndarray:
        """Filter a `state` by `damping`, and restore its mass.

        The surface pressure is not filtered, since its small scales balance those of the ground. Mass leaks
        because ln pₛ is truncated, and through the ground if continuity's coefficient is not exactly −1.
        """
        filtered = state * damping
        filtered[LOG_SURFACE_PRESSURE] = state[LOG_SURFACE_PRESSURE]
        # The harmonic of degree 0 is 1/√(4π).
        filtered[-1, 0, 0] += np.sqrt(4 * np.pi) * np.log(self.mass / self.mean_surface_pressure(state))
        return np.asarray(filtered)

    def balanced(self, state: np.ndarray) -> np.ndarray:
        """Adjust each column's mean divergence and its surface pressure, until neither of the two changes.

        That takes out the Lamb wave, which would otherwise ring through the whole forecast.

        Args:
            state: The initial state.
        """
        state = state.copy()
        wavenumbers = self.harmonics.wavenumbers
        is_wave = wavenumbers > 0

        def imbalance(trial: np.ndarray) -> np.ndarray:
            rate = self.rate(0, trial)
            return np.array([rate[-1, 0], rate[DIVERGENT_ROW].mean(axis=0)])

        # Each responds to the other as a constant times the wavenumber.
        before = imbalance(state)
        slopes = []
        for index, (row, nudge) in enumerate(((DIVERGENT_ROW, 1e-2), (-1, 1e-5))):
            nudged = state.copy()
            nudged[row] += nudge * is_wave
            response = (imbalance(nudged) - before)[index].real / nudge
            slopes.append(np.median(response[is_wave] / wavenumbers[is_wave]))
        if all(slopes):
            gains = is_wave / np.outer(slopes, np.maximum(wavenumbers, 1))
            for _ in range(SETTLING_SWEEPS):
                wind_change, pressure_change = imbalance(state) * gains
                state[DIVERGENT_ROW] -= wind_change
                state[LOG_SURFACE_PRESSURE] -= pressure_change
        self.mass = self.mean_surface_pressure(state)
        return state


class TerrainFields(GridFields):
    """Evaluates terms of pressure coordinates for one state on σ levels."""

    dynamics: TerrainDynamics

    def _phi_at_bottom(self, bottom: np.ndarray) -> np.ndarray:
        log_pressure = self.harmonics.to_grid(bottom)
        self.surface_pressure = np.float32(REFERENCE_PRESSURE) * np.exp(log_pressure)
        # ∂(ln pₛ) by longitude and by latitude.
        self.slopes = {
            "x": self.harmonics.eastward(log_pressure),
            "y": self.harmonics.northward(log_pressure, False),
        }
        self._vertical_changes: dict[Monomial, np.ndarray] = {}
        return self.dynamics.ground

    def layer_depth(self) -> np.ndarray:
        """Return the depth of a layer in pascals, in each column."""
        return self.surface_pressure / np.float32(len(self.dynamics.levels))

    def coordinate(self, role: str, level: int) -> np.ndarray:
        """Return a coordinate. Pressure differs from column to column."""
        if role == "p":
            return np.asarray(self.dynamics.sigma * self.surface_pressure)
        return super().coordinate(role, level)

    def _vertical_change(self, operand: Monomial) -> np.ndarray:
        """σ ∂σ of a quantity. It has the form of vertical advection, against which it largely cancels."""
        if operand not in self._vertical_changes:
            # Hydrostatic balance gives Φ's exactly, which keeps a resting atmosphere at rest.
            if operand == (PHI,):
                change = self.coordinate("p", 0) * self.expression(self.dynamics.system.balances["Phi"])
            else:
                count = len(self.dynamics.levels)
                half_sigmas = (np.arange(1, count, dtype=np.float32) / 2)[:, None, None]  # σ / (2 Δσ)
                change = _to_centres(half_sigmas * np.diff(self.filled(self.monomial(operand)), axis=0))
            self._vertical_changes[operand] = change
        return self._vertical_changes[operand]

    def _integrals(self) -> dict[tuple[Atom, int], np.ndarray]:
        """Split ω into what crosses or moves the σ surfaces, and the air's climb along them, p v·∇ ln pₛ.

        The climb is taken with each layer's own wind, as it is in the chain rule that it must cancel. With
        the wind of the interfaces, what is left would sharpen every zigzag between layers.
        """
        integrals = super()._integrals()
        east, north = self._gradient
        self.climb = self.atom(U) * east + self.atom(V) * north
        # This part stands on the interface below each layer.
        self.crossing = self.omega_on_interfaces[1:] / self.surface_pressure
        count = len(self.climb)
        half_sigmas = (np.arange(1, count, dtype=np.float32) / (2 * count))[:, None, None]
        self.crossing[:-1] -= half_sigmas * (self.climb[1:] + self.climb[:-1])
        self.crossing[-1] -= self.climb[-1]
        at_centres = self.crossing / 2
        at_centres[1:] += at_centres[:-1].copy()
        integrals[OMEGA, self.grid.level] = self.surface_pressure * (
            at_centres + self.dynamics.sigma * self.climb
        )
        return integrals

    def _vertical_advection(self, advected: Monomial) -> np.ndarray:
        """ω ∂ₚq. The ground is left out, as it is of σ ∂σ, since the two cancel there."""
        differences = np.diff(self.filled(self.monomial(advected)), axis=0)
        across = _to_centres(self.crossing[:-1] * differences) * np.float32(len(self.climb) / 2)
        return np.asarray(across + self.climb * self._vertical_change(advected))

    def horizontal_derivative(self, operand: Monomial, role: str) -> np.ndarray:
        """Return the derivative of an `operand` along the axis `role`, at constant pressure."""
        return super().horizontal_derivative(operand, role) - self.slopes[role] * self._vertical_change(
            operand
        )

    @cached_property
    def _gradient(self) -> tuple[np.ndarray, np.ndarray]:
        """∇(ln pₛ), eastward and northward."""
        cosine = np.cos(self.coordinate("y", 0)).astype(np.float32)
        radius = np.float32(self.dynamics.radius)
        return self.slopes["x"] / (radius * cosine), self.slopes["y"] / radius

    def compute(self, atom: Atom, level: int) -> np.ndarray:
        """Compute an atom. The state's divergence and vorticity are along σ, and need the chain rule."""
        values = super().compute(atom, level)
        if not isinstance(atom, Derived) or atom.name not in ROW_OF_WIND_PART:
            return values
        east, north = self._gradient
        of_u, of_v = self._vertical_change((U,)), self._vertical_change((V,))
        if atom.name == "div":
            return np.asarray(values - east * of_u - north * of_v)
        return np.asarray(values - east * of_v + north * of_u)

    def surface_rate(self) -> np.ndarray:
        """Return ∂ₜ ln pₛ = ω/pₛ − v·∇ ln pₛ at the ground."""
        return self.crossing[-1:]

    def tendency(self, name: str) -> np.ndarray:
        """Return ∂ₜ of the field of this `name` at constant σ."""
        return np.asarray(
            super().tendency(name) + self.surface_rate() * self._vertical_change((Observed(name),))
        )


def _to_centres(inner: np.ndarray) -> np.ndarray:
    """For each layer, the sum of the values on the interfaces above and below it. The outermost are zero."""
    centres = np.empty((len(inner) + 1, *inner.shape[1:]), inner.dtype)
    np.add(inner[1:], inner[:-1], out=centres[1:-1])
    centres[0] = inner[0]
    centres[-1] = inner[-1]
    return centres
