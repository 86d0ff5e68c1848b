"""Step 6. Fit again with a far wider dictionary, to see what is missing and which terms stand.

A term that stands in for something absent changes, or goes, once that thing or anything like it is offered.
A law does not. The wider fit needs only a part of the subsample, and one pass over it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from atmosindy.discovery.data import Assembled, FitData
from atmosindy.discovery.estimates import Estimates
from atmosindy.discovery.preparation import Prepared
from atmosindy.discovery.selection import Selection
from atmosindy.discovery.subsample import SUBSAMPLE_SIZE, middle_of, value_ranges
from atmosindy.discovery.travelling_wave import is_one_wave
from atmosindy.equation.parts import Suggestion
from atmosindy.noise.measuring import measure_noise
from atmosindy.regression.best_subset import (
    ALTERNATIVE_MARGIN,
    DISCRETISATION_ALLOWANCE,
    LARGER_SET_MARGIN,
    UNEXPLAINED_SHARE,
    rank,
)
from atmosindy.regression.moments import ActiveTerms
from atmosindy.regression.problem import Problem
from atmosindy.regression.selector import Selector
from atmosindy.terms.algebra import Applied, Coordinate, Expression
from atmosindy.terms.dictionary import at_other_rates, wider_terms
from atmosindy.terms.library import Library, widened
from atmosindy.terms.presets import field_of, usable_variables
from atmosindy.terms.syntax import names_in
from atmosindy.terms.vocabulary import Vocabulary
from atmosindy.weak.bump import highest_order
from atmosindy.weak.form import ColumnSet, level_margin
from atmosindy.weak.windows import WINDOWS_PER_CANDIDATE, Layout, windows_needed

# The dictionary is about three times a library, so on a third of the subsample it costs one more pass.
SAMPLES = SUBSAMPLE_SIZE // 3
# These bound the time that the search and the reading take.
MOST_ADDED_TERMS = 60
MOST_OTHER_VARIABLES = 12
# More suggestions than this would not be read.
MOST_SUGGESTIONS = 5
# A further term must explain this share of our misfit. On clean data a suggestion would otherwise go on
# to name every term of a series.
LEAST_SHARE = 0.01
# A bump is made smooth enough for derivatives up to this order. Higher ones are tried only if it already is.
ORDER_TO_ALLOW = 4

# An equation, as the coefficient of each of its terms.
Coefficients = dict[str, float]


@dataclass(frozen=True)
class WiderFit:
    """What the wide dictionary makes of one equation.

    Attributes:
        ours: The coefficients of the selected terms on the same windows. It is empty if those were too few.
        better: The best equations in the dictionary, if they beat ours.
        suggestions: What would explain the residual, best first.
        is_one_wave: Whether the data are a single travelling wave.
    """

    ours: Coefficients = field(default_factory=dict)
    better: list[Coefficients] = field(default_factory=list)
    suggestions: list[Suggestion] = field(default_factory=list)
    is_one_wave: bool = False


def fit_wider(
    prepared: Prepared, selections: Sequence[Selection], estimates: Sequence[Estimates]
) -> list[WiderFit]:
    """Search the wide dictionary of each equation.

    Args:
        prepared: The data.
        selections: The selected terms of each target.
        estimates: Their residuals. Variables outside the library are read only if something is left over.
    """
    layout = selections[0].assembled.layouts[0]
    is_incomplete = any(estimate.left_over or not estimate.terms for estimate in estimates)
    data, others = _sample(prepared, layout, with_others=is_incomplete)
    layout = tuple(
        replace(windows, degree=max(windows.degree, ORDER_TO_ALLOW + 1))
        if windows.axis.role != "t" and windows.radius > ORDER_TO_ALLOW
        else windows
        for windows in layout
    )
    libraries = [_wide_library(data, selection, layout, others) for selection in selections]

    def columns(vocabulary: Vocabulary) -> list[ColumnSet]:
        column_sets = []
        for selection, library in zip(selections, libraries, strict=True):
            expressions = library.columns
            if vocabulary is not data.vocabularies[0]:
                expressions = [
                    vocabulary.expand(text) for text in (*library.candidates, selection.target.lhs)
                ]
            column_sets.append(ColumnSet(expressions, selection.assembled.layers, selection.shapes))
        return column_sets

    systems = data.assemble(columns, data.layouts_like(layout), data.noisy or data.corrects_noise)
    return [
        _compare(selection, estimate, library, assembled)
        for selection, estimate, library, assembled in zip(
            selections, estimates, libraries, systems, strict=True
        )
    ]


def _sample(prepared: Prepared, layout: Layout, with_others: bool) -> tuple[FitData, list[str]]:
    """A part of the subsample, and the further variables that have been loaded beside it."""
    subsample = prepared.subsample
    parts = subsample.trajectories
    if len(parts) == 1:
        parts = [middle_of(parts[0], layout, SAMPLES)]
    # The copies keep what the dictionary assumes out of the notes on the equation.
    vocabularies = [vocabulary.with_constants(vocabulary.constants) for vocabulary in subsample.vocabularies]
    data = replace(subsample, trajectories=parts, vocabularies=vocabularies)

    whole = vocabularies[0].trajectory
    loaded = [str(name) for name in parts[0].dataset.data_vars]
    others = [name for name in usable_variables(vocabularies[0]) if name not in loaded]
    is_remote = "atmosindy_address" in whole.dataset.attrs
    in_every_run = all(name in vocabulary.readings for vocabulary in vocabularies for name in others)
    if not with_others or not others or is_remote or not in_every_run:
        return data, []

    others = others[:MOST_OTHER_VARIABLES]
    margin = level_margin(whole.grid, prepared.expressions)
    trajectories = []
    noise = []
    for vocabulary, known_noise in zip(subsample.vocabularies, subsample.noise, strict=True):
        part = prepared.data.trajectories[prepared.data.vocabularies.index(vocabulary)]
        if len(parts) == 1:
            part = middle_of(part, layout, SAMPLES)
        part = part.in_memory([*loaded, *others], margin)
        trajectories.append(part)
        unmeasured = replace(prepared.settings, noise=None)
        noise.append(measure_noise(part, others, unmeasured) | known_noise)

    # A variable with more holes than the equation's own would cost it windows.
    holes = {name: int(array.isnull().sum()) for name, array in trajectories[0].dataset.data_vars.items()}
    others = [name for name in others if holes[name] <= max(holes[own] for own in loaded)]
    return replace(data, trajectories=trajectories, noise=noise), others


def _rescaled_terms(selection: Selection, vocabulary: Vocabulary) -> list[str]:
    """The selected functions at other rates. A rate that was found, and not fixed, needs no such test."""
    fixed = [name for name in selection.names if not set(names_in(name)) & set(vocabulary.constants)]
    return [variant for name in fixed for variant in at_other_rates(name)]


def _wide_library(data: FitData, selection: Selection, layout: Layout, others: Sequence[str]) -> Library:
    """The target's library, and then as much of the dictionary as these windows can take."""
    target = selection.target
    vocabulary = data.vocabularies[0]
    trajectory = data.trajectories[0]
    field_name = field_of(target.lhs, vocabulary)
    ranges = {}
    if field_name in vocabulary.readings and not vocabulary.geometry.angles:
        reading = vocabulary.readings[field_name]
        least, greatest = value_ranges(data, [reading.variable])[reading.variable]
        ranges[field_name] = (
            least * reading.factor + reading.offset,
            greatest * reading.factor + reading.offset,
        )
    names = [*_rescaled_terms(selection, vocabulary), *wider_terms(target.lhs, vocabulary, ranges, others)]
    library = widened(target.library, target.lhs, names, vocabulary)
    margin = level_margin(trajectory.grid, target.library.columns)
    levels = trajectory.grid.levels

    def can_be_integrated(expression: Expression) -> bool:
        for windows in layout:
            order = highest_order([expression], windows.axis.role)
            if order and (order >= windows.degree or order > windows.radius):
                return False
        if levels and highest_order([expression], levels.role) > selection.assembled.layers.order:
            return False
        is_loaded = all(
            name in trajectory.dataset and name in data.noise[0] for name in expression.variables()
        )
        return is_loaded and level_margin(trajectory.grid, [expression]) <= margin

    room = selection.assembled.system.windows // WINDOWS_PER_CANDIDATE - len(target.names) - 1
    added = [
        name
        for name, expression in library.candidates.items()
        if name not in target.library.candidates and can_be_integrated(expression)
    ]
    kept = [*target.names, *added[: max(min(room, MOST_ADDED_TERMS), 0)]]
    library = replace(library, candidates={name: library.candidates[name] for name in kept})
    # Functions and coordinates can mimic much, so they bear the cost of the search. A new rate does not.
    rescaled = _rescaled_terms(selection, vocabulary)
    flexible = [name for name in added if name not in rescaled and _is_flexible(library.candidates.get(name))]
    library = replace(library, grown=[*library.grown, *flexible])
    return library.with_offset_fields(target.offset_fields, data.settings.terms or ())


