"""A surrogate for the JHTDB boundary layer: stratified Boussinesq flow in Dedalus.

Turbulence decays between free-slip plates held at fixed temperatures, while a steady wind carries
it across a horizontally periodic box. Units are SI.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import dedalus.public as d3
import numpy as np
from numpy.polynomial.chebyshev import chebvander

from atmosindy.experiments.simulators.ranks import gather_grid, on_first_rank
from atmosindy.experiments.simulators.recording import Frame, record, steps_between_frames
from atmosindy.runtime.atomic import PathLike

HEIGHT = 16.0  # m, between the plates
SLICE_HEIGHT = 4.0  # m, of the horizontal slice that is recorded
NEARBY_HEIGHTS = SLICE_HEIGHT + 0.5 * np.arange(-4, 5)  # m, of the levels that the `_3d` fields hold
WIND = (2.0, 1.5)  # m/s, the steady wind along x and y
LAPSE = 0.03  # background gradient of potential temperature, K/m
FLOOR_TEMPERATURE = -0.56  # K, less a reference; the slice then sits near JHTDB's −0.44 K
BUOYANCY_PER_KELVIN = 9.81 / 265  # g / θ₀
EDDY_DIFFUSIVITY = 0.08  # m²/s, of heat and of momentum alike
GUST_SPEED = 0.7  # m/s, the root mean square of the initial gusts' components
GUST_WAVELENGTH = 16.0  # m; the gusts' horizontal wavenumbers have a standard deviation of 2π over this
GUST_MODES = 200  # More modes make the start more nearly Gaussian, and slower to build.
MOST_HALF_WAVES = 3  # that a gust has between the plates
DEALIAS = 3 / 2  # The padding that frees quadratic products of aliasing.
CUT_POINTS = 2  # Left off each horizontal axis, so that the record is not periodic.


class Simulation(NamedTuple):
    """A Dedalus solver, and the two fields of its state that are recorded.

    Attributes:
        solver: Advances the fields in place.
        velocity: The three components of the wind.
        anomaly: Potential temperature, less its linear background profile.
    """

    solver: Any
    velocity: Any
    anomaly: Any


def solenoidal_gusts(x: np.ndarray, y: np.ndarray, z: np.ndarray, width: float, seed: int) -> np.ndarray:
    """Sum random divergence-free modes that meet the free-slip conditions.

    Args:
        x: The grid's x coordinates, shaped to broadcast against y and z.
        y: Its y coordinates, likewise.
        z: Its heights, likewise.
        width: The horizontal period of the box.
        seed: The seed of the modes.

    Returns:
        The velocity, with axes (component, x, y, z).
    """
    rng = np.random.default_rng(seed)
    gusts = np.zeros((3, x.size, y.size, z.size))
    for _ in range(GUST_MODES):
        waves_across_box = np.round(rng.normal(0, width / GUST_WAVELENGTH, 2))
        kx, ky = 2 * np.pi / width * waves_across_box
        kz = np.pi / HEIGHT * rng.integers(1, MOST_HALF_WAVES + 1)
        k = np.array([kx, ky, kz])
        # A mode whose velocity is perpendicular to its wavevector has no divergence.
        direction = np.cross(k / np.linalg.norm(k), rng.standard_normal(3))
        phase = kx * x + ky * y + rng.uniform(0, 2 * np.pi)
        gusts[:2] += direction[:2, None, None, None] * np.cos(phase) * np.cos(kz * z)
        gusts[2] -= direction[2] * np.sin(phase) * np.sin(kz * z)
    return gusts * GUST_SPEED / np.sqrt(np.mean(gusts**2))


def build_solver(size: int, layers: int, seed: int) -> Simulation:
    """Set up the Boussinesq equations, starting from the steady wind with gusts added.

    With θ the anomaly, κ the eddy diffusivity and Γ the background gradient, they are
    ∇·u = 0, θ_t + u·∇θ + Γ w = κ ∇²θ, and u_t + u·∇u = −∇p + κ ∇²u + (g/θ₀) θ ẑ.

    Args:
        size: The number of grid points along each horizontal side, a metre apart.
        layers: The number of Chebyshev modes in the vertical.
        seed: The seed of the gusts.
    """
    coordinates = d3.CartesianCoordinates("x", "y", "z")
    distributor = d3.Distributor(coordinates, dtype=np.float64)
    horizontal = tuple(
        d3.RealFourier(coordinates[axis], size, bounds=(0, size), dealias=DEALIAS) for axis in ("x", "y")
    )
    vertical = d3.ChebyshevT(coordinates["z"], layers, bounds=(0, HEIGHT), dealias=DEALIAS)
    bases = (*horizontal, vertical)
    velocity = distributor.VectorField(coordinates, bases=bases)
    anomaly = distributor.Field(bases=bases)
    pressure = distributor.Field(bases=bases)
    # The tau method adds an unknown for each constraint: one for the mean pressure, and one for each wall.
    gauge = distributor.Field()
    wall_forces = [distributor.VectorField(coordinates, bases=horizontal) for _ in range(2)]
    wall_heating = [distributor.Field(bases=horizontal) for _ in range(2)]
    east, north, up = coordinates.unit_vector_fields(distributor)

    def lift(tau: Any) -> Any:
        return d3.Lift(tau, vertical.derivative_basis(1), -1)

    shear = d3.grad(velocity) + up * lift(wall_forces[0])
    gradient = d3.grad(anomaly) + up * lift(wall_heating[0])
    dt = d3.TimeDerivative

    # Each equation is a pair: the linear terms, stepped implicitly, and the rest, stepped explicitly.
    problem = d3.IVP([pressure, anomaly, velocity, gauge, *wall_heating, *wall_forces])
    problem.add_equation((d3.trace(shear) + gauge, 0))
    heat = dt(anomaly) - EDDY_DIFFUSIVITY * d3.div(gradient) + LAPSE * up @ velocity
    problem.add_equation((heat + lift(wall_heating[1]), -velocity @ d3.grad(anomaly)))
    forces = d3.grad(pressure) - EDDY_DIFFUSIVITY * d3.div(shear) - BUOYANCY_PER_KELVIN * anomaly * up
    problem.add_equation((dt(velocity) + forces + lift(wall_forces[1]), -velocity @ d3.grad(velocity)))

    vertical_shear = d3.Differentiate(velocity, coordinates["z"])
    for wall in (0, HEIGHT):
        problem.add_equation((anomaly(z=wall), 0))
        problem.add_equation((up @ velocity(z=wall), 0))
        problem.add_equation((east @ vertical_shear(z=wall), 0))
        problem.add_equation((north @ vertical_shear(z=wall), 0))
    problem.add_equation((d3.integ(pressure), 0))

    x, y, z = [basis.global_grid(distributor, 1) for basis in bases]
    start = solenoidal_gusts(x, y, z, size, seed)
    start[:2] += np.reshape(WIND, (2, 1, 1, 1))
    velocity.load_from_global_grid_data(start)
    return Simulation(problem.build_solver(d3.RK222), velocity, anomaly)


def _interpolation_to_nearby_heights(velocity: Any, layers: int) -> np.ndarray:
    """Return the matrix that takes values on the Chebyshev nodes, by rows, to `NEARBY_HEIGHTS`."""
    node_heights = velocity.domain.bases[-1].global_grid(velocity.dist, 1).ravel()
    # Chebyshev polynomials are defined on [−1, 1].
    polynomials_at_nodes = chebvander(2 * node_heights / HEIGHT - 1, layers - 1)
    polynomials_at_heights = chebvander(2 * NEARBY_HEIGHTS / HEIGHT - 1, layers - 1)
    return np.linalg.solve(polynomials_at_nodes.T, polynomials_at_heights.T)


def simulate_boundary_layer(
    path: PathLike,
    *,
    size: int,
    layers: int,
    time_step: float,
    interval: float,
    spin_up: float,
    frames: int,
    seed: int,
) -> None:
    """Record a horizontal slice, cut two points short of the period like a slice of a larger flow.

    The fields whose names end in `_3d` hold some levels around it.

    Args:
        path: The NetCDF file to write.
        size: The number of grid points along each horizontal side, a metre apart.
        layers: The number of Chebyshev modes in the vertical.
        time_step: The solver's time step, in seconds.
        interval: The seconds between frames.
        spin_up: The seconds to simulate before recording starts.
        frames: The number of frames to record.
        seed: The seed of the initial gusts.
    """
    solver, velocity, anomaly = build_solver(size, layers, seed)
    steps = steps_between_frames(interval, time_step)
    kept = size - CUT_POINTS
    to_heights = _interpolation_to_nearby_heights(velocity, layers)

    def current_frame() -> Frame:
        u, v, _ = gather_grid(velocity(z=SLICE_HEIGHT))
        theta = FLOOR_TEMPERATURE + LAPSE * SLICE_HEIGHT + gather_grid(anomaly(z=SLICE_HEIGHT))
        theta_3d = FLOOR_TEMPERATURE + LAPSE * NEARBY_HEIGHTS + gather_grid(anomaly) @ to_heights
        u_3d, v_3d, w_3d = gather_grid(velocity) @ to_heights
        fields = {
            "theta": theta[:, :, 0],
            "u": u[:, :, 0],
            "v": v[:, :, 0],
            "theta_3d": theta_3d,
            "u_3d": u_3d,
            "v_3d": v_3d,
            "w_3d": w_3d,
        }
        # Dedalus orders the axes (x, y, z), and the file (z, y, x).
        return {name: values[:kept, :kept].T for name, values in fields.items()}

    def run() -> Iterator[Frame]:
        for _ in range(round(spin_up / time_step)):
            solver.step(time_step)
        for _ in range(frames):
            for _ in range(steps):
                solver.step(time_step)
            yield current_frame()

    metres = np.arange(kept, dtype=float)
    axes = {"time": interval * np.arange(frames), "z": NEARBY_HEIGHTS, "y": metres, "x": metres}
    units = {"time": "s", "z": "m", "y": "m", "x": "m", "theta": "K", "theta_3d": "K"}
    units |= dict.fromkeys(("u", "v", "u_3d", "v_3d", "w_3d"), "m s-1")
    attributes = {"title": "Stratified surrogate (Dedalus)", "seed": seed}
    on_first_rank(run(), lambda stream: record(path, stream, axes, units, attributes))
