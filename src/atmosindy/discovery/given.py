"""Build on a model that is given: keep its terms, and find only what they lack.

The given terms join the left-hand side, b′ = b − Σ wⱼ gⱼ, so their coefficients cannot move. Every share is
still taken of b. Otherwise a model that is already whole would leave only the errors of the grid, and those
would pass for a signal.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from atmosindy.discovery.preparation import Prepared, Target
from atmosindy.equation.equation import Equation, equations_in
from atmosindy.equation.expressions import weighted_term, with_values_of_constants
from atmosindy.equation.parts import StoredSettings, Suggestion
from atmosindy.equation.reading import from_content, load_equation
from atmosindy.regression.beam_search import ROUNDING
from atmosindy.regression.problem import Problem
from atmosindy.runtime.errors import InputError, setting
from atmosindy.terms.algebra import Expression
from atmosindy.terms.redundancy import are_proportional
from atmosindy.terms.syntax import parse
from atmosindy.terms.vocabulary import Vocabulary
from atmosindy.weak.form import ColumnSet

# The name under which the given right-hand side stands in a left-hand side.
GIVEN = "given_terms"


def read_given(given: Any) -> list[Equation]:
    """Return the equations of the `given` setting, each term marked with where it came from."""
    if given is None:
        return []
    if isinstance(given, str):
        label, model = given, load_equation(given)
    else:
        label, model = "the given model", from_content(given, "the given model")
    equations = []
    for equation in map(with_values_of_constants, equations_in(model)):
        terms = [replace(term, given=True, source=term.source or label) for term in equation.terms]
        equations.append(replace(equation, terms=terms, constants={}))
    return equations


def matching(lhs: str, given: Sequence[Equation]) -> Equation | None:
    """Return the one of the `given` equations that has this `lhs`, if any has."""
    return next((equation for equation in given if parse(equation.lhs) == parse(lhs)), None)


def require_a_match(sides: Sequence[str], given: Sequence[Equation]) -> None:
    """Refuse `given` equations of which none is for any of the left-hand `sides`."""
    if given and not any(matching(lhs, given) for lhs in sides):
        raise InputError(
            f"{setting('given')} has equations for {', '.join(equation.lhs for equation in given)}, but "
            f"none for {', '.join(sides)}. Give one of those as {setting('lhs')}."
        )


def building_on(prepared: Prepared, given: Equation) -> Prepared:
    """Return a fit of one target, with the `given` terms moved from its library to its left-hand side."""
    (target,) = prepared.targets
    vocabularies = []
    for vocabulary in prepared.data.vocabularies:
        own = vocabulary.with_constants(vocabulary.constants)
        own.notes, own.findings = vocabulary.notes, vocabulary.findings
        own.definitions = {GIVEN: sum((weighted_term(term, own) for term in given.terms), Expression())}
        vocabularies.append(own)
    of_subsample = [
        vocabularies[prepared.data.vocabularies.index(old)] for old in prepared.subsample.vocabularies
    ]
    subsample = replace(prepared.subsample, vocabularies=of_subsample)

    kept = [vocabularies[0].expand(term.name) for term in given.terms]
    candidates = {
        name: candidate
        for name, candidate in target.library.candidates.items()
        if not any(are_proportional(candidate, term) for term in kept)
    }
    if not candidates:
        raise InputError(
            f"Every candidate is in the given model already. Add others with {setting('terms')}."
        )
    lhs = f"{target.lhs} - {GIVEN}"
    library = replace(target.library, lhs=vocabularies[0].expand(lhs), candidates=candidates)
    if not library.lhs.variables():
        raise InputError(f"The given terms only repeat {target.lhs}, so they leave nothing to find.")

    def both_sides(vocabulary: Vocabulary) -> list[ColumnSet]:
        return [ColumnSet([vocabulary.expand(target.lhs), vocabulary.expand(lhs)], target.layers)]

    (assembled,) = subsample.assemble(both_sides, subsample.layouts_like(prepared.first_guess[0]), False)
    reference = 1.0
    if assembled.system.windows:
        whole, remainder = Problem(assembled.system, range(2)).norms
        # A column that vanishes has an infinite norm. A steady record has no tendency to take shares of.
        if not math.isfinite(remainder):
            reference = ROUNDING**-4
        elif math.isfinite(whole):
            reference = max((whole / remainder) ** 2, 1.0)
    return replace(
        prepared,
        targets=[replace(target, lhs=lhs, library=library, given=given)],
        data=replace(prepared.data, vocabularies=vocabularies, reference=reference),
        subsample=replace(subsample, reference=reference),
    )


def joined(found: Equation, target: Target, reference: float) -> Equation:
    """Return the given terms of a `target` and then those that were `found`, as one equation.

    Its scores become those of the whole left-hand side, whose square is `reference` times the remainder's.
    """
    assert target.given is not None
    lhs = target.lhs.removesuffix(f" - {GIVEN}")
    source = ", ".join(entry["path"] for entry in found.data.inputs) or found.data.title or "these data"
    added = [replace(term, source=source) for term in found.terms]
    kept = ", ".join(target.given.coefficients)
    origins = ", ".join(dict.fromkeys(str(term.source) for term in target.given.terms))
    note = f"Kept from {origins}: {kept}. These data support no further term."
    if added:
        note = f"Kept from {origins}: {kept}. Found in these data: {', '.join(found.coefficients)}."
    notes = [note, *found.notes]

    # A given term cannot be added again. If the data ask for one, they dispute its coefficient.
    suggestions: list[Suggestion] = []
    disputed: list[Suggestion] = []
    for suggestion in found.suggestions:
        is_given = any(name in target.given.coefficients for name in suggestion.add)
        (disputed if is_given else suggestions).append(suggestion)
    doubts = list(found.doubts)
    if disputed:
        doubts.append(
            f"other coefficients for the given terms would explain {disputed[0].explains:.0%} of what is left"
        )
    scores: dict[str, Any] = {}
    for name in ("r2", "heldout_r2", "heldout_signal_r2", "refit_r2"):
        score = getattr(found, name)
        if score is not None:
            scores[name] = 1.0 if reference >= ROUNDING**-4 else 1 - (1 - score) / reference
    return replace(
        found,
        **scores,
        lhs=lhs,
        terms=[*target.given.terms, *added],
        notes=notes,
        doubts=doubts,
        suggestions=suggestions,
        settings=StoredSettings(**{**found.settings, "lhs": found.settings.lhs and lhs}),
        trustworthy=found.trustworthy and not disputed,
    )
