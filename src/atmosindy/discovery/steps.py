"""`discover`: the steps of a fit, in order."""

from __future__ import annotations

import operator
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib import import_module
from typing import Any, overload

from atmosindy.discovery.constants import find_constants
from atmosindy.discovery.description import Judged, describe
from atmosindy.discovery.estimates import estimate_errors
from atmosindy.discovery.evidence import find_alternatives, find_on_narrower_windows, gather_evidence
from atmosindy.discovery.faint_noise import without_faint_noise
from atmosindy.discovery.growth import grow
from atmosindy.discovery.preparation import Prepared, prepare, split_by_scale
from atmosindy.discovery.random_forcing import allowing_for_forcing
from atmosindy.discovery.rows import Assembled
from atmosindy.discovery.selection import select
from atmosindy.discovery.verdict import judge
from atmosindy.discovery.wider_fit import fit_wider
from atmosindy.discovery.width_choice import ChosenWindows, assemble_record, choose_test_functions
from atmosindy.equation.equation import Equation, EquationSystem
from atmosindy.equation.parts import Seconds
from atmosindy.io.loading import Fields
from atmosindy.runtime.errors import InputError, setting
from atmosindy.runtime.threads import one_blas_thread, thread_map
from atmosindy.settings.fit import FIT_GROUPS, FitSettings
from atmosindy.settings.options import takes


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
    if settings.closure:
        if lhs or settings.system:
            raise InputError(f"{setting('closure')} has its own left-hand side. Leave out any other.")
        closure: Equation = import_module("atmosindy.closure.fitting").find_closure(fields, settings)
        return closure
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
    everything = prepare(fields, lhs, settings, grown=grown)
    by_lhs: dict[str, Equation] = {}
    for group in split_by_scale(everything):
        prepared = find_constants(without_faint_noise(group))
        prepared_at = time.perf_counter()
        windows = choose_test_functions(prepared)
        systems = assemble_record(prepared, windows.layout)
        seconds = Seconds(setup=prepared_at - started, assembly=time.perf_counter() - prepared_at)
        by_lhs |= {equation.lhs: equation for equation in conclude(prepared, windows, systems, seconds)}
        started = time.perf_counter()
    return [by_lhs[side] for side in everything.sides] + everything.from_theory


def conclude(
    prepared: Prepared, windows: ChosenWindows, systems: Sequence[Assembled], seconds: Seconds
) -> list[Equation]:
    """The steps that follow the pass over the whole record.

    Args:
        prepared: The data and the laws.
        windows: The test functions.
        systems: The assembled system of each equation.
        seconds: The time that the earlier steps took.
    """
    started = time.perf_counter()
    selections = [allowing_for_forcing(prepared, each) for each in select(prepared, windows, systems)]
    # Resampling is mostly Python and the wider fit mostly arithmetic, so the two overlap well.
    tasks: list[Callable[[], Any]] = [partial(fit_wider, prepared, selections)]
    tasks += [partial(estimate_errors, prepared, selection) for selection in selections]
    with thread_map(prepared.settings.threads) as run:
        wider_fits, *estimates = run(operator.call, tasks)
    equations = []
    by_law = zip(selections, estimates, wider_fits, windows.narrower_fits, strict=True)
    for selection, estimate, wider_by_equation, narrower_fits in by_law:
        other_laws = find_alternatives(selection) + find_on_narrower_windows(selection, narrower_fits)
        for number, wider in enumerate(wider_by_equation):
            alternatives = [other[number] for other in other_laws]
            evidence = gather_evidence(prepared, selection, number, estimate, wider, alternatives)
            taken = Seconds(**seconds, regression=time.perf_counter() - started)
            findings = Judged(evidence, judge(evidence), wider.simpler + alternatives, wider.suggestions)
            equations.append(describe(prepared, selection, number, estimate, findings, taken))
    return equations
