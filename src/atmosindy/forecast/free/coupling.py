"""Between the data's grid and levels and the model's own.

Here "levels" are the data's pressures, and "layers" are those of the centres of the model's layers.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from atmosindy.forecast.free.dynamics import (
    DIVERGENT_ROW,
    FIRST_SCALAR_ROW,
    ROW_OF_WIND_PART,
    WIND_ROWS,
    Dynamics,
)
from atmosindy.forecast.free.harmonics import GridPoints, Harmonics
from atmosindy.forecast.skill import TINY
from atmosindy.grids.grid import Axis, Grid, is_even
from atmosindy.grids.trajectory import Trajectory
from atmosindy.runtime.errors import InputError, setting
from atmosindy.terms.frames import values_on_levels
from atmosindy.terms.vocabulary import Vocabulary

# The pressure in Pa of the model's flat ground.
GROUND = 1e5
# Data that reach down to this pressure in Pa are extended to the ground. Others would be stretched too far.
NEAR_GROUND = 8e4
# If they also reach up to this pressure in Pa, they stand for the whole column.
NEAR_TOP = 2e4
# T ∝ p to this power in the standard atmosphere, which fills in below ground.
LAPSE_EXPONENT = 0.19
# In grid steps from a pole to the nearest row. A wider gap would leave too much of the polar cap to guess.
LARGEST_POLAR_GAP = 2.5
# Fewer longitudes than this barely hold the lowest truncation that the settings allow, which is 5.
FEWEST_POINTS_ON_AN_AXIS = 12


def require_globe(grid: Grid) -> None:
    """Raise an `InputError` unless a grid covers the whole sphere.

    Args:
        grid: The data's grid.
    """
    if grid.geometry.angles:
        latitude = grid.axis("y")
        longitude = grid.axis("x")
        polar_gap = np.pi / 2 - min(-latitude.values[0], latitude.values[-1])
        if (
            longitude.period
            and is_even(longitude.values)
            and polar_gap <= LARGEST_POLAR_GAP * latitude.step
            and min(grid.shape[1:]) >= FEWEST_POINTS_ON_AN_AXIS
        ):
            return
    raise InputError(
        f"{setting('free', True)} needs a global latitude-longitude or Gaussian grid, with its polar rows. "
        "On a region, leave it out, and the edges will come from the data."
    )


def model_grid(grid: Grid, harmonics: Harmonics, layer_count: int) -> Grid:
    """Return the model's grid: Gaussian, with layers that are evenly spaced in pressure.

    Args:
        grid: The data's grid. If it has a single level or none, so does the model.
        harmonics: Gives the latitudes and longitudes.
        layer_count: The number of layers, for data on several levels.
    """

    def axis(role: str, values: np.ndarray) -> Axis:
        return Axis(role, role, values, np.arange(len(values)))

    axes = (axis("t", np.zeros(1)), axis("y", harmonics.latitudes), axis("x", harmonics.longitudes))
    if grid.levels is None:
        return Grid(axes, grid.geometry, None)
    if not grid.stacked:
        return Grid(axes, grid.geometry, axis(grid.levels.role, grid.levels.values[[grid.level]]))
    if grid.levels.role != "p":
        raise InputError(
            f"{setting('free', True)} needs pressure levels. Add "
            f"{setting('to_pressure', [1000, 850, 700, 500, 300, 200, 100])}."
        )
    top, *_, bottom = grid.levels.values[grid.fitted]
    if bottom >= NEAR_GROUND:
        bottom = GROUND
        if top <= NEAR_TOP:
            top = 0.0
    interfaces = np.linspace(top, bottom, layer_count + 1)
    centres = (interfaces[1:] + interfaces[:-1]) / 2
    return Grid(axes, grid.geometry, axis("p", centres), layer_count // 2)


def share_above(top: float, centres: np.ndarray, half_depth: np.ndarray | float) -> np.ndarray:
    """Return the share of each layer's mass that lies above the pressure `top`.

    Args:
        top: The pressure of the data's highest level.
        centres: The pressures at the centres of the layers.
        half_depth: Half the depth of a layer.
    """
    return np.asarray(np.clip((top - centres + half_depth) / (2 * half_depth), 0, 1))


def interpolation_matrix(source: np.ndarray, target: np.ndarray, extrapolate: bool) -> np.ndarray:
    """Return the matrix, shaped (target, source), that interpolates by a natural cubic spline in ln p.

    Args:
        source: The pressures at which values are known, in ascending order.
        target: The pressures at which they are wanted.
        extrapolate: Whether to continue the slope below the lowest source. Otherwise, and always above the
            highest, the nearest value is kept.
    """
    if len(source) == 1:
        return np.ones((len(target), 1))
    log_source = np.log(source)
    log_target = np.log(target)
    inside = log_target.clip(log_source[0], log_source[-1])
    matrix, slopes = _natural_spline(log_source, inside)
    if extrapolate:
        # The stratosphere is nearly isothermal, so a slope is carried on only downwards.
        distance_below = np.maximum(log_target - inside, 0)
        matrix += distance_below[:, None] * slopes
    return matrix


def _natural_spline(knots: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrices that give a natural cubic spline and its slope at `points`, from its values at `knots`.

    SciPy has the same, but importing it takes as long as half a day of forecast.
    """
    identity = np.eye(len(knots))
    widths = np.diff(knots)
    secants = np.diff(identity, axis=0) / widths[:, None]
    # The second derivatives are zero at the ends, and make the slope continuous at every other knot.
    bands = np.diag(2 * (widths[:-1] + widths[1:]))
    rows = np.arange(len(bands) - 1)
    bands[rows, rows + 1] = bands[rows + 1, rows] = widths[1:-1]
    curvatures = np.zeros_like(identity)
    curvatures[1:-1] = np.linalg.solve(bands, 6 * np.diff(secants, axis=0))

    left = np.clip(np.searchsorted(knots, points) - 1, 0, len(widths) - 1)
    width = widths[left, None]
    distance = (points - knots[left])[:, None]
    first = secants[left] - width * (2 * curvatures[left] + curvatures[left + 1]) / 6
    second = curvatures[left]
    third = (curvatures[left + 1] - curvatures[left]) / width
    values = identity[left] + first * distance + second * distance**2 / 2 + third * distance**3 / 6
    return values, first + second * distance + third * distance**2 / 2


