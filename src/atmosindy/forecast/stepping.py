"""Fourth-order Runge–Kutta steps for  ẏ = L y + N(t, y),  with L diagonal and treated exactly.

This is the exponential scheme of Cox and Matthews (2002). With L = 0 it is classical RK4.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

Rate = Callable[[float, np.ndarray], np.ndarray]

CONTOUR_POINTS = 32
POWER_ITERATIONS = 10


class RungeKutta:
    def __init__(self, linear: np.ndarray | None, step: float) -> None:
        self.step = step
        exponent = step * (np.zeros(()) if linear is None else linear)
        # The formulas cancel badly near zero; their means round a small circle do not.
        totals = np.zeros((4, *exponent.shape), complex)
        for z in (exponent + np.exp(2j * np.pi * (k + 0.5) / CONTOUR_POINTS) for k in range(CONTOUR_POINTS)):
            grown = np.exp(z)
            totals[0] += (np.exp(z / 2) - 1) / z
            totals[1] += (grown * (4 - 3 * z + z * z) - 4 - z) / z**3
            totals[2] += (grown * (z - 2) + 2 + z) / z**3
            totals[3] += (grown * (4 - z) - 4 - 3 * z - z * z) / z**3
        self.weights = step / CONTOUR_POINTS * (totals.real if linear is None else totals)
        self.half, self.whole = np.exp(exponent / 2), np.exp(exponent)

    def advance(self, rate: Rate, time: float, state: np.ndarray) -> np.ndarray:
        stage, first_weight, middle_weight, last_weight = self.weights
        first = rate(time, state)
        early = self.half * state + stage * first
        second = rate(time + self.step / 2, early)
        third = rate(time + self.step / 2, self.half * state + stage * second)
        last = rate(time + self.step, self.half * early + stage * (2 * third - first))
        return (
            self.whole * state
            + first_weight * first
            + 2 * middle_weight * (second + third)
            + last_weight * last
        )


def field_sizes(state: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(np.square(state), axis=tuple(range(1, state.ndim)), keepdims=True))


def fastest_rate(
    rate: Rate,
    time: float,
    state: np.ndarray,
    probe: np.ndarray,
    iterations: int = POWER_ITERATIONS,
    nudge: float = 1e-6,
    least_sizes: Any = 0.0,
) -> tuple[float, np.ndarray]:
    """The spectral radius of the Jacobian by power iteration, and the probe to start from next time.

    Each field is moved by the share `nudge` of its size, which is taken to be at least `least_sizes`.
    """
    base, sizes = rate(time, state), field_sizes(state)
    shifts = nudge * np.where(sizes > 0, np.maximum(sizes, least_sizes), 1.0)
    growths = []
    for _ in range(iterations):
        image = (rate(time, state + shifts * probe) - base) / shifts
        growths.append(float(np.abs(image).max() / np.abs(probe).max()))
        if not 0 < growths[-1] < np.inf:
            return growths[-1], probe
        probe = image / np.abs(image).max()
    # A wave passes its growth back and forth between two fields, so average over an even count.
    return float(np.exp(np.log(growths[6:]).mean())), probe
