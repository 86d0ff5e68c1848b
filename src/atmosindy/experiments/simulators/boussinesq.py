"""A surrogate for the JHTDB boundary layer: stratified Boussinesq flow in Dedalus.

Turbulence decays between free-slip plates held at fixed temperatures, while a steady wind carries
it across a horizontally periodic box. Units are SI.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import dedalus.public as d3
import numpy as np
from numpy.polynomial.chebyshev import chebvander

from atmosindy.experiments.simulators.ranks import gather_grid, on_first_rank
from atmosindy.experiments.simulators.recording import Frame, record, steps_between_frames
from atmosindy.runtime.atomic import PathLike

HEIGHT = 16.0
SLICE_HEIGHT = 4.0
NEARBY_HEIGHTS = SLICE_HEIGHT + 0.5 * np.arange(-4, 5)
WIND = (2.0, 1.5)
LAPSE = 0.03  # background gradient of potential temperature, K/m
FLOOR_TEMPERATURE = -0.56  # less a reference; the slice then sits near JHTDB's −0.44 K
BUOYANCY_PER_KELVIN = 9.81 / 265
EDDY_DIFFUSIVITY = 0.08
GUST_SPEED = 0.7
GUST_WAVELENGTH = 16.0


def solenoidal_gusts(x: np.ndarray, y: np.ndarray, z: np.ndarray, width: float, seed: int) -> np.ndarray:
    """A sum of random divergence-free modes that meet the free-slip conditions."""
    rng = np.random.default_rng(seed)
    gusts = np.zeros((3, x.size, y.size, z.size))
    for _ in range(200):
        kx, ky = 2 * np.pi / width * np.round(rng.normal(0, width / GUST_WAVELENGTH, 2))
        kz = np.pi / HEIGHT * rng.integers(1, 4)
        k = np.array([kx, ky, kz])
        direction = np.cross(k / np.linalg.norm(k), rng.standard_normal(3))
        phase = kx * x + ky * y + rng.uniform(0, 2 * np.pi)
        gusts[:2] += direction[:2, None, None, None] * np.cos(phase) * np.cos(kz * z)
        gusts[2] -= direction[2] * np.sin(phase) * np.sin(kz * z)
    return gusts * GUST_SPEED / np.sqrt(np.mean(gusts**2))


def build_solver(size: int, layers: int, seed: int) -> tuple[Any, Any, Any]:
    """The solver, its velocity and its temperature anomaly, on a grid of one point a metre."""
    coordinates = d3.CartesianCoordinates("x", "y", "z")
    distributor = d3.Distributor(coordinates, dtype=np.float64)
    flat = tuple(d3.RealFourier(coordinates[c], size, bounds=(0, size), dealias=3 / 2) for c in "xy")
    vertical = d3.ChebyshevT(coordinates["z"], layers, bounds=(0, HEIGHT), dealias=3 / 2)
    bases = (*flat, vertical)
    velocity = distributor.VectorField(coordinates, bases=bases)
    anomaly, pressure, gauge = (
        distributor.Field(bases=bases),
        distributor.Field(bases=bases),
        distributor.Field(),
    )
    wall_forces = [distributor.VectorField(coordinates, bases=flat) for _ in range(2)]
    wall_heating = [distributor.Field(bases=flat) for _ in range(2)]
    east, north, up = coordinates.unit_vector_fields(distributor)

    def lift(tau: Any) -> Any:
        return d3.Lift(tau, vertical.derivative_basis(1), -1)

    shear = d3.grad(velocity) + up * lift(wall_forces[0])
    gradient = d3.grad(anomaly) + up * lift(wall_heating[0])
    dt = d3.TimeDerivative
    problem = d3.IVP([pressure, anomaly, velocity, gauge, *wall_heating, *wall_forces])
    problem.add_equation((d3.trace(shear) + gauge, 0))
    heat = dt(anomaly) - EDDY_DIFFUSIVITY * d3.div(gradient) + LAPSE * up @ velocity
    problem.add_equation((heat + lift(wall_heating[1]), -velocity @ d3.grad(anomaly)))
    forces = d3.grad(pressure) - EDDY_DIFFUSIVITY * d3.div(shear) - BUOYANCY_PER_KELVIN * anomaly * up
    problem.add_equation((dt(velocity) + forces + lift(wall_forces[1]), -velocity @ d3.grad(velocity)))
    slip = d3.Differentiate(velocity, coordinates["z"])
    for wall in (0, HEIGHT):
        for vanishing in (anomaly(z=wall), up @ velocity(z=wall), east @ slip(z=wall), north @ slip(z=wall)):
            problem.add_equation((vanishing, 0))
    problem.add_equation((d3.integ(pressure), 0))

    grids = [basis.global_grid(distributor, 1) for basis in bases]
    start = solenoidal_gusts(grids[0], grids[1], grids[2], size, seed)
    start[:2] += np.reshape(WIND, (2, 1, 1, 1))
    velocity.load_from_global_grid_data(start)
    return problem.build_solver(d3.RK222), velocity, anomaly


def simulate_boundary_layer(
    path: PathLike, *, size: int, layers: int, time_step: float, interval: float,
    spin_up: float, frames: int, seed: int,
) -> None:  # fmt: skip
    """Record a horizontal slice, cut two points short of the period like a slice of a larger flow.

    The fields named `_3d` hold some levels around it.
    """
    solver, velocity, anomaly = build_solver(size, layers, seed)
    steps = steps_between_frames(interval, time_step)
    kept = size - 2
    nodes = 2 * velocity.domain.bases[-1].global_grid(velocity.dist, 1).ravel() / HEIGHT - 1
    to_heights = np.linalg.solve(
        chebvander(nodes, layers - 1).T, chebvander(2 * NEARBY_HEIGHTS / HEIGHT - 1, layers - 1).T
    )

    def run() -> Iterator[Frame]:
        for _ in range(round(spin_up / time_step)):
            solver.step(time_step)
        for _ in range(frames):
            for _ in range(steps):
                solver.step(time_step)
            u, v, _ = gather_grid(velocity(z=SLICE_HEIGHT))
            theta = FLOOR_TEMPERATURE + LAPSE * SLICE_HEIGHT + gather_grid(anomaly(z=SLICE_HEIGHT))
            sliced = {name: f[:kept, :kept, 0].T for name, f in (("theta", theta), ("u", u), ("v", v))}
            warmth = FLOOR_TEMPERATURE + LAPSE * NEARBY_HEIGHTS + gather_grid(anomaly) @ to_heights
            around = zip(
                ("theta", "u", "v", "w"), (warmth, *(gather_grid(velocity) @ to_heights)), strict=True
            )
            yield sliced | {f"{name}_3d": f[:kept, :kept].T for name, f in around}

    metres = np.arange(kept, dtype=float)
    axes = {"time": interval * np.arange(frames), "z": NEARBY_HEIGHTS, "y": metres, "x": metres}
    units = {"time": "s", "y": "m", "x": "m", "theta": "K", "u": "m s-1", "v": "m s-1"}
    units |= {"z": "m", "theta_3d": "K"} | dict.fromkeys(("u_3d", "v_3d", "w_3d"), "m s-1")
    attributes = {"title": "Stratified surrogate (Dedalus)", "seed": seed}
    on_first_rank(run(), lambda stream: record(path, stream, axes, units, attributes))
