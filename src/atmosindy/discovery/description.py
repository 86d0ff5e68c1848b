"""Step 7. Gather the terms, the verdict and the record of how they were found in an `Equation`."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from atmosindy.discovery import provenance
from atmosindy.discovery.advice import advise
from atmosindy.discovery.estimates import Estimates
from atmosindy.discovery.observations import notes_on_later_damage
from atmosindy.discovery.preparation import Prepared
from atmosindy.discovery.rows import Assembled
from atmosindy.discovery.selection import Selection
from atmosindy.discovery.targets import Coefficients, Target
from atmosindy.discovery.verdict import Evidence, Verdict
from atmosindy.equation.equation import Equation
from atmosindy.equation.expressions import weighted_term
from atmosindy.equation.parts import (
    Alternative,
    Candidate,
    Dropped,
    Profile,
    Rival,
    Seconds,
    StoredSettings,
    Suggestion,
    Term,
    WindowCounts,
)
from atmosindy.grids.grid import PASCALS_PER_HECTOPASCAL
from atmosindy.grids.model_levels import ON_MODEL_LEVELS
from atmosindy.io.loading import kinds_of_data
from atmosindy.regression.problem import Problem
from atmosindy.regression.residuals import residual_table
from atmosindy.settings.fit import NOISE, PRESET, STANDARD_PRESET, WindowSizes
from atmosindy.terms.algebra import Applied, Expression
from atmosindy.terms.frames import pointwise_r2
from atmosindy.terms.functions import ENTIRE
from atmosindy.terms.redundancy import is_plain_field
from atmosindy.weak.windows import count_windows

# More alternatives than this would not be read.
MOST_ALTERNATIVES = 8
# In hectopascals. Wide plateaus reach up to about this pressure, so any lower level may lie below ground.
HIGHEST_GROUND = 600


@dataclass(frozen=True)
class Judged:
    """One equation's evidence and verdict, with the other equations that the checks turned up."""

    evidence: Evidence
    verdict: Verdict
    alternatives: list[Coefficients]
    suggestions: list[Suggestion]


def describe(
    prepared: Prepared,
    selection: Selection,
    number: int,
    estimates: Estimates,
    judged: Judged,
    seconds: Seconds,
) -> Equation:
    """Return one equation of a law as the user gets it. docs/equation-file.md explains each field."""
    target = selection.law.targets[number]
    assembled = selection.assembled[number]
    selector = selection.selector
    statistics = estimates.statistics
    own = estimates.equations[number]
    verdict = judged.verdict
    data = provenance.describe_data(prepared.loaded, [target.lhs, *target.names], target.variables)

    source = None
    if target.given:
        source = ", ".join(entry["path"] for entry in data.inputs) or data.title or "these data"
    given = [replace(term, share=share) for term, share in zip(target.given, own.given_shares, strict=True)]
    found = [
        replace(
            _with_profile(_with_bias(term, judged.evidence), selection, number),
            firm=verdict.firm[term.name],
            source=source,
        )
        for term in own.terms
    ]
    alternatives = judged.alternatives[:MOST_ALTERNATIVES] if verdict.name == "ambiguous" else []
    depends = selection.model.equations[number].matrix != 0
    frequencies = [statistics.frequencies[row].max(initial=0) for row in depends[: len(target.names)]]
    on_windows = selector.problem
    if selection.forcing:
        on_windows = Problem([each.system for each in selection.assembled], selection.model)
    lhs, rows = on_windows.kept_rows(number)
    residual = rows[-1] - (1 + estimates.undone) * statistics.parameters @ rows[list(selector.active)]
    is_bounded = verdict.name in ("complete", "ambiguous") and not selection.left_over

    return Equation(
        lhs=target.lhs,
        terms=given + found,
        constants=prepared.constants.among([target.lhs, *selection.terms[number]]),
        suggestions=judged.suggestions,
        verdict=verdict.name,
        trustworthy=verdict.trustworthy,
        doubts=verdict.doubts,
        left_over=selection.left_over if given or found else None,
        hidden_limit=judged.evidence.hidden_limit if is_bounded else None,
        alternatives=[_alternative(other, selection, number) for other in alternatives],
        rivals=_single_swaps(selection.terms[number], alternatives),
        advice=judged.evidence.sentences("data") + advise(selection, number, estimates),
        notes=_origins(prepared, selection, number) + _notes(prepared, target, assembled),
        r2=own.r2,
        pointwise_r2=_pointwise_r2(prepared, target, given + found),
        heldout_r2=statistics.reselected.r2 if statistics.reselected else None,
        heldout_signal_r2=statistics.reselected.signal_r2 if statistics.reselected else None,
        refit_r2=statistics.refitted.r2 if statistics.refitted else None,
        loss=statistics.loss,
        threshold=selector.threshold_scan.threshold,
        threshold_losses=selector.threshold_scan.losses.tolist(),
        condition_number=provenance.finite(statistics.condition_number),
        residuals=residual_table(assembled.system, assembled.forms, target.layers, lhs, lhs - residual),
        candidates=[
            Candidate(name=name, frequency=provenance.finite(frequency))
            for name, frequency in zip(target.names, frequencies, strict=True)
        ],
        dropped=_dropped(selection, number),
        windows=_window_counts(prepared, assembled, statistics.by_halves),
        noise={} if selection.forcing else _noise_levels(target, assembled),
        settings=_stored_settings(prepared, target, assembled),
        data=data,
        seconds=seconds,
        versions=provenance.versions(),
    )


