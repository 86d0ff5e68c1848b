"""The solvers that make the data of the trials, and the periodic boxes that they work in."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

# The Lax–Oleinik minimum is taken over a grid this many times finer than the data's.
# A finer one is more exact, and slower.
SHOCK_REFINEMENT = 16

# The values of each field, by name.
Fields = dict[str, np.ndarray]


class Waves(NamedTuple):
    """The description of a random initial field.

    Attributes:
        mean: Its mean.
        spread: Its largest departure from the mean.
        modes: Its highest wavenumber, in waves across the box.
    """

    mean: float
    spread: float
    modes: int


@dataclass(frozen=True)
class Domain:
    """A periodic box, and the frames to keep.

    Attributes:
        length: The length of each side.
        points: The number of grid points along each side.
        duration: The time from the first frame to the last.
        frames: The number of frames.
        dimensions: The number of axes in space.
    """

    length: float
    points: int
    duration: float
    frames: int = 160
    dimensions: int = 1

    def random_field(self, random: np.random.Generator, waves: Waves) -> np.ndarray:
        """Draw a smooth field by removing the high wavenumbers of white noise.

        Args:
            random: The source of the noise.
            waves: The field's mean, spread and highest wavenumber.
        """
        along_axis = np.fft.fftfreq(self.points, 1 / self.points)
        components = np.meshgrid(*[along_axis] * self.dimensions)
        wavenumber = np.sqrt(np.sum(np.square(components), axis=0))
        is_kept = (wavenumber > 0) & (wavenumber <= waves.modes)
        white_noise = random.standard_normal((self.points,) * self.dimensions)
        values = np.fft.ifftn(np.fft.fftn(white_noise) * is_kept).real
        return waves.mean + waves.spread * values / np.abs(values).max()

    @property
    def x(self) -> np.ndarray:
        """The positions of the grid points along each side."""
        return self.length * np.arange(self.points) / self.points

    @property
    def times(self) -> np.ndarray:
        """The times of the frames, from zero."""
        return np.linspace(0, self.duration, self.frames)


@dataclass(frozen=True)
class Solver:
    """A way to integrate one equation.

    Attributes:
        name: Whose solver it is, as the tables show it.
        run: Takes a domain and the initial fields, and returns the fields with axes (time, space...).
    """

    name: str
    run: Callable[[Domain, Fields], Fields]


def exponax(stepper: str, substeps: int = 20, **physics: Any) -> Solver:
    """Make a solver from exponax, which uses Fourier modes and exponential time steps.

    Args:
        stepper: The name of a class in `exponax.stepper` or `exponax.stepper.reaction`.
        substeps: The number of time steps between frames. A linear equation is exact with one.
        **physics: Further arguments of that class.
    """

    def run(domain: Domain, start: Fields) -> Fields:
        import exponax
        import jax

        jax.config.update("jax_enable_x64", True)
        if hasattr(exponax.stepper, stepper):
            stepper_class = getattr(exponax.stepper, stepper)
        else:
            stepper_class = getattr(exponax.stepper.reaction, stepper)
        time_step = domain.times[1] / substeps
        step = stepper_class(domain.dimensions, domain.length, domain.points, time_step, **physics)
        advance_one_frame = exponax.RepeatedStepper(step, substeps)
        rollout = exponax.rollout(advance_one_frame, domain.frames - 1, include_init=True)
        by_time = np.asarray(rollout(jax.numpy.array(list(start.values()))))
        by_field = by_time.swapaxes(0, 1)
        return dict(zip(start, by_field, strict=True))

    return Solver("exponax", run)


def py_pde(**tendencies: str) -> Solver:
    """Make a solver from py-pde, which uses second-order finite differences.

    It works on the data's own grid, so the data hold the error of those differences.

    Args:
        **tendencies: The time derivative of each field, in py-pde's notation.
    """

    def run(domain: Domain, start: Fields) -> Fields:
        import pde

        grid = pde.CartesianGrid([(0, domain.length)] * domain.dimensions, domain.points, periodic=True)
        state = pde.FieldCollection([pde.ScalarField(grid, values) for values in start.values()])
        storage = pde.MemoryStorage()
        pde.PDE(tendencies).solve(
            state,
            domain.duration,
            tracker=storage.tracker(domain.times[1]),
            solver="scipy",
            backend="numpy",
            rtol=1e-9,
            atol=1e-11,
        )
        by_field = np.array(storage.data).swapaxes(0, 1)
        return dict(zip(start, by_field, strict=True))

    return Solver("py-pde", run)


def spectral(tendencies: Callable[..., list[np.ndarray]]) -> Solver:
    """Make a solver on a line, with Fourier derivatives and adaptive Runge–Kutta steps.

    Nonlinear dispersive waves use this, because exponax's solutions miss their equation by 0.3%.

    Args:
        tendencies: Takes the function d(q, order), which differentiates q, and then each field.
            It returns the time derivative of each field.
    """

    def run(domain: Domain, start: Fields) -> Fields:
        from scipy.integrate import solve_ivp

        ik = 2j * np.pi * np.fft.rfftfreq(domain.points, domain.x[1])

        def derivative(values: np.ndarray, order: int) -> np.ndarray:
            return np.fft.irfft(ik**order * np.fft.rfft(values))

        def rate(_time: float, state: np.ndarray) -> np.ndarray:
            fields = state.reshape(len(start), -1)
            return np.concatenate(tendencies(derivative, *fields))

        initial = np.concatenate(list(start.values()))
        solution = solve_ivp(
            rate, (0, domain.duration), initial, method="DOP853", t_eval=domain.times, rtol=1e-10, atol=1e-12
        )
        by_field = solution.y.reshape(len(start), domain.points, -1).swapaxes(1, 2)
        return dict(zip(start, by_field, strict=True))

    return Solver("ours", run)


def entropy_solution(domain: Domain, start: Fields) -> Fields:
    """Solve u_t + (u²/2)_x = 0, shocks included, by the Lax–Oleinik formula.

    The solution is u(x, t) = u₀(y), at the y that minimises U₀(y) + (x − y)² / 2t, where U₀′ = u₀.
    That y is the foot of the characteristic through (x, t).

    Args:
        domain: A periodic line.
        start: The initial field u₀, under the name "u".
    """
    initial = start["u"]
    mean = initial.mean()
    fine_points = SHOCK_REFINEMENT * domain.points
    refined = np.fft.irfft(np.fft.rfft(initial), fine_points) * SHOCK_REFINEMENT
    # A characteristic may start in the period before or after the box.
    values = np.tile(refined, 3)
    y = (np.arange(len(values)) / fine_points - 1) * domain.length
    # U₀: the departure from the mean is integrated by the trapezoid rule, and the mean exactly.
    departure = values - mean
    potential = (np.cumsum(departure) - departure / 2) * (y[1] - y[0]) + mean * y

    frames = [initial]
    for time in domain.times[1:]:
        action = potential + (domain.x[:, None] - y) ** 2 / (2 * time)
        feet = np.argmin(action, axis=1)
        frames.append(values[feet])
    return {"u": np.vstack(frames)}
