"""Vary each constant of the selection and the verdict, and count what that changes in the trials.

    python -m atmosindy.experiments.trials.sensitivity results/sensitivity.md

The equations that are set aside take no part. The test functions are chosen once for each trial, with the
constants as they stand, so that one thing changes at a time.
"""

from __future__ import annotations

import pkgutil
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

import xarray as xr

from atmosindy.discovery import data
from atmosindy.discovery.assembly import assemble
from atmosindy.discovery.preparation import prepare
from atmosindy.discovery.steps import conclude
from atmosindy.discovery.width_choice import choose_test_functions
from atmosindy.equation import Equation
from atmosindy.experiments.trials.equations import EQUATIONS, solve
from atmosindy.experiments.trials.fits import Trial, trials_of
from atmosindy.report.table import Table, save_table
from atmosindy.runtime.progress import track
from atmosindy.runtime.threads import one_blas_thread
from atmosindy.settings.fit import FitSettings
from atmosindy.weak import assembly
from atmosindy.weak.form import WeakForm

# The values that are tried for each constant. Where there is one, the first turns its rule off.
VARIANTS: dict[str, tuple[float, ...]] = {
    "regression.best_subset:CHANCE": (6, 24),
    "regression.best_subset:UNEXPLAINED_SHARE": (0, 0.5),
    "regression.best_subset:DISCRETISATION_ALLOWANCE": (0, 6),
    "regression.best_subset:ALTERNATIVE_MARGIN": (0.6, 2.4),
    "regression.best_subset:LARGER_SET_MARGIN": (0,),
    "regression.best_subset:TIE": (1e-6,),
    "regression.moments:NOISE_VARIANCE_ERROR": (0,),
    "regression.moments:SIGNIFICANT": (2, 4),
    "discovery.selection:MOST_RESELECTIONS": (0, 1),
    "discovery.selection:MINOR_GAIN": (0, 1),
    "discovery.selection:LARGEST_ERROR": (1 / 6, 2 / 3),
    "discovery.discretisation_error:LARGEST_GRID_ERROR": (0.015, 0.06),
    "discovery.verdict:LEAST_EXPLAINED": (0.33, 0.83),
    "discovery.verdict:MAJOR_SHARE": (0,),
    "discovery.verdict:LARGEST_HIDDEN": (1, 0.075),
    "discovery.verdict:LEAST_RESELECTED": (-1e300,),
    "discovery.verdict:SURE_REFIT": (2,),
}
_COUNTS = ("changed", "trusted", "trusted with a spurious term", "exact and complete")

Variant = (
    tuple[str, float] | None
)  # A constant with its other value, or None for the constants as they stand.


def study() -> Table:
    """Tabulate, for each variant, how many fits change their terms or verdict, and how many are right."""
    variants: list[Variant] = [None]
    variants += [(address, value) for address, values in VARIANTS.items() for value in values]
    counts: dict[Variant, Counter[str]] = {variant: Counter() for variant in variants}
    names = [name for name, known in EQUATIONS.items() if not known.set_aside]
    fits = 0
    for name in track(names, len(names), "Varying the constants"):
        clean = solve(name)
        for trial in trials_of(name):
            if (
                trial.library == "large" or trial.damage
            ):  # These cost most, and ask the same of the constants.
                continue
            fits += 1
            equations = _fit_variants(trial, clean, variants)
            for variant, equation in zip(variants, equations, strict=True):
                counts[variant].update(_marks(equation, equations[0], set(EQUATIONS[name].truth)))

    rows = []
    for variant, count in counts.items():
        label = ["as they stand", "", ""]
        if variant:
            address, value = variant
            label = [address.partition(":")[2], f"{_value_of(address):.3g}", f"{value:.3g}"]
        rows.append([*label, *(str(count[key]) for key in _COUNTS)])
    return Table(["constant", "value", "tried", f"changed, of {fits} fits", *_COUNTS[1:]], rows)


def _marks(equation: Equation, standing: Equation, truth: set[str]) -> list[str]:
    terms = set(equation.coefficients)
    trusted = bool(equation.trustworthy)
    holds = (
        (terms, equation.verdict, trusted)
        != (set(standing.coefficients), standing.verdict, standing.trustworthy),
        trusted,
        trusted and not terms <= truth,
        terms == truth and equation.verdict == "complete",
    )
    return [key for key, is_so in zip(_COUNTS, holds, strict=True) if is_so]


@one_blas_thread()
def _fit_variants(trial: Trial, clean: xr.Dataset, variants: Sequence[Variant]) -> list[Equation]:
    options = trial.options(clean)
    lhs = options.pop("lhs")
    prepared = prepare(trial.data(clean), lhs, FitSettings.of({**options, "resamples": 0, "threads": 1}))
    systems = assemble(prepared, choose_test_functions(prepared))
    equations = []
    with _remembering_assemblies():
        for variant in variants:
            with _changed(variant):
                equations += conclude(prepared, systems)
    return equations


def _value_of(address: str) -> Any:
    return pkgutil.resolve_name(f"atmosindy.{address}")


@contextmanager
def _changed(variant: Variant) -> Iterator[None]:
    """Give a constant another value, in its own module and in those that imported it."""
    with ExitStack() as stack:
        if variant:
            address, value = variant
            name = address.partition(":")[2]
            standing = _value_of(address)
            for module_name, module in list(sys.modules.items()):
                if module_name.startswith("atmosindy.") and vars(module).get(name) is standing:
                    stack.enter_context(patch.object(module, name, value))
        yield


@contextmanager
def _remembering_assemblies() -> Iterator[None]:
    """Most variants select the same terms, and so ask for the same integrals of one trial's data."""
    remembered = {}

    def assemble_once(forms: Sequence[WeakForm], *arguments: Any) -> Any:
        windows = [(windows.radius, windows.degree, windows.stride) for windows in forms[0].layout]
        key = (tuple(windows), tuple(forms[0].sets[0].expressions))
        if key not in remembered:
            remembered[key] = assembly.assemble(forms, *arguments)
        return remembered[key]

    with patch.object(data, "assemble", assemble_once):
        yield


if __name__ == "__main__":
    save_table(study(), "The constants of the selection and the verdict, varied one at a time.", sys.argv[1:])
