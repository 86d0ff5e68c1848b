"""Step 5. Fit again with a far wider dictionary, to see what is missing and which terms stand.

A term that stands in for something absent changes, or goes, once that thing or anything like it is offered.
A law does not. The wider fit needs only a part of the subsample, and one pass over it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from atmosindy.discovery.preparation import Prepared
from atmosindy.discovery.random_forcing import on_single_steps
from atmosindy.discovery.rows import Assembled, Rows
from atmosindy.discovery.selection import Selection
from atmosindy.discovery.subsample import SUBSAMPLE_SIZE, middle_of, value_ranges
from atmosindy.discovery.targets import SYMMETRY, Coefficients, Law, Target, by_law
from atmosindy.discovery.ties import as_vector
from atmosindy.discovery.travelling_wave import is_one_wave
from atmosindy.equation.parts import Suggestion
from atmosindy.noise.measuring import measure_noise
from atmosindy.regression.best_subset import (
    ALTERNATIVE_MARGIN,
    DISCRETISATION_ALLOWANCE,
    LARGER_SET_MARGIN,
    TIE,
    UNEXPLAINED_SHARE,
    rank,
)
from atmosindy.regression.moments import ActiveTerms
from atmosindy.regression.problem import Problem
from atmosindy.regression.selector import Selector
from atmosindy.terms.algebra import Applied, Coordinate, Expression
from atmosindy.terms.dictionary import at_other_rates, varying_diffusions, wider_terms
from atmosindy.terms.library import widened
from atmosindy.terms.presets import field_of, standard_fields, usable_variables
from atmosindy.terms.syntax import names_in
from atmosindy.terms.vocabulary import Vocabulary
from atmosindy.weak.bump import highest_order
from atmosindy.weak.form import ColumnSet, level_margin
from atmosindy.weak.windows import WINDOWS_PER_CANDIDATE, Layout

# The dictionary is about three times a library, so on a third of the subsample it costs one more pass.
SAMPLES = SUBSAMPLE_SIZE // 3
# These bound the time that the search and the reading take. Twice the terms are tried if something is
# missing.
MOST_ADDED_TERMS = 60
MOST_OTHER_VARIABLES = 12
# More suggestions than this would not be read, and one of more terms is a series and no idea.
MOST_SUGGESTIONS = 5
LONGEST_SUGGESTION = 2
# A further term must explain this share of our misfit. On clean data a suggestion would otherwise go on
# to name every term of a series.
LEAST_SHARE = 0.01
# A bump is made smooth enough for derivatives up to this order. Higher ones are tried only if it already is.
ORDER_TO_ALLOW = 4


@dataclass(frozen=True)
class WiderFit:
    """What the wide dictionary makes of one equation.

    Attributes:
        ours: The coefficients of the selected terms on the same windows.
        better: The best equations in the dictionary, if they beat ours.
        simpler: Simpler equations in the dictionary that fit as well.
        suggestions: What would explain the residual, best first.
        is_one_wave: Whether the data are a single travelling wave.
        disputed: For each given term whose coefficient the data reject, what they would add to it.
        was_made: Whether there were enough windows for the wider fit.
    """

    ours: Coefficients = field(default_factory=dict)
    better: list[Coefficients] = field(default_factory=list)
    simpler: list[Coefficients] = field(default_factory=list)
    suggestions: list[Suggestion] = field(default_factory=list)
    is_one_wave: bool = False
    disputed: Coefficients = field(default_factory=dict)
    was_made: bool = False


def fit_wider(prepared: Prepared, selections: Sequence[Selection]) -> list[list[WiderFit]]:
    """Search the wide dictionary of each law, and return the outcome for each of its equations.

    Args:
        prepared: The data.
        selections: The selected terms of each law. Variables outside the library are read only if they
            leave something over.
    """
    layout = selections[0].assembled[0].layouts[0]
    is_incomplete = any(each.left_over or not each.selector.active for each in selections)
    data, others = _sample(prepared, layout, with_others=is_incomplete)
    layout = tuple(
        replace(windows, degree=max(windows.degree, ORDER_TO_ALLOW + 1))
        if windows.axis.role != "t" and windows.radius > ORDER_TO_ALLOW
        else windows
        for windows in layout
    )
    laws = []
    for selection in selections:
        numbers = range(len(selection.assembled))
        targets = [_wide_target(data, selection, number, layout, others) for number in numbers]
        law = replace(
            selection.law, targets=targets, narrow=[len(each.names) for each in selection.law.targets]
        )
        if law.is_vector:
            vector = as_vector(targets, data.first.vocabulary, law.settings)
            stated = [each for each in law.constraints if each.text != SYMMETRY]
            law = replace(law, targets=vector.targets, constraints=[*vector.constraints, *stated])
        laws.append(law)

    def columns(vocabulary: Vocabulary) -> list[ColumnSet]:
        return [column_set for law in laws for column_set in law.columns(vocabulary)]

    outcomes = []
    by_laws = by_law(laws, data.assemble(columns, layout, for_verdict=True))
    for selection, law, systems in zip(selections, laws, by_laws, strict=True):
        if selection.forcing:
            on_sample = replace(prepared, subsample=data)
            systems = [on_single_steps(on_sample, *pair) for pair in zip(law.targets, systems, strict=True)]
        outcomes.append(_compare(selection, law, systems))
    return outcomes


def _sample(prepared: Prepared, layout: Layout, with_others: bool) -> tuple[Rows, list[str]]:
    """A part of the subsample, and the further variables that have been loaded beside it."""
    # The copies of the vocabularies keep what the dictionary assumes out of the notes on the equation.
    data = prepared.subsample.with_constants(prepared.subsample.first.vocabulary.constants)
    whole = data.first.vocabulary.trajectory
    loaded = list(dict.fromkeys(name for target in prepared.targets for name in target.variables))
    others = [name for name in usable_variables(data.first.vocabulary) if name not in loaded]
    in_every_run = all(name in run.vocabulary.readings for run in data.runs for name in others)
    others = others[:MOST_OTHER_VARIABLES] if with_others and in_every_run and not whole.is_remote else []

    sources = {run.vocabulary.trajectory: run.trajectory for run in prepared.record.runs}
    runs = []
    for run in data.runs:
        part = sources[run.vocabulary.trajectory] if others else run.trajectory
        if len(data.runs) == 1:
            part = middle_of(part, layout, min(SAMPLES, run.trajectory.grid.samples * len(whole.grid.fitted)))
        noise = run.noise
        if others:
            margin = level_margin(whole.grid, prepared.expressions)
            part = replace(run, trajectory=part).in_memory([*loaded, *others], margin).trajectory
            noise = measure_noise(part, others, replace(prepared.settings, noise=None)) | noise
        runs.append(replace(run, trajectory=part, noise=noise))

    # A variable with more holes than the equation's own would cost it windows.
    stored = runs[0].trajectory.dataset.variables
    holes = {
        name: int(np.isnan(stored[name].values).sum()) for name in ([*loaded, *others] if others else [])
    }
    return replace(data, runs=runs), [
        name for name in others if holes[name] <= max(holes[own] for own in loaded)
    ]


def _wide_target(
    data: Rows, selection: Selection, number: int, layout: Layout, others: Sequence[str]
) -> Target:
    """One equation with its library, and then as much of the dictionary as these windows can take."""
    target = selection.law.targets[number]
    vocabulary = data.first.vocabulary
    trajectory = data.first.trajectory
    ranges = {}
    if not vocabulary.geometry.angles:
        for name in standard_fields(target.lhs, field_of(target.lhs, vocabulary), vocabulary).multiplied:
            reading = vocabulary.readings.get(name)
            if reading and reading.variable in trajectory.dataset:
                least, greatest = value_ranges(data, [reading.variable])[reading.variable]
                ranges[name] = (
                    least * reading.factor + reading.offset,
                    greatest * reading.factor + reading.offset,
                )
    # A rate that was found, and not fixed, need not be tried at other values.
    fixed = [name for name in selection.terms[number] if not set(names_in(name)) & set(vocabulary.constants)]
    rescaled = [variant for name in fixed for variant in at_other_rates(name)]
    # These lie so near to plain diffusion that in noise they blur it, so they are tried only at need.
    diffusions = varying_diffusions(target.lhs, vocabulary) if selection.left_over else ()
    names = [*rescaled, *diffusions, *wider_terms(target.lhs, vocabulary, ranges, others)]
    library = widened(target.library, target.lhs, names, vocabulary)
    margin = level_margin(trajectory.grid, target.columns(vocabulary))
    levels = trajectory.grid.levels

    def can_be_integrated(expression: Expression) -> bool:
        for windows in layout:
            order = highest_order([expression], windows.axis.role)
            if order and (order >= windows.degree or order > windows.radius):
                return False
        if levels and highest_order([expression], levels.role) > target.layers.order:
            return False
        is_loaded = all(
            name in trajectory.dataset and name in data.first.noise for name in expression.variables()
        )
        return is_loaded and level_margin(trajectory.grid, [expression]) <= margin

    room = selection.assembled[number].system.windows // WINDOWS_PER_CANDIDATE - len(target.names) - 1
    added = [
        name
        for name, expression in library.candidates.items()
        if name not in target.library.candidates and can_be_integrated(expression)
    ]
    most = MOST_ADDED_TERMS * (2 if selection.left_over else 1)
    kept = [*target.names, *added[: max(min(room, most), 0)]]
    library = replace(library, candidates={name: library.candidates[name] for name in kept})
    # Functions and coordinates can mimic much, so they bear the cost of the search. A new rate does not.
    flexible = [name for name in added if name not in rescaled and _is_flexible(library.candidates.get(name))]
    library = replace(library, grown=[*library.grown, *flexible])
    return replace(
        target, library=library.with_offset_fields(target.offset_fields, data.settings.terms or ())
    )


def _is_flexible(expression: Expression | None) -> bool:
    return expression is not None and any(
        isinstance(atom, Applied | Coordinate) for atom in expression.atoms()
    )


def _compare(selection: Selection, law: Law, systems: Sequence[Assembled]) -> list[WiderFit]:
    """Rank the sets of a widened `law` against the selected one, whose parameters are its first."""
    not_made = [WiderFit()] * len(law.targets)
    if not law.can_be_fitted(systems):
        return not_made
    problem = Problem([assembled.system for assembled in systems], law.model.weighted_like(selection.model))
    if np.isinf(problem.norms[-1]) or problem.vanishes[:-1].all():
        return not_made
    selector = Selector.of(problem, required=selection.steady)
    measured = selection.discretisation
    selector = selector.above_discretisation_error(
        max(measured.largest, measured.total / DISCRETISATION_ALLOWANCE)
    )
    objective = selector.objective
    ours = selector.to_searched(selection.selector.active)
    our_misfit = objective.misfit(ours)

    def leaves_the_library(positions: ActiveTerms) -> bool:
        return any(
            parameter >= len(selection.model.complexity) for parameter in selector.from_searched(positions)
        )

    penalty = max(selector.ranking.penalty, LEAST_SHARE * our_misfit)
    # Look-alikes can crowd the law itself out of the beam, so every swap of one term is tried as well.
    swaps = [
        tuple(sorted({*ours, new} - {old}))
        for old in ours
        for new in range(len(selector.searched))
        if new not in ours
    ]
    ranking = rank(objective, [*selector.ranking.sets, *swaps], penalty)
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

    # A stand-in needs more terms, or more factors, than the law that it stands for.
    plain = law.plain_complexity[selector.searched]
    flexible = objective.complexity > plain
    simpler: list[ActiveTerms] = []
    for positions, misfit in sorted(
        zip(ranking.sets, objective.misfits(ranking.sets), strict=True), key=lambda pair: len(pair[0])
    ):
        gain = (our_misfit - misfit) / penalty
        cost = (plain[list(positions)].sum() - plain[list(ours)].sum()).round(9)
        # Any function can pass for a cubic in noise, so a rival of the same size must do without one.
        is_simpler = (
            len(positions) < len(ours) or not (flexible[list(positions)] & ~np.isin(positions, ours)).any()
        )
        # Where something is left over, the penalty is too large for a tie to mean anything.
        is_rival = cost < 0 and is_simpler and gain > (0 if selection.left_over else -TIE)
        if (
            is_rival
            and leaves_the_library(positions)
            and not _swaps_in_a_stored_copy(law, selector, ours, positions)
            and not any(set(other) < set(positions) for other in simpler)
        ):
            simpler.append(positions)
    del simpler[MOST_SUGGESTIONS:]

    active = selector.from_searched(ours)
    residual = problem.moments.residual(active, problem.weights(active))
    explicable = max(residual.excess, our_misfit)
    hints = []
    if selection.left_over or not ours:
        by_chance = penalty - UNEXPLAINED_SHARE * residual.least_excess
        hints = _single_additions(selector, ours, max(by_chance, LEAST_SHARE * explicable))
    proposed = list(
        filter(leaves_the_library, dict.fromkeys([*better[:1], *simpler[:1], *better, *hints, *simpler]))
    )
    terms = {
        positions: law.terms(problem, selector.from_searched(positions)) for positions in (ours, *proposed)
    }

    outcomes = []
    for number, (target, own) in enumerate(zip(law.targets, selection.terms, strict=True)):
        suggestions: dict[frozenset[str], Suggestion] = {}
        disputed: Coefficients = {}
        for positions in proposed:
            theirs = terms[positions][number]
            add = [name for name in theirs if name not in own]
            # A given term cannot be added again. If the data ask for one, they dispute its coefficient.
            if asked_for := {term.name: theirs[term.name] for term in target.given if term.name in add}:
                disputed = disputed or asked_for
                add = [name for name in add if name not in asked_for]
            if len(add) > LONGEST_SUGGESTION:
                # Without one large term, a fit may drop several others. They return once it is offered.
                add = [name for name in add if name not in selection.law.targets[number].names]
                if any(earlier < set(add) for earlier in suggestions):
                    continue
            if 0 < len(add) <= LONGEST_SUGGESTION and (asked_for or not disputed):
                explains = max(float((our_misfit - objective.misfit(positions)) / explicable), 0.0)
                remove = [name for name in own if name not in theirs]
                suggestions.setdefault(frozenset(add), Suggestion(add=add, remove=remove, explains=explains))
        others = [terms[positions][number] for positions in simpler]
        outcome = WiderFit(
            ours=terms[ours][number],
            better=[terms[positions][number] for positions in best],
            simpler=[other for other in others if not target.library.respells(own, other)],
            suggestions=list(suggestions.values())[:MOST_SUGGESTIONS],
            is_one_wave=len(law.targets) == 1 and not target.given and is_one_wave(problem, target.library),
            disputed=disputed,
            was_made=True,
        )
        outcomes.append(outcome)
    return outcomes


def _swaps_in_a_stored_copy(law: Law, selector: Selector, ours: ActiveTerms, theirs: ActiveTerms) -> bool:
    """Whether a rival only replaces one of our terms by a variable of the file that equals it.

    Models often save the terms of their budgets, such as the pressure gradient beside the height. That
    variable is the same physics as `dx(h)`, and so is no reason to doubt it.
    """
    dropped = selector.from_searched(tuple(set(ours) - set(theirs)))
    added = selector.from_searched(tuple(set(theirs) - set(ours)))
    if len(dropped) != 1 or len(added) != 1:
        return False
    for target, terms in zip(law.targets, law.terms(selector.problem, added), strict=True):
        if not all(_is_plain_variable(target.library.candidates[name]) for name in terms):
            return False

    # The sine of the angle between two columns is the share of one that the other cannot explain.
    term = selector.problem.factor[:, dropped[0]]
    variable = selector.problem.factor[:, added[0]]
    squared_sine = 1 - (term @ variable) ** 2 / ((term @ term) * (variable @ variable))
    return bool(squared_sine < LEAST_SHARE**2)


def _is_plain_variable(expression: Expression) -> bool:
    return expression.order() == 0 and expression.degree() == 1 and not _is_flexible(expression)


def _single_additions(selector: Selector, ours: ActiveTerms, least_gain: float) -> list[ActiveTerms]:
    """Our set with each single term that lowers its misfit by more than `least_gain`, best first."""
    objective = selector.objective
    further = [position for position in range(len(selector.searched)) if position not in ours]
    sets = [tuple(sorted((*ours, position))) for position in further]
    gains = objective.misfit(ours) - objective.misfits(sets)
    return [sets[index] for index in np.argsort(-gains, kind="stable") if gains[index] > least_gain]
