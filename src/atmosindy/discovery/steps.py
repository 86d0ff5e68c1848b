"""`discover`: prepare, assemble, select and judge."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, overload

import numpy as np

from atmosindy.discovery.data import Assembled, Survey
from atmosindy.discovery.description import Choice, judge
from atmosindy.discovery.discretisation import LARGEST_GRID_ERROR, Subject, audit, over_signal, sizes
from atmosindy.discovery.preparation import Prepared, Sought, prepare
from atmosindy.discovery.verdict import (
    LARGEST_ERROR,
    SMALLEST_LIMIT,
)
from atmosindy.discovery.widths.comparison import can_be_tested, coefficient_errors
from atmosindy.discovery.widths.first_guess import open_roles, rescaled, with_own_strides
from atmosindy.equation.equation import Equation, EquationSystem
from atmosindy.equation.parts import Seconds
from atmosindy.io.loading import Fields
from atmosindy.regression.profiles import study_strata
from atmosindy.runtime.threads import one_blas_thread
from atmosindy.settings.fit import FIT_GROUPS, FitSettings
from atmosindy.settings.options import takes
from atmosindy.weak.cluster import cluster_client
from atmosindy.weak.form import Shape
from atmosindy.weak.windows import (
    Layout,
    count_windows,
    require_a_large_enough_grid,
    require_windows,
    windows_needed,
)

# Factors on the first guess at the windows' width.
SCALES = (0.6, 1, 1.6, 2.5, 4)
MOST_RESELECTIONS = 3
REWEIGHTINGS = 2
FAINT_SHARE = 0.03  # Noise below this share of the residual, and its square of ‖b‖², changes nothing.
MINOR_GAIN = 0.1  # of ‖b‖². If a term that explains more drifts, the whole equation is unstable.


@overload
def discover(
    fields: Fields, lhs: str, library: str | None = None, terms: Sequence[str] | None = None, **options: Any
) -> Equation: ...


@overload
def discover(
    fields: Fields,
    lhs: list[str] | tuple[str, ...] | None = None,
    library: str | None = None,
    terms: Sequence[str] | None = None,
    **options: Any,
) -> EquationSystem: ...


@takes(*FIT_GROUPS)
@one_blas_thread()
def discover(
    fields: Fields,
    lhs: str | Sequence[str] | None = None,
    library: str | None = None,
    terms: Sequence[str] | None = None,
    **options: Any,
) -> Equation | EquationSystem:
    """Find the few candidates gⱼ for which ∫ ψₖ lhs ≈ Σ wⱼ ∫ ψₖ gⱼ in every window k.

    Args:
        fields: A dataset, a list of datasets (separate runs of one system), or paths for `open_fields`.
        lhs: The left-hand side, such as "dt(u)". Known terms may join it, to discover only the rest.
            A list of them, a complex field or `system` gives an `EquationSystem`, from one pass.
        **options

    Raises:
        InputError: with the cause and the remedy.
    """
    started = time.perf_counter()
    prepared = prepare(fields, lhs, FitSettings.of({"library": library, "terms": terms, **options}))
    ready = time.perf_counter()
    with cluster_client(prepared.settings.scheduler) as client:
        assembled = assemble(prepared := without_faint_noise(prepared), client)
    built = time.perf_counter()
    found = [judge(prepared, choice) for choice in select(prepared, assembled)]
    seconds = Seconds(setup=ready - started, assembly=built - ready, regression=time.perf_counter() - built)
    equations = [replace(equation, seconds=seconds) for equation in found]
    if isinstance(lhs, str) and len(equations) == 1:
        return equations[0]
    return EquationSystem([*equations, *prepared.given])


def without_faint_noise(prepared: Prepared) -> Prepared:
    """The correction more than doubles the work. A long record is spared it if the pilot shows no need."""
    survey = prepared.survey
    if (
        prepared.settings.correct_noise
        or not survey.corrects_noise
        or prepared.pilot.samples == survey.samples
    ):
        return prepared
    pilot, roles = prepared.pilot, open_roles(survey.trajectories[0].grid, prepared.settings)
    narrowest = rescaled(
        _on_axes(prepared.layouts[0], pilot),
        dict.fromkeys(roles, SCALES[0]),
        prepared.expressions,
        prepared.settings,
    )
    glimpsed = pilot.glimpse(narrowest[0]).assemble(prepared.columns, narrowest, True)
    for sought, one in zip(prepared.sought, glimpsed, strict=True):
        if one.system.windows < windows_needed(len(sought.names)):
            return prepared
        selector = sought.selector(one.system)
        residual = selector.problem.moments.residual(
            selector.support, selector.problem.weights(selector.support)
        )
        if residual.noise > max(FAINT_SHARE * min(residual.total, FAINT_SHARE), SMALLEST_LIMIT**2 / 4):
            return prepared
    return prepared.without_noise()


def assemble(prepared: Prepared, client: Any = None) -> list[Assembled]:
    """Integrate every column against every window, of the size that a pilot shows to be best."""
    survey, settings, layouts = prepared.survey, prepared.settings, prepared.layouts
    roles = open_roles(survey.trajectories[0].grid, settings)
    for sought in prepared.sought:
        require_a_large_enough_grid(layouts, len(sought.names), len(sought.layers))
    if settings.vary == "latitude" and "y" in roles:  # Wide windows would blur the profile.
        layouts = rescaled(layouts, {"y": SCALES[0]}, prepared.expressions, settings)
        roles.remove("y")
    if tried := _ladder(prepared, layouts, roles):
        errors = sum(
            coefficient_errors(
                [sought.selector(rung[index].system) for rung in tried],
                survey.samples / prepared.pilot.samples,
            )
            for index, sought in enumerate(prepared.sought)
            if tried[1:]
        )
        best = tried[int(np.argmin(errors))]
        if prepared.pilot.samples == survey.samples and client is None:
            return best
        layouts = _on_axes(best[0].layouts[0], survey)
        if prepared.pilot.samples < survey.samples:
            layouts = with_own_strides(layouts, settings)
    for sought in prepared.sought:
        require_windows(count_windows(layouts), layouts, len(sought.names), len(sought.layers))
    assembled = survey.assemble(prepared.columns, layouts, survey.corrects_noise, client, settings.vary)
    for sought, one in zip(prepared.sought, assembled, strict=True):
        if one.system.windows < windows_needed(len(sought.names)):
            culprits = _emptiest(prepared, sought, one)
            require_windows(
                one.system.windows / len(one.layers), layouts, len(sought.names), len(one.layers), culprits
            )
    return assembled


def _on_axes(layout: Layout, survey: Survey) -> list[Layout]:
    return [
        tuple(replace(windows, axis=axis) for windows, axis in zip(layout, trajectory.grid.axes, strict=True))
        for trajectory in survey.trajectories
    ]


def _emptiest(prepared: Prepared, sought: Sought, assembled: Assembled) -> str:
    """What costs an equation its windows."""
    if assembled.system.undefined:
        terms = sought.library.with_functions
        return (
            f"A function or divisor is undefined in {assembled.system.undefined:,}: see "
            f"{', '.join(terms or [sought.lhs])}."
        )
    pilot = prepared.pilot.trajectories[0]
    block = [np.arange(len(axis)) for axis in pilot.grid.axes]
    shares = {
        name: np.isnan(pilot.read_levels(name, block, pilot.grid.fitted)).mean() for name in sought.variables
    }
    worst = max(shares, key=shares.__getitem__)
    if shares[worst] <= 2 * min(shares.values()):
        return ""
    return (
        f"'{worst}' is missing at {shares[worst]:.0%} of the points: leave it out, or choose another level."
    )


def _ladder(prepared: Prepared, layouts: list[Layout], roles: Sequence[str]) -> list[list[Assembled]]:
    """The pilot under each size of window of which enough fit between its edges and missing values."""
    if not roles:
        return []
    pilot, expressions, settings = prepared.pilot, prepared.expressions, prepared.settings
    first = _on_axes(layouts[0], pilot)
    tried: dict[str, list[Assembled]] = {}

    def suffices(rung: list[Assembled]) -> bool:
        pairs = zip(prepared.sought, rung, strict=True)
        return all(
            one.system.by_layer.max() >= windows_needed(len(sought.names)) / len(one.layers) ** 0.5
            for sought, one in pairs
        )

    def testable(rung: list[Assembled]) -> bool:
        return all(can_be_tested(one.system, prepared.survey.samples / pilot.samples) for one in rung)

    def attempt(layouts: list[Layout]) -> bool:
        if (key := str(sizes(layouts))) not in tried and count_windows(layouts):
            tried[key] = pilot.assemble(prepared.columns, layouts, pilot.corrects_noise, vary=settings.vary)
            if not suffices(tried[key]) and settings.stride is None:  # Closer is better than narrower.
                closer = [tuple(replace(w, stride=max(1, w.stride // 3)) for w in one) for one in layouts]
                tried[key] = pilot.assemble(
                    prepared.columns, closer, pilot.corrects_noise, vary=settings.vary
                )
        return key in tried and suffices(tried[key])

    # The paper's method has the spectral rule alone.
    for factor in SCALES if settings.refine else (1,):
        if not attempt(rescaled(first, dict.fromkeys(roles, factor), expressions, settings)) and factor >= 1:
            break
        if len({testable(rung) for rung in tried.values()}) > 1:
            break
    while not any(map(suffices, tried.values())):
        narrower = rescaled(first, dict.fromkeys(roles, SCALES[0]), expressions, settings)
        if sizes(narrower) == sizes(first):
            break
        attempt(first := narrower)
    enough = list(filter(suffices, tried.values()))
    return list(filter(testable, enough)) or enough


def select(prepared: Prepared, assembled: Sequence[Assembled]) -> list[Choice]:
    """Choose the terms. If some prove artefacts of the grid or the windows, choose again at their price."""
    choices = [
        _first_choice(sought, one, prepared.settings.vary)
        for sought, one in zip(prepared.sought, assembled, strict=True)
    ]
    unaudited = choices
    for remaining in range(MOST_RESELECTIONS, -1, -1):
        subjects = list(map(_subject, unaudited))
        for choice, found in zip(
            unaudited, audit(prepared.pilot, assembled[0].layouts, subjects), strict=True
        ):
            choice.audit = found
        if not remaining or not (unaudited := list(filter(_reselect, unaudited))):
            break
    return choices


def _first_choice(sought: Sought, assembled: Assembled, vary: str | None) -> Choice:
    selector, strata = sought.selector(assembled.system), assembled.system.strata
    if strata is None or not (vary or sought.refine):
        return Choice(sought, assembled, selector)
    may_vary = [
        column for column, name in enumerate(sought.names) if vary and name in sought.library.variable
    ]
    independent = [*assembled.forms[0].independent, 1][strata.axis]
    profiles, misfits = study_strata(selector, may_vary, independent)
    plain, columns = assembled, range(len(sought.names) + 1)
    for _ in range(REWEIGHTINGS if strata.along == "level" and sought.refine else 0):
        layers = assembled.layers.against(misfits, assembled.system.by_layer)
        system = plain.system.shaped(dict.fromkeys(columns, np.array(layers.emphasis)))
        assembled = replace(plain, system=system, layers=layers)
        profiles, misfits = study_strata(selector := sought.selector(system), may_vary, independent)
    if not profiles:
        return Choice(sought, assembled, selector)
    shapes = {
        c: Shape(strata.along, strata.positions[one.strata], one.values / one.size)
        for c, one in profiles.items()
    }
    # With its shape folded in, a profile is a column like any other.
    system = assembled.system.shaped({c: np.interp(strata.positions, *one[1:]) for c, one in shapes.items()})
    return Choice(sought, replace(assembled, system=system), sought.selector(system), profiles, shapes)


def _subject(choice: Choice) -> Subject:
    sought, problem, support = choice.sought, choice.selector.problem, choice.selector.support
    residual = over_signal(problem.moments, problem.moments.residual(support, problem.weights(support)))
    shapes = {place: choice.shapes[column] for place, column in enumerate(support) if column in choice.shapes}
    terms, fine = [sought.names[column] for column in support], residual.least_excess < LARGEST_GRID_ERROR**2
    guards = sought.library.with_functions if choice.assembled.system.undefined else []
    return Subject(sought.lhs, terms, fine, sought.variables, choice.assembled.layers, shapes, guards)


def _reselect(choice: Choice) -> bool:
    """Raise the price to what an artefact was seen to explain. True if that changed the terms."""
    before = choice.selector
    artefact = max(
        choice.audit.truncation, choice.audit.layers, choice.audit.stencils, _drifting_gain(choice)
    )
    if artefact > before.artefact:
        choice.selector = before.allowing_for(artefact)
    return choice.selector.support != before.support


def _drifting_gain(choice: Choice) -> float:
    """The most that a minor term explains although its coefficient changes with the size of the windows."""
    selector = choice.selector
    support, objective = selector.support, selector.objective
    values = selector.problem.weights(support) * selector.problem.to_units[list(support)]
    gains = [
        objective.misfit(selector.inner(tuple(set(support) - {column})))
        - objective.misfit(selector.inner(support))
        for column, value in zip(support, values, strict=True)
        if choice.audit.drift.get(choice.sought.names[column], 0) > LARGEST_ERROR * abs(value)
    ]
    return max((gain for gain in gains if gain < MINOR_GAIN), default=0.0) / 2
