"""The equations of the trials, and the solvers that make their data.

A third is `set_aside`: those were chosen before the method was written, and are not used to develop it.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr


@dataclass(frozen=True)
class Domain:
    """A periodic box, and the frames to keep."""

    length: float
    points: int
    duration: float
    frames: int = 160
    dimensions: int = 1

    def waves(self, random: np.random.Generator, mean: float, spread: float, modes: int) -> np.ndarray:
        """A random field with wavenumbers up to `modes`, whose values lie within mean ± spread."""
        shape = (self.points,) * self.dimensions
        wavenumbers = np.meshgrid(*[np.fft.fftfreq(self.points, 1 / self.points)] * self.dimensions)
        size = np.sqrt(np.sum(np.square(wavenumbers), axis=0))
        values = np.fft.ifftn(
            np.fft.fftn(random.standard_normal(shape)) * ((size > 0) & (size <= modes))
        ).real
        return mean + spread * values / np.abs(values).max()

    @property
    def x(self) -> np.ndarray:
        return self.length * np.arange(self.points) / self.points

    @property
    def times(self) -> np.ndarray:
        return np.linspace(0, self.duration, self.frames)


Fields = dict[str, np.ndarray]


@dataclass(frozen=True)
class Solver:
    name: str
    run: Callable[[Domain, Fields], Fields]


def exponax(stepper: str, substeps: int = 20, **physics: Any) -> Solver:
    """Fourier modes and exponential time steps."""

    def run(domain: Domain, start: Fields) -> Fields:
        import exponax
        import jax

        jax.config.update("jax_enable_x64", True)
        kind = next(
            getattr(m, stepper) for m in (exponax.stepper, exponax.stepper.reaction) if hasattr(m, stepper)
        )
        step = kind(domain.dimensions, domain.length, domain.points, domain.times[1] / substeps, **physics)
        rollout = exponax.rollout(
            exponax.RepeatedStepper(step, substeps), domain.frames - 1, include_init=True
        )
        states = np.asarray(rollout(jax.numpy.array(list(start.values()))))
        return dict(zip(start, states.swapaxes(0, 1), strict=True))

    return Solver("exponax", run)


def py_pde(**tendencies: str) -> Solver:
    """Second-order finite differences on the data's own grid, whose error the data therefore hold."""

    def run(domain: Domain, start: Fields) -> Fields:
        import pde

        grid = pde.CartesianGrid([(0, domain.length)] * domain.dimensions, domain.points, periodic=True)
        state = pde.FieldCollection([pde.ScalarField(grid, values) for values in start.values()])
        storage = pde.MemoryStorage()
        pde.PDE(tendencies).solve(
            state, domain.duration, tracker=storage.tracker(domain.times[1]), solver="scipy", backend="numpy",
            rtol=1e-9, atol=1e-11,
        )  # fmt: skip
        return dict(zip(start, np.array(storage.data).swapaxes(0, 1), strict=True))

    return Solver("py-pde", run)


def spectral(tendencies: Callable[..., list[np.ndarray]]) -> Solver:
    """Fourier derivatives d(q, order) on a line, and adaptive Runge–Kutta steps.

    Nonlinear dispersive waves use this, because exponax's solutions miss their equation by 0.3%.
    """

    def run(domain: Domain, start: Fields) -> Fields:
        from scipy.integrate import solve_ivp

        symbol = 2j * np.pi * np.fft.rfftfreq(domain.points, domain.x[1])

        def derivative(values: np.ndarray, order: int) -> np.ndarray:
            return np.fft.irfft(symbol**order * np.fft.rfft(values))

        def rate(_: float, state: np.ndarray) -> np.ndarray:
            return np.concatenate(tendencies(derivative, *state.reshape(len(start), -1)))

        initial = np.concatenate(list(start.values()))
        solution = solve_ivp(
            rate, (0, domain.duration), initial, "DOP853", domain.times, rtol=1e-10, atol=1e-12
        )
        return dict(zip(start, solution.y.reshape(len(start), domain.points, -1).swapaxes(1, 2), strict=True))

    return Solver("ours", run)


def _shocks(domain: Domain, start: Fields) -> Fields:
    """The entropy solution of u_t + (u²/2)_x = 0, by the Lax–Oleinik formula."""
    fine, mean = 16, start["u"].mean()
    values = np.tile(np.fft.irfft(np.fft.rfft(start["u"]), fine * domain.points) * fine, 3)
    y = (np.arange(len(values)) / (fine * domain.points) - 1) * domain.length
    potential = (np.cumsum(values - mean) - (values - mean) / 2) * (y[1] - y[0]) + mean * y
    feet = [np.argmin(potential + (domain.x[:, None] - y) ** 2 / (2 * t), axis=1) for t in domain.times[1:]]
    return {"u": np.vstack([start["u"], values[np.array(feet)]])}


