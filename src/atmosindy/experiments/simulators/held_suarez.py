"""The dry climate of Held and Suarez (1994) in Dinosaur, a spectral GCM, saved on its own sigma levels."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import jax
import numpy as np
from dinosaur import (
    coordinate_systems,
    held_suarez,
    primitive_equations,
    primitive_equations_states,
    scales,
    sigma_coordinates,
    spherical_harmonic,
    time_integration,
    units,
)  # fmt: skip

from atmosindy.experiments.simulators.recording import Frame, record, steps_between_frames
from atmosindy.runtime.atomic import PathLike
from atmosindy.runtime.progress import track

STIRRING = 1.0  # K, of the noise that breaks the jets' symmetry
# Dinosaur's filter for this test: it spares the first 80% of the wavenumbers.
FILTER = {"tau": 0.0087504, "order": 1.5, "cutoff": 0.8}
UNITS = {"u": "m s-1", "v": "m s-1", "T": "K", "Phi": "m2 s-2", "omega": "Pa s-1", "ps": "Pa"}


def _unstable_jets(
    coordinates: coordinate_systems.CoordinateSystem, specs: units.SimUnits, seed: int
) -> tuple[primitive_equations.State, np.ndarray]:
    """The jets of Jablonowski and Williamson (2006), stirred, and their mean temperature by layer.

    They break into weather within two weeks. From rest, that takes two months.
    """
    grid = coordinates.horizontal
    steady, features = primitive_equations_states.steady_state_jw(coordinates, specs)
    state, reference = steady(), features["ref_temperatures"]
    noise = np.random.default_rng(seed).normal(size=grid.nodal_shape)
    noise *= specs.nondimensionalize(STIRRING * scales.units.degK)
    # Our ground is flat, so the air that takes the place of their orography adds its weight.
    weight = specs.g * features["orography"] / (specs.R * reference[-1])
    stirred = replace(
        state,
        temperature_variation=state.temperature_variation + grid.clip_wavenumbers(grid.to_modal(noise)),
        log_surface_pressure=state.log_surface_pressure + grid.clip_wavenumbers(grid.to_modal(weight)),
    )
    return stirred, reference


def simulate_held_suarez(
    path: PathLike, *, size: int, layers: int, time_step: float, interval: float,
    spin_up: float, frames: int, seed: int,
) -> None:  # fmt: skip
    """`size` is the number of longitudes, three times the truncation. Times are in hours."""
    grid = spherical_harmonic.Grid.construct(max_wavenumber=(size - 1) // 3, gaussian_nodes=size // 4)
    vertical = sigma_coordinates.SigmaCoordinates.equidistant(layers)
    coordinates, specs = coordinate_systems.CoordinateSystem(grid, vertical), units.SimUnits.from_si()
    start, reference = _unstable_jets(coordinates, specs, seed)
    flat = np.zeros(grid.modal_shape)
    equations = time_integration.compose_equations([
        primitive_equations.PrimitiveEquationsSigma(reference, flat, coordinates, specs),
        held_suarez.HeldSuarezForcingSigma(coordinates, specs, reference),
    ])  # fmt: skip
    step = specs.nondimensionalize(time_step * scales.units.hour)
    filtered = time_integration.step_with_filters(
        time_integration.imex_rk_sil3(equations, step),
        [time_integration.exponential_step_filter(grid, step, **FILTER)],
    )
    advance = jax.jit(time_integration.repeated(filtered, steps_between_frames(interval, time_step)))
    to_si = {
        name: specs.dimensionalize(1.0, scales.units(unit.replace("-", "**-").replace("m2", "m**2")).units).m
        for name, unit in UNITS.items()
    }
    sigma = vertical.centers[:, None, None]

    @jax.jit
    def observe(state: primitive_equations.State) -> dict[str, jax.Array]:
        nodal = primitive_equations.compute_diagnostic_state_sigma(state, coordinates)
        surface = jax.numpy.exp(grid.to_nodal(state.log_surface_pressure))
        temperature = nodal.temperature_variation + reference[:, None, None]
        outflow = (nodal.divergence + nodal.u_dot_grad_log_sp) / layers
        return {
            "u": nodal.cos_lat_u[0] / grid.cos_lat,
            "v": nodal.cos_lat_u[1] / grid.cos_lat,
            "T": temperature,
            "Phi": primitive_equations.get_geopotential_diff_sigma(temperature, vertical, specs.R),
            "omega": surface * (sigma * nodal.u_dot_grad_log_sp - outflow.cumsum(0) + outflow / 2),
            "ps": surface[0],
        }

    def run() -> Iterator[Frame]:
        state, count = start, round(spin_up / interval)
        for _ in track(range(count), count, "Spinning up"):
            state = jax.block_until_ready(advance(state))
        for _ in range(frames):
            yield {
                name: (to_si[name] * np.asarray(values)).swapaxes(-1, -2).astype(np.float32)
                for name, values in observe(state).items()
            }
            state = advance(state)

    axes = {
        "time": interval * np.arange(frames),
        "sigma": vertical.centers,
        "latitude": np.degrees(grid.latitudes),
        "longitude": np.degrees(grid.longitudes),
    }
    labels = {"time": "hours", "latitude": "degrees_north", "longitude": "degrees_east"}
    attributes = {
        "title": "Held–Suarez (Dinosaur)",
        "seed": seed,
        "sphere_radius": scales.RADIUS.m,
        "rotation_rate": scales.OMEGA.m,
    }
    formula = {"standard_name": "atmosphere_sigma_coordinate", "formula_terms": "sigma: sigma ps: ps"}
    record(path, run(), axes, UNITS | labels, attributes, {"sigma": formula})
