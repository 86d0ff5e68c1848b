"""Step 6. Gather what every check has shown of an equation, in the two forms that the judge takes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from atmosindy.discovery.estimates import Estimates
from atmosindy.discovery.observations import with_other_timing
from atmosindy.discovery.preparation import Prepared
from atmosindy.discovery.selection import Selection
from atmosindy.discovery.targets import Coefficients, Target
from atmosindy.discovery.ties import rejected
from atmosindy.discovery.verdict import TOLERANCE, Caveat, Evidence, Refit
from atmosindy.discovery.wider_fit import WiderFit
from atmosindy.equation.parts import Term
from atmosindy.grids.plausibility import constant_patch
from atmosindy.regression.selector import Selector
from atmosindy.runtime.errors import setting

# A guessed timing matters if it moves a coefficient by more than this share, and than its standard error.
LARGEST_CHANGE_BY_TIMING = 0.01


def find_alternatives(selection: Selection) -> list[list[Coefficients]]:
    """The other laws that fit as well, each by equation, less those that only spell this one differently."""
    law = selection.law
    selector = selection.selector
    ours = set(selector.active)
    alternatives = []
    for active in selector.alternatives():
        theirs = law.terms(selector.problem, active)
        by_equation = zip(law.targets, selection.terms, theirs, strict=True)
        respells = all(
            own.keys() == other.keys() or target.library.respells(own, other)
            for target, own, other in by_equation
        )
        # An equation that is admittedly incomplete is not rivalled by a little more or less of itself.
        is_nested = set(active) > ours or set(active) < ours
        if not respells and not law.most_violated(theirs) and not (selection.left_over and is_nested):
            alternatives.append(theirs)
    return alternatives


def find_on_narrower_windows(selection: Selection, fits: Sequence[Selector]) -> list[list[Coefficients]]:
    """The larger laws that narrower windows select, if their further terms move a coefficient of this one.

    A law holds under every test function. Wide ones blur a field until a stand-in passes for two terms, and
    they leave too few independent windows for the residual to show it.

    Args:
        selection: The law's selected terms.
        fits: The selection on each narrower width.
    """
    if selection.left_over or selection.forcing or selection.law.binding:
        return []
    larger = {}
    for selector in fits:
        if set(selector.active) > set(selection.selector.active):
            theirs = selection.law.terms(selector.problem, selector.active)
            changes = [_changes(own, other) for own, other in zip(selection.terms, theirs, strict=True)]
            if any(change > TOLERANCE for each in changes for change in each.values()):
                larger[selector.active] = theirs
    return [theirs for theirs in larger.values() if not selection.law.most_violated(theirs)]


def gather_evidence(
    prepared: Prepared,
    selection: Selection,
    number: int,
    estimates: Estimates,
    wider: WiderFit,
    alternatives: list[Coefficients],
) -> Evidence:
    """Return the evidence on one equation of a law.

    Args:
        prepared: The data.
        selection: The law's selected terms.
        number: The equation's position in the law.
        estimates: The coefficients, with their errors and residuals.
        wider: What the wide dictionary made of the equation.
        alternatives: The equations from its own library that fit as well.
    """
    target = selection.law.targets[number]
    ours = selection.terms[number]
    terms = estimates.equations[number].terms
    errors = {term.name: math.hypot(term.stderr or 0, term.systematic or 0) for term in terms}
    # A term that was found in time means has had its own test there. What is left over averages out in them,
    # and they do not depend on the size of the windows.
    names = target.names
    depends = selection.model.equations[number].matrix[:, list(selection.selector.active)] != 0
    is_steady = np.isin(selection.selector.active, selection.steady)
    errors |= {
        term.name: term.stderr or 0 for term in terms if is_steady[depends[names.index(term.name)]].any()
    }
    refits = [Refit("sample", {name: errors[name] / max(abs(ours[name]), 1e-300) for name in ours})]
    doubt = "other equations describe these data as well"
    refits += [Refit("rival", _changes(ours, other), doubt) for other in alternatives]
    refits += [
        Refit("dictionary", dict.fromkeys(ours, 1.0) | _changes(wider.ours, other)) for other in wider.better
    ]
    refits += [
        Refit("rival", dict.fromkeys(ours, 1.0), doubt)
        for doubt in _open_questions(prepared, target, ours, wider)
    ]
    refits += [
        Refit("rival", dict.fromkeys(ours, 1.0) | _changes(wider.ours, other), doubt)
        for other in wider.simpler
    ]
    if selection.left_over and (series := _in_a_series(target, ours)):
        refits.append(Refit("dictionary", {name: float(name in series) for name in ours}))
    if prepared.damage.guessed:
        refits += _with_other_timing(prepared, selection, number, errors)

    caveats = [Caveat("data", sentence) for sentence in _flaws_of_the_data(prepared, selection, target, ours)]
    held_out = estimates.statistics.refitted
    if held_out is None:
        remedy = f"lower {setting('support')} or {setting('stride')}"
        caveats.append(Caveat("failure", f"there are too few windows to test it on held-out data ({remedy})"))
    if selection.law.constraints and not selection.forcing:
        caveats += [
            Caveat("dispute", each) for each in rejected(selection.law, selection.assembled, selection.terms)
        ]
    is_too_coarse = bool(target.given) and selection.unresolved_share == 1
    if is_too_coarse:
        sentence = (
            "These data are too coarse to test the given terms, so the added ones are judged by themselves."
        )
        caveats.insert(0, Caveat("data", sentence))
        if untested := [term.name for term in target.given if not term.firm]:
            caveats.append(
                Caveat("dispute", f"no data have shown the given {', '.join(untested)} to be firm")
            )
    else:
        caveats += [
            Caveat("dispute", _dispute(term, wider)) for term in target.given if term.name in wider.disputed
        ]

    unique = np.where(
        is_steady, np.inf, estimates.unique_shares * (wider.was_made or not selection.left_over)
    )
    by_parameter = np.where(is_steady, 0, estimates.biases)
    biases = {name: float(by_parameter[depends[names.index(name)]].max(initial=0)) for name in ours}
    if selection.left_over:
        # The refits show what the suggestions would move. The rest of the residual can only be bounded.
        named = max((suggestion.explains for suggestion in wider.suggestions), default=0.0)
        unnamed = math.sqrt(max(1 - named, 0))
        refits.append(Refit("dictionary", {name: unnamed * bias for name, bias in biases.items()}))
    explained = 1 - held_out.unexplained(centred="1" in ours) if held_out else 0.0
    return Evidence(
        shares={term.name: term.share or 0.0 for term in terms},
        unique_shares={name: float(unique[depends[names.index(name)]].min(initial=np.inf)) for name in ours},
        biases=biases,
        explained=None if is_too_coarse else explained,
        left_over=selection.left_over,
        hidden_limit=None if selection.forcing else selection.hidden_limit,
        refits=refits,
        caveats=caveats,
        has_given_terms=bool(target.given),
    )


def _changes(ours: Coefficients, other: Coefficients) -> dict[str, float]:
    """The relative change of each of our coefficients in another equation."""
    return {name: abs(other.get(name, 0.0) - value) / max(abs(value), 1e-300) for name, value in ours.items()}


def _dispute(term: Term, wider: WiderFit) -> str:
    wanted = term.coefficient + wider.disputed[term.name]
    return (
        f"the data dispute the given {term.name}, and put it at {wanted:.3g} in place of "
        f"{term.coefficient:.3g}"
    )


def _in_a_series(target: Target, ours: Coefficients) -> list[str]:
    """The powers or functions of the same fields, if they are enough to imitate any function."""
    candidates = target.library.candidates
    pointwise = {name: set(candidates[name].variables()) for name in ours if not candidates[name].order()}
    series = []
    for variables in pointwise.values():
        members = [name for name, own in pointwise.items() if own <= variables]
        if sum(candidates[name].degree() > 1 for name in members) >= 2:
            series += members
    return series


def _open_questions(prepared: Prepared, target: Target, ours: Coefficients, wider: WiderFit) -> Iterator[str]:
    """Rivals that could replace every term: the laws of a lone wave, and other values of a constant."""
    if wider.is_one_wave:
        yield (
            "the data are one travelling wave, which many equations share (add a run with another amplitude "
            "or shape)"
        )
    rivals = prepared.constants.rivals
    for name in prepared.constants.among([target.lhs, *ours]).keys() & rivals.keys():
        yield (
            f"{name} = {rivals[name]:.3g} fits as well, with other coefficients (if you can rule that out, "
            f"narrow the range in {setting('constants')})"
        )


def _with_other_timing(
    prepared: Prepared, selection: Selection, number: int, errors: Mapping[str, float]
) -> list[Refit]:
    """Fit the subsample with each guessed timing and with its opposite. They are rivals if they disagree."""
    law = selection.law
    layout = selection.assembled[0].layouts[0]
    fits = []
    for rows in (prepared.subsample, with_other_timing(prepared.observed, prepared.damage)):
        systems = rows.assemble(law.columns, layout)
        if not law.can_be_fitted(systems):
            return []
        selector = law.selector(systems, selection.model)
        selector = selector.above_discretisation_error(selection.selector.objective.discretisation_error)
        fits.append(law.terms(selector.problem, selector.active)[number])
    guessed, other = fits
    agrees = guessed.keys() == other.keys() and all(
        math.isclose(value, other[name], rel_tol=LARGEST_CHANGE_BY_TIMING, abs_tol=errors.get(name, 0))
        for name, value in guessed.items()
    )
    if agrees:
        return []
    guesses = {name: prepared.damage.timing[name] for name in prepared.damage.guessed}
    doubt = (
        f"the answer hangs on the timing of {', '.join(guesses)}, which was guessed (state it, as in "
        f"{setting('timing', guesses)})"
    )
    return [Refit("rival", _changes(selection.terms[number], other), doubt)]


def _flaws_of_the_data(
    prepared: Prepared, selection: Selection, target: Target, ours: Coefficients
) -> Iterator[str]:
    """What is known about an equation's variables that rules out calling it complete."""
    if selection.forcing:
        where = " of the mean over a window" if len(prepared.record.grid.axes) > 1 else ""
        yield f"This is the drift. The rest is random forcing, σ dW, with σ = {selection.forcing:.3g}{where}."
    for variable in target.variables:
        if caveat := constant_patch(prepared.subsample.first.trajectory, variable):
            yield caveat
    # A mean whose step is known has been brought to instants.
    untimed = [name for name in target.variables if name not in prepared.damage.timing]
    yield from prepared.record.first.trajectory.caveats(untimed)
    for name, constant in prepared.constants.among([target.lhs, *ours]).items():
        if constant.value in (prepared.settings.constants or {})[name]:
            yield f"The constant {name} is at an end of its range. Widen that in {setting('constants')}."
    if selection.selector.problem.systems[0].noise_at_most:
        yield (
            "Correlated noise cannot be told from a missing term, so its σ is only a bound. Give it with "
            f"{setting('noise')}."
        )
