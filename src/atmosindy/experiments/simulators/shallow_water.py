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

METRE = 1 / 6.37122e6  # in Earth radii
SECOND = 1 / 3600  # in hours
ROTATION = 7.292e-5 / SECOND  # Ω, the Earth's
MODEL_GRAVITY = 9.80616 * METRE / SECOND**2  # g, the Earth's
DEPTH = 1e4 * METRE  # H, the mean depth of the layer. The height h is the departure from it.
DEALIAS = 3 / 2  # The padding that frees quadratic products of aliasing.
HYPERVISCOSITY = 1e5 * METRE**2 / SECOND / 32**2  # damps degree 32 like a viscosity of 1e5 m²/s

# The jet, and the bump in height that sets off its instability, are those of Galewsky et al.
JET_SPEED = 80  # m/s, at its centre
JET_SOUTH_EDGE = np.pi / 7
JET_NORTH_EDGE = np.pi / 2 - np.pi / 7
BUMP_HEIGHT = 120  # m
BUMP_LATITUDE = np.pi / 4
BUMP_ZONAL_SHARPNESS = 3  # 1 / its e-folding distance in longitude
BUMP_MERIDIONAL_SHARPNESS = 15  # 1 / its e-folding distance in latitude

# Far more latitudes than any model grid has, so that the trapezoid rule's error does not unbalance the jet.
QUADRATURE_POINTS = 200_001


class ShallowWater:
    """Height and wind on a Dedalus sphere, with the operators that act on them.

    Args:
        longitudes: The number of grid points around a circle of latitude.
        latitudes: The number of grid points from pole to pole.
    """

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
        """Return the Coriolis term f k × u, as a Dedalus operator."""
        return 2 * ROTATION * d3.MulCosine(d3.skew(self.wind))

    def set_state(self, h: np.ndarray, u: np.ndarray, v: np.ndarray) -> None:
        """Load the height and the wind from arrays with axes (latitude, longitude).

        Dedalus's colatitudes descend, so ascending latitudes need no flip.

        Args:
            h: The height.
            u: The eastward wind.
            v: The northward wind.
        """
        self.height.load_from_global_grid_data(h.T)
        self.wind.load_from_global_grid_data(np.stack([u.T, -v.T]))

    def scalar(self, operand: Any) -> np.ndarray:
        """Evaluate a scalar as an array with axes (latitude, longitude).

        Args:
            operand: A Dedalus field or operator.
        """
        return gather_grid(operand).T

    def east_north(self, operand: Any) -> tuple[np.ndarray, np.ndarray]:
        """Evaluate a vector's eastward and northward components, each with axes (latitude, longitude).

        Args:
            operand: A Dedalus vector field or operator.
        """
        east, south = gather_grid(operand)
        return east.T, -south.T

    def state(self) -> dict[str, np.ndarray]:
        """Return the present h, u and v, each with axes (latitude, longitude)."""
        u, v = self.east_north(self.wind)
        return {"h": self.scalar(self.height), "u": u, "v": v}

    def solver(self, wind_forcing: Any, height_forcing: Any) -> Any:
        """Build a solver that steps waves and hyperviscosity implicitly, and two forcings explicitly.

        It solves u_t + ν ∇⁴u + g ∇h + f k × u = F_u and h_t + ν ∇⁴h + H ∇·u = F_h.

        Args:
            wind_forcing: F_u, as a Dedalus operator.
            height_forcing: F_h, as a Dedalus operator.
        """
        wind = self.wind
        height = self.height
        problem = d3.IVP([wind, height])
        dt = d3.TimeDerivative
        wind_side = dt(wind) + hyperdiffusion(wind) + MODEL_GRAVITY * d3.grad(height) + self.coriolis()
        problem.add_equation((wind_side, wind_forcing))
        problem.add_equation((dt(height) + hyperdiffusion(height) + DEPTH * d3.div(wind), height_forcing))
        return problem.build_solver(d3.RK222)


def hyperdiffusion(field: Any) -> Any:
    """Return ν ∇⁴ of a field, as a Dedalus operator.

    Args:
        field: A Dedalus scalar or vector field.
    """
    return HYPERVISCOSITY * d3.lap(d3.lap(field))


