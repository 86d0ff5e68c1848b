"""The known equations of the trials, and their clean data. `names` says which are set aside."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from atmosindy.experiments.trials.solvers import (
    Domain,
    Solver,
    Waves,
    entropy_solution,
    exponax,
    py_pde,
    spectral,
)


@dataclass(frozen=True)
class KnownEquation:
    """An equation whose terms are known, and how to make data that obey it.

    Attributes:
        truth: The coefficient of each term of the right-hand side, by the term's name.
        solver: Integrates the equation.
        domain: The box and the frames.
        start: The random initial state of each field. They are drawn in this order.
        lhs: The left-hand side.
        hidden: The name of a field that is not recorded, such as r = u_t in a second-order equation.
        options: The options of `discover` that the default library needs in order to hold the truth.
        inexpressible: Physics that the data obey besides `truth`, and that no term on offer can express.
    """

    truth: Mapping[str, float]
    solver: Solver
    domain: Domain
    start: Mapping[str, Waves]
    lhs: str = "dt(u)"
    hidden: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)
    inexpressible: str = ""


_CIRCLE = 2 * np.pi
_AT_REST = Waves(mean=0, spread=0, modes=1)


def _hilbert(values: np.ndarray) -> np.ndarray:
    """The Hilbert transform, which multiplies each mode by −i sign(k)."""
    return np.fft.irfft(-1j * np.fft.rfft(values - values.mean()), len(values))


EQUATIONS = {
    "burgers": KnownEquation(
        truth={"dx(u^2)": -0.5, "dxx(u)": 0.08},
        solver=exponax("Burgers", diffusivity=0.08, order=4),
        domain=Domain(length=_CIRCLE, points=256, duration=3),
        start={"u": Waves(mean=0.3, spread=1, modes=3)},
    ),
    "korteweg_de_vries": KnownEquation(
        truth={"dx(u^2)": -3, "dxxx(u)": -1},
        solver=spectral(lambda d, u: [-3 * d(u**2, 1) - d(u, 3)]),
        domain=Domain(length=30, points=160, duration=6, frames=240),
        start={"u": Waves(mean=0, spread=0.6, modes=3)},
    ),
    "kuramoto_sivashinsky": KnownEquation(
        truth={"dx(u^2)": -0.5, "dxx(u)": -1, "dxxxx(u)": -1},
        solver=exponax("KuramotoSivashinskyConservative", order=4),
        domain=Domain(length=64, points=256, duration=80, frames=240),
        start={"u": Waves(mean=0, spread=2, modes=8)},
    ),
    "allen_cahn": KnownEquation(
        truth={"dxx(u)": 0.01, "u": 1, "u^3": -1},
        solver=exponax("AllenCahn", diffusivity=0.01, order=4),
        domain=Domain(length=_CIRCLE, points=256, duration=4),
        start={"u": Waves(mean=0, spread=0.8, modes=8)},
    ),
    "advection_diffusion_2d": KnownEquation(
        truth={"dx(u)": -1, "dy(u)": -1, "dxx(u)": 0.04, "dyy(u)": 0.04},
        solver=exponax("AdvectionDiffusion", substeps=1, velocity=1.0, diffusivity=0.04),
        domain=Domain(length=_CIRCLE, points=48, duration=2, frames=40, dimensions=2),
        start={"u": Waves(mean=0, spread=1, modes=5)},
    ),
    "swift_hohenberg": KnownEquation(
        truth={"u": -0.3, "u^2": 1, "u^3": -1, "dxx(u)": -2, "dxxxx(u)": -1},
        solver=exponax("SwiftHohenberg", order=4),
        domain=Domain(length=60, points=256, duration=12),
        start={"u": Waves(mean=0, spread=1, modes=14)},
    ),
    "fisher": KnownEquation(
        truth={"dxx(u)": 0.05, "u": 1, "u^2": -1},
        solver=py_pde(u="0.05*laplace(u) + u - u**2"),
        domain=Domain(length=10, points=200, duration=4),
        start={"u": Waves(mean=0.3, spread=0.3, modes=8)},
    ),
    "heat_2d": KnownEquation(
        truth={"dxx(u)": 0.1, "dyy(u)": 0.1},
        solver=py_pde(u="0.1*laplace(u)"),
        domain=Domain(length=_CIRCLE, points=48, duration=2, frames=40, dimensions=2),
        start={"u": Waves(mean=0, spread=1, modes=5)},
    ),
    "burgers_by_differences": KnownEquation(
        truth={"dx(u^2)": -0.5, "dxx(u)": 0.1},
        solver=py_pde(u="0.1*laplace(u) - u*d_dx(u)"),
        domain=Domain(length=10, points=160, duration=5),
        start={"u": Waves(mean=0, spread=1, modes=3)},
    ),
    "wave": KnownEquation(
        truth={"dxx(u)": 2},
        solver=py_pde(u="r", r="2*laplace(u)"),
        domain=Domain(length=10, points=160, duration=6),
        start={"u": Waves(mean=0, spread=1, modes=6), "r": Waves(mean=0, spread=1, modes=4)},
        lhs="dtt(u)",
        hidden="r",
    ),
    "klein_gordon": KnownEquation(
        truth={"dxx(u)": 1, "u": -1, "u^3": -1},
        solver=py_pde(u="r", r="laplace(u) - u - u**3"),
        domain=Domain(length=20, points=200, duration=12, frames=200),
        start={"u": Waves(mean=0, spread=1.6, modes=5), "r": _AT_REST},
        lhs="dtt(u)",
        hidden="r",
    ),
    "porous_medium": KnownEquation(
        truth={"dxx(u^2)": 0.05},
        solver=py_pde(u="0.05*laplace(u**2)"),
        domain=Domain(length=10, points=160, duration=3),
        start={"u": Waves(mean=1, spread=0.95, modes=6)},
    ),
    "brusselator": KnownEquation(
        truth={"1": 1, "u": -4, "u^2*v": 1, "dxx(u)": 0.2},
        solver=py_pde(u="0.2*laplace(u) + 1 - 4*u + u**2*v", v="0.1*laplace(v) + 3*u - u**2*v"),
        domain=Domain(length=20, points=200, duration=16, frames=240),
        start={"u": Waves(mean=1.2, spread=1, modes=6), "v": Waves(mean=2.5, spread=1.5, modes=6)},
    ),
    "inviscid_burgers": KnownEquation(
        truth={"dx(u^2)": -0.5},
        solver=Solver("ours", entropy_solution),
        domain=Domain(length=_CIRCLE, points=256, duration=3),
        start={"u": Waves(mean=0.4, spread=1, modes=2)},
    ),
    "schroedinger": KnownEquation(
        truth={"dxx(v)": -0.5, "u^2*v": -1, "v^3": -1},
        solver=spectral(lambda d, u, v: [-d(v, 2) / 2 - (u**2 + v**2) * v, d(u, 2) / 2 + (u**2 + v**2) * u]),
        domain=Domain(length=20, points=256, duration=6, frames=200),
        start={"u": Waves(mean=0.3, spread=1, modes=3), "v": Waves(mean=0, spread=0.8, modes=3)},
    ),
    "shallow_water": KnownEquation(
        truth={"dx(u^2)": -0.5, "dx(h)": -1, "dxx(u)": 0.1},
        solver=spectral(lambda d, u, h: [d(u, 2) / 10 - d(u**2 / 2 + h, 1), -d(h * u, 1)]),
        domain=Domain(length=10, points=256, duration=6),
        start={"u": Waves(mean=0, spread=0.5, modes=3), "h": Waves(mean=1, spread=0.4, modes=3)},
    ),
    "modified_korteweg_de_vries": KnownEquation(
        truth={"dx(u^3)": -2, "dxxx(u)": -1},
        solver=spectral(lambda d, u: [-2 * d(u**3, 1) - d(u, 3)]),
        domain=Domain(length=40, points=192, duration=10, frames=240),
        start={"u": Waves(mean=0, spread=0.7, modes=4)},
    ),
    "cahn_hilliard": KnownEquation(
        truth={"dxx(u^3)": 1, "dxx(u)": -1, "dxxxx(u)": -1},
        solver=exponax("CahnHilliard", substeps=100, diffusivity=1, gamma=1, order=4),
        domain=Domain(length=60, points=256, duration=20),
        start={"u": Waves(mean=0, spread=0.6, modes=10)},
    ),
    "fitzhugh_nagumo": KnownEquation(
        truth={"dxx(u)": 0.3, "u": 1, "u^3": -1 / 3, "v": -1},
        solver=py_pde(u="0.3*laplace(u) + u - u**3/3 - v", v="0.2*(u + 0.2 - 0.5*v)"),
        domain=Domain(length=30, points=200, duration=30, frames=200),
        start={"u": Waves(mean=0, spread=2, modes=6), "v": Waves(mean=0, spread=0.8, modes=4)},
    ),
    "korteweg_de_vries_burgers": KnownEquation(
        truth={"dx(u^2)": -1, "dxx(u)": 0.1, "dxxx(u)": -0.2},
        solver=spectral(lambda d, u: [0.1 * d(u, 2) - 0.2 * d(u, 3) - d(u**2, 1)]),
        domain=Domain(length=20, points=256, duration=6, frames=200),
        start={"u": Waves(mean=0, spread=1, modes=4)},
    ),
    "lambda_omega_2d": KnownEquation(
        truth={"dxx(u)": 0.1, "dyy(u)": 0.1, "u": 1, "u^3": -1, "u*v^2": -1, "u^2*v": 1, "v^3": 1},
        solver=py_pde(
            u="0.1*laplace(u) + u - (u**2 + v**2)*(u - v)", v="0.1*laplace(v) + v - (u**2 + v**2)*(u + v)"
        ),
        domain=Domain(length=10, points=56, duration=5, frames=50, dimensions=2),
        start={"u": Waves(mean=0, spread=1.3, modes=4), "v": Waves(mean=0, spread=1.3, modes=4)},
    ),
    "convective_nagumo": KnownEquation(
        truth={"dx(u)": -0.5, "dxx(u)": 0.1, "u": -0.6, "u^2": 2.6, "u^3": -2},
        solver=py_pde(u="0.1*laplace(u) - 0.5*d_dx(u) + 2*u*(1 - u)*(u - 0.3)"),
        domain=Domain(length=20, points=240, duration=6),
        start={"u": Waves(mean=0.4, spread=0.8, modes=7)},
    ),
    "dispersion_2d": KnownEquation(
        truth={"dxxx(u)": 0.05, "dyyy(u)": 0.05},
        solver=exponax("Dispersion", substeps=1, dispersivity=0.05),
        domain=Domain(length=_CIRCLE, points=48, duration=2, frames=40, dimensions=2),
        start={"u": Waves(mean=0, spread=1, modes=4)},
        options={"max_order": 3},
    ),
    "boussinesq": KnownEquation(
        truth={"dxx(u)": 1, "dxx(u^2)": 0.5, "dxxxx(u)": -0.3},
        solver=spectral(lambda d, u, r: [r, d(u + u**2 / 2, 2) - 0.3 * d(u, 4)]),
        domain=Domain(length=30, points=192, duration=15, frames=200),
        start={"u": Waves(mean=0, spread=0.7, modes=7), "r": _AT_REST},
        lhs="dtt(u)",
        hidden="r",
    ),
    "forced_burgers": KnownEquation(
        truth={"dx(u^2)": -0.5, "dxx(u)": 0.08},
        inexpressible="a steady source that varies in space",
        solver=spectral(lambda d, u, s: [0.08 * d(u, 2) - d(u**2, 1) / 2 + s, 0 * s]),
        domain=Domain(length=_CIRCLE, points=192, duration=3),
        start={"u": Waves(mean=0.3, spread=1, modes=3), "s": Waves(mean=0, spread=0.15, modes=5)},
        hidden="s",
    ),
    "benjamin_ono_burgers": KnownEquation(
        truth={"dx(u^2)": -0.5, "dxx(u)": 0.08},
        inexpressible="dispersion by the Hilbert transform",
        solver=spectral(lambda d, u: [0.08 * d(u, 2) - d(u**2, 1) / 2 + 0.04 * _hilbert(d(u, 2))]),
        domain=Domain(length=_CIRCLE, points=192, duration=3),
        start={"u": Waves(mean=0, spread=1, modes=4)},
    ),
    "damped_korteweg_de_vries": KnownEquation(
        truth={"dx(u^2)": -3, "dxxx(u)": -1},
        inexpressible="damping in proportion to the wavenumber",
        solver=spectral(lambda d, u: [-3 * d(u**2, 1) - d(u, 3) - 0.1 * _hilbert(d(u, 1))]),
        domain=Domain(length=30, points=128, duration=6, frames=240),
        start={"u": Waves(mean=0, spread=0.6, modes=4)},
    ),
    "patchy_fisher": KnownEquation(
        truth={"dxx(u)": 0.05, "u": 1, "u^2": -1},
        inexpressible="a rate of growth that varies in space",
        solver=spectral(lambda d, u, s: [0.05 * d(u, 2) + (1 + s) * u - u**2, 0 * s]),
        domain=Domain(length=10, points=200, duration=4),
        start={"u": Waves(mean=0.3, spread=0.3, modes=8), "s": Waves(mean=0, spread=0.15, modes=4)},
        hidden="s",
    ),
    "inhibited_allen_cahn": KnownEquation(
        truth={"dxx(u)": 0.01, "u": 1, "u^3": -1},
        inexpressible="an inhibitor that is not recorded",
        solver=spectral(lambda d, u, s: [0.01 * d(u, 2) + u - u**3 - 0.3 * s, 0.1 * d(s, 2) + u - s]),
        domain=Domain(length=_CIRCLE, points=192, duration=4),
        start={"u": Waves(mean=0, spread=0.8, modes=8), "s": _AT_REST},
        hidden="s",
    ),
    "condensing_tracer": KnownEquation(
        truth={"dx(u)": -1, "dxx(u)": 0.03},
        inexpressible="a sink above a threshold",
        solver=spectral(lambda d, u: [0.03 * d(u, 2) - d(u, 1) - 0.2 * np.logaddexp(0, 20 * (u - 1.2))]),
        domain=Domain(length=10, points=200, duration=4),
        start={"u": Waves(mean=1, spread=1, modes=6)},
    ),
    "stirred_kuramoto_sivashinsky": KnownEquation(
        truth={"dx(u^2)": -0.5, "dxx(u)": -1, "dxxxx(u)": -1},
        inexpressible="a source that travels",
        solver=spectral(lambda d, u, s: [s - d(u**2, 1) / 2 - d(u, 2) - d(u, 4), -d(s, 1)]),
        domain=Domain(length=64, points=128, duration=60, frames=200),
        start={"u": Waves(mean=0, spread=2, modes=8), "s": Waves(mean=0, spread=0.08, modes=6)},
        hidden="s",
    ),
    "diffusion_in_patches": KnownEquation(
        truth={"dx(u)": -0.5, "dxx(u)": 0.1},
        inexpressible="a diffusivity that varies in space",
        solver=spectral(lambda d, u, s: [d((0.1 + s) * d(u, 1), 1) - d(u, 1) / 2, 0 * s]),
        domain=Domain(length=10, points=160, duration=3),
        start={"u": Waves(mean=0, spread=1, modes=7), "s": Waves(mean=0, spread=0.05, modes=3)},
        hidden="s",
    ),
    "burgers_with_memory": KnownEquation(
        truth={"dx(u^2)": -0.5, "dxx(u)": 0.1},
        inexpressible="a stress that relaxes",
        solver=spectral(lambda d, u, s: [0.1 * d(u, 2) - d(u**2, 1) / 2 + d(s, 1), 0.05 * d(u, 1) - s]),
        domain=Domain(length=10, points=160, duration=5),
        start={"u": Waves(mean=0, spread=1, modes=4), "s": _AT_REST},
        hidden="s",
    ),
}


def solve(name: str) -> xr.Dataset:
    """Compute the clean data of one equation, from a random start that its name alone seeds.

    Args:
        name: A key of `EQUATIONS`.
    """
    known = EQUATIONS[name]
    domain = known.domain
    random = np.random.default_rng(zlib.crc32(name.encode()))
    start = {variable: domain.random_field(random, waves) for variable, waves in known.start.items()}
    fields = known.solver.run(domain, start)

    axes = {"t": domain.times}
    for axis in ("x", "y")[: domain.dimensions]:
        axes[axis] = domain.x
    recorded = {
        variable: (list(axes), values) for variable, values in fields.items() if variable != known.hidden
    }
    return xr.Dataset(recorded, coords=axes, attrs={"title": f"{name} ({known.solver.name})"})
