"""The ground, and the way between the data's pressure levels and the model's layers that follow it."""

from __future__ import annotations

import numpy as np

from atmosindy.cf.units import parse_unit
from atmosindy.cf.variables import GAS_CONSTANT, STANDARD_GRAVITY
from atmosindy.forecast.free.coupling import LAPSE_EXPONENT, Coupling, require_globe, share_above
from atmosindy.forecast.free.dynamics import FIRST_SCALAR_ROW, PHI, WIND_ROWS, Dynamics, U, V
from atmosindy.forecast.free.harmonics import GridPoints, Harmonics, highest_truncation
from atmosindy.forecast.free.terrain import LOG_SURFACE_PRESSURE, REFERENCE_PRESSURE, TerrainDynamics
from atmosindy.grids.trajectory import Trajectory
from atmosindy.io.loading import Fields, load
from atmosindy.runtime.errors import InputError, setting
from atmosindy.settings.fit import Region
from atmosindy.terms.algebra import Observed
from atmosindy.terms.stencils import lagrange_weights

_OROGRAPHY_NAMES = (
    "orog",
    "orography",
    "topo",
    "topography",
    "elevation",
    "terrain",
    "zs",
    "phis",
    "z",
    "hgt",
)
# No mountain is this many metres high, so larger values without a unit are a geopotential.
HIGHEST_MOUNTAIN = 9500
# Ground that lies deeper than this, in metres, is the floor of the sea, and the air rests on the water.
DEEPEST_LAND = -1000
# The orography is damped by exp(−2 (n/N)⁴), or its truncation would ripple across the oceans.
SMOOTHING = 2
SMOOTHING_ORDER = 4
# The standard atmosphere's pressure at sea level, in pascals. It places the levels of data that lack Φ.
SEA_LEVEL_PRESSURE = 101_325
# The levels through which a column is interpolated, which makes a cubic in ln p.
INTERPOLATION_POINTS = 4


def read_orography(source: Fields) -> tuple[Trajectory, str]:
    """Open a `source` of orography, and return it with the name of the variable that holds the ground."""
    trajectory = load(source, Region("all", max_latitude=90)).trajectories[0]
    fields = [str(name) for name in trajectory.dataset.data_vars]
    standard = [trajectory.readings[name].variable for name in ("Phis", "Phi") if name in trajectory.readings]
    named = [field for name in _OROGRAPHY_NAMES for field in fields if field.lower() == name]
    levels = trajectory.grid.levels
    for name in (*standard, *named, *(fields if len(fields) == 1 else ())):
        if not levels or len(levels) == 1 or levels.name not in trajectory.dataset[name].dims:
            _require_ground(trajectory, name)
            return trajectory, name
    raise InputError(
        f"The file given as {setting('orography')} holds no orography among {', '.join(fields)}. Give it the "
        "standard name surface_altitude or surface_geopotential."
    )


def _require_ground(trajectory: Trajectory, variable: str) -> None:
    """Refuse a land mask, and the height of a pressure level."""
    values = trajectory.read(variable, [np.zeros(1, int), *map(np.arange, trajectory.grid.shape[1:])])
    lowest, highest = np.nanmin(values), np.nanmax(values)
    if lowest == 0 and highest == 1:
        problem = "runs from 0 to 1, as a land mask does"
    elif np.isfinite(values).all() and highest > lowest > highest / 2:  # Real ground comes down to the sea.
        problem = f"is nowhere below {lowest:,.0f}, as on a pressure level"
    else:
        return
    raise InputError(
        f"'{variable}' is no {setting('orography')}: it {problem}. Give the height of the ground."
    )