@dataclass(frozen=True)
class Known:
    """`start` gives each field's (mean, spread, modes). Fields named in `hidden` are not recorded."""

    truth: Mapping[str, float]
    solver: Solver
    domain: Domain
    start: Mapping[str, tuple[float, float, int]]
    lhs: str = "dt(u)"
    hidden: str = ""
    # What the default library needs to hold the truth.
    options: Mapping[str, Any] = field(default_factory=dict)
    set_aside: bool = False


_CIRCLE = 2 * np.pi
_AT_REST = (0, 0, 1)

EQUATIONS = {
    "burgers": Known(
        {"dx(u^2)": -0.5, "dxx(u)": 0.08}, exponax("Burgers", diffusivity=0.08, order=4),
        Domain(_CIRCLE, 256, 3), {"u": (0.3, 1, 3)},
    ),
    "korteweg_de_vries": Known(
        {"dx(u^2)": -3, "dxxx(u)": -1}, spectral(lambda d, u: [-3 * d(u**2, 1) - d(u, 3)]),
        Domain(30, 160, 6, 240), {"u": (0, 0.6, 3)},
    ),
    "kuramoto_sivashinsky": Known(
        {"dx(u^2)": -0.5, "dxx(u)": -1, "dxxxx(u)": -1}, exponax("KuramotoSivashinskyConservative", order=4),
        Domain(64, 256, 80, 240), {"u": (0, 2, 8)},
    ),
    "allen_cahn": Known(
        {"dxx(u)": 0.01, "u": 1, "u^3": -1}, exponax("AllenCahn", diffusivity=0.01, order=4),
        Domain(_CIRCLE, 256, 4), {"u": (0, 0.8, 8)},
    ),
    "advection_diffusion_2d": Known(
        {"dx(u)": -1, "dy(u)": -1, "dxx(u)": 0.04, "dyy(u)": 0.04},
        exponax("AdvectionDiffusion", 1, velocity=1.0, diffusivity=0.04),
        Domain(_CIRCLE, 48, 2, 40, 2), {"u": (0, 1, 5)},
    ),
    "swift_hohenberg": Known(
        {"u": -0.3, "u^2": 1, "u^3": -1, "dxx(u)": -2, "dxxxx(u)": -1}, exponax("SwiftHohenberg", order=4),
        Domain(60, 256, 12), {"u": (0, 1, 14)},
    ),
    "fisher": Known(
        {"dxx(u)": 0.05, "u": 1, "u^2": -1}, py_pde(u="0.05*laplace(u) + u - u**2"),
        Domain(10, 200, 4), {"u": (0.3, 0.3, 8)},
    ),
    "heat_2d": Known(
        {"dxx(u)": 0.1, "dyy(u)": 0.1}, py_pde(u="0.1*laplace(u)"),
        Domain(_CIRCLE, 48, 2, 40, 2), {"u": (0, 1, 5)}
    ),
    "burgers_by_differences": Known(
        {"dx(u^2)": -0.5, "dxx(u)": 0.1}, py_pde(u="0.1*laplace(u) - u*d_dx(u)"),
        Domain(10, 160, 5), {"u": (0, 1, 3)},
    ),
    "wave": Known(
        {"dxx(u)": 2}, py_pde(u="r", r="2*laplace(u)"), Domain(10, 160, 6),
        {"u": (0, 1, 6), "r": (0, 1, 4)}, "dtt(u)", "r",
    ),
    "klein_gordon": Known(
        {"dxx(u)": 1, "u": -1, "u^3": -1}, py_pde(u="r", r="laplace(u) - u - u**3"), Domain(20, 200, 12, 200),
        {"u": (0, 1.6, 5), "r": _AT_REST}, "dtt(u)", "r",
    ),
    "porous_medium": Known(
        {"dxx(u^2)": 0.05}, py_pde(u="0.05*laplace(u**2)"), Domain(10, 160, 3), {"u": (1, 0.95, 6)}
    ),
    "brusselator": Known(
        {"1": 1, "u": -4, "u^2*v": 1, "dxx(u)": 0.2},
        py_pde(u="0.2*laplace(u) + 1 - 4*u + u**2*v", v="0.1*laplace(v) + 3*u - u**2*v"),
        Domain(20, 200, 16, 240), {"u": (1.2, 1, 6), "v": (2.5, 1.5, 6)},
    ),
    "inviscid_burgers": Known(
        {"dx(u^2)": -0.5}, Solver("ours", _shocks), Domain(_CIRCLE, 256, 3), {"u": (0.4, 1, 2)}
    ),
    "schroedinger": Known(
        {"dxx(v)": -0.5, "u^2*v": -1, "v^3": -1},
        spectral(lambda d, u, v: [-d(v, 2) / 2 - (u**2 + v**2) * v, d(u, 2) / 2 + (u**2 + v**2) * u]),
        Domain(20, 256, 6, 200), {"u": (0.3, 1, 3), "v": (0, 0.8, 3)},
    ),
    "shallow_water": Known(
        {"dx(u^2)": -0.5, "dx(h)": -1, "dxx(u)": 0.1},
        spectral(lambda d, u, h: [d(u, 2) / 10 - d(u**2 / 2 + h, 1), -d(h * u, 1)]),
        Domain(10, 256, 6), {"u": (0, 0.5, 3), "h": (1, 0.4, 3)},
    ),
    "modified_korteweg_de_vries": Known(
        {"dx(u^3)": -2, "dxxx(u)": -1}, spectral(lambda d, u: [-2 * d(u**3, 1) - d(u, 3)]),
        Domain(40, 192, 10, 240), {"u": (0, 0.7, 4)}, set_aside=True,
    ),
    "cahn_hilliard": Known(
        {"dxx(u^3)": 1, "dxx(u)": -1, "dxxxx(u)": -1},
        exponax("CahnHilliard", 100, diffusivity=1, gamma=1, order=4),
        Domain(60, 256, 20), {"u": (0, 0.6, 10)}, set_aside=True,
    ),
    "fitzhugh_nagumo": Known(
        {"dxx(u)": 0.3, "u": 1, "u^3": -1 / 3, "v": -1},
        py_pde(u="0.3*laplace(u) + u - u**3/3 - v", v="0.2*(u + 0.2 - 0.5*v)"),
        Domain(30, 200, 30, 200), {"u": (0, 2, 6), "v": (0, 0.8, 4)}, set_aside=True,
    ),
    "korteweg_de_vries_burgers": Known(
        {"dx(u^2)": -1, "dxx(u)": 0.1, "dxxx(u)": -0.2},
        spectral(lambda d, u: [0.1 * d(u, 2) - 0.2 * d(u, 3) - d(u**2, 1)]),
        Domain(20, 256, 6, 200), {"u": (0, 1, 4)}, set_aside=True,
    ),
    "lambda_omega_2d": Known(
        {"dxx(u)": 0.1, "dyy(u)": 0.1, "u": 1, "u^3": -1, "u*v^2": -1, "u^2*v": 1, "v^3": 1},
        py_pde(
            u="0.1*laplace(u) + u - (u**2 + v**2)*(u - v)", v="0.1*laplace(v) + v - (u**2 + v**2)*(u + v)"
        ),
        Domain(10, 56, 5, 50, 2), {"u": (0, 1.3, 4), "v": (0, 1.3, 4)}, set_aside=True,
    ),
    "convective_nagumo": Known(
        {"dx(u)": -0.5, "dxx(u)": 0.1, "u": -0.6, "u^2": 2.6, "u^3": -2},
        py_pde(u="0.1*laplace(u) - 0.5*d_dx(u) + 2*u*(1 - u)*(u - 0.3)"),
        Domain(20, 240, 6), {"u": (0.4, 0.8, 7)}, set_aside=True,
    ),
    "dispersion_2d": Known(
        {"dxxx(u)": 0.05, "dyyy(u)": 0.05}, exponax("Dispersion", 1, dispersivity=0.05),
        Domain(_CIRCLE, 48, 2, 40, 2), {"u": (0, 1, 4)}, options={"max_order": 3}, set_aside=True,
    ),
    "boussinesq": Known(
        {"dxx(u)": 1, "dxx(u^2)": 0.5, "dxxxx(u)": -0.3},
        spectral(lambda d, u, r: [r, d(u + u**2 / 2, 2) - 0.3 * d(u, 4)]), Domain(30, 192, 15, 200),
        {"u": (0, 0.7, 7), "r": _AT_REST}, "dtt(u)", "r", set_aside=True,
    ),
}  # fmt: skip


def solve(name: str) -> xr.Dataset:
    """The clean data of one equation, from a start that its name alone seeds."""
    known = EQUATIONS[name]
    domain, random = known.domain, np.random.default_rng(zlib.crc32(name.encode()))
    fields = known.solver.run(domain, {key: domain.waves(random, *one) for key, one in known.start.items()})
    axes = {"t": domain.times, **dict.fromkeys("xy"[: domain.dimensions], domain.x)}
    recorded = {key: (list(axes), values) for key, values in fields.items() if key != known.hidden}
    return xr.Dataset(recorded, axes, {"title": f"{name} ({known.solver.name})"})
