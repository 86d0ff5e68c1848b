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

from atmosindy.discovery.preparation import FoundConstants, Prepared
from atmosindy.discovery.provenance import finite
from atmosindy.discovery.rows import Assembled
from atmosindy.discovery.targets import Law, Target, by_law
from atmosindy.discovery.width_choice import choose_test_functions
from atmosindy.equation.parts import Constant
from atmosindy.regression.best_subset import least_true_gain
from atmosindy.regression.moments import standard_errors
from atmosindy.regression.problem import Problem
from atmosindy.runtime.errors import InputError, setting
from atmosindy.terms.algebra import Expression
from atmosindy.terms.frames import values_on_frames
from atmosindy.terms.syntax import names_in
from atmosindy.terms.vocabulary import Vocabulary
from atmosindy.weak.form import ColumnSet
from atmosindy.weak.windows import Layout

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
    found = _refine(best, choose_test_functions(best).layout, scans)

    rival_values = {}
    for rival in rivals:
        for name, constant in rival.constants.values.items():
            positions = np.searchsorted(scans[name], [constant.value, found.constants.values[name].value])
            if np.ptp(positions) > 1:
                rival_values[name] = constant.value
    return replace(found, constants=replace(found.constants, rivals=rival_values))


def _systems(prepared: Prepared, layout: Layout) -> list[tuple[Law, list[Assembled]]]:
    """Each law with its systems on the subsample."""
    systems = by_law(prepared.laws, prepared.subsample.assemble(prepared.columns, layout))
    return list(zip(prepared.laws, systems, strict=True))


def _with_selected_terms_alone(prepared: Prepared) -> Prepared:
    laws = []
    for law, systems in _systems(prepared, prepared.first_guess):
        selector = law.selector(systems)
        for target, terms in zip(law.targets, law.terms(selector.problem, selector.active), strict=True):
            candidates = {name: target.library.candidates[name] for name in terms or target.names}
            laws.append(
                Law([replace(target, library=replace(target.library, candidates=candidates))], law.settings)
            )
    return replace(prepared, laws=laws)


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
        score = 0.0
        cancellation = 0.0
        for law, systems in _systems(fit, fit.first_guess):
            score += _score(law, systems)
            if math.isfinite(score):
                selector = law.selector(systems)
                cancellation += float(np.abs(selector.problem.weights(selector.active)).sum())
        scores.append(score)
        cancellations.append(cancellation)
    margin = least_true_gain(max(systems[0].system.independent, 1))
    close = [index for index, score in enumerate(scores) if score <= min(scores) + margin]
    return [fits[index] for index in sorted(close, key=cancellations.__getitem__)]


def _at(prepared: Prepared, values: Values) -> Prepared:
    """The same fit with the constants at these values."""
    record = prepared.record.with_constants(values)
    expand = record.first.vocabulary.expand

    def expanded(target: Target) -> Target:
        candidates = {name: expand(name) for name in target.names}
        return replace(target, library=replace(target.library, lhs=expand(target.lhs), candidates=candidates))

    return replace(
        prepared,
        laws=[replace(law, targets=list(map(expanded, law.targets))) for law in prepared.laws],
        record=record,
        subsample=prepared.subsample.with_constants(values),
        observed=prepared.observed.with_constants(values),
    )


def _scanned_values(prepared: Prepared, name: str, low: float, high: float) -> np.ndarray:
    """Values of one constant that lie closely enough for none of its terms to be missed between them."""
    trajectory = prepared.subsample.first.trajectory
    vocabulary = prepared.subsample.first.vocabulary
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
    scores: list[float] = []
    for start in range(0, len(tried), VALUES_AT_ONCE):
        batch = tried[start : start + VALUES_AT_ONCE]

        def columns(vocabulary: Vocabulary, batch: Sequence[Values] = batch) -> list[ColumnSet]:
            return [
                column_set
                for values in batch
                for column_set in prepared.columns(vocabulary.with_constants(values))
            ]

        systems = subsample.integrate(columns, prepared.first_guess, subsample.corrects_noise)
        laws = prepared.laws * len(batch)
        scores += map(_score, laws, by_law(laws, systems))
    totals: np.ndarray = np.reshape(scores, (len(tried), -1)).sum(axis=1)
    if not np.isfinite(totals).any():
        raise InputError(
            f"Too few windows are left at every value that {setting('constants')} allows. A function may be "
            "undefined there, or a delay too long. Narrow the range."
        )
    return totals


def _score(law: Law, systems: Sequence[Assembled]) -> float:
    if not law.can_be_fitted(systems):
        return math.inf
    selector = law.selector(systems)
    complexity = selector.objective.complexities([selector.ranking.best])[0]
    return float(
        math.log(selector.ranking.penalty)
        + least_true_gain(selector.problem.moments.independent) * complexity
    )


@dataclass(frozen=True)
class _Step:
    """One Gauss–Newton step on one equation: the change of each constant, and the error of each unknown."""

    changes: dict[str, float]
    errors: dict[str, float]  # of the constants
    term_errors: dict[str, float]


def _refine(prepared: Prepared, layout: Layout, scans: Mapping[str, np.ndarray]) -> Prepared:
    """Take Gauss–Newton steps. Equations that share a constant are weighed by how well each tells it."""
    for _ in range(MOST_STEPS):
        values = dict(prepared.record.first.vocabulary.constants)
        spacings = {
            name: float(np.interp(values[name], scan, np.gradient(scan))) for name, scan in scans.items()
        }
        neighbours = {
            name: np.clip(
                values[name] + NUDGE * spacings[name] * np.array([-1, 1]), scan[0], scan[-1]
            ).tolist()
            for name, scan in scans.items()
        }
        steps = {}
        for law, systems in _systems(prepared, layout):
            if law.can_be_fitted(systems):
                selector = law.selector(systems)
                for target, terms in zip(
                    law.targets, law.terms(selector.problem, selector.active), strict=True
                ):
                    steps[target.lhs] = _step(prepared, target, terms, layout, neighbours)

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
        found = FoundConstants(constants, term_errors={lhs: step.term_errors for lhs, step in steps.items()})
        prepared = replace(
            _at(prepared, {name: each.value for name, each in constants.items()}), constants=found
        )
        if largest_change < CONVERGED:
            break
    return prepared


def _step(
    prepared: Prepared,
    target: Target,
    terms: Values,
    layout: Layout,
    neighbours: Mapping[str, Sequence[float]],
) -> _Step:
    """Regress on the selected terms and on the balance's derivative by each constant that they hold."""
    weights = {**terms, target.lhs: -1.0}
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
        *given, lhs = target.columns(vocabulary)[len(target.names) :]
        return [ColumnSet([*expressions, lhs - sum(given, Expression())], target.layers)]

    (augmented,) = prepared.subsample.assemble(columns, layout)
    unknowns = tuple(range(len(terms) + len(names)))
    problem = Problem([augmented.system])
    coefficients = problem.coefficients(unknowns).tolist()
    errors = (standard_errors(problem.moments, unknowns) * problem.to_units).tolist()
    count = len(terms)
    return _Step(
        changes=dict(zip(names, coefficients[count:], strict=True)),
        errors=dict(zip(names, errors[count:], strict=True)),
        term_errors=dict(zip(terms, errors[:count], strict=True)),
    )
