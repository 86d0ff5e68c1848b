"""Fourth-order Runge–Kutta steps for  ẏ = L y + N(t, y),  with L diagonal and treated exactly.

This is the exponential scheme of Cox and Matthews (2002). With L = 0 it is classical RK4.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

Rate = Callable[[float, np.ndarray], np.ndarray]  # N(t, y)

# Points on the circle round which the weights are averaged. The mean's error falls faster than geometrically.
CONTOUR_POINTS = 32
# Each iteration costs one evaluation of the rate, and brings the estimate nearer to the spectral radius.
POWER_ITERATIONS = 10
# The first iterations are left out of the estimate, because their growth still depends on the first guess.
DISCARDED_ITERATIONS = 6
# The relative size of the finite difference for the Jacobian: small, but far above double-precision rounding.
NUDGE = 1e-6
# The relative error of an implicit step. It is far below that of any fitted coefficient.
IMPLICIT_TOLERANCE = 1e-6


@dataclass(frozen=True)
class _ExponentialWeights:
    """The coefficients of one exponential step of length h."""

    half_growth: np.ndarray  # exp(hL/2)
    whole_growth: np.ndarray  # exp(hL)
    stage: np.ndarray  # of a rate, in each intermediate state
    first: np.ndarray  # of the first rate, in the result
    middle: np.ndarray  # of the second rate and of the third
    last: np.ndarray  # of the fourth


def _exponential_weights(linear: np.ndarray, step: float) -> _ExponentialWeights:
    exponent = step * linear
    stage = np.zeros(exponent.shape, complex)
    first = np.zeros_like(stage)
    middle = np.zeros_like(stage)
    last = np.zeros_like(stage)
    # The formulas cancel badly near zero; their means round a small circle do not.
    for point in range(CONTOUR_POINTS):
        z = exponent + np.exp(2j * np.pi * (point + 0.5) / CONTOUR_POINTS)
        growth = np.exp(z)
        stage += (np.exp(z / 2) - 1) / z
        first += (growth * (4 - 3 * z + z * z) - 4 - z) / z**3
        middle += (growth * (z - 2) + 2 + z) / z**3
        last += (growth * (4 - z) - 4 - 3 * z - z * z) / z**3
    scale = step / CONTOUR_POINTS
    return _ExponentialWeights(
        half_growth=np.exp(exponent / 2),
        whole_growth=np.exp(exponent),
        stage=scale * stage,
        first=scale * first,
        middle=2 * scale * middle,
        last=scale * last,
    )


class RungeKutta:
    """Takes fourth-order steps of one fixed length.

    Args:
        linear: The diagonal of L, shaped like the state, or None for classical RK4.
        step: The length h of a step.
    """

    def __init__(self, linear: np.ndarray | None, step: float) -> None:
        self.step = step
        self._weights = None if linear is None else _exponential_weights(linear, step)

    def advance(self, rate: Rate, time: float, state: np.ndarray) -> np.ndarray:
        """Return the state one step later, as a new array.

        Args:
            rate: N(t, y), the part of the rate of change that is not L y.
            time: The time t at the start of the step.
            state: The state y at that time.
        """
        if self._weights is None:
            return self._classical_step(rate, time, state)
        return self._exponential_step(self._weights, rate, time, state)

    def _classical_step(self, rate: Rate, time: float, state: np.ndarray) -> np.ndarray:
        # Unlike a Python float, this makes the sums double precision even if the state is not.
        step = np.float64(self.step)
        midpoint = time + self.step / 2
        first = rate(time, state)
        second = rate(midpoint, state + step / 2 * first)
        third = rate(midpoint, state + step / 2 * second)
        last = rate(time + self.step, state + step * third)
        return state + step / 6 * (first + 2 * (second + third) + last)

    def _exponential_step(
        self, weights: _ExponentialWeights, rate: Rate, time: float, state: np.ndarray
    ) -> np.ndarray:
        midpoint = time + self.step / 2
        first = rate(time, state)
        halfway = weights.half_growth * state + weights.stage * first
        second = rate(midpoint, halfway)
        third = rate(midpoint, weights.half_growth * state + weights.stage * second)
        last = rate(time + self.step, weights.half_growth * halfway + weights.stage * (2 * third - first))
        return (
            weights.whole_growth * state
            + weights.first * first
            + weights.middle * (second + third)
            + weights.last * last
        )


def cross_implicitly(rate: Rate, duration: float, state: np.ndarray) -> np.ndarray:
    """Integrate a stiff equation by SciPy's Radau method. The result is infinite if that fails.

    Args:
        rate: ẏ = N(t, y), with t from 0.
        duration: The time to reach.
        state: The state at time 0, with the fields along the first axis.
    """
    from scipy.integrate import solve_ivp

    def flat_rate(time: float, values: np.ndarray) -> np.ndarray:
        return rate(time, values.reshape(state.shape)).ravel()

    sizes = field_sizes(state)
    sizes = np.broadcast_to(np.where(sizes > 0, sizes, sizes.max() or 1.0), state.shape)
    solution = solve_ivp(
        flat_rate,
        (0, duration),
        state.ravel(),
        "Radau",
        first_step=duration,
        rtol=IMPLICIT_TOLERANCE,
        atol=IMPLICIT_TOLERANCE * sizes.ravel(),
    )
    if not solution.success:
        return np.full_like(state, np.inf)
    return np.asarray(solution.y[:, -1]).reshape(state.shape)


def field_sizes(state: np.ndarray) -> np.ndarray:
    """Return the root mean square of each field, shaped to broadcast against the state.

    Args:
        state: Real values, with the fields along the first axis.
    """
    within_a_field = tuple(range(1, state.ndim))
    return np.sqrt(np.mean(np.square(state), axis=within_a_field, keepdims=True))


class FastestMode(NamedTuple):
    """The perturbation of a state that changes fastest, and so limits the length of a stable step."""

    rate: float  # the spectral radius of the Jacobian
    direction: np.ndarray  # a good first guess for the next estimate


def fastest_mode(
    rate: Rate,
    time: float,
    state: np.ndarray,
    direction: np.ndarray,
    iterations: int = POWER_ITERATIONS,
    nudge: float = NUDGE,
    least_sizes: np.ndarray | float = 0.0,
) -> FastestMode:
    """Estimate the spectral radius of the Jacobian ∂N/∂y by power iteration on finite differences.

    Args:
        rate: N(t, y).
        time: The time at which the Jacobian is taken.
        state: The real state at which it is taken, with the fields along the first axis.
        direction: The perturbation to start from, with values of order one.
        iterations: An even number of iterations, larger than `DISCARDED_ITERATIONS`.
        nudge: The share of its size by which each field is moved.
        least_sizes: A lower bound on the size of each field.
    """
    base_rate = rate(time, state)
    sizes = field_sizes(state)
    shifts = nudge * np.where(sizes > 0, np.maximum(sizes, least_sizes), 1.0)
    growths = []
    for _ in range(iterations):
        image = (rate(time, state + shifts * direction) - base_rate) / shifts
        largest = np.abs(image).max()
        growth = float(largest / np.abs(direction).max())
        if not 0 < growth < np.inf:
            return FastestMode(growth, direction)
        growths.append(growth)
        direction = image / largest
    # A wave passes its growth back and forth between two fields, so average over an even count.
    geometric_mean = np.exp(np.log(growths[DISCARDED_ITERATIONS:]).mean())
    return FastestMode(float(geometric_mean), direction)