def _pointwise_r2(prepared: Prepared, target: Target, terms: list[Term]) -> float | None:
    """A diagnosed field is used point by point, where windows would flatter it. This is on the subsample."""
    if not is_plain_field(target.library.lhs):
        return None
    runs = prepared.subsample.runs
    columns = [
        [*(weighted_term(term, run.vocabulary) for term in terms), run.vocabulary.expand(target.lhs)]
        for run in runs
    ]
    return pointwise_r2([(run.trajectory, own) for run, own in zip(runs, columns, strict=True)])


def _with_bias(term: Term, evidence: Evidence) -> Term:
    """Add to a term's systematic error what the residual could bias, and how far better equations move it."""
    moves = [refit.changes[term.name] for refit in evidence.refits if refit.cause != "sample"]
    # Twice the stated error is to cover each.
    share = max(evidence.biases[term.name], max(moves, default=0) / 2)
    if term.systematic is None:
        return term
    return replace(term, systematic=math.hypot(term.systematic, share * term.coefficient))


def _mean_shape(name: str, selection: Selection, number: int) -> float:
    """The factor that turns the amplitude of a term's shape into its mean coefficient."""
    names = selection.law.targets[number].names
    shape = selection.model.equations[number].shapes.get(names.index(name)) if name in names else None
    return 1.0 if shape is None else float(shape.values.mean())


def _with_profile(term: Term, selection: Selection, number: int) -> Term:
    """So far a varying coefficient has been the amplitude of a shape. It becomes the profile's mean."""
    target = selection.law.targets[number]
    model = selection.model.equations[number]
    column = target.names.index(term.name)
    strata = selection.assembled[number].system.strata
    if column not in model.shapes or strata is None:
        return term
    shape = model.shapes[column]
    unit: str | None
    if strata.along == "latitude":
        unit = "degrees"
        positions = shape.positions * (180 / math.pi)
    elif target.layers.in_pressure:
        unit = "hPa"
        positions = shape.positions / PASCALS_PER_HECTOPASCAL
    else:
        levels = selection.assembled[number].forms[0].grid.levels
        unit = "m" if levels and levels.unit == "m" else None
        if levels and levels.role == "k":
            unit = "1"
        positions = shape.positions
    errors = sum(
        abs(model.matrix[column, parameter]) * each.errors
        for parameter, each in selection.profiles.items()
        if model.matrix[column, parameter]
    )
    profile = Profile(
        axis=strata.along,
        unit=unit,
        at=positions.round(9).tolist(),
        coefficients=(term.coefficient * shape.values).tolist(),
        stderr=[provenance.finite(error) for error in np.asarray(errors)],
    )
    mean = _mean_shape(term.name, selection, number)
    return replace(
        term,
        coefficient=term.coefficient * mean,
        least_squares=None if term.least_squares is None else term.least_squares * mean,
        stderr=None if term.stderr is None else term.stderr * abs(mean),
        systematic=None if term.systematic is None else term.systematic * abs(mean),
        profile=profile,
    )


def _alternative(coefficients: Coefficients, selection: Selection, number: int) -> Alternative:
    terms = []
    for name, coefficient in coefficients.items():
        terms.append({"name": name, "coefficient": coefficient * _mean_shape(name, selection, number)})
    return Alternative(terms=terms)


