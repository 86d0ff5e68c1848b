"""The fits of the trials, and how each is marked."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import xarray as xr

from atmosindy.discovery.columns import weak_form
from atmosindy.discovery.steps import discover
from atmosindy.equation import Equation
from atmosindy.experiments.studies.scores import coefficient_error
from atmosindy.experiments.trials.equations import EQUATIONS
from atmosindy.noise.gaussian import add_noise
from atmosindy.runtime.errors import InputError

NOISE_LEVELS = (0, 0.01, 0.05, 0.1, 0.2, 0.5, 1)
COARSE = {"t": 4, "x": 2}  # Every nth sample is kept. A short record keeps every second frame.
COARSE_NOISE = 0.05
# Right terms with coefficients further off than this, and than three stated errors, are still wrong.
COEFFICIENT_TOLERANCE = 0.1


@dataclass(frozen=True)
class Trial:
    equation: str
    noise: float
    library: str  # default, large, or lacking
    coarse: bool = False
    missing: str | None = None

    def data(self, clean: xr.Dataset, noisy: bool = True) -> xr.Dataset:
        if self.coarse:
            clean = clean.thin(COARSE if clean.sizes["t"] > 100 else {"t": 2})
        return add_noise(clean, self.noise, ["trial", *asdict(self).values()]) if noisy else clean

    def options(self, clean: xr.Dataset) -> dict[str, Any]:
        """Only what defines the library. Everything else is left to the defaults."""
        known, lone = EQUATIONS[self.equation], len(clean.data_vars) == 1 and len(clean.dims) == 2
        options = {"lhs": known.lhs, **known.options}
        if self.library == "large":
            options |= {"max_degree": 6, "max_order": 6} if lone else {"max_degree": 3, "max_order": 4}
        return options | ({"exclude": [self.missing]} if self.missing else {})


def trials_of(name: str) -> Iterator[Trial]:
    """24 fits, of which 8 lack a true term: each in turn."""
    terms = list(EQUATIONS[name].truth)
    for index, noise in enumerate(NOISE_LEVELS):
        yield Trial(name, noise, "default")
        yield Trial(name, noise, "large")
        yield Trial(name, noise, "lacking", missing=terms[index % len(terms)])
    yield Trial(name, 0, "default", coarse=True)
    yield Trial(name, COARSE_NOISE, "default", coarse=True)
    yield Trial(name, COARSE_NOISE, "lacking", True, terms[-1])


def run_trial(trial: Trial, clean: xr.Dataset) -> dict[str, Any]:
    """Our defaults, and plain MSTLS on the same data."""
    truth, data, options = EQUATIONS[trial.equation].truth, trial.data(clean), trial.options(clean)
    equation = discover(data, **options, resamples=0)
    try:
        plain = None if trial.missing else discover(data, **options, refine=False, resamples=0).coefficients
    except InputError:
        plain = {}
    found = equation.coefficients
    offered = [found.keys(), *({term.name for term in one.terms} for one in equation.alternatives)]
    return asdict(trial) | {
        "verdict": equation.verdict,
        "found": found,
        "exact": found.keys() == truth.keys(),
        "spurious": not found.keys() <= truth.keys(),
        "offered": truth.keys() in offered,
        "wrong": _is_wrong(equation, truth, trial.data(clean, noisy=False)),
        "error": coefficient_error(found, truth),
        "plain_exact": None if plain is None else plain.keys() == truth.keys(),
    }


def _is_wrong(equation: Equation, truth: Mapping[str, float], clean: xr.Dataset) -> bool:
    """A spurious term, a coefficient far off, or a missing term that is not below the stated limit."""
    for term in equation.terms:
        stated = 3 * math.hypot(term.stderr or 0, term.systematic or 0)
        if term.name not in truth:
            return True
        if abs(term.coefficient - truth[term.name]) > max(
            COEFFICIENT_TOLERANCE * abs(truth[term.name]), stated
        ):
            return True
    missing = [name for name in truth if name not in equation.coefficients]
    if not missing or equation.hidden_limit is None:
        return bool(missing)
    windows = {key: equation.settings[key] for key in ("support", "degree", "stride")}
    left, *columns = weak_form(clean, [equation.lhs, *missing], **windows).values
    sizes = [abs(truth[name]) * np.linalg.norm(column) for name, column in zip(missing, columns, strict=True)]
    return bool(max(sizes) > equation.hidden_limit * np.linalg.norm(left))
