"""Refit a known equation on noisy copies of its data, which exist only in memory."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from atmosindy.discovery.preparation import prepare
from atmosindy.discovery.provenance import finite
from atmosindy.discovery.steps import assemble, discover
from atmosindy.equation import Equation, Term
from atmosindy.experiments.studies.scores import coefficient_error, true_positive_ratio
from atmosindy.noise.gaussian import add_noise
from atmosindy.regression.moments import standard_errors
from atmosindy.runtime.progress import track
from atmosindy.runtime.threads import one_blas_thread
from atmosindy.settings.fit import FitSettings

METHODS: dict[str, dict[str, Any]] = {
    "plain": {"correct_noise": False, "refine": False},
    "refined": {"correct_noise": False, "refine": True},
    "correction_alone": {"correct_noise": True, "refine": False},
    "corrected": {"correct_noise": True, "refine": True},
}
NORMAL_95 = 1.96


@dataclass(frozen=True)
class KnownFit:
    options: Mapping[str, Any]  # for `discover`
    truth: Mapping[str, float]
    clean: Equation


def sweep_noise(
    fields: xr.Dataset,
    case: str,
    fits: Mapping[str, KnownFit],
    *,
    levels: Sequence[float],
    draws: int,
    methods: Sequence[str],
    correlation: float,
) -> list[dict[str, Any]]:
    """A record for every level, draw, fit and method. The noise depends on case, level and draw alone."""
    clean = _training_data(fields, list(fits.values()))
    records = []
    # Without noise every draw would be the same.
    copies = [(level, draw) for level in levels for draw in range(draws if level else 1)]
    for level, draw in track(copies, len(copies), f"Noise on {case}"):
        noisy = add_noise(clean, level, (case, f"{level:.6g}", draw), correlation)
        for (name, fit), method in itertools.product(fits.items(), methods):
            options = {**fit.options, **METHODS[method], "frames": None, "resamples": 0, "seed": draw}
            if correlation and options["correct_noise"]:
                options["noise_correlation"] = correlation
            terms = discover(noisy, **options).terms if options["refine"] else _by_the_paper(noisy, **options)
            records.append(
                {"level": level, "draw": draw, "fit": name, "method": method, **_scores(terms, fit.truth)}
            )
    return records


@one_blas_thread()
def _by_the_paper(fields: xr.Dataset, lhs: str, **options: Any) -> list[Term]:
    """The terms that `discover` would give. Under the paper's selection the verdict cannot change them."""
    prepared = prepare(fields, lhs, FitSettings(**options), judged=False)
    (sought,), (assembled,) = prepared.sought, assemble(prepared)
    selector = sought.selector(assembled.system)
    problem, support = selector.problem, selector.support
    units = problem.to_units[list(support)]
    columns = zip(
        support,
        problem.weights(support) * units,
        standard_errors(problem.moments, support) * units,
        strict=True,
    )
    return [Term(sought.names[column], float(value), finite(error)) for column, value, error in columns]


def _training_data(fields: xr.Dataset, fits: Sequence[KnownFit]) -> xr.Dataset:
    variables = sorted({one["variable"] for fit in fits for one in fit.clean.data.fields.values()})
    time = fits[0].clean.data.axes[0]["name"]
    order = fields[time].values.argsort()[slice(*fits[0].options.get("frames", (None,)))]
    return fields[variables].isel({time: order}).load()


def _scores(terms: Sequence[Term], truth: Mapping[str, float]) -> dict[str, Any]:
    found = {term.name: term.coefficient for term in terms}
    covered = [
        abs(term.coefficient - truth[term.name]) <= NORMAL_95 * term.stderr
        for term in terms
        if term.name in truth and term.stderr is not None
    ]
    return {
        "tpr": true_positive_ratio(found, truth),
        "error": coefficient_error(found, truth),
        "coverage": sum(covered) / len(truth),  # A term that was missed is not covered.
        "coefficients": found,
    }
