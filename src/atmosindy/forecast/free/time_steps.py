"""Step a spectral model forward: the length of its steps, its filter, and its blowing up."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from atmosindy.forecast.free.dynamics import DIVERGENT_ROW, WIND_AND_SCALAR_ROWS, WIND_ROWS, Dynamics
from atmosindy.forecast.free.gravity_waves import GravityWaves, SemiImplicit
from atmosindy.forecast.stepping import RungeKutta, fastest_mode, field_sizes
from atmosindy.runtime.errors import InputError, setting

# Step × fastest rate. RK4 is stable up to 2.8, and the flow may quicken within a day.
COURANT_NUMBER = 2.2
# The same for the explicit part of a semi-implicit step, which is stable up to 0.72. On the Held–Suarez
# climate, five days at 0.6 score as they do at 0.45, and at 0.7 they blow up.
SEMI_IMPLICIT_COURANT_NUMBER = 0.5
# That scheme is of second order, and the Coriolis force is explicit in it. This makes its steps half an hour.
FEWEST_SEMI_IMPLICIT_STEPS = 48
# This keeps the steps accurate when stability alone would allow very long ones.
FEWEST_STEPS_A_DAY = 24
# This bounds the time spent. A system that needs more at its start is refused as too stiff.
MOST_STEPS_A_DAY = 2000
# The filter damps total wavenumber n at the rate (n / truncation)^FILTER_ORDER, in units of 1 / FILTER_DAYS.
# A high order spares all but the shortest waves.
FILTER_ORDER = 16
# The e-folding time of the shortest wave. A longer one damps less, and lets more noise gather there.
FILTER_DAYS = 0.03
# A field has blown up once its norm is this many times its first. Less would stop real growth.
BLOW_UP_FACTOR = 100
# Power iterations for the fastest rate, from a random guess, and then each day from the last day's mode.
FIRST_RATE_ITERATIONS = 20
LATER_RATE_ITERATIONS = 10
# The share of its size by which each field is moved in those iterations: well above single precision.
NUDGE = 1e-3
# Each part of the wind is nudged as if it were at least this share of the larger part.
FAINTEST_WIND = 0.02
# Evaluations of the rate that let the lid's Φ settle first, or its change would pass for a rate.
LID_SETTLING_CALLS = 3


class FilteredIntegrator:
    """Takes steps, and filters after each. Their length is chosen again every day.

    A model with a free surface has Lamb waves, three times as fast as any wind, and is stepped
    semi-implicitly. Any other takes classical RK4 steps.

    Args:
        dynamics: The model.
        day: A day, in the working unit of time.
    """

    def __init__(self, dynamics: Dynamics, day: float) -> None:
        self.dynamics = dynamics
        self.day = day
        self.blow_up: float | None = None
        self.shortest_step = day
        self._fastest_direction = np.zeros(())

    def states(self, state: np.ndarray, leads: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the state at each lead, beginning with the initial one. At a blow-up, record it and stop."""
        harmonics = self.dynamics.harmonics
        damping_rates = (harmonics.degrees / harmonics.truncation) ** FILTER_ORDER / (FILTER_DAYS * self.day)
        norms = _row_norms(state)
        norms[WIND_ROWS] = norms[WIND_ROWS].sum()  # Either part of the wind may grow from nothing.
        ceilings = np.where(norms > 0, BLOW_UP_FACTOR * norms, np.inf)
        longest_step = 0.0
        next_estimate = 0.0
        waves = GravityWaves(self.dynamics, state) if self.dynamics.has_surface else None
        scheme: RungeKutta | SemiImplicit | None = None
        yield state
        for begin, end in pairwise(leads):
            if begin >= next_estimate:
                longest_step = self._longest_step(state, is_first=begin == 0)
                next_estimate = begin + self.day
            step_count = math.ceil((end - begin) / longest_step)
            step = (end - begin) / step_count
            self.shortest_step = min(self.shortest_step, step)
            if scheme is None or not math.isclose(step, scheme.step):
                scheme = SemiImplicit(waves, step) if waves else RungeKutta(None, step)
            damping = np.exp(-step * damping_rates)
            for index in range(step_count):
                state = scheme.advance(self.dynamics.rate, begin + index * step, state)
                state = self.dynamics.after_step(state, damping)
                if not (_row_norms(state) <= ceilings).all():  # Written so that NaN fails too.
                    self.blow_up = float(begin + (index + 1) * step)
                    return
            yield state

    def _longest_step(self, state: np.ndarray, is_first: bool) -> float:
        """The longest stable step from this state, within the limits on the number of steps a day."""

        is_explicit = np.ones((len(state), 1, 1))
        if self.dynamics.has_surface:  # Without divergence and a surface that moves, no gravity wave is left.
            is_explicit[[DIVERGENT_ROW, -1]] = 0

        def real_rate(time: float, real_state: np.ndarray) -> np.ndarray:
            return np.asarray(is_explicit * self.dynamics.rate(time, real_state.view(complex)).view(float))

        for _ in range(LID_SETTLING_CALLS if self.dynamics.rigid else 0):
            self.dynamics.rate(0, state)
        real_state = state.view(float)
        if is_first:
            self._fastest_direction = is_explicit * np.random.default_rng(0).standard_normal(real_state.shape)
        iterations = FIRST_RATE_ITERATIONS if is_first else LATER_RATE_ITERATIONS
        # A start without divergence has only rounding there, so nudge it by the size of the whole wind.
        least_sizes = np.zeros((len(state), 1, 1))
        least_sizes[WIND_ROWS] = FAINTEST_WIND * field_sizes(real_state[WIND_ROWS]).max()
        mode = fastest_mode(
            real_rate, 0.0, real_state, self._fastest_direction, iterations, NUDGE, least_sizes
        )
        self._fastest_direction = mode.direction
        steps = mode.rate * self.day / COURANT_NUMBER
        if self.dynamics.has_surface:
            steps = max(mode.rate * self.day / SEMI_IMPLICIT_COURANT_NUMBER, FEWEST_SEMI_IMPLICIT_STEPS)
        if is_first and not steps <= MOST_STEPS_A_DAY:
            raise InputError(
                f"The system is too stiff, or undefined on this state: it needs {steps:.3g} steps a day, and "
                f"the limit is {MOST_STEPS_A_DAY:,}. Check its coefficients, or lower "
                f"{setting('truncation')}."
            )
        if not np.isfinite(steps):
            return self.day / FEWEST_STEPS_A_DAY
        return self.day / min(max(steps, FEWEST_STEPS_A_DAY), MOST_STEPS_A_DAY)


def _row_norms(state: np.ndarray) -> np.ndarray:
    return np.linalg.norm(state[WIND_AND_SCALAR_ROWS], axis=(1, 2))
