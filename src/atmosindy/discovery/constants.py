"""Find the constants inside terms, such as the rate in exp(−k t) or the delay in lag(u, τ).

The equation is linear in its coefficients but not in these. Each constant is scanned over its range, with
the terms selected afresh at every value. Gauss–Newton steps then refine them all together: near k,

    Σ wⱼ gⱼ(k + Δk) ≈ Σ wⱼ gⱼ(k) + Δk Σ wⱼ ∂gⱼ/∂k,

so Δk is the coefficient of one more column, and has a standard error like any other. All of this is done on
the subsample.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from atmosindy.discovery.data import Assembled
from atmosindy.discovery.preparation import Prepared, Target
from atmosindy.discovery.provenance import finite
from atmosindy.discovery.width_choice import choose_test_functions
from atmosindy.equation.parts import Constant
from atmosindy.regression.best_subset import CHANCE, UNEXPLAINED_SHARE
from atmosindy.regression.moments import standard_errors
from atmosindy.regression.problem import Problem
from atmosindy.runtime.errors import InputError, setting
from atmosindy.terms.algebra import Expression
from atmosindy.terms.frames import values_on_frames
from atmosindy.terms.syntax import names_in
from atmosindy.terms.vocabulary import Vocabulary
from atmosindy.weak.form import ColumnSet
from atmosindy.weak.windows import Layout, windows_needed

# A range is scanned at this many values, or at more until the terms at neighbouring values correlate well.
FEWEST_VALUES = 48
MOST_VALUES = 3072
LEAST_CORRELATION = 0.9
# The values that are assembled in one pass, which bounds the memory.
VALUES_AT_ONCE = 96
# A range whose ends differ by this factor is scanned in equal ratios, and not in equal steps.
LOGARITHMIC_RATIO = 10
# So many other minima of a scan are refined, to see whether another value fits as well.
OTHER_MINIMA = 2
# Gauss–Newton doubles the correct digits at each step once it is near, so few are needed.
MOST_STEPS = 10
# Both are shares of the scan's step: the finite difference for ∂/∂k, and a change too small to matter.
NUDGE = 0.02
CONVERGED = 1e-5

Values = Mapping[str, float]


def find_constants(prepared: Prepared) -> Prepared:
    """Return the fit with its constants at their best values. Without any, it is returned as it is."""
    ranges = prepared.settings.constants
    if not ranges:
        return prepared
    scans = {name: _scanned_values(prepared, name, *ends) for name, ends in ranges.items()}
    values = {name: float(scan[len(scan) // 2]) for name, scan in scans.items()}
    # Several constants are scanned twice, since the first was scanned before the others were known.
    for name in list(scans) * min(len(scans), 2):
        scores = _scores(prepared, [{**values, name: float(value)} for value in scans[name]])
        values[name] = float(scans[name][np.argmin(scores)])

    # Selection makes the scores jagged. With the winner's terms alone they are smooth, and show other minima.
    starts = [values]
    winner = _with_selected_terms_alone(_refine(_at(prepared, values), prepared.first_guess, scans))
    for name, scan in scans.items():
        scores = _scores(winner, [{**values, name: float(value)} for value in scan])
        elsewhere = [scan[index] for index in _local_minima(scores) if scan[index] != values[name]]
        starts += [{**values, name: float(value)} for value in elsewhere[:OTHER_MINIMA]]
    refined = [_refine(_at(prepared, start), prepared.first_guess, scans) for start in starts]
    best, *rivals = _equally_good(refined)
    found = _refine(best, choose_test_functions(best).layouts, scans)

    rival_values = {}
    for rival in rivals:
        for name, constant in rival.constants.items():
            positions = np.searchsorted(scans[name], [constant.value, found.constants[name].value])
            if np.ptp(positions) > 1:
                rival_values[name] = constant.value
    return replace(found, rival_constants=rival_values)


def _with_selected_terms_alone(prepared: Prepared) -> Prepared:
    subsample = prepared.subsample
    layouts = subsample.layouts_like(prepared.first_guess[0])
    systems = subsample.assemble(prepared.columns, layouts, subsample.corrects_noise)
    targets = []
    for target, assembled in zip(prepared.targets, systems, strict=True):
        names = [target.names[column] for column in target.selector(assembled.system).active] or target.names
        candidates = {name: target.library.candidates[name] for name in names}
        targets.append(replace(target, library=replace(target.library, candidates=candidates)))
    return replace(prepared, targets=targets)


def _local_minima(scores: np.ndarray) -> list[int]:
    """The positions of the scores that are below both their neighbours, lowest first."""
    padded = np.pad(scores, 1, constant_values=np.inf)
    (minima,) = np.nonzero((scores < padded[:-2]) & (scores <= padded[2:]))
    return sorted(minima.tolist(), key=scores.__getitem__)


def _equally_good(fits: Sequence[Prepared]) -> list[Prepared]:
    """The fits that score within one term of the best. That whose terms cancel least comes first.

    Two rates can be exchangeable: u′ = exp(−k t) − c u has the same solutions with k and c swapped.
    """
    scores = []
    cancellations = []
    for fit in fits:
        layouts = fit.subsample.layouts_like(fit.first_guess[0])
        systems = fit.subsample.assemble(fit.columns, layouts, fit.subsample.corrects_noise)
        score = 0.0
        cancellation = 0.0
        for target, assembled in zip(fit.targets, systems, strict=True):
            score += _score(target, assembled)
            if math.isfinite(score):
                selector = target.selector(assembled.system)
                cancellation += float(np.abs(selector.problem.weights(selector.active)).sum())
        scores.append(score)
        cancellations.append(cancellation)
    margin = _least_true_gain(max(systems[0].system.independent, 1))
    close = [index for index, score in enumerate(scores) if score <= min(scores) + margin]
    return [fits[index] for index in sorted(close, key=cancellations.__getitem__)]


def _least_true_gain(independent: float) -> float:
    """The fall in the logarithm of the residual that earns a term its place, as in `best_subset.select`."""
    return math.log1p(UNEXPLAINED_SHARE + CHANCE / independent)


def _at(prepared: Prepared, values: Values) -> Prepared:
    """The same fit with the constants at these values."""
    data = prepared.data
    subsample = prepared.subsample
    vocabularies = [vocabulary.with_constants(values) for vocabulary in data.vocabularies]
    of_subsample = [
        vocabularies[data.vocabularies.index(vocabulary)] for vocabulary in subsample.vocabularies
    ]
    targets = []
    for target in prepared.targets:
        candidates = {name: vocabularies[0].expand(name) for name in target.names}
        library = replace(target.library, lhs=vocabularies[0].expand(target.lhs), candidates=candidates)
        targets.append(replace(target, library=library))
    return replace(
        prepared,
        targets=targets,
        data=replace(data, vocabularies=vocabularies),
        subsample=replace(subsample, vocabularies=of_subsample),
    )


def _scanned_values(prepared: Prepared, name: str, low: float, high: float) -> np.ndarray:
    """Values of one constant that lie closely enough for none of its terms to be missed between them."""
    trajectory = prepared.subsample.trajectories[0]
    vocabulary = prepared.subsample.vocabularies[0]
    frames = np.arange(len(trajectory.grid.time))
    texts = [text for target in prepared.targets for text in target.names if name in names_in(text)]

    def correlation(text: str, first: float, second: float) -> float:
        fields = []
        for value in (first, second):
            expression = vocabulary.with_constants({**vocabulary.constants, name: value}).expand(text)
            fields.append(values_on_frames(trajectory, expression, frames))
        one, other = np.nan_to_num(np.where(np.isfinite(fields[0] + fields[1]), fields, 0)).reshape(2, -1)
        norms = np.linalg.norm(one) * np.linalg.norm(other)
        return float(one @ other / norms) if norms else 1.0

    spacing = np.geomspace if 0 < LOGARITHMIC_RATIO * low <= high else np.linspace
    count = FEWEST_VALUES
    while True:
        values: np.ndarray = spacing(low, high, count)
        is_fine = all(correlation(text, values[-2], values[-1]) > LEAST_CORRELATION for text in texts)
        if is_fine or count >= MOST_VALUES:
            return values
        spacing = np.linspace  # A frequency needs the same step all over its range.
        count *= 2


def _scores(prepared: Prepared, tried: Sequence[Values]) -> np.ndarray:
    """How well the best terms do at each set of values: the logarithm of the residual, plus their cost."""
    subsample = prepared.subsample
    layouts = subsample.layouts_like(prepared.first_guess[0])
    scores = []
    for start in range(0, len(tried), VALUES_AT_ONCE):
        batch = tried[start : start + VALUES_AT_ONCE]

        def columns(vocabulary: Vocabulary, batch: Sequence[Values] = batch) -> list[ColumnSet]:
            return [
                column_set
                for values in batch
                for column_set in prepared.columns(vocabulary.with_constants(values))
            ]

        systems = subsample.assemble(columns, layouts, subsample.corrects_noise)
        targets = prepared.targets * len(batch)
        scores += [_score(target, assembled) for target, assembled in zip(targets, systems, strict=True)]
    totals: np.ndarray = np.reshape(scores, (len(tried), -1)).sum(axis=1)
    if not np.isfinite(totals).any():
        raise InputError(
            f"Too few windows are left at every value that {setting('constants')} allows. A function may be "
            "undefined there, or a delay too long. Narrow the range."
        )
    return totals


def _score(target: Target, assembled: Assembled) -> float:
    if assembled.system.windows < windows_needed(len(target.names)):
        return math.inf
    selector = target.selector(assembled.system)
    ranking = selector.ranking
    least_true_gain = _least_true_gain(selector.problem.moments.independent)
    return math.log(ranking.penalty) + least_true_gain * selector.objective.complexities([ranking.best])[0]


@dataclass(frozen=True)
class _Step:
    """One Gauss–Newton step on one equation: the change of each constant, and the error of each unknown."""

    changes: dict[str, float]
    errors: dict[str, float]  # of the constants
    term_errors: dict[str, float]


def _refine(prepared: Prepared, layouts: Sequence[Layout], scans: Mapping[str, np.ndarray]) -> Prepared:
    """Take Gauss–Newton steps. Equations that share a constant are weighed by how well each tells it."""
    layouts = prepared.subsample.layouts_like(layouts[0])
    for _ in range(MOST_STEPS):
        values = dict(prepared.data.vocabularies[0].constants)
        spacings = {
            name: float(np.interp(values[name], scan, np.gradient(scan))) for name, scan in scans.items()
        }
        neighbours = {
            name: np.clip(
                values[name] + NUDGE * spacings[name] * np.array([-1, 1]), scan[0], scan[-1]
            ).tolist()
            for name, scan in scans.items()
        }
        systems = prepared.subsample.assemble(prepared.columns, layouts, prepared.subsample.corrects_noise)
        steps = {
            target.lhs: _step(prepared, target, assembled, neighbours)
            for target, assembled in zip(prepared.targets, systems, strict=True)
        }

        constants = {}
        largest_change = 0.0
        for name, scan in scans.items():
            telling = [step for step in steps.values() if name in step.changes]
            if not telling:
                constants[name] = Constant(value=values[name], stderr=None)
                continue
            errors = np.array([step.errors[name] for step in telling])
            precisions = 1 / np.maximum(errors, CONVERGED**2 * spacings[name]) ** 2
            change = np.average(
                [step.changes[name] for step in telling], weights=np.nan_to_num(precisions, nan=1)
            )
            # The linear model holds only near the value, so a step goes no further than the scan's own.
            change = np.clip(change, -spacings[name], spacings[name])
            value = float(np.clip(values[name] + change, scan[0], scan[-1]))
            largest_change = max(largest_change, abs(value - values[name]) / spacings[name])
            constants[name] = Constant(value=value, stderr=finite(precisions.sum() ** -0.5))
        prepared = replace(
            _at(prepared, {name: constant.value for name, constant in constants.items()}),
            constants=constants,
            errors_with_constants={lhs: step.term_errors for lhs, step in steps.items()},
        )
        if largest_change < CONVERGED:
            break
    return prepared


def _step(
    prepared: Prepared, target: Target, assembled: Assembled, neighbours: Mapping[str, Sequence[float]]
) -> _Step:
    """Regress on the selected terms and on the balance's derivative by each constant that they hold."""
    if assembled.system.windows < windows_needed(len(target.names)):
        return _Step({}, {}, {})
    selector = target.selector(assembled.system)
    terms = [target.names[column] for column in selector.active]
    weights = dict(zip(terms, selector.problem.coefficients(selector.active).tolist(), strict=True))
    weights[target.lhs] = -1.0
    names = [name for name in neighbours if any(name in names_in(text) for text in weights)]
    if not names or not terms:
        return _Step({}, {}, {})

    def balance(vocabulary: Vocabulary, name: str, value: float) -> Expression:
        moved = vocabulary.with_constants({**vocabulary.constants, name: value})
        parts = [
            moved.expand(text).scaled(weight) for text, weight in weights.items() if name in names_in(text)
        ]
        return sum(parts, Expression())

    def columns(vocabulary: Vocabulary) -> list[ColumnSet]:
        expressions = [vocabulary.expand(text) for text in terms]
        for name in names:
            below, above = neighbours[name]
            difference = balance(vocabulary, name, above) - balance(vocabulary, name, below)
            expressions.append(difference.scaled(1 / (above - below)))
        return [ColumnSet([*expressions, vocabulary.expand(target.lhs)], target.layers)]

    subsample = prepared.subsample
    (augmented,) = subsample.assemble(columns, assembled.layouts, subsample.corrects_noise)
    unknowns = tuple(range(len(terms) + len(names)))
    problem = Problem(augmented.system, range(len(unknowns) + 1))
    coefficients = problem.coefficients(unknowns).tolist()
    errors = (standard_errors(problem.moments, unknowns) * problem.to_units).tolist()
    count = len(terms)
    return _Step(
        changes=dict(zip(names, coefficients[count:], strict=True)),
        errors=dict(zip(names, errors[count:], strict=True)),
        term_errors=dict(zip(terms, errors[:count], strict=True)),
    )
