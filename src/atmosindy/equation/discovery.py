"""`discover`: prepare, assemble, select and judge."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from atmosindy.equation import provenance
from atmosindy.equation.equation import Equation
from atmosindy.equation.parts import Candidate, Dropped, Rival, Seconds, Term, WindowCounts
from atmosindy.fields.loading import Fields, Loaded, load
from atmosindy.fields.noise import estimate_noise
from atmosindy.regression.fitting import Fit, fit_system
from atmosindy.regression.residuals import residual_table
from atmosindy.regression.trust import find_doubts
from atmosindy.settings.fit import FIT_GROUPS, FitSettings, WindowSizes
from atmosindy.settings.options import takes
from atmosindy.terms.algebra import Expression
from atmosindy.terms.library import Library, build_library
from atmosindy.terms.units import coefficient_unit
from atmosindy.terms.vocabulary import Vocabulary
from atmosindy.weak import assembly
from atmosindy.weak.cluster import cluster_client
from atmosindy.weak.columns import WeakForm
from atmosindy.weak.system import System
from atmosindy.weak.tuning import choose_layouts, narrowed
from atmosindy.weak.windows import Layout, count_windows, require_windows

# For each candidate. When missing values leave fewer, an automatic support narrows to fit between them.
COMFORTABLE_WINDOWS = 10


@takes(*FIT_GROUPS)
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
    equation = judge(prepared, assembled, select(prepared, assembled))
    seconds = Seconds(setup=ready - started, assembly=built - ready, regression=time.perf_counter() - built)
    return replace(equation, seconds=seconds)


@dataclass(frozen=True)
class Prepared:
    lhs: str
    settings: FitSettings
    loaded: Loaded
    vocabulary: Vocabulary
    library: Library
    columns: list[str]
    expressions: list[list[Expression]]  # of the columns, on each trajectory
    layouts: list[Layout]


@dataclass(frozen=True)
class Assembled:
    system: System
    forms: list[WeakForm]
    layouts: list[Layout]


def prepare(fields: Fields, lhs: str, settings: FitSettings) -> Prepared:
    """Read the grid, spell out the candidates and lay out the windows."""
    loaded = load(fields, settings, settings)
    vocabularies = list(map(Vocabulary, loaded.trajectories))
    library = build_library(vocabularies[0], lhs, settings)
    columns = [*library.candidates, lhs]
    expressions = [list(map(vocabulary.expand, columns)) for vocabulary in vocabularies]
    layouts = choose_layouts(loaded.trajectories, library.lhs, list(library.candidates.values()), settings)
    return Prepared(lhs, settings, loaded, vocabularies[0], library, columns, expressions, layouts)


def assemble(prepared: Prepared) -> Assembled:
    """Integrate every column against every window."""
    settings, layouts, size = prepared.settings, prepared.layouts, len(prepared.library.candidates)
    with cluster_client(settings.scheduler) as client:
        while True:
            require_windows(count_windows(layouts), layouts, size)
            forms = _weak_forms(prepared, layouts)
            system = assembly.assemble(forms, settings.threads, client)
            starved = system.windows < min(system.touched, COMFORTABLE_WINDOWS * size)
            smaller = starved and narrowed(
                prepared.loaded.trajectories, layouts, prepared.expressions[0], settings
            )
            if not smaller:
                break
            layouts = smaller
    require_windows(system.windows, layouts, size)
    return Assembled(system, forms, layouts)


def select(prepared: Prepared, assembled: Assembled) -> Fit:
    """Choose the terms and estimate their coefficients."""
    candidates, settings = prepared.library.candidates, prepared.settings
    system = assembled.system.of_columns(list(map(prepared.columns.index, [*candidates, prepared.lhs])))
    degrees = {name: expression.degree() for name, expression in candidates.items()}
    return fit_system(system, degrees, prepared.lhs, settings.refine, settings.resamples, settings.seed)


def judge(prepared: Prepared, assembled: Assembled, fit: Fit) -> Equation:
    """Say how far the fit can be trusted, and record how it was made."""
    settings, library, system = prepared.settings, prepared.library, assembled.system
    names = list(library.candidates)
    doubts = find_doubts(fit, names)
    notes = [*prepared.loaded.trajectories[0].notes, *prepared.vocabulary.notes]
    if library.unavailable:
        notes.append(
            f"Left out of the preset, for want of a field or axis: {', '.join(library.unavailable)}."
        )
    chosen = {"library": library.preset, "terms": settings.terms or [], "exclude": settings.exclude or []}
    return Equation(
        lhs=prepared.lhs,
        terms=[_term(prepared, fit, index, name) for index, name in enumerate(names) if fit.weights[index]],
        r2=fit.r2,
        heldout_r2=fit.heldout_r2,
        heldout_signal_r2=fit.heldout_signal_r2,
        refit_r2=fit.refit_r2,
        trustworthy=not doubts,
        doubts=doubts,
        rivals=[Rival(term=term, rival=rival) for term, rival in fit.rivals],
        notes=notes,
        loss=fit.loss,
        threshold=fit.threshold,
        threshold_losses=fit.threshold_losses.tolist(),
        condition_number=provenance.finite(fit.condition),
        candidates=[
            Candidate(name=name, frequency=provenance.finite(frequency))
            for name, frequency in zip(names, fit.frequencies, strict=True)
        ],
        dropped=[
            Dropped(name=name, reason=reason) for name, reason in (library.dropped | fit.dropped).items()
        ],
        windows=WindowCounts(
            used=system.windows,
            dropped=count_windows(assembled.layouts, gapless=True) - system.windows,
            blocks=fit.blocks,
            held_out_axis=system.held_out_axis,
            automatic=[name for name in WindowSizes.options() if getattr(settings, name) is None],
        ),
        noise=dict(assembled.forms[0].noise),
        settings=provenance.stored_settings(
            prepared.lhs, settings, assembled.layouts[0], **chosen, **vars(prepared.loaded.hints)
        ),
        data=provenance.describe_data(prepared.loaded, [prepared.lhs, *names], assembled.forms[0].variables),
        versions=provenance.versions(),
        residuals=residual_table(system, assembled.forms, fit.weights),
    )


def _term(prepared: Prepared, fit: Fit, index: int, name: str) -> Term:
    return Term(
        name,
        float(fit.weights[index]),
        provenance.finite(fit.errors[index]),
        provenance.finite(fit.frequencies[index]),
        float(fit.shares[index]),
        coefficient_unit(prepared.lhs, name, prepared.vocabulary),
        prepared.library.candidates[name].uses_stencil(),
    )


def _weak_forms(prepared: Prepared, layouts: Sequence[Layout]) -> list[WeakForm]:
    """One for each trajectory that is long enough to hold a window."""
    parts = zip(prepared.loaded.trajectories, layouts, prepared.expressions, strict=True)
    forms = [
        WeakForm(trajectory, layout, own, seed=(prepared.settings.seed, index))
        for index, (trajectory, layout, own) in enumerate(parts)
        if all(len(windows.centres) for windows in layout)
    ]
    if not prepared.settings.correct_noise:
        return forms
    return [
        replace(form, noise={name: estimate_noise(form.trajectory, name) for name in form.variables})
        for form in forms
    ]
