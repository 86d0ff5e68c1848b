"""Run a closure inside PyQG's model of one or two layers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from atmosindy.closure.filters import spectral_filter
from atmosindy.closure.program import Program
from atmosindy.closure.similarity import statistics
from atmosindy.equation.equation import Equation
from atmosindy.equation.expressions import with_values_of_constants
from atmosindy.runtime.errors import InputError
from atmosindy.runtime.memory import keep_freed_memory
from atmosindy.terms.syntax import names_in

try:
    import pyqg
except ImportError:
    raise InputError("Running a closure needs PyQG: pip install pyqg, or take it from conda-forge.") from None

YEAR = 360 * 86_400.0
# A run is sampled so many times, which over ten years is every ten days.
SAMPLES = 360
# It has blown up once its largest q is this many times that of its start.
BLOW_UP_FACTOR = 1e3
# The share of q that is added as noise, so that runs from one start part.
PERTURBATION = 1e-6


class Parameterization(pyqg.QParameterization):
    """Adds the right-hand side of an `equation` to the tendency of q, in any PyQG model that calls it.

    Terms may name q, psi, zeta, the winds u and v without the background flow Ubg, beta, and the model's own
    grid length delta. A profile gives each layer its coefficient.
    """

    def __init__(self, equation: Equation) -> None:
        if {"u", "v", "S_u", "S_v"} & set(names_in(equation.lhs)):
            raise InputError(
                f"PyQG steps q, and {equation.lhs} is of a wind. Write the curl of that closure."
            )
        self.equation = with_values_of_constants(equation)
        self._compiled: tuple[Any, Program] | None = None

    def __call__(self, model: Any) -> np.ndarray:
        """Return the tendency of q in the present state of a `model`."""
        return np.asarray(model.ifft(self.spectrum(model, model.qh, model.ph)))

    def spectrum(self, model: Any, q: np.ndarray, psi: np.ndarray) -> np.ndarray:
        """Return the spectrum of the tendency on the grid of a `model`, from those of `q` and `psi`."""
        if self._compiled is None or self._compiled[0] is not model:
            self._compiled = model, self._compile(model)
        return self._compiled[1].spectrum(q, psi)

    def _compile(self, model: Any) -> Program:
        keep_freed_memory()
        layers = np.arange(model.nz) + 1
        terms = [
            (
                term.name,
                np.interp(layers, *term.along_profile())[:, None, None] if term.profile else term.coefficient,
            )
            for term in self.equation.terms
        ]
        known = {
            "delta": np.sqrt(model.dx * model.dy),
            "beta": model.beta,
            "Ubg": np.reshape(model.Ubg, (-1, 1, 1)),
        }
        depths = np.asarray(model.Hi) / np.sum(model.Hi)
        return Program(terms, 1j * model.k, 1j * model.l, known, depths, model.fft, model.ifft)


@dataclass(frozen=True)
class Physics:
    """The parameters of a PyQG run, from which a model of any size is built."""

    layers: int
    parameters: Mapping[str, float | None]

    @classmethod
    def of(cls, fine: xr.Dataset) -> tuple[Physics, list[str]]:
        """Read the parameters from the attributes of a `fine` run, with a note on any that was assumed."""
        stated = {
            str(key).removeprefix("pyqg:"): value
            for key, value in fine.attrs.items()
            if str(key).startswith("pyqg:")
        }
        layers = int(stated.get("nz", 0))
        needed = ["L", "W", "dt", "beta", "rek", "filterfac", *(["rd", "delta"] if layers == 2 else [])]
        if layers not in (1, 2) or not stated.keys() >= set(needed) or "q" not in fine:
            keys = ", ".join(f"pyqg:{name}" for name in ["nz", *needed])
            raise InputError(
                "The fine run must be the output of PyQG's model of one or two layers, with q and the "
                f"attributes {keys}. Save all that are not None."
            )
        parameters: dict[str, float | None] = {name: float(stated[name]) for name in needed}
        if layers == 1:
            parameters["rd"] = float(stated.get("rd") or 0) or None
        if "Ubg" not in stated:
            note = "The file lacks Ubg, so the background flow was taken as PyQG's default."
            return cls(layers, parameters), [note]
        names = ["U"] if layers == 1 else ["U1", "U2"]
        winds = dict(zip(names, np.atleast_1d(stated["Ubg"]).tolist(), strict=True))
        return cls(layers, parameters | winds), []

    def model(self, size: int, closure: Equation | None = None) -> Any:
        """Build the model with this `size` along each side, and with a `closure` or none."""
        kind = pyqg.BTModel if self.layers == 1 else pyqg.QGModel
        added = {"q_parameterization": Parameterization(closure)} if closure else {}
        return kind(nx=size, tavestart=np.inf, twrite=10**12, log_level=0, **self.parameters, **added)


def run_coarse(
    physics: Physics, size: int, closure: Equation | None, start: np.ndarray, duration: float, seed: int
) -> xr.Dataset:
    """Run the coarse model, and return the `statistics` of the second half.

    Args:
        physics: The parameters of the fine run.
        size: The points along each side.
        closure: The closure, or None.
        start: A state of the fine run, which is filtered to the coarse grid.
        duration: How long to run.
        seed: Seeds a faint noise on the start.

    Returns:
        The statistics, with the `energy` at each `time`. A run that blew up has only the energy until then,
        and its time as the attribute `blow_up`.
    """
    model = physics.model(size, closure)
    q = spectral_filter((size, size), "sharp", 1)(start.astype(float))
    model.q = q + PERTURBATION * q.std() * np.random.default_rng(seed).standard_normal(q.shape)
    limit = BLOW_UP_FACTOR * np.abs(q).max()
    steps = max(round(duration / model.dt), 2)
    interval = max(steps // SAMPLES, 1)
    states = []
    energies = {}
    with np.errstate(all="ignore"):
        for step in range(interval, steps + 1, interval):
            for _ in range(interval):
                model._step_forward()
            if not np.abs(model.q).max() < limit:
                break
            model._invert()
            energies[model.t] = float(model._calc_ke())
            if 2 * step > steps:
                states.append(model.q.copy())
    energy = xr.Dataset({"energy": ("time", list(energies.values()))}, {"time": list(map(float, energies))})
    if len(energies) < steps // interval:
        return energy.assign_attrs(blow_up=float(model.t))
    return statistics(model, states).merge(energy)
