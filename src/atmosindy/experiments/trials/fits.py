"""The fits of the trials, and how each is scored against the true equation."""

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
from atmosindy.experiments.trials.damage import DAMAGE, damaged
from atmosindy.experiments.trials.equations import EQUATIONS
from atmosindy.noise.gaussian import add_noise
from atmosindy.runtime.errors import InputError

# The noise's σ over each field's root mean square. The text of a level seeds its noise, so writing
# 0.0 for 0, or 1.0 for 1, would change the draws.
NOISE_LEVELS = (0, 0.01, 0.05, 0.1, 0.2, 0.5, 1)
# A coarse trial keeps every nth sample along these axes.
COARSE = {"t": 4, "x": 2}
# A record of at most this many frames has few to spare, and is coarsened less.
SHORT_RECORD_FRAMES = 100
COARSE_IF_SHORT = {"t": 2}
# The noise level of the coarse trials that have noise.
COARSE_NOISE = 0.05
# The noise level of the damaged trials.
DAMAGED_NOISE = 0.02
# A right term is still wrong if its coefficient is off by more than this share of the true one,
COEFFICIENT_TOLERANCE = 0.1
# and also by more than this many of its stated errors.
STATED_ERRORS_ALLOWED = 3


@dataclass(frozen=True)
class Trial:
    """One fit of a known equation.

    The values of the first five attributes, in this order, seed the noise. Moving one changes every draw.

    Attributes:
        equation: A key of `EQUATIONS`.
        noise: The noise's σ over each field's root mean square.
        library: "default", "large", or "lacking", which is the default less one true term.
        coarse: Whether the data are subsampled.
        missing: The true term that the library lacks, if any.
        damage: What an instrument did to the data, as a key of `DAMAGE`, if anything.
    """

    equation: str
    noise: float
    library: str
    coarse: bool = False
    missing: str | None = None
    damage: str | None = None

    @property
    def sufficient(self) -> bool:
        """Whether the library holds all the physics in the data."""
        return not self.missing and not EQUATIONS[self.equation].inexpressible

    def data(self, clean: xr.Dataset, noisy: bool = True) -> xr.Dataset:
        """Return the data that this trial fits.

        Args:
            clean: The equation's solution.
            noisy: Whether to add the trial's noise.
        """
        if not self.coarse:
            sampled = clean
        elif clean.sizes["t"] > SHORT_RECORD_FRAMES:
            sampled = clean.thin(COARSE)
        else:
            sampled = clean.thin(COARSE_IF_SHORT)
        if not noisy:
            return sampled
        seed = ["trial", self.equation, self.noise, self.library, self.coarse, self.missing]
        observed = add_noise(sampled, self.noise, seed)
        if self.damage:
            return damaged(observed, self.damage, DAMAGE[self.damage], seed)
        return observed

    def options(self, clean: xr.Dataset) -> dict[str, Any]:
        """Return the options of `discover` that define the library. All others keep their defaults.

        Args:
            clean: The equation's solution.
        """
        known = EQUATIONS[self.equation]
        options = {"lhs": known.lhs, **known.options}
        if self.library == "large":
            # A library grows quickly with the number of fields and axes, so its limits are lower then.
            single_field_on_a_line = len(clean.data_vars) == 1 and len(clean.dims) == 2
            if single_field_on_a_line:
                options |= {"max_degree": 6, "max_order": 6}
            else:
                options |= {"max_degree": 3, "max_order": 4}
        if self.missing:
            options["exclude"] = [self.missing]
        return options


def trials_of(name: str) -> Iterator[Trial]:
    """Yield the 29 trials of an equation. In 8 the library lacks each true term in turn, and 5 are damaged.

    An equation with inexpressible physics lacks something already, and has only the other 21.

    Args:
        name: A key of `EQUATIONS`.
    """
    terms = list(EQUATIONS[name].truth)
    is_expressible = not EQUATIONS[name].inexpressible
    for index, noise in enumerate(NOISE_LEVELS):
        yield Trial(name, noise, "default")
        yield Trial(name, noise, "large")
        if is_expressible:
            yield Trial(name, noise, "lacking", missing=terms[index % len(terms)])
    yield Trial(name, 0, "default", coarse=True)
    yield Trial(name, COARSE_NOISE, "default", coarse=True)
    if is_expressible:
        yield Trial(name, COARSE_NOISE, "lacking", coarse=True, missing=terms[-1])
    for damage in DAMAGE:
        yield Trial(name, 0 if damage == "relative noise" else DAMAGED_NOISE, "default", damage=damage)