def jet_wind(latitude: np.ndarray) -> np.ndarray:
    """Compute the jet's eastward wind: u ∝ exp(1 / ((θ − θ₀)(θ − θ₁))) between its edges, and 0 outside.

    Args:
        latitude: θ, in radians.
    """
    inside = (latitude > JET_SOUTH_EDGE) & (latitude < JET_NORTH_EDGE)
    parabola = (latitude - JET_SOUTH_EDGE) * (latitude - JET_NORTH_EDGE)
    # Outside the jet any negative value will do: it only keeps the exponential finite.
    exponent = 1 / np.where(inside, parabola, -1.0)
    exponent_at_centre = -4 / (JET_NORTH_EDGE - JET_SOUTH_EDGE) ** 2
    wind = JET_SPEED * METRE / SECOND * np.exp(exponent - exponent_at_centre)
    return np.where(inside, wind, 0.0)


def balanced_height(latitude: np.ndarray) -> np.ndarray:
    """Compute the height that holds the jet in gradient-wind balance, with zero global mean.

    The balance is g h_θ = −u (f + u tan θ).

    Args:
        latitude: θ, in radians.
    """
    fine_latitude = np.linspace(-np.pi / 2, np.pi / 2, QUADRATURE_POINTS)
    wind = jet_wind(fine_latitude)
    f = 2 * ROTATION * np.sin(fine_latitude)
    slope = -wind * (f + wind * np.tan(fine_latitude)) / MODEL_GRAVITY
    height = cumulative_trapezoid(slope, fine_latitude, initial=0)
    global_mean = np.average(height, weights=np.cos(fine_latitude))
    return np.interp(latitude, fine_latitude, height - global_mean)


def _height_bump(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Compute the bump in height that sets off the jet's instability.

    Longitude runs from 0 to 2π, so only the eastern half of Galewsky's bump is raised. The Dedalus
    example behind the paper's data does the same.
    """
    zonal_distance = BUMP_ZONAL_SHARPNESS * longitude
    meridional_distance = BUMP_MERIDIONAL_SHARPNESS * (BUMP_LATITUDE - latitude)
    return BUMP_HEIGHT * METRE * np.cos(latitude) * np.exp(-(zonal_distance**2) - meridional_distance**2)


def simulate_jet(path: PathLike, *, size: int, time_step: float, interval: float, frames: int) -> None:
    """Simulate the jet, and record h, u, v and the operators that the paper reads from the simulator.

    Args:
        path: The NetCDF file to write.
        size: The number of longitudes. There are half as many latitudes.
        time_step: The solver's time step, in hours.
        interval: The hours between frames.
        frames: The number of frames to record. The first is the initial state.
    """
    sphere = ShallowWater(size, size // 2)
    wind = sphere.wind
    height = sphere.height
    latitude = sphere.latitude[:, None]
    bump = _height_bump(latitude, sphere.longitude)
    calm = np.zeros_like(bump)
    sphere.set_state(h=balanced_height(latitude) + bump, u=calm + jet_wind(latitude), v=calm)

    advection = wind @ d3.grad(wind)
    flux_divergence = d3.div(height * wind)
    solver = sphere.solver(-advection, -flux_divergence)
    scalars = {"div_u": d3.div(wind), "div_hu": flux_divergence, "hyper_h": hyperdiffusion(height)}
    vectors = {
        ("advect_u", "advect_v"): advection,
        ("grad_h_x", "grad_h_y"): d3.grad(height),
        ("hyper_u", "hyper_v"): hyperdiffusion(wind),
    }
    steps = steps_between_frames(interval, time_step)
    f = 2 * ROTATION * np.sin(latitude)

    def current_frame() -> Frame:
        state = sphere.state()
        terms = {name: sphere.scalar(operator) for name, operator in scalars.items()}
        for (east_name, north_name), operator in vectors.items():
            terms[east_name], terms[north_name] = sphere.east_north(operator)
        terms["fu"] = f * state["u"]
        terms["fv"] = f * state["v"]
        return state | {name: values.astype(np.float32) for name, values in terms.items()}

    def run() -> Iterator[Frame]:
        for index in range(frames):
            if index > 0:
                for _ in range(steps):
                    solver.step(time_step)
            yield current_frame()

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