def _is_flexible(expression: Expression | None) -> bool:
    return expression is not None and any(
        isinstance(atom, Applied | Coordinate) for atom in expression.atoms()
    )


def _compare(selection: Selection, estimates: Estimates, library: Library, assembled: Assembled) -> WiderFit:
    """Rank the sets of the wide library against the selected one."""
    names = list(library.candidates)
    if assembled.system.windows < windows_needed(len(names)):
        return WiderFit()
    problem = Problem(assembled.system, range(len(names) + 1))
    if problem.vanishes[-1] or problem.vanishes[:-1].all():
        return WiderFit()
    selector = Selector.of(problem, library.complexity, refine=True, required=selection.steady)
    measured = selection.discretisation
    selector = selector.above_discretisation_error(
        max(measured.largest, measured.total / DISCRETISATION_ALLOWANCE)
    )
    objective = selector.objective
    ours = selector.to_searched(selection.selector.active)
    our_misfit = objective.misfit(ours)

    def named(positions: ActiveTerms) -> list[str]:
        return [names[column] for column in selector.from_searched(positions)]

    def leaves_the_library(positions: ActiveTerms) -> bool:
        return any(name not in selection.target.names for name in named(positions))

    def coefficients(positions: ActiveTerms) -> Coefficients:
        values = problem.coefficients(selector.from_searched(positions))
        return dict(zip(named(positions), values.tolist(), strict=True))

    penalty = max(selector.ranking.penalty, LEAST_SHARE * our_misfit)
    ranking = rank(objective, selector.ranking.sets, penalty)
    our_score = objective.scores([ours], penalty)[0]
    better: list[ActiveTerms] = []
    best: list[ActiveTerms] = []
    for positions, score in zip(ranking.sets, ranking.scores, strict=True):
        if score >= our_score - LARGER_SET_MARGIN or len(better) == MOST_SUGGESTIONS:
            break
        only_pads_another = any(set(other) < set(positions) for other in better)
        if only_pads_another or not leaves_the_library(positions):
            continue
        better.append(positions)
        if score < ranking.scores[0] + ALTERNATIVE_MARGIN:
            best.append(positions)

    active = selector.from_searched(ours)
    residual = problem.moments.residual(active, problem.weights(active))
    explicable = max(residual.excess, our_misfit)
    hints = []
    if estimates.left_over or not ours:
        by_chance = penalty - UNEXPLAINED_SHARE * residual.least_excess
        hints = _single_additions(selector, ours, max(by_chance, LEAST_SHARE * explicable))
    suggestions = []
    for positions in dict.fromkeys([*better, *hints]):
        add = [name for name in named(positions) if name not in selection.names]
        remove = [name for name in selection.names if name not in named(positions)]
        if leaves_the_library(positions):
            explains = (our_misfit - objective.misfit(positions)) / explicable
            suggestions.append(Suggestion(add=add, remove=remove, explains=float(explains)))
    return WiderFit(
        ours=coefficients(ours),
        better=[coefficients(positions) for positions in best],
        suggestions=suggestions[:MOST_SUGGESTIONS],
        is_one_wave=is_one_wave(problem, library),
    )


def _single_additions(selector: Selector, ours: ActiveTerms, least_gain: float) -> list[ActiveTerms]:
    """Our set with each single term that lowers its misfit by more than `least_gain`, best first."""
    objective = selector.objective
    further = [position for position in range(len(selector.searched)) if position not in ours]
    sets = [tuple(sorted((*ours, position))) for position in further]
    gains = objective.misfit(ours) - objective.misfits(sets)
    return [sets[index] for index in np.argsort(-gains, kind="stable") if gains[index] > least_gain]
