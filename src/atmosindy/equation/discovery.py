"""`discover`: prepare, assemble, select and judge."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from atmosindy.equation import provenance
from atmosindy.equation.audit import LARGEST_GRID_ERROR, Audit, Subject, audit, over_signal, sizes
from atmosindy.equation.equation import Equation
from atmosindy.equation.parts import Alternative, Candidate, Dropped, Rival, Seconds, Term, WindowCounts
from atmosindy.equation.survey import Assembled, Survey, measure_noise
from atmosindy.equation.verdict import (
    LARGEST_ERROR,
    judge_fit,
    locate_residual,
    sampling_advice,
    systematic_error,
)
from atmosindy.fields.loading import Fields, Loaded, load
from atmosindy.regression.fitting import Fit, Selector, describe_fit
from atmosindy.regression.moments import Residual
from atmosindy.regression.problem import Problem
from atmosindy.regression.residuals import residual_table
from atmosindy.regression.scales import coefficient_errors
from atmosindy.runtime.errors import InputError
from atmosindy.runtime.threads import one_blas_thread
from atmosindy.settings.fit import FIT_GROUPS, FitSettings, WindowSizes
from atmosindy.settings.options import takes
from atmosindy.terms.algebra import Expression
from atmosindy.terms.library import Library, build_library
from atmosindy.terms.units import coefficient_unit
from atmosindy.terms.vocabulary import Vocabulary
from atmosindy.weak.cluster import cluster_client
from atmosindy.weak.system import System
from atmosindy.weak.tuning import choose_layouts, open_roles, rescaled
from atmosindy.weak.windows import Layout, count_windows, require_windows, windows_needed

# Factors on the first guess at the windows' width.
SCALES = (0.6, 1, 1.6, 2.5, 4)
MOST_ALTERNATIVES = 8
MOST_RESELECTIONS = 3
MINOR_GAIN = 0.1  # of ‖b‖². If a term that explains more drifts, the whole equation is unstable.


@takes(*FIT_GROUPS)
@one_blas_thread()
def discover(
    fields: Fields, lhs: str, library: str | None = None, terms: Sequence[str] | None = None, **options: Any
) -> Equation:
    """Find the few candidates gⱼ for which ∫ ψₖ lhs ≈ Σ wⱼ ∫ ψₖ gⱼ in every window k.

    Args:
        fields: A dataset, a list of datasets (separate runs of one system), or paths for `open_fields`.
        lhs: The left-hand side, such as "dt(u)". Known terms may join it, to discover only the rest.
        **options

    Raises:
        InputError: with the cause and the remedy.
    """
    started = time.perf_counter()
    prepared = prepare(fields, lhs, FitSettings.of({"library": library, "terms": terms, **options}))
    ready = time.perf_counter()
    assembled = assemble(prepared)
    built = time.perf_counter()
    equation = judge(prepared, assembled, *select(prepared, assembled))
    seconds = Seconds(setup=ready - started, assembly=built - ready, regression=time.perf_counter() - built)
    return replace(equation, seconds=seconds)


@dataclass(frozen=True)
class Prepared:
    lhs: str
    settings: FitSettings
    loaded: Loaded
    survey: Survey
    library: Library
    variables: list[str]
    layouts: list[Layout]  # the first guess

    @property
    def names(self) -> list[str]:
        return list(self.library.candidates)

    def columns(self, vocabulary: Vocabulary) -> list[Expression]:
        return list(map(vocabulary.expand, [*self.names, self.lhs]))

    def selector(self, system: System, artefact: float = 0.0) -> Selector:
        problem = Problem(system, range(len(self.names) + 1))
        if problem.vanishes[-1]:
            raise InputError(
                f"The left-hand side {self.lhs!r} is zero everywhere: its field is constant along that "
                "derivative. Choose a field that changes."
            )
        if problem.vanishes[:-1].all():
            raise InputError("Every candidate is zero on these data. Add other terms.")
        return Selector(problem, self.library.complexity, self.settings.refine, artefact)


def prepare(fields: Fields, lhs: str, settings: FitSettings) -> Prepared:
    """Read the grid, spell out the candidates, measure the noise and guess at the windows."""
    loaded = load(fields, settings, settings)
    trajectories, vocabularies = loaded.trajectories, list(map(Vocabulary, loaded.trajectories))
    library = build_library(vocabularies[0], lhs, settings)
    candidates = list(library.candidates.values())
    variables = list(dict.fromkeys(name for one in (*candidates, library.lhs) for name in one.variables()))
    layouts = choose_layouts(trajectories, library.lhs, candidates, settings)
    noise = [measure_noise(trajectory, variables, settings) for trajectory in trajectories]
    return Prepared(
        lhs,
        settings,
        loaded,
        Survey(vocabularies, trajectories, noise, settings),
        library,
        variables,
        layouts,
    )


def assemble(prepared: Prepared) -> Assembled:
    """Integrate every column against every window, of the size that a pilot shows to be best."""
    survey, size = prepared.survey, len(prepared.names)
    layouts = prepared.layouts
    if roles := open_roles(survey.trajectories[0].grid, prepared.settings):
        pilot = survey.pilot(layouts[0])
        if tried := _ladder(prepared, pilot, roles):
            errors = (
                coefficient_errors([prepared.selector(one.system) for one in tried]) if tried[1:] else [0]
            )
            best = tried[int(np.argmin(errors))]
            if pilot is survey:
                return best
            layouts = [
                tuple(replace(w, axis=own.axis) for w, own in zip(best.layouts[0], layout, strict=True))
                for layout in layouts
            ]
    require_windows(count_windows(layouts), layouts, size)
    with cluster_client(prepared.settings.scheduler) as client:
        assembled = survey.assemble(prepared.columns, layouts, survey.corrects_noise, client)
    require_windows(assembled.system.windows, layouts, size)
    return assembled


def _ladder(prepared: Prepared, pilot: Survey, roles: Sequence[str]) -> list[Assembled]:
    """The pilot under each size of window of which enough fit between its edges and missing values."""
    needed = windows_needed(len(prepared.names))
    expressions, settings = prepared.columns(pilot.vocabularies[0]), prepared.settings
    first = [
        tuple(replace(w, axis=a) for w, a in zip(prepared.layouts[0], t.grid.axes, strict=True))
        for t in pilot.trajectories
    ]
    tried: dict[str, Assembled] = {}

    def attempt(layouts: list[Layout]) -> bool:
        if (key := str(sizes(layouts))) not in tried and count_windows(layouts):
            tried[key] = pilot.assemble(prepared.columns, layouts, pilot.corrects_noise)
            if (
                tried[key].system.windows < needed and settings.stride is None
            ):  # Closer is better than narrower.
                closer = [tuple(replace(w, stride=max(1, w.stride // 3)) for w in one) for one in layouts]
                tried[key] = pilot.assemble(prepared.columns, closer, pilot.corrects_noise)
        return key in tried and tried[key].system.windows >= needed

    # The paper's method has the spectral rule alone.
    for factor in SCALES if settings.refine else (1,):
        if not attempt(rescaled(first, dict.fromkeys(roles, factor), expressions, settings)) and factor >= 1:
            break
    while not any(one.system.windows >= needed for one in tried.values()):
        narrower = rescaled(first, dict.fromkeys(roles, SCALES[0]), expressions, settings)
        if sizes(narrower) == sizes(first):
            break
        attempt(first := narrower)
    return [one for one in tried.values() if one.system.windows >= needed]


def select(prepared: Prepared, assembled: Assembled) -> tuple[Selector, Audit]:
    """Choose the terms. If some prove to be artefacts of the grid or the windows, choose again at their
    price.
    """
    pilot = prepared.survey.pilot(assembled.layouts[0])

    def audited(selector: Selector) -> Audit:
        moments, support = selector.problem.moments, selector.support
        residual = over_signal(moments, moments.residual(support, selector.problem.weights(support)))
        fine = residual.least_excess < LARGEST_GRID_ERROR**2
        subject = Subject(prepared.lhs, [prepared.names[column] for column in support], fine)
        return audit(pilot, assembled.layouts, [subject], prepared.variables)[0]

    selector, artefact = prepared.selector(assembled.system), 0.0
    found = audited(selector)
    for _ in range(MOST_RESELECTIONS):
        larger = max(found.truncation, _drifting_gain(prepared, selector, found))
        if larger <= artefact:
            break
        artefact, before = larger, selector.support
        selector = prepared.selector(assembled.system, artefact)
        found = found if selector.support == before else audited(selector)
    return selector, found


def _drifting_gain(prepared: Prepared, selector: Selector, found: Audit) -> float:
    """The most that a minor term explains although its coefficient changes with the size of the windows."""
    support, objective = selector.support, selector.objective
    values = selector.problem.weights(support) * selector.problem.to_units[list(support)]
    gains = [
        objective.misfit(selector.inner(tuple(set(support) - {column})))
        - objective.misfit(selector.inner(support))
        for column, value in zip(support, values, strict=True)
        if found.drift.get(prepared.names[column], 0) > LARGEST_ERROR * abs(value)
    ]
    return max((gain for gain in gains if gain < MINOR_GAIN), default=0.0) / 2


def judge(prepared: Prepared, assembled: Assembled, selector: Selector, found: Audit) -> Equation:
    """Say how far the fit can be trusted, and record how it was made."""
    settings, library, system, names = prepared.settings, prepared.library, assembled.system, prepared.names
    fit, problem, survey = (
        describe_fit(selector, settings, names.index("1") if "1" in names else None),
        selector.problem,
        prepared.survey,
    )
    found = found if settings.refine else replace(found, shift={})
    own = {names[column] for column in fit.support}
    others = [{names[column]: value for column, value in one.items()} for one in fit.alternatives]
    others = [one for one in others if not library.respells(own, one)]
    residuals = list(found.residuals)
    if survey.corrects_noise or not survey.noisy:
        residuals.insert(
            0,
            over_signal(problem.moments, problem.moments.residual(fit.support, problem.weights(fit.support))),
        )
    terms = [_term(prepared, fit, found, residuals, place) for place in range(len(fit.support))]
    judgement = judge_fit(fit, terms, residuals, found, others)
    others = judgement.alternatives[:MOST_ALTERNATIVES]
    advice = []
    if found.assembled and judgement.left_over:
        advice = [
            *locate_residual(found, terms, prepared.variables),
            *sampling_advice(found, terms, judgement.left_over),
        ]
    notes = [*prepared.loaded.trajectories[0].notes, *survey.vocabularies[0].notes]
    if library.unavailable:
        notes.append(
            f"Left out of the preset, for want of a field or axis: {', '.join(library.unavailable)}."
        )
    dropped = library.dropped | {
        names[column]: f"is collinear with {', '.join(names[c] for c in partners)}"
        if partners
        else "is zero on these data"
        for column, partners in fit.dropped.items()
    }
    chosen = {"library": library.preset, "terms": settings.terms or [], "exclude": settings.exclude or []}
    weights = np.zeros(len(names))
    weights[list(fit.support)] = [term.coefficient for term in terms]
    return Equation(
        lhs=prepared.lhs,
        terms=terms,
        verdict=judgement.verdict,
        alternatives=[
            Alternative(terms=[{"name": name, "coefficient": value} for name, value in one.items()])
            for one in others
        ],
        left_over=judgement.left_over,
        hidden_limit=judgement.limit,
        advice=advice,
        r2=problem.r2(fit.support, (weights / np.maximum(problem.to_units, 1e-300))[list(fit.support)]),
        heldout_r2=fit.heldout_r2,
        heldout_signal_r2=fit.heldout_signal_r2,
        refit_r2=fit.refit_r2,
        trustworthy=judgement.verdict in ("complete", "approximate"),
        doubts=judgement.doubts,
        rivals=[
            Rival(term=min(own - set(one)), rival=min(set(one) - own))
            for one in others
            if len(own - set(one)) == len(set(one) - own) == 1
        ],
        notes=notes,
        loss=fit.loss,
        threshold=fit.scan.threshold,
        threshold_losses=fit.scan.losses.tolist(),
        condition_number=provenance.finite(fit.condition),
        candidates=[
            Candidate(name=name, frequency=provenance.finite(frequency))
            for name, frequency in zip(names, fit.frequencies, strict=True)
        ],
        dropped=[Dropped(name=name, reason=reason) for name, reason in dropped.items()],
        windows=WindowCounts(
            used=system.windows,
            dropped=count_windows(assembled.layouts, gapless=True) - system.windows,
            blocks=len(problem.moments.counts),
            held_out_axis=system.held_out_axis if fit.by_halves else None,
            automatic=[name for name in WindowSizes.options() if getattr(settings, name) is None],
        ),
        noise={name: one.sigma for name, one in assembled.forms[0].noise.items() if not one.spread},
        settings=provenance.stored_settings(
            prepared.lhs, settings, assembled.layouts[0], **chosen, **vars(prepared.loaded.hints)
        ),
        data=provenance.describe_data(prepared.loaded, [prepared.lhs, *names], prepared.variables),
        versions=provenance.versions(),
        residuals=residual_table(system, assembled.forms, weights),
    )


def _term(prepared: Prepared, fit: Fit, found: Audit, residuals: Sequence[Residual], place: int) -> Term:
    column = fit.support[place]
    name = prepared.names[column]
    shift = found.shift.get(name, 0.0)
    return Term(
        name,
        float(fit.coefficients[place]) + shift,
        provenance.finite(fit.errors[place]),
        provenance.finite(fit.frequencies[column]),
        float(fit.shares[place]),
        coefficient_unit(prepared.lhs, name, prepared.survey.vocabularies[0]),
        prepared.library.candidates[name].uses_stencil(),
        systematic_error(fit.coefficients[place], found.drift[name], shift, residuals[0])
        if name in found.drift
        else None,
    )