def _single_swaps(ours: Coefficients, alternatives: list[Coefficients]) -> list[Rival]:
    """The alternatives that differ from the equation by putting one term in the place of another."""
    rivals = []
    for alternative in alternatives:
        removed = ours.keys() - alternative.keys()
        added = alternative.keys() - ours.keys()
        if len(removed) == len(added) == 1:
            rivals.append(Rival(term=removed.pop(), rival=added.pop()))
    return rivals


def _origins(prepared: Prepared, selection: Selection, number: int) -> list[str]:
    """Say which terms came from a given model, and which from a search of the wide dictionary."""
    target = selection.law.targets[number]
    found = selection.terms[number]
    notes = []
    if selection.law.is_vector and number < 2:
        notes.append(
            "The two components were fitted as one vector law, with one coefficient for each pair of terms."
        )
    notes += [
        f"The constraint {each.text} binds, and holds as an equality." for each in selection.law.binding
    ]
    if target.given:
        origins = ", ".join(dict.fromkeys(str(term.source) for term in target.given))
        added = (
            f"Found in these data: {', '.join(found)}." if found else "These data support no further term."
        )
        notes.append(f"Kept from {origins}: {', '.join(term.name for term in target.given)}. {added}")
    if grown := [name for name in found if name in target.library.grown]:
        notes.append(f"Found by a search of the wide dictionary, under a higher penalty: {', '.join(grown)}.")
    elif prepared.settings.grow:
        notes.append("A search of the wide dictionary supported no further term.")
    return notes


def _notes(prepared: Prepared, target: Target, assembled: Assembled) -> list[str]:
    library = target.library
    trajectory = prepared.record.first.trajectory
    # The note on model levels is already among the caveats.
    notes = [note for note in trajectory.notes if not note.startswith(ON_MODEL_LEVELS)]
    notes += prepared.record.first.vocabulary.notes
    notes += dict.fromkeys(finding for run in prepared.record.runs for finding in run.vocabulary.findings)
    notes += prepared.damage.notes + notes_on_later_damage(prepared.record)
    notes += library.notes
    presets = {each.library.preset for each in prepared.targets}
    met = {PRESET: any(presets), STANDARD_PRESET: "standard" in presets, NOISE: prepared.record.noisy}
    facts = kinds_of_data(trajectory) | {need for need, is_met in met.items() if is_met}
    notes += replace(prepared.settings, **vars(prepared.loaded.hints)).without_effect(facts)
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


def _dropped(selection: Selection, number: int) -> list[Dropped]:
    target = selection.law.targets[number]
    selector = selection.selector
    # Each parameter goes by the name of the first term that it gives this equation.
    terms, parameters = selection.model.equations[number].matrix.nonzero()
    names = {
        int(parameter): target.names[term]
        for term, parameter in zip(terms[::-1], parameters[::-1], strict=True)
    }
    reasons = dict(target.library.dropped)
    for column, equals in selector.dependent.items():
        if column not in names or (selector.refine and column in selector.searched):
            continue
        if equals:
            reasons[names[column]] = (
                f"is collinear with {', '.join(names[other] for other in equals if other in names)}"
            )
        else:
            reasons[names[column]] = "is zero on these data"
    return [Dropped(name=name, reason=reason) for name, reason in reasons.items()]


def _window_counts(prepared: Prepared, assembled: Assembled, by_halves: bool) -> WindowCounts:
    system = assembled.system
    possible = len(assembled.layers) * count_windows(assembled.layouts, gapless=True)
    return WindowCounts(
        used=system.windows,
        dropped=possible - system.windows,
        undefined=system.undefined,
        blocks=len({group.block for group in system.factors}),
        held_out_axis=system.held_out_axis if by_halves else None,
        automatic=[name for name in WindowSizes.options() if getattr(prepared.settings, name) is None],
    )


def _noise_levels(target: Target, assembled: Assembled) -> dict[str, float]:
    """The σ that was corrected for in each variable, where it is one number."""
    noises = assembled.forms[0].noise.items()
    return {name: noise.sigma for name, noise in noises if not noise.spread and name in target.variables}


def _stored_settings(prepared: Prepared, target: Target, assembled: Assembled) -> StoredSettings:
    settings = prepared.settings
    # A system brings its own left-hand sides and libraries, so repeating the fit must not name them.
    return provenance.stored_settings(
        None if settings.system else target.lhs,
        settings,
        assembled.layouts[0],
        library=None if settings.system else target.library.preset,
        terms=settings.terms or [],
        timing=prepared.damage.timing or None,
        exclude=settings.exclude or [],
        **vars(prepared.loaded.hints),
    )
