"""From chosen terms to an `Equation`: its verdict, its errors, and the record of how it was made."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from atmosindy.discovery import provenance
from atmosindy.discovery.data import Assembled, constant_patches
from atmosindy.discovery.discretisation import Audit, over_signal
from atmosindy.discovery.preparation import Prepared, Sought
from atmosindy.discovery.verdict import Rivals, judge_fit, locate_residual, sampling_advice, systematic_error
from atmosindy.equation.equation import Equation
from atmosindy.equation.parts import Alternative, Candidate, Dropped, Profile, Rival, Term, WindowCounts
from atmosindy.grids.model_levels import ON_MODEL_LEVELS
from atmosindy.regression.fitting import Fit, Selector, describe_fit
from atmosindy.regression.moments import Residual
from atmosindy.regression.profiles import Varying
from atmosindy.regression.residuals import residual_table
from atmosindy.runtime.errors import setting
from atmosindy.settings.fit import WindowSizes
from atmosindy.terms.algebra import Applied
from atmosindy.terms.functions import ENTIRE
from atmosindy.terms.units import coefficient_unit
from atmosindy.weak.form import Shape
from atmosindy.weak.windows import count_windows

MOST_ALTERNATIVES = 8


@dataclass
class Choice:
    """The terms chosen for one equation. `profiles` and their unit `shapes` are by candidate."""

    sought: Sought
    assembled: Assembled
    selector: Selector
    profiles: dict[int, Varying] = field(default_factory=dict)
    shapes: dict[int, Shape] = field(default_factory=dict)
    audit: Audit = field(default_factory=Audit)

    def mean_shape(self, name: str) -> float:
        shape = self.shapes.get(self.sought.names.index(name))
        return float(shape.values.mean()) if shape else 1.0


def judge(prepared: Prepared, choice: Choice) -> Equation:
    """Say how far the fit can be trusted, and record how it was made."""
    sought, problem, survey, names = (
        choice.sought,
        choice.selector.problem,
        prepared.survey,
        choice.sought.names,
    )
    fit = describe_fit(choice.selector, prepared.settings, names.index("1") if "1" in names else None)
    found = choice.audit if sought.refine else replace(choice.audit, shift={})
    own = {names[column] for column in fit.support}
    others = [{names[column]: value for column, value in one.items()} for one in fit.alternatives]
    others = [one for one in others if not sought.library.respells(own, one)]
    residuals = list(found.residuals)
    if survey.corrects_noise or not survey.noisy:
        residual = problem.moments.residual(fit.support, problem.weights(fit.support))
        residuals.insert(0, over_signal(problem.moments, residual))
    terms = [_term(prepared, sought, fit, found, residuals, place) for place in range(len(fit.support))]
    caveats = constant_patches(prepared.pilot.trajectories[0], sought.variables)
    caveats += survey.trajectories[0].caveats(sought.variables)
    if choice.assembled.system.noise_at_most:
        caveats.append(
            "Correlated noise cannot be told from a missing term, so its σ is only a bound. Give it with "
            f"{setting('noise')}."
        )
    judgement = judge_fit(fit, terms, residuals, found, others, caveats)
    advice = caveats
    if found.assembled and judgement.left_over:
        advice += locate_residual(found, terms, sought.variables) + sampling_advice(
            found, terms, judgement.left_over
        )
    weights = np.zeros(len(names))
    weights[list(fit.support)] = [term.coefficient for term in terms]
    return Equation(
        lhs=sought.lhs,
        terms=[_with_profile(term, choice) for term in terms],
        verdict=judgement.verdict,
        trustworthy=judgement.verdict in ("complete", "approximate"),
        doubts=judgement.doubts,
        left_over=judgement.left_over,
        hidden_limit=judgement.limit,
        advice=advice,
        r2=problem.r2(fit.support, (weights / np.maximum(problem.to_units, 1e-300))[list(fit.support)]),
        residuals=residual_table(choice.assembled.system, choice.assembled.forms, sought.layers, weights),
        notes=_notes(prepared, choice),
        **_rivals(choice, own, judgement.alternatives[:MOST_ALTERNATIVES]),
        **_scores(sought, fit),
        **_making(prepared, choice, fit),
    )


def _term(
    prepared: Prepared, sought: Sought, fit: Fit, found: Audit, residuals: Sequence[Residual], place: int
) -> Term:
    column = fit.support[place]
    name = sought.names[column]
    shift = found.shift.get(name, 0.0)
    return Term(
        name,
        float(fit.coefficients[place]) + shift,
        provenance.finite(fit.errors[place]),
        provenance.finite(fit.frequencies[column]),
        float(fit.shares[place]),
        coefficient_unit(sought.lhs, name, prepared.survey.vocabularies[0]),
        sought.library.candidates[name].uses_stencil(),
        systematic_error(fit.coefficients[place], found.drift[name], shift, residuals[0])
        if name in found.drift
        else None,
    )


def _with_profile(term: Term, choice: Choice) -> Term:
    """So far its coefficient has been the amplitude of a shape. It becomes the profile's mean."""
    column = choice.sought.names.index(term.name)
    if column not in choice.shapes:
        return term
    (along, positions, shape), mean = choice.shapes[column], choice.mean_shape(term.name)
    scale, unit = (0.01, "hPa") if choice.sought.layers.in_pressure else (1, None)
    scale, unit = (180 / np.pi, "degrees") if along == "latitude" else (scale, unit)
    profile = Profile(
        axis=along,
        unit=unit,
        at=(scale * positions).round(9).tolist(),
        coefficients=(term.coefficient * shape).tolist(),
        stderr=list(map(provenance.finite, choice.profiles[column].errors)),
    )
    stderr, systematic = (error and error * abs(mean) for error in (term.stderr, term.systematic))
    return replace(
        term, coefficient=term.coefficient * mean, stderr=stderr, systematic=systematic, profile=profile
    )


