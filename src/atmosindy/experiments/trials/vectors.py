"""Fit both components of a current as one vector law, and each by itself, on the same noisy data."""

from __future__ import annotations

from itertools import product

from atmosindy.discovery.steps import discover
from atmosindy.experiments.studies.scores import coefficient_error
from atmosindy.experiments.trials.geophysical import SYSTEMS
from atmosindy.experiments.trials.geophysical_fits import Case, Record, observed
from atmosindy.noise.gaussian import keyed_generator
from atmosindy.terms.turning import turned

# The noise's σ over each field's standard deviation.
NOISE_LEVELS = (0.05, 0.2, 0.5, 1)
DRAWS = 5
_CURRENT = [("u", "v")]


def compare_fits(name: str) -> list[Record]:
    """Fit the system of this `name` in both ways, at every level of noise and for every draw.

    Returns:
        For each fit, whether both components have `exact` terms, and the `error` E∞ over both.
    """
    system = SYSTEMS[name]
    clean = system.simulate(keyed_generator("geophysical", name))
    second_truth = {}
    for term, coefficient in system.truth.items():
        sign, turned_term = turned(term, _CURRENT)
        second_truth[turned_term] = sign * coefficient
    offered = [*system.offered, *(turned(term, _CURRENT)[1] for term in system.offered)]

    records = []
    for noise, draw in product(NOISE_LEVELS, range(DRAWS)):
        data = observed(f"{name}, draw {draw}", clean, Case(noise))
        for vector in (False, True):
            equations = discover(
                data,
                ["dt(u)", "dt(v)"],
                library="standard",
                terms=offered or None,
                vector=vector,
                resamples=0,
            )
            found = [equation.coefficients for equation in equations]
            pairs = list(zip(found, [system.truth, second_truth], strict=True))
            exact = all(coefficients.keys() == truth.keys() for coefficients, truth in pairs)
            error = max(coefficient_error(coefficients, truth) for coefficients, truth in pairs)
            records.append({"system": name, "noise": noise, "vector": vector, "exact": exact, "error": error})
    return records