class Coupling:
    """Makes the model's initial state from the data, and puts its later states on the data's grid.

    Args:
        trajectory: The data.
        harmonics: The spectral transforms.
        model: The model's grid.
    """

    def __init__(self, trajectory: Trajectory, harmonics: Harmonics, model: Grid) -> None:
        grid = trajectory.grid
        self.trajectory = trajectory
        self.harmonics = harmonics
        self.data_points = GridPoints(grid.axis("y").values, grid.axis("x").values)
        self.levels = np.ones(1)
        self.layers = np.ones(1)
        if grid.stacked and grid.levels and model.levels:
            self.levels = grid.levels.values[grid.fitted]
            self.layers = model.levels.values
        self._onto_levels = {
            extrapolate: interpolation_matrix(self.layers, self.levels, extrapolate)
            for extrapolate in (False, True)
        }
        # Without surface pressure nothing is masked, and an archive's own values below ground are as good a
        # filling as any.
        readings = {name: reading for name, reading in trajectory.readings.items() if name != "ps"}
        self.unmasked = replace(trajectory, readings=readings)
        self.vocabulary = Vocabulary(trajectory)
        # What is added to each field of the output, on the data's grid. `initial_state` sets these.
        self.offsets: dict[str, np.ndarray] = {}

    def holds(self, name: str) -> bool:
        """Return whether the data store a field, so that it need not be derived.

        Args:
            name: The field's name.
        """
        return name in self.trajectory.readings

    def read(self, name: str, frame: int) -> np.ndarray:
        """Return a field of the data, shaped (level, latitude, longitude), with NaN below ground.

        Args:
            name: The field's name.
            frame: A position along the data's time axis.
        """
        return self._read_from(self.trajectory, name, frame)

    def _read_from(self, source: Trajectory, name: str, frame: int) -> np.ndarray:
        expression = self.vocabulary.expand(name)
        values = values_on_levels(source, expression, frame)
        if not self.holds(name):  # The metric is singular at a pole, so a derived field is filled in there.
            for pole, beside in ((0, 1), (-1, -2)):
                if np.isclose(abs(self.data_points.latitudes[pole]), np.pi / 2):
                    values[:, pole] = values[:, beside].mean(axis=-1, keepdims=True)
        return values

    def _read_filled(self, name: str, frame: int) -> np.ndarray:
        """Read a field, and fill each missing value from the level above it, or else from the level below."""
        values = self._read_from(self.unmasked, name, frame)
        for index in range(1, len(self.levels)):
            from_above = values[index - 1]
            if name == "T":
                from_above = from_above * (self.levels[index] / self.levels[index - 1]) ** LAPSE_EXPONENT
            values[index] = np.where(np.isnan(values[index]), from_above, values[index])
        for index in reversed(range(len(self.levels) - 1)):
            values[index] = np.where(np.isnan(values[index]), values[index + 1], values[index])
        if np.isnan(values).any():
            raise InputError(
                f"'{name}' is missing in whole columns of the initial frame. Choose another with "
                f"{setting('start')}."
            )
        return values

    def spectrum(self, name: str, frame: int) -> np.ndarray:
        """Return the spectrum of a field on the data's levels.

        Args:
            name: The field's name, or "wind" for u and v together.
            frame: A position along the data's time axis.
        """
        if name == "wind":
            values = np.stack([self._read_filled("u", frame), self._read_filled("v", frame)])
        elif name == "Phi":  # It changes too much from level to level to be filled in by copying.
            values = self._read_from(self.unmasked, name, frame)
        else:
            values = self._read_filled(name, frame)
        return self.harmonics.from_data(values, self.data_points)

    def to_layers(self, name: str, spectrum: np.ndarray) -> np.ndarray:
        """Interpolate from the data's levels to the model's layers.

        Args:
            name: The field's name. Only temperature is extrapolated.
            spectrum: Its spectrum on the data's levels.
        """
        matrix = interpolation_matrix(self.levels, self.layers, extrapolate=name == "T")
        on_layers = np.tensordot(matrix, spectrum, 1)
        if name == "T" and len(self.layers) > 1:
            # The wind is held above the top level, so by thermal wind T has only its mean there.
            half_depth = (self.layers[1] - self.layers[0]) / 2
            on_layers[:, 1:] *= 1 - share_above(self.levels[0], self.layers, half_depth)[:, None]
        return on_layers

    def _to_levels(self, name: str, spectrum: np.ndarray) -> np.ndarray:
        return np.tensordot(self._onto_levels[name in ("T", "Phi")], spectrum, 1)

    def initial_state(self, dynamics: Dynamics, frame: int) -> np.ndarray:
        """Return the model's balanced state at one frame of the data, and set `offsets` from it.

        Args:
            dynamics: The model.
            frame: A position along the data's time axis.
        """
        system = dynamics.system
        state = dynamics.blank_state()
        spectra = {name: self.spectrum(name, frame) for name in system.scalars}
        for row, name in enumerate(system.scalars, start=FIRST_SCALAR_ROW):
            state[row] = self.to_layers(name, spectra[name])
        if system.has_wind:
            spectra["wind"] = self._initial_wind(dynamics, frame)
            state[WIND_ROWS] = self.to_layers("wind", spectra["wind"]).swapaxes(0, 1)
        state = dynamics.balanced(state)

        if len(self.levels) > 1:
            # What the layers cannot hold of the initial state stays as it was.
            for name, spectrum in spectra.items():
                round_trip = self._to_levels(name, self.to_layers(name, spectrum))
                self.offsets[name] = self.harmonics.to_grid(spectrum - round_trip, self.data_points)
        model_spectra = dynamics.spectra(state)
        if "Phi" in model_spectra and self.holds("Phi"):
            self.offsets["Phi"] = self._offset_of_phi(model_spectra["Phi"], frame)
        return state

    def _initial_wind(self, dynamics: Dynamics, frame: int) -> np.ndarray:
        """The wind's spectrum on the data's levels, from u and v or else from divergence and vorticity."""
        tendencies = dynamics.system.tendencies
        if "u" in tendencies or self.holds("u"):
            wind = self.spectrum("wind", frame)
        else:
            rotational = dynamics.wind_part(self.spectrum("zeta", frame))
            divergent = np.zeros_like(rotational)
            if "div" in tendencies:
                divergent = dynamics.wind_part(self.spectrum("div", frame))
            wind = np.stack([divergent, rotational], axis=1)
        if "u" not in tendencies and "div" not in tendencies:  # A vorticity equation alone has no divergence.
            wind[:, DIVERGENT_ROW] = 0
        return wind

    def _offset_of_phi(self, spectrum: np.ndarray, frame: int) -> np.ndarray:
        """The equations know Φ only by its gradients, so each level's mean is the data's."""
        observed = self._read_from(self.unmasked, "Phi", frame)
        modelled = self.harmonics.to_grid(self._to_levels("Phi", spectrum), self.data_points)
        difference = observed - modelled
        weights = self.trajectory.grid.area_weights * np.isfinite(difference)
        total_weight = weights.sum((1, 2), keepdims=True).clip(TINY)
        return np.nansum(difference * weights, (1, 2), keepdims=True) / total_weight

    def on_data_grid(self, dynamics: Dynamics, state: np.ndarray) -> dict[str, np.ndarray]:
        """Return each field of a state by name, on the data's (level, latitude, longitude).

        Args:
            dynamics: The model.
            state: Its state.
        """
        spectra = dynamics.spectra(state)
        for name in ROW_OF_WIND_PART:
            if name in dynamics.system.tendencies:
                spectra[name] = dynamics.divergence_or_vorticity(name, state)
        fields = {}
        for name, spectrum in spectra.items():
            values = self.harmonics.to_grid(self._to_levels(name, spectrum), self.data_points)
            values = values + self.offsets.get(name, 0)
            if name == "wind":
                fields["u"], fields["v"] = values
            else:
                fields[name] = values
        return fields
