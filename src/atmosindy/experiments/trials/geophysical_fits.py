"""Fit the geophysical systems with the flaws of real output, and score what each fit claims."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from atmosindy.discovery.steps import discover
from atmosindy.experiments.trials.geophysical import SYSTEMS
from atmosindy.noise.gaussian import keyed_generator

# The noise's σ over each field's standard deviation, since an offset says nothing of an instrument.
NOISE_LEVELS = (0, 0.01, 0.05, 0.2)
FLAWED_NOISE = 0.02
# Coarse frames keep one in so many, and means run over as many. Red noise is smoothed over as many.
FRAMES_JOINED = 3
# A coefficient is wrong if it is off by more than this share.
COEFFICIENT_TOLERANCE = 0.1

Record = dict[str, Any]


class Case(NamedTuple):
    """One fit: its noise, the `flaw` of its data, and the true term that its library lacks."""

    noise: float
    flaw: str = ""
    missing: str = ""


def cases_of(name: str) -> Iterator[Case]:
    """Yield the fits of the system of this `name`. Each true term is withheld with noise and without."""
    yield from map(Case, NOISE_LEVELS)
    yield from (Case(FLAWED_NOISE, flaw) for flaw in ("coarse frames", "means", "red noise"))
    if not SYSTEMS[name].inexpressible:
        yield from (Case(noise, missing=term) for term in SYSTEMS[name].truth for noise in (0, FLAWED_NOISE))


def observed(name: str, clean: xr.Dataset, case: Case) -> xr.Dataset:
    """Return the `clean` data of the system of this `name` as a `case` sees them."""
    from scipy.ndimage import gaussian_filter1d

    data = clean.thin(t=FRAMES_JOINED) if case.flaw == "coarse frames" else clean
    if case.flaw == "means":
        data = clean.coarsen(t=FRAMES_JOINED, boundary="trim").reduce(np.mean, keep_attrs=True)
    random = keyed_generator("geophysical", name, *case)
    fields = {}
    for variable, field in data.data_vars.items():
        if "t" in field.dims:
            draws = random.standard_normal(field.shape)
            if case.flaw == "red noise":
                draws = gaussian_filter1d(draws, FRAMES_JOINED, axis=0)
            fields[variable] = field + case.noise * float(field.std()) * draws / draws.std()
            fields[variable].attrs = {"cell_methods": "t: mean"} if case.flaw == "means" else {}
    return data.assign(fields)


def run_case(name: str, clean: xr.Dataset, case: Case) -> Record:
    """Fit one `case` of the system of this `name` to its `clean` data, and compare it with the truth."""
    system = SYSTEMS[name]
    equation = discover(
        observed(name, clean, case),
        system.lhs,
        library="standard",
        terms=system.offered or None,
        exclude=[case.missing] if case.missing else None,
        resamples=0,
    )
    errors = {
        term.name: abs(term.coefficient - system.truth[term.name])
        for term in equation.terms
        if term.name in system.truth
    }
    stated = {term.name: math.hypot(term.stderr or 0, term.systematic or 0) for term in equation.terms}
    is_off = any(error > COEFFICIENT_TOLERANCE * abs(system.truth[term]) for term, error in errors.items())
    return case._asdict() | {
        "system": name,
        "verdict": equation.verdict,
        "trusted": equation.trustworthy,
        "found": equation.coefficients,
        "wrong": is_off or len(errors) < len(equation.terms),
        "right": not is_off
        and not system.inexpressible
        and equation.coefficients.keys() == system.truth.keys(),
        "firm_is_true": [term.name in system.truth for term in equation.terms if term.firm],
        # Without an equation, the output claims no coefficient.
        "covered": [
            error <= 2 * stated[term] for term, error in errors.items() if equation.verdict != "none"
        ],
        "suggested": any(case.missing in suggestion.add for suggestion in equation.suggestions[:3]),
    }


def run_system(name: str) -> list[Record]:
    """Simulate the system of this `name`, from a start that the name alone seeds, and run all its cases."""
    clean = SYSTEMS[name].simulate(keyed_generator("geophysical", name))
    return [run_case(name, clean, case) for case in cases_of(name)]


def marks(records: Sequence[Record]) -> dict[str, list[bool]]:
    """For each measure, a flag for each of the `records`, or of their terms, that it applies to."""
    withheld = [fit for fit in records if fit["missing"]]
    outside = [fit for fit in withheld if fit["missing"] in SYSTEMS[fit["system"]].outside_dictionary]
    return {
        "trusted_and_wrong": [fit["wrong"] for fit in records if fit["trusted"]],
        "firm_is_true": [flag for fit in records for flag in fit["firm_is_true"]],
        "right_and_doubted": [not fit["trusted"] for fit in records if fit["right"]],
        "covered": [flag for fit in records for flag in fit["covered"]],
        "suggested": [fit["suggested"] for fit in withheld],
        "suggested_inside": [fit["suggested"] for fit in withheld if fit not in outside],
        "suggested_outside": [fit["suggested"] for fit in outside],
    }