def run_trial(trial: Trial, clean: xr.Dataset) -> dict[str, Any]:
    """Fit a trial's data with the defaults and with plain MSTLS, and score both.

    Args:
        trial: The fit to make.
        clean: The equation's solution.

    Returns:
        The trial's attributes, and:

        - `verdict` and `found`: the fit's verdict and coefficients.
        - `sufficient`: whether the library holds all the physics.
        - `trusted` and `firm`: whether the fit is trustworthy, and which of its terms are firm.
        - `suggested`: whether the term that the library lacks is in one of the first three suggestions.
        - `exact`: whether it has exactly the true terms.
        - `spurious`: whether it has a term that is not true.
        - `offered`: whether it, or one of its alternatives, has exactly the true terms.
        - `wrong`: whether it differs from the truth by more than it states.
        - `error`: E∞, the largest relative error of a true term's coefficient.
        - `plain_exact`: `exact` for plain MSTLS, or None if the library lacks a true term.
    """
    truth = EQUATIONS[trial.equation].truth
    data = trial.data(clean)
    options = trial.options(clean)
    try:
        equation = discover(data, **options, resamples=0)
    except InputError:
        if not trial.damage:
            raise
        equation = Equation(
            options["lhs"], [], verdict="none", trustworthy=False
        )  # Too few windows were left.
    plain_exact = None
    if trial.sufficient and not trial.damage:
        plain_exact = _plain_mstls_terms(data, options) == set(truth)

    coefficients = equation.coefficients
    offered = [set(coefficients)]
    for alternative in equation.alternatives:
        offered.append({term.name for term in alternative.terms})
    return asdict(trial) | {
        "verdict": equation.verdict,
        "found": coefficients,
        "sufficient": trial.sufficient,
        "trusted": equation.trustworthy,
        "firm": [term.name for term in equation.terms if term.firm],
        "suggested": any(trial.missing in suggestion.add for suggestion in equation.suggestions[:3]),
        "exact": set(coefficients) == set(truth),
        "spurious": any(name not in truth for name in coefficients),
        "offered": set(truth) in offered,
        "wrong": _is_wrong(equation, truth, trial.data(clean, noisy=False)),
        "error": coefficient_error(coefficients, truth),
        "plain_exact": plain_exact,
    }


def _plain_mstls_terms(data: xr.Dataset, options: Mapping[str, Any]) -> set[str]:
    """Return the terms that MSTLS selects without refinement, or none if it refuses the data."""
    try:
        equation = discover(data, **options, refine=False, resamples=0)
    except InputError:
        return set()
    return set(equation.coefficients)


def _is_wrong(equation: Equation, truth: Mapping[str, float], clean: xr.Dataset) -> bool:
    """Tell whether an equation differs from the truth by more than it states.

    It does if it has a spurious term or a coefficient that is far off, or if it misses a term that is
    larger than its stated limit on what could be missing.
    """
    for term in equation.terms:
        if term.name not in truth:
            return True
        true_coefficient = truth[term.name]
        stated_error = math.hypot(term.stderr or 0, term.systematic or 0)
        allowed = max(COEFFICIENT_TOLERANCE * abs(true_coefficient), STATED_ERRORS_ALLOWED * stated_error)
        if abs(term.coefficient - true_coefficient) > allowed:
            return True

    missing = [name for name in truth if name not in equation.coefficients]
    if not missing:
        return False
    if equation.hidden_limit is None:
        return True
    # The limit is a share of ‖b‖, so each missing term is measured in the same weak form, without noise.
    windows = {key: equation.settings[key] for key in ("support", "degree", "stride")}
    left, *columns = weak_form(clean, [equation.lhs, *missing], **windows).values
    sizes = [abs(truth[name]) * np.linalg.norm(column) for name, column in zip(missing, columns, strict=True)]
    return bool(max(sizes) > equation.hidden_limit * np.linalg.norm(left))
