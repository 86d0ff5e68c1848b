"""Semi-implicit steps, whose length the winds set and not the gravity waves.

The linear part L is measured, and not written down: the model is nudged about a state of rest, so L has the
file's own coefficients. It couples the divergent wind D with the mass fields M (the scalars and the bottom
row),

    ∂ₜD = k A M,    ∂ₜM = k B D,    with k = √(n(n + 1)).

The scheme is that of Durran and Blossey (2012, Mon. Wea. Rev. 140, 1307): Adams–Bashforth of third order for
the rest N, with an implicit rule of second order that damps the fastest waves. It needs one evaluation a
step:

    (q⁺ − q)/h = (23 N − 16 N⁻ + 5 N⁻⁻)/12 + L (5 q⁺ − 4 q + 3 q⁻)/4.
"""

from __future__ import annotations

import numpy as np

from atmosindy.forecast.free.dynamics import DIVERGENT_ROW, FIRST_SCALAR_ROW, Dynamics
from atmosindy.forecast.free.terrain import TerrainDynamics
from atmosindy.forecast.stepping import Rate
from atmosindy.terms.algebra import Observed

# The nudges: of the wind in m/s, of a scalar as a share of its mean, and of the bottom row as a Φ or an ln
# pₛ.
WIND_NUDGE = 1.0
SCALAR_NUDGE = 0.01
PHI_NUDGE = 1e3
LOG_PRESSURE_NUDGE = 0.01


class GravityWaves:
    """The linear part of a model.

    Args:
        dynamics: The model.
        state: A state of it. Each scalar's mean profile is the reference, but T's is its warmest value: the
            waves of the reference must be faster than any in the flow.
    """

    def __init__(self, dynamics: Dynamics, state: np.ndarray) -> None:
        self.wavenumbers = dynamics.harmonics.wavenumbers
        rest = dynamics.blank_state()
        rest[FIRST_SCALAR_ROW:-1, :, 0] = state[FIRST_SCALAR_ROW:-1, :, 0]
        if "T" in dynamics.system.scalars:
            warmest = dynamics.fields(state, state[-1, :1]).atom(Observed("T")).max()
            rest[FIRST_SCALAR_ROW + dynamics.system.scalars.index("T"), :, 0] = np.sqrt(4 * np.pi) * warmest

        # Rows and levels are flattened into one axis. D has the first row, and M all from the scalars on.
        layers = state.shape[1]
        self.wind = np.s_[DIVERGENT_ROW * layers : (DIVERGENT_ROW + 1) * layers]
        self.mass = np.s_[FIRST_SCALAR_ROW * layers : (len(state) - 1) * layers + 1]
        means = np.abs(rest[FIRST_SCALAR_ROW:-1, :, 0]).max(axis=1, initial=0)
        bottom_nudge = LOG_PRESSURE_NUDGE if isinstance(dynamics, TerrainDynamics) else PHI_NUDGE
        mass_nudges = np.append(np.repeat(SCALAR_NUDGE * np.where(means > 0, means, 1), layers), bottom_nudge)
        smooth = dynamics.at_rest()
        self.of_mass = self._responses(smooth, rest, self.mass, mass_nudges)[self.wind]
        self.of_wind = self._responses(smooth, rest, self.wind, np.full(layers, WIND_NUDGE))[self.mass]
        # The vertical modes of A B, and minus the square of each one's speed.
        self.speeds, self.modes = np.linalg.eig(self.of_mass @ self.of_wind)
        self.to_modes = np.linalg.inv(self.modes)

    def _responses(self, dynamics: Dynamics, rest: np.ndarray, part: slice, nudges: np.ndarray) -> np.ndarray:
        """The rate of every row and level (row) per unit of each one in `part` (column), over k.

        Waves of different degree do not mix, so many are nudged at once, each in a zonal harmonic of its own.
        """
        indices = np.arange(part.start, part.stop)
        at_once = dynamics.harmonics.truncation // 2
        columns = []
        for start in range(0, len(indices), at_once):
            batch = slice(start, start + at_once)
            degrees = 1 + np.arange(len(indices[batch]))  # The first coefficients are those of m = 0.
            change = np.zeros_like(rest)
            _flat(change)[indices[batch], degrees] = nudges[batch]
            difference = _flat(dynamics.rate(0, rest + change) - dynamics.rate(0, rest - change))
            columns.append(difference[:, degrees].real / (2 * nudges[batch] * self.wavenumbers[degrees]))
        return np.hstack(columns)

    def rate(self, state: np.ndarray) -> np.ndarray:
        """Return L times a `state`."""
        rate = np.zeros_like(state)
        _flat(rate)[self.wind] = self.wavenumbers * _times(self.of_mass, _flat(state)[self.mass])
        _flat(rate)[self.mass] = self.wavenumbers * _times(self.of_wind, _flat(state)[self.wind])
        return rate

    def solve(self, right: np.ndarray, weight: float) -> np.ndarray:
        """Return the q for which q − `weight` × L q is `right`."""
        factors = weight * self.wavenumbers
        mass = _flat(right)[self.mass]
        wind = _flat(right)[self.wind] + factors * _times(self.of_mass, mass)
        wind = self.modes @ (self.to_modes @ wind / (1 - self.speeds[:, None] * factors**2))
        result = right.copy()
        _flat(result)[self.wind] = wind
        _flat(result)[self.mass] = mass + factors * _times(self.of_wind, wind)
        return result


def _flat(state: np.ndarray) -> np.ndarray:
    return state.reshape(-1, state.shape[-1])


def _times(matrix: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """A real matrix times complex spectra, in real arithmetic."""
    return np.asarray(matrix @ np.ascontiguousarray(spectra).view(float)).view(complex)


class SemiImplicit:
    """Takes steps of one length. It remembers the last two, and starts as if the rates had been steady.

    Args:
        waves: The linear part.
        step: The length h.
    """

    def __init__(self, waves: GravityWaves, step: float) -> None:
        self.waves = waves
        self.step = step
        self._earlier: list[np.ndarray] = []  # N⁻, N⁻⁻ and L q⁻

    def advance(self, rate: Rate, time: float, state: np.ndarray) -> np.ndarray:
        """Return the state one step later, as a new array.

        Args:
            rate: The whole rate of change, L q + N.
            time: The time at the start of the step.
            state: The state q then.
        """
        linear = self.waves.rate(state)
        rest = rate(time, state) - linear
        last_rest, rest_before, last_linear = self._earlier or (rest, rest, linear)
        self._earlier = [rest, last_rest, linear]
        change = (
            (23 / 12) * rest - (16 / 12) * last_rest + (5 / 12) * rest_before + 0.75 * last_linear - linear
        )
        return self.waves.solve(state + self.step * change, 1.25 * self.step)
