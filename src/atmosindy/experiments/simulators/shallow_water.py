"""The unstable jet of Galewsky, Scott and Polvani (2004) in Dedalus.

Lengths are in Earth radii and times in hours. Dedalus works in colatitude, so its second wind
component points south; everything that leaves this module has v northward and latitude ascending.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import dedalus.public as d3
import numpy as np
from scipy.integrate import cumulative_trapezoid

from atmosindy.experiments.simulators.ranks import gather_grid, on_first_rank
from atmosindy.experiments.simulators.recording import Frame, record, steps_between_frames
from atmosindy.runtime.atomic import PathLike

METRE = 1 / 6.37122e6
SECOND = 1 / 3600
ROTATION = 7.292e-5 / SECOND
MODEL_GRAVITY = 9.80616 * METRE / SECOND**2
DEPTH = 1e4 * METRE
DEALIAS = 3 / 2
HYPERVISCOSITY = 1e5 * METRE**2 / SECOND / 32**2  # damps degree 32 like a viscosity of 1e5 m²/s


class ShallowWater:
    """Height and wind on a Dedalus sphere, with the operators that act on them."""

    def __init__(self, longitudes: int, latitudes: int) -> None:
        self.coordinates = d3.S2Coordinates("phi", "theta")
        self.distributor = d3.Distributor(self.coordinates, dtype=np.float64)
        self.basis = d3.SphereBasis(
            self.coordinates, (longitudes, latitudes), radius=1, dealias=DEALIAS, dtype=np.float64
        )
        self.wind = self.distributor.VectorField(self.coordinates, name="wind", bases=self.basis)
        self.height = self.distributor.Field(name="height", bases=self.basis)
        longitude, colatitude = self.basis.global_grids(self.distributor, (1, 1))
        self.longitude = longitude.ravel()
        self.latitude = np.sort(np.pi / 2 - colatitude.ravel())

    def coriolis(self) -> Any:
        """f k × u."""
        return 2 * ROTATION * d3.MulCosine(d3.skew(self.wind))

    def set_state(self, h: np.ndarray, u: np.ndarray, v: np.ndarray) -> None:
        """Take (latitude, longitude) arrays. Dedalus's colatitudes descend, so no flip is needed."""
        self.height.load_from_global_grid_data(h.T)
        self.wind.load_from_global_grid_data(np.stack([u.T, -v.T]))

    def scalar(self, operand: Any) -> np.ndarray:
        return gather_grid(operand).T

    def east_north(self, operand: Any) -> tuple[np.ndarray, np.ndarray]:
        east, south = gather_grid(operand)
        return east.T, -south.T

    def state(self) -> dict[str, np.ndarray]:
        u, v = self.east_north(self.wind)
        return {"h": self.scalar(self.height), "u": u, "v": v}

    def solver(self, wind_forcing: Any, height_forcing: Any) -> Any:
        """Step waves and hyperviscosity implicitly; add the two forcings explicitly."""
        wind, height = self.wind, self.height
        problem = d3.IVP([wind, height])
        dt = d3.TimeDerivative
        wind_side = dt(wind) + hyperdiffusion(wind) + MODEL_GRAVITY * d3.grad(height) + self.coriolis()
        problem.add_equation((wind_side, wind_forcing))
        problem.add_equation((dt(height) + hyperdiffusion(height) + DEPTH * d3.div(wind), height_forcing))
        return problem.build_solver(d3.RK222)


def hyperdiffusion(field: Any) -> Any:
    return HYPERVISCOSITY * d3.lap(d3.lap(field))


def jet_wind(latitude: np.ndarray) -> np.ndarray:
    south, north = np.pi / 7, np.pi / 2 - np.pi / 7
    inside = (latitude > south) & (latitude < north)
    exponent = 1 / np.where(inside, (latitude - south) * (latitude - north), -1.0)
    return inside * 80 * METRE / SECOND * np.exp(exponent + 4 / (north - south) ** 2)


def balanced_height(latitude: np.ndarray) -> np.ndarray:
    """Gradient-wind balance, g h_θ = −u (f + u tan θ), with zero global mean."""
    fine = np.linspace(-np.pi / 2, np.pi / 2, 200_001)
    wind = jet_wind(fine)
    slope = -wind * (2 * ROTATION * np.sin(fine) + wind * np.tan(fine)) / MODEL_GRAVITY
    height = cumulative_trapezoid(slope, fine, initial=0)
    return np.interp(latitude, fine, height - np.average(height, weights=np.cos(fine)))


def simulate_jet(path: PathLike, *, size: int, time_step: float, interval: float, frames: int) -> None:
    """Record h, u, v and the operators that the paper reads from the simulator."""
    sphere = ShallowWater(size, size // 2)
    wind, height = sphere.wind, sphere.height
    # Longitude runs from 0 to 2π, so only the eastern half of Galewsky's bump is raised. The Dedalus
    # example behind the paper's data does the same.
    longitude, latitude = sphere.longitude, sphere.latitude[:, None]
    bump = (
        120 * METRE * np.cos(latitude) * np.exp(-((3 * longitude) ** 2) - (15 * (np.pi / 4 - latitude)) ** 2)
    )
    sphere.set_state(balanced_height(latitude) + bump, jet_wind(latitude) + 0 * bump, 0 * bump)

    advection, mass_flux = wind @ d3.grad(wind), d3.div(height * wind)
    solver = sphere.solver(-advection, -mass_flux)
    scalars = {"div_u": d3.div(wind), "div_hu": mass_flux, "hyper_h": hyperdiffusion(height)}
    vectors = {
        ("advect_u", "advect_v"): advection,
        ("grad_h_x", "grad_h_y"): d3.grad(height),
        ("hyper_u", "hyper_v"): hyperdiffusion(wind),
    }
    steps = steps_between_frames(interval, time_step)
    f = 2 * ROTATION * np.sin(latitude)

    def run() -> Iterator[Frame]:
        for frame in range(frames):
            for _ in range(steps if frame else 0):
                solver.step(time_step)
            state = sphere.state()
            measured = {name: sphere.scalar(operator) for name, operator in scalars.items()}
            for names, operator in vectors.items():
                measured.update(zip(names, sphere.east_north(operator), strict=True))
            measured.update(fu=f * state["u"], fv=f * state["v"])
            yield state | {name: values.astype(np.float32) for name, values in measured.items()}

    axes = {
        "time": interval * np.arange(frames),
        "latitude": np.degrees(sphere.latitude),
        "longitude": np.degrees(sphere.longitude),
    }
    units = {"latitude": "degrees_north", "longitude": "degrees_east"}
    attributes = {
        "title": "Galewsky jet (Dedalus)",
        "comment": "Lengths in Earth radii, times in hours.",
        "sphere_radius": 1.0,
        "rotation_rate": ROTATION,
        "time_step": time_step,
    }
    on_first_rank(run(), lambda stream: record(path, stream, axes, units, attributes))
