"""Between the data's grid and levels and the model's own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from atmosindy.forecast.free.dynamics import Dynamics
from atmosindy.forecast.free.harmonics import Harmonics
from atmosindy.grids.grid import Axis, Grid, is_even
from atmosindy.grids.trajectory import Trajectory
from atmosindy.runtime.errors import InputError, setting
from atmosindy.terms.evaluation import values_on_frames
from atmosindy.terms.vocabulary import Vocabulary

GROUND = 1e5  # Pa
# Data that come this near the top or the ground stand for the whole column.
NEAR_TOP, NEAR_GROUND = 2e4, 8e4
LAPSE_EXPONENT = 0.19  # T ∝ p to this power in the standard atmosphere, which fills in below ground
LARGEST_POLAR_GAP = 2.5  # grid steps


def require_globe(grid: Grid) -> None:
    if grid.geometry.angles:
        y, x = grid.axis("y"), grid.axis("x")
        gap = np.pi / 2 - min(-y.values[0], y.values[-1])
        if x.period and is_even(x.values) and gap <= LARGEST_POLAR_GAP * y.step and min(grid.shape[1:]) >= 12:
            return
    raise InputError(
        f"{setting('free', True)} needs a global latitude-longitude or Gaussian grid, with its polar rows. "
        "On a region, leave it out, and the edges will come from the data."
    )


def model_grid(grid: Grid, harmonics: Harmonics, layers: int) -> Grid:
    def axis(role: str, values: np.ndarray) -> Axis:
        return Axis(role, role, values, np.arange(len(values)))

    axes = (axis("t", np.zeros(1)), axis("y", harmonics.latitudes), axis("x", harmonics.longitudes))
    if grid.levels is None or not grid.stacked:
        single = grid.levels and axis(grid.levels.role, grid.levels.values[[grid.level]])
        return Grid(axes, grid.geometry, single or None)
    if grid.levels.role != "p":
        raise InputError(
            f"{setting('free', True)} needs pressure levels. Add "
            f"{setting('to_pressure', [1000, 850, 700, 500, 300, 200, 100])}."
        )
    top, *_, bottom = grid.levels.values[grid.fitted]
    if bottom >= NEAR_GROUND:
        top, bottom = top * (top > NEAR_TOP), GROUND
    edges = np.linspace(top, bottom, layers + 1)
    return Grid(axes, grid.geometry, axis("p", (edges[1:] + edges[:-1]) / 2), layers // 2)


def between_levels(source: np.ndarray, target: np.ndarray, extends: bool) -> np.ndarray:
    """(target, source): cubic in ln p. Past the ends it keeps the value or, if it `extends`, the slope."""
    if len(source) == 1:
        return np.ones((len(target), 1))
    at, wanted = np.log(source), np.log(target)
    spline, inside = CubicSpline(at, np.eye(len(at)), bc_type="natural"), wanted.clip(at[0], at[-1])
    # The stratosphere is nearly isothermal, so a slope is carried on only downwards.
    return spline(inside) + extends * np.maximum(wanted - inside, 0)[:, None] * spline(inside, 1)


class Coupling:
    def __init__(self, trajectory: Trajectory, harmonics: Harmonics, model: Grid) -> None:
        self.trajectory, self.harmonics, grid = trajectory, harmonics, trajectory.grid
        self.places = grid.axis("y").values, grid.axis("x").values
        self.levels = grid.levels.values[grid.fitted] if grid.levels and grid.stacked else np.ones(1)
        self.layers = model.levels.values if model.levels and grid.stacked else np.ones(1)
        # An archive's own values below ground are as good a filling as any.
        self.unmasked = replace(
            trajectory, readings={k: one for k, one in trajectory.readings.items() if k != "ps"}
        )
        self.vocabulary = Vocabulary(trajectory)
        self.offsets: dict[str, np.ndarray] = {}

    def holds(self, name: str) -> bool:
        return name in self.trajectory.readings

    def read(self, name: str, frame: int, filled: bool = False) -> np.ndarray:
        """(level, latitude, longitude)."""
        source, expression = self.unmasked if filled else self.trajectory, self.vocabulary.expand(name)
        values = np.concatenate(
            [values_on_frames(source, expression, np.array([frame]), at) for at in source.grid.fitted]
        )
        if not self.holds(name):  # The metric is singular at a pole, so a derived field is filled in there.
            for pole, beside in ((0, 1), (-1, -2)):
                if np.isclose(abs(self.places[0][pole]), np.pi / 2):
                    values[:, pole] = values[:, beside].mean(axis=-1, keepdims=True)
        if not filled:
            return values
        ratios = self.levels[1:] / self.levels[:-1]
        for index, ratio in enumerate(ratios, start=1):
            above = values[index - 1] * (ratio**LAPSE_EXPONENT if name == "T" else 1)
            values[index] = (
                np.where(np.isnan(values[index]), above, values[index]) if name != "Phi" else values[index]
            )
        for index in range(len(ratios) - 1, -1, -1) if name != "Phi" else ():
            values[index] = np.where(np.isnan(values[index]), values[index + 1], values[index])
        if name != "Phi" and np.isnan(values).any():
            raise InputError(
                f"'{name}' is missing in whole columns of the initial frame. Choose another with "
                f"{setting('start')}."
            )
        return values

    def spectrum(self, name: str, frame: int) -> np.ndarray:
        """On the data's levels. "wind" is u and v."""
        values = (
            np.stack([self.read(one, frame, filled=True) for one in "uv"])
            if name == "wind"
            else self.read(name, frame, True)
        )
        return self.harmonics.from_data(values, self.places[0], self.places[1][0])

    def to_layers(self, name: str, spectrum: np.ndarray) -> np.ndarray:
        return np.tensordot(between_levels(self.levels, self.layers, name == "T"), spectrum, 1)

    def initial_state(self, dynamics: Dynamics, frame: int) -> np.ndarray:
        closure, state = dynamics.closure, dynamics.blank_state()
        spectra = {name: self.spectrum(name, frame) for name in closure.scalars}
        if closure.has_wind and ("u" in closure.tendencies or self.holds("u")):
            spectra["wind"] = self.spectrum("wind", frame)
        elif closure.has_wind:
            parts = (
                self.spectrum(name if name in closure.tendencies else "zeta", frame)
                for name in ("div", "zeta")
            )
            spectra["wind"] = np.stack(list(map(dynamics.wind_part, parts)), axis=1)
        if closure.has_wind:
            spectra["wind"][:, 0] *= not closure.tendencies.keys().isdisjoint(("u", "div"))
            state[:2] = self.to_layers("wind", spectra["wind"]).swapaxes(0, 1)
        for row, name in enumerate(closure.scalars, start=2):
            state[row] = self.to_layers(name, spectra[name])
        dynamics.balance(state)
        # What the layers cannot hold of the initial state stays as it was.
        ours = dynamics.spectra(state)
        for name in spectra if len(self.levels) > 1 else ():
            there_and_back = self._to_levels(name, self.to_layers(name, spectra[name]))
            self.offsets[name] = self.harmonics.to_grid(spectra[name] - there_and_back, self.places)
        if "Phi" in ours and self.holds("Phi"):
            self.offsets["Phi"] = self._offset_of_phi(ours["Phi"], frame)
        return state

    def _offset_of_phi(self, spectrum: np.ndarray, frame: int) -> np.ndarray:
        """The equations know Φ only by its gradients, so each level's mean is the data's."""
        difference = self.read("Phi", frame, True) - self.harmonics.to_grid(
            self._to_levels("Phi", spectrum), self.places
        )
        weights = self.trajectory.grid.area_weights * np.isfinite(difference)
        return np.nansum(difference * weights, (1, 2), keepdims=True) / weights.sum(
            (1, 2), keepdims=True
        ).clip(1e-300)

    def _to_levels(self, name: str, spectrum: np.ndarray) -> np.ndarray:
        weights = between_levels(self.layers, self.levels, name in ("T", "Phi"))
        return np.tensordot(weights, spectrum, 1)

    def on_data_grid(self, dynamics: Dynamics, state: np.ndarray) -> dict[str, np.ndarray]:
        fields, spectra = dict[str, np.ndarray](), dynamics.spectra(state)
        for row, name in enumerate(("div", "zeta")):
            if name in dynamics.closure.tendencies:
                spectra[name] = state[row] * (-self.harmonics.wavenumbers / dynamics.radius)
        for name, spectrum in spectra.items():
            values = self.harmonics.to_grid(self._to_levels(name, spectrum), self.places) + self.offsets.get(
                name, 0
            )
            fields |= dict(zip("uv", values, strict=True)) if name == "wind" else {name: values}
        return fields