def orography_spectrum(trajectory: Trajectory, variable: str, harmonics: Harmonics) -> np.ndarray:
    """Return the smoothed spectrum of the ground's geopotential.

    Args:
        trajectory: Data on any global grid.
        variable: The one that holds the ground, in metres or as a geopotential.
        harmonics: The model's transforms.
    """
    grid = trajectory.grid
    require_globe(grid)
    latitudes, longitudes = (grid.axis(role).values for role in "yx")
    # A file may mark the sea as missing.
    values = np.nan_to_num(trajectory.read(variable, [np.zeros(1, int), *map(np.arange, grid.shape[1:])]))
    unit = parse_unit(trajectory.dataset[variable].attrs.get("units"))
    if unit and unit.powers not in ({"m": 1}, {"m": 2, "s": -2}, {}):
        raise InputError(f"The orography '{variable}' must be a height or a geopotential. Correct its units.")
    is_height = unit.powers == {"m": 1} if unit and unit.powers else values.max() < HIGHEST_MOUNTAIN
    heights = values * (unit.factor if unit else 1) / (1 if is_height else STANDARD_GRAVITY)
    if heights.max() > HIGHEST_MOUNTAIN:
        raise InputError(f"The orography '{variable}' reaches {heights.max():,.0f} m. Correct its units.")
    if heights.min() < DEEPEST_LAND:
        heights = heights.clip(0)

    resolved = Harmonics(min(harmonics.truncation, highest_truncation(len(latitudes), len(longitudes))))
    spectrum = np.zeros((1, len(harmonics.degrees)), complex)
    spectrum[:, harmonics.degrees <= resolved.truncation] = resolved.from_data(
        STANDARD_GRAVITY * heights, GridPoints(latitudes, longitudes)
    )
    return np.asarray(
        spectrum * np.exp(-SMOOTHING * (harmonics.degrees / resolved.truncation) ** SMOOTHING_ORDER)
    )