def _rivals(choice: Choice, own: set[str], others: Rivals) -> dict[str, Any]:
    return {
        "alternatives": [
            Alternative(
                terms=[{"name": name, "coefficient": w * choice.mean_shape(name)} for name, w in one.items()]
            )
            for one in others
        ],
        "rivals": [
            Rival(term=min(own - set(one)), rival=min(set(one) - own))
            for one in others
            if len(own - set(one)) == len(set(one) - own) == 1
        ],
    }


def _notes(prepared: Prepared, choice: Choice) -> list[str]:
    library, assembled, grid = choice.sought.library, choice.assembled, prepared.loaded.trajectories[0].grid
    notes = [
        *(one for one in prepared.loaded.trajectories[0].notes if not one.startswith(ON_MODEL_LEVELS)),
        *prepared.survey.vocabularies[0].notes,
    ]
    if library.unavailable:
        notes.append(
            f"Left out of the preset, for want of a field or axis: {', '.join(library.unavailable)}."
        )
    if grid.stacked:
        layers = assembled.layers
        used = ", ".join(f"{label:g}" for label in layers.labels[assembled.system.by_layer > 0])
        notes.append(f"Fitted {'in layers centred on' if layers.order else 'on the levels'} {used}.")
        if (
            layers.in_pressure
            and layers.labels.max() > 600
            and "ps" not in prepared.loaded.trajectories[0].readings
        ):
            notes.append("The data hold no surface pressure, so values filled in below ground were kept.")
    inexact = [
        name
        for name, one in library.candidates.items()
        if any(
            isinstance(a, Applied) and a.function not in ENTIRE and any(e.variables() for e in a.arguments)
            for a in one.atoms()
        )
    ]
    if inexact and assembled.forms[0].noise:
        notes.append(f"The noise correction is exact only to order σ² in: {', '.join(inexact)}.")
    return notes


def _scores(sought: Sought, fit: Fit) -> dict[str, Any]:
    names = sought.names
    dropped = sought.library.dropped | {
        names[column]: f"is collinear with {', '.join(names[c] for c in partners)}"
        if partners
        else "is zero on these data"
        for column, partners in fit.dropped.items()
    }
    return {
        "heldout_r2": fit.heldout_r2,
        "heldout_signal_r2": fit.heldout_signal_r2,
        "refit_r2": fit.refit_r2,
        "loss": fit.loss,
        "threshold": fit.scan.threshold,
        "threshold_losses": fit.scan.losses.tolist(),
        "condition_number": provenance.finite(fit.condition),
        "candidates": [
            Candidate(name=name, frequency=provenance.finite(frequency))
            for name, frequency in zip(names, fit.frequencies, strict=True)
        ],
        "dropped": [Dropped(name=name, reason=reason) for name, reason in dropped.items()],
    }


def _making(prepared: Prepared, choice: Choice, fit: Fit) -> dict[str, Any]:
    settings, sought, assembled, system = (
        prepared.settings,
        choice.sought,
        choice.assembled,
        choice.assembled.system,
    )
    chosen = {
        "library": None if settings.system else sought.library.preset,
        "terms": settings.terms or [],
        "exclude": settings.exclude or [],
    }
    lhs = None if settings.system else sought.lhs
    return {
        "windows": WindowCounts(
            used=system.windows,
            dropped=len(sought.layers) * count_windows(assembled.layouts, gapless=True) - system.windows,
            undefined=system.undefined,
            blocks=len(choice.selector.problem.moments.counts),
            held_out_axis=system.held_out_axis if fit.by_halves else None,
            automatic=[name for name in WindowSizes.options() if getattr(settings, name) is None],
        ),
        "noise": {
            name: one.sigma
            for name, one in assembled.forms[0].noise.items()
            if not one.spread and name in sought.variables
        },
        "settings": provenance.stored_settings(
            lhs, settings, assembled.layouts[0], **chosen, **vars(prepared.loaded.hints)
        ),
        "data": provenance.describe_data(prepared.loaded, [sought.lhs, *sought.names], sought.variables),
        "versions": provenance.versions(),
    }
