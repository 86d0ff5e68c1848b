"""Step 8. Gather the terms, the verdict and the record of how they were found in an `Equation`."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from atmosindy.discovery import provenance
from atmosindy.discovery.advice import advise
from atmosindy.discovery.estimates import Estimates
from atmosindy.discovery.preparation import Prepared
from atmosindy.discovery.selection import Selection
from atmosindy.discovery.verdict import Verdict
from atmosindy.discovery.wider_fit import Coefficients, WiderFit
from atmosindy.equation.equation import Equation
from atmosindy.equation.parts import (
    Alternative,
    Candidate,
    Dropped,
    Profile,
    Rival,
    StoredSettings,
    Term,
    WindowCounts,
)
from atmosindy.grids.grid import PASCALS_PER_HECTOPASCAL
from atmosindy.grids.model_levels import ON_MODEL_LEVELS
from atmosindy.regression.residuals import residual_table
from atmosindy.settings.fit import WindowSizes
from atmosindy.terms.algebra import Applied, Expression
from atmosindy.terms.functions import ENTIRE
from atmosindy.weak.windows import count_windows

# More alternatives than this would not be read.
MOST_ALTERNATIVES = 8
# In hectopascals. Wide plateaus reach up to about this pressure, so any lower level may lie below ground.
HIGHEST_GROUND = 600


def describe(
    prepared: Prepared, selection: Selection, estimates: Estimates, wider: WiderFit, verdict: Verdict
) -> Equation:
    """Return the equation as the user gets it. docs/equation-file.md explains each field."""
    target = selection.target
    assembled = selection.assembled
    selector = selection.selector
    statistics = estimates.statistics
    active = list(selector.active)
    coefficients = np.zeros(len(target.names))
    coefficients[active] = [term.coefficient for term in estimates.terms]
    weights = coefficients / np.maximum(selector.problem.to_units, 1e-300)
    alternatives = verdict.alternatives[:MOST_ALTERNATIVES]
    frequencies = map(provenance.finite, statistics.frequencies)

    return Equation(
        lhs=target.lhs,
        terms=[
            replace(_with_profile(term, selection), firm=verdict.firm[term.name]) for term in estimates.terms
        ],
        constants=selection.constants_among(prepared.constants),
        suggestions=wider.suggestions,
        verdict=verdict.name,
        trustworthy=verdict.trustworthy,
        doubts=verdict.doubts,
        left_over=verdict.left_over,
        hidden_limit=verdict.hidden_limit,
        alternatives=[_alternative(other, selection) for other in alternatives],
        rivals=_single_swaps(selection, alternatives),
        advice=verdict.caveats + advise(selection, estimates, verdict.left_over),
        notes=_notes(prepared, selection),
        r2=selector.problem.r2(selector.active, weights[active]),
        heldout_r2=statistics.reselected.r2 if statistics.reselected else None,
        heldout_signal_r2=statistics.reselected.signal_r2 if statistics.reselected else None,
        refit_r2=statistics.refitted.r2 if statistics.refitted else None,
        loss=statistics.loss,
        threshold=selector.threshold_scan.threshold,
        threshold_losses=selector.threshold_scan.losses.tolist(),
        condition_number=provenance.finite(statistics.condition_number),
        residuals=residual_table(assembled.system, assembled.forms, target.layers, coefficients),
        candidates=[
            Candidate(name=name, frequency=frequency)
            for name, frequency in zip(target.names, frequencies, strict=True)
        ],
        dropped=_dropped(selection),
        windows=_window_counts(prepared, selection, statistics.by_halves),
        noise=_noise_levels(selection),
        settings=_stored_settings(prepared, selection),
        data=provenance.describe_data(prepared.loaded, [target.lhs, *target.names], target.variables),
        versions=provenance.versions(),
    )


def _with_profile(term: Term, selection: Selection) -> Term:
    """So far a varying coefficient has been the amplitude of a shape. It becomes the profile's mean."""
    column = selection.target.names.index(term.name)
    if column not in selection.shapes:
        return term
    shape = selection.shapes[column]
    unit: str | None
    if shape.along == "latitude":
        unit = "degrees"
        positions = shape.positions * (180 / math.pi)
    elif selection.target.layers.in_pressure:
        unit = "hPa"
        positions = shape.positions / PASCALS_PER_HECTOPASCAL
    else:
        levels = selection.assembled.forms[0].grid.levels
        unit = "m" if levels and levels.unit == "m" else None
        if levels and levels.role == "k":
            unit = "1"
        positions = shape.positions
    profile = Profile(
        axis=shape.along,
        unit=unit,
        at=positions.round(9).tolist(),
        coefficients=(term.coefficient * shape.values).tolist(),
        stderr=[provenance.finite(error) for error in selection.profiles[column].errors],
    )
    mean = selection.mean_shape(term.name)
    return replace(
        term,
        coefficient=term.coefficient * mean,
        stderr=None if term.stderr is None else term.stderr * abs(mean),
        systematic=None if term.systematic is None else term.systematic * abs(mean),
        profile=profile,
    )