class _Columns:
    """Interpolates every column from the pressures `known` to those `wanted`, both as (level, y, x)."""

    def __init__(self, known: np.ndarray, wanted: np.ndarray) -> None:
        shape = np.broadcast_shapes(known.shape[1:], wanted.shape[1:])
        known, wanted = (np.broadcast_to(np.log(part), (len(part), *shape)) for part in (known, wanted))
        inside = wanted.clip(known[0], known[-1])
        points = min(INTERPOLATION_POINTS, len(known))
        above = (known[:, None] <= inside).sum(axis=0)
        first = np.clip(above - points // 2, 0, len(known) - points)
        levels = first + np.arange(points)[:, None, None, None]
        columns = np.arange(first[0].size).reshape(shape)
        self.places = levels * columns.size + columns
        self.weights = lagrange_weights(np.take(known, self.places), inside).astype(np.float32)
        # In ln p: positive below the lowest level, and negative above the highest.
        self.beyond = wanted - inside

    def held(self, values: np.ndarray) -> np.ndarray:
        """Beyond the ends, the nearest value is kept."""
        return np.asarray((self.weights * np.take(values, self.places)).sum(axis=0))

    def temperature(self, values: np.ndarray) -> np.ndarray:
        """Below the lowest level it follows the standard atmosphere."""
        return np.asarray(self.held(values) * np.exp(LAPSE_EXPONENT * self.beyond.clip(0)))

    def geopotential(self, values: np.ndarray, temperature: np.ndarray) -> np.ndarray:
        """Beyond the ends it is hydrostatic."""
        mean_temperature = self.held(temperature) * np.exp(LAPSE_EXPONENT * self.beyond.clip(0) / 2)
        return np.asarray(self.held(values) - GAS_CONSTANT * mean_temperature * self.beyond)


class TerrainCoupling(Coupling):
    """Starts a model with mountains. Its output is the analysis plus the model's change since the start."""

    def initial_state(self, dynamics: Dynamics, frame: int) -> np.ndarray:
        """Return the model's balanced state at one frame of the data, and set `offsets` from it.

        Args:
            dynamics: The model.
            frame: A position along the data's time axis.
        """
        assert isinstance(dynamics, TerrainDynamics)
        harmonics = self.harmonics
        analysis = {name: self._read_filled(name, frame) for name in ("u", "v", *dynamics.system.scalars)}
        analysis["Phi"] = self._hydrostatic_phi(analysis["T"], frame)

        def truncated(values: np.ndarray) -> np.ndarray:
            return harmonics.to_grid(harmonics.from_data(values, self.data_points))

        temperature = truncated(analysis["T"])
        log_pressure = self._log_surface_pressure(truncated(analysis["Phi"]), temperature, dynamics.ground[0])
        state = dynamics.blank_state()
        state[LOG_SURFACE_PRESSURE] = harmonics.to_spectrum(log_pressure[None])
        pressures = dynamics.sigma * REFERENCE_PRESSURE * np.exp(log_pressure)
        columns = _Columns(self.levels[:, None, None], pressures)
        wind = truncated(np.stack([analysis["u"], analysis["v"]]))
        state[WIND_ROWS] = harmonics.to_spectrum(np.stack([columns.held(part) for part in wind])).swapaxes(
            0, 1
        )
        for row, name in enumerate(dynamics.system.scalars, start=FIRST_SCALAR_ROW):
            on_layers = (
                columns.temperature(temperature) if name == "T" else columns.held(truncated(analysis[name]))
            )
            if name == "T":
                # The wind is held above the top level, so by thermal wind T has no gradient there.
                mean = np.average(temperature[0].mean(axis=1), weights=harmonics.areas)
                share = share_above(self.levels[0], pressures, pressures[0])
                on_layers = on_layers + share * (mean - on_layers)
            state[row] = harmonics.to_spectrum(on_layers)
        state = dynamics.balanced(state)

        modelled = self.on_data_grid(dynamics, state)
        self.offsets = {name: analysis[name] - values for name, values in modelled.items()}
        return state

    def _hydrostatic_phi(self, temperature: np.ndarray, frame: int) -> np.ndarray:
        """The data's Φ, continued hydrostatically wherever it is missing."""
        mean_temperatures = (temperature[1:] + temperature[:-1]) / 2
        thicknesses = GAS_CONSTANT * mean_temperatures * np.diff(np.log(self.levels))[:, None, None]
        phi = np.full(temperature.shape, np.nan)
        if self.holds("Phi"):
            phi = self._read_from(self.unmasked, "Phi", frame)
        for index in range(1, len(phi)):
            phi[index] = np.where(np.isnan(phi[index]), phi[index - 1] - thicknesses[index - 1], phi[index])
        # Where there is no Φ at all, the balancing of the start will find the weather's own surface pressure.
        standard = GAS_CONSTANT * temperature[-1] * np.log(SEA_LEVEL_PRESSURE / self.levels[-1])
        phi[-1] = np.where(np.isnan(phi[-1]), standard, phi[-1])
        for index in reversed(range(len(phi) - 1)):
            phi[index] = np.where(np.isnan(phi[index]), phi[index + 1] + thicknesses[index], phi[index])
        return phi

    def _log_surface_pressure(
        self, phi: np.ndarray, temperature: np.ndarray, ground: np.ndarray
    ) -> np.ndarray:
        """ln(pₛ/p₀) where Φ meets the ground, from the lowest level above it by the standard lapse rate."""
        lowest = np.clip((phi >= ground).sum(axis=0) - 1, 0, None)[None]
        height = np.take_along_axis(phi, lowest, 0)[0] - ground
        warmth = np.take_along_axis(temperature, lowest, 0)[0]
        rise = np.log1p(LAPSE_EXPONENT * height / (GAS_CONSTANT * warmth)) / LAPSE_EXPONENT
        return np.asarray(np.log(self.levels[lowest[0]] / REFERENCE_PRESSURE) + rise)

    def on_data_grid(self, dynamics: Dynamics, state: np.ndarray) -> dict[str, np.ndarray]:
        """Return each field of a state by name, on the data's (level, latitude, longitude).

        Args:
            dynamics: The model.
            state: Its state.
        """
        fields = dynamics.fields(state, state[LOG_SURFACE_PRESSURE])
        columns = _Columns(fields.coordinate("p", 0), self.levels[:, None, None])
        temperature = fields.atom(Observed("T"))
        on_levels = {
            name: columns.held(fields.atom(Observed(name))) for name in dynamics.system.scalars if name != "T"
        }
        on_levels["T"] = columns.temperature(temperature)
        on_levels["Phi"] = columns.geopotential(fields.atom(PHI), temperature)

        def moved(values: np.ndarray) -> np.ndarray:
            return self.harmonics.to_grid(
                self.harmonics.to_spectrum(values.astype(np.float32)), self.data_points
            )

        result = {name: moved(values) for name, values in on_levels.items()}
        result["u"], result["v"] = moved(np.stack([columns.held(fields.atom(wind)) for wind in (U, V)]))
        return {name: values + self.offsets.get(name, 0) for name, values in result.items()}

    def surface_pressure(self, state: np.ndarray) -> np.ndarray:
        """Return the pₛ of a `state` over the model's own, smoothed ground, on the data's grid."""
        return np.asarray(
            REFERENCE_PRESSURE
            * np.exp(self.harmonics.to_grid(state[LOG_SURFACE_PRESSURE], self.data_points)[0])
        )
