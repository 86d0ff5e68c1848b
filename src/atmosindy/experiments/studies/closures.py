"""The jobs of the closure benchmark of Ross et al. (2023), in PyQG's two-layer model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pyqg
import xarray as xr

from atmosindy.closure.comparison import fine_statistics
from atmosindy.closure.coupling import SAMPLES, YEAR, Physics, run_coarse
from atmosindy.closure.filters import spectral_filter
from atmosindy.closure.similarity import statistics
from atmosindy.equation import Equation
from atmosindy.equation.parts import Profile, Term

# How each regime differs from PyQG's defaults.
REGIMES: dict[str, dict[str, float]] = {"eddy": {}, "jet": {"rek": 7e-8, "delta": 0.1, "beta": 1e-11}}


def fine_run(regime: str, size: int, years: float, time_step: float, seed: int) -> xr.Dataset:
    """Run a `regime` at this `size` for some `years` from noise of this `seed`, and keep the second half.

    The `time_step` is in seconds.
    """
    model = pyqg.QGModel(
        nx=size,
        dt=time_step,
        tmax=years * YEAR,
        tavestart=np.inf,
        twrite=10**12,
        log_level=0,
        **REGIMES[regime],
    )
    random = np.random.default_rng(seed)
    noise = 1e-7 * random.random((2, size, size)) + 1e-6 * random.random((1, 1, size))
    model.q = noise * np.array([1, 0])[:, None, None]
    steps = round(years * YEAR / time_step)
    states = {}
    for step in range(1, steps + 1):
        model._step_forward()
        if 2 * step > steps and step % (steps // SAMPLES) == 0:
            states[model.t] = model.q.astype(np.float32)
    last = model.to_dataset()
    return xr.Dataset(
        {"q": (last["q"].dims, np.array(list(states.values())), last["q"].attrs)},
        {
            "time": ("time", list(states), last["time"].attrs),
            **{name: last[name] for name in ("lev", "y", "x")},
        },
        last.attrs,
    )


def summary_of_fine_run(fine: xr.Dataset, coarse_size: int) -> xr.Dataset:
    """Return the statistics of a `fine` run, with the distributions of its states at the `coarse_size` too.

    Those, as `filtered`, are what a coarse model with a perfect closure would give.
    """
    physics = Physics.of(fine)[0]
    summary, states = fine_statistics(physics, fine)
    sharp = spectral_filter((coarse_size, coarse_size), "sharp", 1)
    filtered = statistics(physics.model(coarse_size), (sharp(state.values) for state in states))
    return summary.assign(filtered=filtered["distributions"])


def rival(terms: Mapping[str, float | Sequence[float]]) -> Equation:
    """Make the equation of a published closure, whose `terms` have one coefficient or one for each layer."""
    made = []
    for name, given in terms.items():
        by_layer = np.broadcast_to(np.array(given, float), 2).tolist()
        profile = Profile(axis="level", unit="1", at=[1, 2], coefficients=by_layer, stderr=[0, 0])
        made.append(Term(name, float(np.mean(by_layer)), profile=profile))
    return Equation("S_q", made)


def coarse_run(fine: xr.Dataset, size: int, closure: Equation | None, years: float, seed: int) -> xr.Dataset:
    """Run a `closure` at this `size` for some `years`, from a `fine` run's end and a `seed`'s noise."""
    return run_coarse(Physics.of(fine)[0], size, closure, fine["q"][-1].values, years * YEAR, seed)
