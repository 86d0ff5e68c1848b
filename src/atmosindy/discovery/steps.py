"""`discover`: the steps of a fit, in order."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, overload

from atmosindy.discovery.assembly import assemble
from atmosindy.discovery.constants import find_constants
from atmosindy.discovery.data import Assembled
from atmosindy.discovery.description import describe
from atmosindy.discovery.estimates import estimate_errors
from atmosindy.discovery.faint_noise import without_faint_noise
from atmosindy.discovery.given import building_on, joined, matching, read_given, require_a_match
from atmosindy.discovery.growth import grow
from atmosindy.discovery.guessed_timing import opposite, with_doubt_of_timing
from atmosindy.discovery.preparation import Prepared, prepare, split_by_scale
from atmosindy.discovery.random_forcing import is_randomly_forced, with_drift
from atmosindy.discovery.selection import select
from atmosindy.discovery.verdict import judge
from atmosindy.discovery.wider_fit import fit_wider
from atmosindy.discovery.width_choice import choose_test_functions
from atmosindy.equation.equation import Equation, EquationSystem
from atmosindy.equation.parts import Seconds
from atmosindy.io.loading import Fields
from atmosindy.runtime.threads import one_blas_thread
from atmosindy.settings.fit import FIT_GROUPS, FitSettings
from atmosindy.settings.options import takes
from atmosindy.terms.presets import PRIMITIVE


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
        fields: A dataset, a DataFrame with time as its index, a list of either (separate runs of one
            system), or paths for `open_fields`.
        lhs: The left-hand side, such as "dt(u)". Known terms may join it, to discover only the rest.
            A list of them, a complex field or `system` gives an `EquationSystem`, from one pass.
        **options

    Raises:
        InputError: with the cause and the remedy.
    """
    settings = FitSettings.of({"library": library, "terms": terms, **options})
    equations = fit(fields, lhs, settings)
    if settings.grow:
        equations = grow(equations, lambda grown: fit(fields, lhs, settings, grown))
    if isinstance(lhs, str) and len(equations) == 1:
        return equations[0]
    return EquationSystem(equations)


def fit(
    fields: Fields,
    lhs: str | Sequence[str] | None,
    settings: FitSettings,
    grown: Mapping[str, Sequence[str]] | None = None,
) -> list[Equation]:
    """The method from end to end. The arguments are those of `prepare`."""
    started = time.perf_counter()
    given = read_given(settings.given)
    sides = [lhs] if isinstance(lhs, str) else list(lhs or PRIMITIVE)
    require_a_match(sides, given)
    kept_terms = [
        name for side in sides if (equation := matching(side, given)) for name in equation.coefficients
    ]
    everything = prepare(fields, lhs, settings, grown=grown, kept_terms=kept_terms)
    by_lhs: dict[str, Equation] = {}
    for group in _groups(everything, given):
        prepared = find_constants(without_faint_noise(group))
        prepared_at = time.perf_counter()

        test_functions = choose_test_functions(prepared)
        systems = assemble(prepared, test_functions)
        assembled_at = time.perf_counter()

        equations = conclude(prepared, systems)
        seconds = Seconds(
            setup=prepared_at - started,
            assembly=assembled_at - prepared_at,
            regression=time.perf_counter() - assembled_at,
        )
        by_lhs |= {equation.lhs: replace(equation, seconds=seconds) for equation in equations}
        started = time.perf_counter()
    equations = [by_lhs[target.lhs] for target in everything.targets]
    equations += [matching(equation.lhs, given) or equation for equation in everything.from_theory]

    damage = everything.damage
    if not damage.guessed:
        return equations
    others = fit(fields, lhs, replace(settings, timing=opposite(damage.timing, damage.guessed)), grown)
    guesses = {name: damage.timing[name] for name in damage.guessed}
    return [with_doubt_of_timing(ours, other, guesses) for ours, other in zip(equations, others, strict=True)]


def _groups(prepared: Prepared, given: Sequence[Equation]) -> list[Prepared]:
    """The targets that share a pass over the data. Each that builds on a given equation has its own."""
    if not given:
        return split_by_scale(prepared)
    groups = []
    for target in prepared.targets:
        alone = replace(prepared, targets=[target])
        equation = matching(target.lhs, given)
        groups.append(building_on(alone, equation) if equation else alone)
    return groups


def conclude(prepared: Prepared, systems: Sequence[Assembled]) -> list[Equation]:
    """The steps that follow the pass over the whole record, given the assembled system of each target."""
    selections = select(prepared, systems)
    estimates = [estimate_errors(prepared, selection) for selection in selections]
    wider_fits = fit_wider(prepared, selections, estimates)
    equations = []
    for selection, estimate, wider in zip(selections, estimates, wider_fits, strict=True):
        verdict = judge(prepared, selection, estimate, wider)
        equation = describe(prepared, selection, estimate, wider, verdict)
        if verdict.name != "complete" and is_randomly_forced(prepared, selection.target):
            equation = with_drift(prepared, selection.target, equation)
        if selection.target.given:
            equation = joined(equation, selection.target, prepared.data.reference)
        equations.append(equation)
    return equations