def _alternative(coefficients: Coefficients, selection: Selection) -> Alternative:
    terms = []
    for name, coefficient in coefficients.items():
        terms.append({"name": name, "coefficient": coefficient * selection.mean_shape(name)})
    return Alternative(terms=terms)


def _single_swaps(selection: Selection, alternatives: list[Coefficients]) -> list[Rival]:
    """The alternatives that differ from the equation by putting one term in the place of another."""
    ours = set(selection.names)
    rivals = []
    for alternative in alternatives:
        removed = ours - set(alternative)
        added = set(alternative) - ours
        if len(removed) == len(added) == 1:
            rivals.append(Rival(term=removed.pop(), rival=added.pop()))
    return rivals


def _notes(prepared: Prepared, selection: Selection) -> list[str]:
    library = selection.target.library
    assembled = selection.assembled
    trajectory = prepared.data.trajectories[0]
    # The note on model levels is already among the caveats.
    notes = [note for note in trajectory.notes if not note.startswith(ON_MODEL_LEVELS)]
    notes += prepared.data.vocabularies[0].notes
    notes += dict.fromkeys(
        finding for vocabulary in prepared.data.vocabularies for finding in vocabulary.findings
    )
    notes += prepared.damage.notes
    notes += library.notes
    if library.unavailable:
        unavailable = ", ".join(library.unavailable)
        notes.append(f"Left out of the preset, for want of a field or axis: {unavailable}.")
    if trajectory.grid.stacked:
        layers = assembled.layers
        used = ", ".join(f"{label:g}" for label in layers.labels[assembled.system.by_layer > 0])
        where = "in layers centred on" if layers.order else "on the levels"
        notes.append(f"Fitted {where} {used}.")
        if layers.in_pressure and layers.labels.max() > HIGHEST_GROUND and "ps" not in trajectory.readings:
            notes.append("The data hold no surface pressure, so values filled in below ground were kept.")
    inexact = [name for name, candidate in library.candidates.items() if _has_singular_function(candidate)]
    if inexact and assembled.forms[0].noise:
        notes.append(f"The noise correction is exact only to order σ² in: {', '.join(inexact)}.")
    return notes


def _has_singular_function(candidate: Expression) -> bool:
    """Whether a field is inside a function whose Taylor series does not converge everywhere."""
    for atom in candidate.atoms():
        if not isinstance(atom, Applied) or atom.function in ENTIRE:
            continue
        if any(argument.variables() for argument in atom.arguments):
            return True
    return False


def _dropped(selection: Selection) -> list[Dropped]:
    names = selection.target.names
    selector = selection.selector
    reasons = dict(selection.target.library.dropped)
    for column, equals in selector.dependent.items():
        if selector.refine and column in selector.searched:
            continue
        if equals:
            reasons[names[column]] = f"is collinear with {', '.join(names[other] for other in equals)}"
        else:
            reasons[names[column]] = "is zero on these data"
    return [Dropped(name=name, reason=reason) for name, reason in reasons.items()]


def _window_counts(prepared: Prepared, selection: Selection, by_halves: bool) -> WindowCounts:
    system = selection.assembled.system
    possible = len(selection.target.layers) * count_windows(selection.assembled.layouts, gapless=True)
    return WindowCounts(
        used=system.windows,
        dropped=possible - system.windows,
        undefined=system.undefined,
        blocks=len(selection.selector.problem.moments.counts),
        held_out_axis=system.held_out_axis if by_halves else None,
        automatic=[name for name in WindowSizes.options() if getattr(prepared.settings, name) is None],
    )


def _noise_levels(selection: Selection) -> dict[str, float]:
    """The σ that was corrected for in each variable, where it is one number."""
    levels = {}
    for name, noise in selection.assembled.forms[0].noise.items():
        if not noise.spread and name in selection.target.variables:
            levels[name] = noise.sigma
    return levels


def _stored_settings(prepared: Prepared, selection: Selection) -> StoredSettings:
    settings = prepared.settings
    target = selection.target
    # A system brings its own left-hand sides and libraries, so repeating the fit must not name them.
    return provenance.stored_settings(
        None if settings.system else target.lhs,
        settings,
        selection.assembled.layouts[0],
        library=None if settings.system else target.library.preset,
        terms=settings.terms or [],
        timing=prepared.damage.timing or None,
        exclude=settings.exclude or [],
        **vars(prepared.loaded.hints),
    )
