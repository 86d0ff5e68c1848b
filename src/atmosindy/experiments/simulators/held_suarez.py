"""The dry climate of Held and Suarez (1994) in Dinosaur, a spectral GCM, saved on its own sigma levels."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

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
)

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
    """Return the jets of Jablonowski and Williamson (2006), stirred, and their mean temperature by layer.

    They break into weather within two weeks. From rest, that takes two months.
    """
    grid = coordinates.horizontal
    steady_state, features = primitive_equations_states.steady_state_jw(coordinates, specs)
    state = steady_state()
    reference_temperature = features["ref_temperatures"]
    noise = np.random.default_rng(seed).normal(size=grid.nodal_shape)
    noise *= specs.nondimensionalize(STIRRING * scales.units.degK)
    # Our ground is flat, so the air that takes the place of their orography adds its weight:
    # ln ps rises by g h / (R T).
    weight = specs.g * features["orography"] / (specs.R * reference_temperature[-1])
    stirred = replace(
        state,
        temperature_variation=state.temperature_variation + grid.clip_wavenumbers(grid.to_modal(noise)),
        log_surface_pressure=state.log_surface_pressure + grid.clip_wavenumbers(grid.to_modal(weight)),
    )
    return stirred, reference_temperature


def _factor_to_si(unit: str, specs: units.SimUnits) -> float:
    """Return the factor that takes one of Dinosaur's dimensionless values to `unit`."""
    # Pint, which Dinosaur uses, spells "m2 s-2" as "m**2 s**-2".
    pint_spelling = unit.replace("-", "**-").replace("m2", "m**2")
    return specs.dimensionalize(1.0, scales.units(pint_spelling).units).magnitude


class HeldSuarez(NamedTuple):
    """The model, its initial state, and the function that takes a state from one frame to the next."""

    coordinates: coordinate_systems.CoordinateSystem
    specs: units.SimUnits
    reference_temperature: np.ndarray
    start: primitive_equations.State
    advance: Callable[[primitive_equations.State], primitive_equations.State]

    @classmethod
    def of(
        cls, size: int, layers: int, time_step: float, interval: float, seed: int, forcing: float = 1.0
    ) -> HeldSuarez:
        """Set the model up. The arguments are those of `simulate_held_suarez`."""
        grid = spherical_harmonic.Grid.construct(max_wavenumber=(size - 1) // 3, gaussian_nodes=size // 4)
        vertical = sigma_coordinates.SigmaCoordinates.equidistant(layers)
        coordinates = coordinate_systems.CoordinateSystem(grid, vertical)
        specs = units.SimUnits.from_si()
        start, reference_temperature = _unstable_jets(coordinates, specs, seed)

        flat_ground = np.zeros(grid.modal_shape)
        dynamics = primitive_equations.PrimitiveEquationsSigma(
            reference_temperature, flat_ground, coordinates, specs
        )
        per_day = forcing / scales.units.day
        physics = held_suarez.HeldSuarezForcingSigma(
            coordinates, specs, reference_temperature, kf=per_day, ka=per_day / 40, ks=per_day / 4
        )
        equations = time_integration.compose_equations([dynamics, physics])
        model_time_step = specs.nondimensionalize(time_step * scales.units.hour)
        filtered_step = time_integration.step_with_filters(
            time_integration.imex_rk_sil3(equations, model_time_step),
            [time_integration.exponential_step_filter(grid, model_time_step, **FILTER)],
        )
        steps = steps_between_frames(interval, time_step)
        advance = jax.jit(time_integration.repeated(filtered_step, steps))
        return cls(coordinates, specs, reference_temperature, start, advance)


def simulate_held_suarez(
    path: PathLike,
    *,
    size: int,
    layers: int,
    time_step: float,
    interval: float,
    spin_up: float,
    frames: int,
    seed: int,
    forcing: float = 1.0,
) -> None:
    """Simulate the Held–Suarez climate, and record the fields of `UNITS` on the model's grid.

    Args:
        path: The NetCDF file to write.
        size: The number of longitudes, three times the truncation.
        layers: The number of sigma layers, all equally thick.
        time_step: The model's time step, in hours.
        interval: The hours between frames.
        spin_up: The hours to simulate before the first frame.
        frames: The number of frames to record.
        seed: The seed of the noise that stirs the initial jets.
        forcing: A factor on Held and Suarez's rates of drag and relaxation.
    """
    model = HeldSuarez.of(size, layers, time_step, interval, seed, forcing)
    coordinates, specs, reference_temperature, start, advance_one_frame = model
    grid = coordinates.horizontal
    vertical = coordinates.vertical

    to_si = {name: _factor_to_si(unit, specs) for name, unit in UNITS.items()}
    sigma = vertical.centers[:, None, None]

    @jax.jit
    def fields_on_grid(state: primitive_equations.State) -> dict[str, jax.Array]:
        nodal = primitive_equations.compute_diagnostic_state_sigma(state, coordinates)
        surface_pressure = jax.numpy.exp(grid.to_nodal(state.log_surface_pressure))
        temperature = nodal.temperature_variation + reference_temperature[:, None, None]
        # ω = ps (σ u·∇ln ps − ∫₀^σ (∇·u + u·∇ln ps) dσ), where the integral ends in the middle of a layer.
        outflow = (nodal.divergence + nodal.u_dot_grad_log_sp) / layers
        omega = surface_pressure * (sigma * nodal.u_dot_grad_log_sp - outflow.cumsum(0) + outflow / 2)
        return {
            "u": nodal.cos_lat_u[0] / grid.cos_lat,
            "v": nodal.cos_lat_u[1] / grid.cos_lat,
            "T": temperature,
            "Phi": primitive_equations.get_geopotential_diff_sigma(temperature, vertical, specs.R),
            "omega": omega,
            "ps": surface_pressure[0],
        }

    def run() -> Iterator[Frame]:
        state = start
        spin_up_frames = round(spin_up / interval)
        for _ in track(range(spin_up_frames), spin_up_frames, "Spinning up"):
            state = jax.block_until_ready(advance_one_frame(state))
        for _ in range(frames):
            frame = {}
            for name, values in fields_on_grid(state).items():
                in_si = to_si[name] * np.asarray(values)
                # Dinosaur puts longitude before latitude.
                frame[name] = in_si.swapaxes(-1, -2).astype(np.float32)
            yield frame
            state = advance_one_frame(state)

    axes = {
        "time": interval * np.arange(frames),
        "sigma": vertical.centers,
        "latitude": np.degrees(grid.latitudes),
        "longitude": np.degrees(grid.longitudes),
    }
    axis_units = {"time": "hours", "latitude": "degrees_north", "longitude": "degrees_east"}
    attributes = {
        "title": "Held–Suarez (Dinosaur)",
        "seed": seed,
        "sphere_radius": scales.RADIUS.m,
        "rotation_rate": scales.OMEGA.m,
    }
    formula = {"standard_name": "atmosphere_sigma_coordinate", "formula_terms": "sigma: sigma ps: ps"}
    record(path, run(), axes, UNITS | axis_units, attributes, {"sigma": formula})
