"""Refit a known equation on noisy copies of its data, which exist only in memory."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from atmosindy.discovery.estimates import estimate_errors
from atmosindy.discovery.faint_noise import without_faint_noise
from atmosindy.discovery.preparation import Prepared, prepare
from atmosindy.discovery.provenance import finite
from atmosindy.discovery.rows import Assembled
from atmosindy.discovery.selection import select
from atmosindy.discovery.steps import discover
from atmosindy.discovery.width_choice import assemble_record, choose_test_functions
from atmosindy.equation import Equation, Term
from atmosindy.experiments.studies.noisy_copies import NoisyCopies
from atmosindy.experiments.studies.scores import coefficient_error, true_positive_ratio
from atmosindy.noise.gaussian import Noise, add_noise
from atmosindy.regression.moments import deviations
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

# The systems of one noisy copy. Methods that differ only in their selection share one.
SharedSystems = dict[tuple[Any, ...], Assembled]


@dataclass(frozen=True)
class KnownFit:
    """A fit whose right answer is known.

    Attributes:
        options: The arguments of `discover`.
        truth: The true coefficient of each term.
        clean: The equation that the data give without noise.
    """

    options: Mapping[str, Any]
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
    """Return a record of scores for every level of noise, draw, fit and method.

    Args:
        fields: The clean data.
        case: Their name. The noise depends on it, the level and the draw alone.
        fits: The equations to fit, by name.
        levels: The noise ratios.
        draws: The number of noisy copies at each level.
        methods: Keys of `METHODS`.
        correlation: The width in samples of a filter that colours the noise, or 0 for white noise.
    """
    clean = _training_data(fields, list(fits.values()))
    copies = []
    for level in levels:
        distinct_draws = draws if level else 1  # Without noise every draw would be the same.
        copies += [(level, draw) for draw in range(distinct_draws)]

    white = NoisyCopies(clean)
    records = []
    for level, draw in track(copies, len(copies), f"Noise on {case}"):
        seed = (case, f"{level:.6g}", draw)
        noisy = add_noise(clean, level, seed, correlation) if correlation else white.copy(level, seed)
        systems: SharedSystems = {}
        for (name, fit), method in itertools.product(fits.items(), methods):
            options = {**fit.options, **METHODS[method], "frames": None, "resamples": 0, "seed": draw}
            if correlation and options["correct_noise"]:
                options["noise_correlation"] = correlation
            scores = _scores(_terms(noisy, white.noise(level), systems, name, **options), fit.truth)
            records.append({"level": level, "draw": draw, "fit": name, "method": method, **scores})
    return records


@one_blas_thread()
def _terms(
    fields: xr.Dataset, added: dict[str, Noise], systems: SharedSystems, name: str, lhs: str, **options: Any
) -> list[Term]:
    """The terms that `discover` would give. The verdict cannot change them, and so is left out."""
    settings = FitSettings(**options)
    if settings.grow or settings.constants or settings.given or settings.vary:  # These need the whole method.
        return discover(fields, lhs, **options).terms
    prepared = prepare(fields, lhs, settings, judged=settings.refine)
    if settings.refine:
        prepared = without_faint_noise(prepared)
    elif not settings.correct_noise:
        prepared = _knowing_the_noise(prepared, added)
    (law,) = prepared.laws
    (target,) = law.targets
    chosen = choose_test_functions(prepared)
    windows = tuple((axis.radius, axis.degree, axis.stride) for axis in chosen.layout)
    key = (name, prepared.record.corrects_noise, tuple(target.library.columns), windows)
    if key not in systems or prepared.damage.is_in_samples:
        (systems[key],) = assemble_record(prepared, chosen.layout)
    if settings.refine:
        (selection,) = select(prepared, chosen, [systems[key]])
        return estimate_errors(prepared, selection).equations[0].terms

    selector = law.selector([systems[key]])
    problem = selector.problem
    active = selector.active
    errors = np.linalg.norm(deviations(problem.moments, active) * problem.to_units[list(active)], axis=0)
    terms = []
    for column, coefficient, error in zip(active, problem.coefficients(active), errors, strict=True):
        terms.append(Term(target.names[column], float(coefficient), finite(error)))
    return terms


def _knowing_the_noise(prepared: Prepared, added: dict[str, Noise]) -> Prepared:
    """The paper's method measures no noise and corrects none. Its size only sets the integrals' precision."""
    record, subsample = (
        replace(rows, runs=[replace(run, noise=added) for run in rows.runs])
        for rows in (prepared.record, prepared.subsample)
    )
    return replace(prepared, record=record, subsample=subsample)


def _training_data(fields: xr.Dataset, fits: Sequence[KnownFit]) -> xr.Dataset:
    """Load the variables and frames that the fits read."""
    variables = sorted({field.variable for fit in fits for field in fit.clean.data.fields.values()})
    time = fits[0].clean.data.axes[0].name
    frames = slice(*fits[0].options.get("frames", (None,)))
    in_order = fields[time].values.argsort()
    return fields[variables].isel({time: in_order[frames]}).load()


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
