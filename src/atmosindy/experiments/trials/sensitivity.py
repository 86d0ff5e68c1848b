"""Halve and double each constant of the selection, firmness and the verdict, and count what that changes.

The constants are found by looking through the modules, so a new one cannot escape. The equations that are set
aside take no part. The test functions are chosen once for each trial, so that one thing changes at a time.
"""

from __future__ import annotations

import ast
import inspect
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from types import CodeType, FrameType
from typing import Any
from unittest.mock import patch

import xarray as xr

from atmosindy.discovery import rows
from atmosindy.discovery.preparation import prepare
from atmosindy.discovery.steps import conclude
from atmosindy.discovery.width_choice import assemble_record, choose_test_functions
from atmosindy.equation import Equation
from atmosindy.equation.parts import Seconds
from atmosindy.experiments.trials.equations import EQUATIONS
from atmosindy.experiments.trials.fits import Trial, trials_of
from atmosindy.runtime.progress import track
from atmosindy.runtime.threads import one_blas_thread
from atmosindy.settings.fit import FitSettings
from atmosindy.weak import assembly
from atmosindy.weak.form import WeakForm

MODULES = (
    "regression.beam_search",
    "regression.best_subset",
    "regression.errors_in_variables",
    "regression.moments",
    "regression.profiles",
    "regression.validation",
    "discovery.discretisation_error",
    "discovery.estimates",
    "discovery.evidence",
    "discovery.random_forcing",
    "discovery.selection",
    "discovery.steady_terms",
    "discovery.travelling_wave",
    "discovery.verdict",
    "discovery.wider_fit",
)
# Each trial is concluded about a hundred times, so only the trials at these levels of noise take part.
NOISE_LEVELS = (0, 0.05, 0.5)


def constants() -> dict[str, float]:
    """The value of each number that one of `MODULES` names, by an address such as "discovery.verdict:X"."""
    found = {}
    for name in MODULES:
        module = import_module(f"atmosindy.{name}")
        for statement in ast.parse(inspect.getsource(module)).body:
            if isinstance(statement, ast.Assign) and isinstance(target := statement.targets[0], ast.Name):
                value = getattr(module, target.id)
                if target.id.isupper() and isinstance(value, int | float):
                    found[f"{name}:{target.id}"] = value
    return found


def other_values(value: float) -> list[float]:
    """Half and twice a `value`. For a share above a half, it is what the share lacks of 1 that changes."""
    if isinstance(value, int):
        return [value // 2, 2 * value]
    if 0.5 < value < 1:
        return [1 - 2 * (1 - value), 1 - (1 - value) / 2]
    return [value / 2, 2 * value]


def vary_constants(name: str, clean: xr.Dataset) -> list[dict[str, Any]]:
    """Fit the trials of one equation with the constants as they stand, and then with each one changed.

    Args:
        name: A key of `EQUATIONS`.
        clean: The equation's solution.

    Returns:
        For each trial, its outcome as the constants are `standing`, and under `varied` the outcomes with the
        `other_values` of each constant that the fit reads.
    """
    trials = [
        trial
        for trial in trials_of(name)
        if trial.noise in NOISE_LEVELS and trial.library != "large" and not (trial.damage or trial.coarse)
    ]
    return [_vary(trial, clean) for trial in track(trials, len(trials), f"Constants on {name}")]


@one_blas_thread()
def _vary(trial: Trial, clean: xr.Dataset) -> dict[str, Any]:
    options = trial.options(clean)
    lhs = options.pop("lhs")
    prepared = prepare(trial.data(clean), lhs, FitSettings.of({**options, "resamples": 0, "threads": 1}))
    windows = choose_test_functions(prepared)
    systems = assemble_record(prepared, windows.layout)
    truth = set(EQUATIONS[trial.equation].truth)

    def outcome() -> dict[str, Any]:
        (equation,) = conclude(prepared, windows, systems, Seconds())
        return _outcome(equation, truth)

    varied: dict[str, list[dict[str, Any]]] = {}
    with _remembering_assemblies():
        standing, read = _with_names_read(outcome)
        for address, value in constants().items():
            for other in other_values(value) if address.partition(":")[2] in read else ():
                with _changed(address, other):
                    varied.setdefault(address, []).append(outcome())
    return {"standing": standing, "varied": varied}


def _outcome(equation: Equation, truth: set[str]) -> dict[str, Any]:
    terms = set(equation.coefficients)
    return {
        "terms": {term.name: term.firm for term in equation.terms},
        "verdict": equation.verdict,
        "suggested": [suggestion.add for suggestion in equation.suggestions[:1]],
        "right": bool(equation.trustworthy and terms == truth),
        "spurious": bool(equation.trustworthy and not terms <= truth),
    }


def _with_names_read(function: Callable[[], Any]) -> tuple[Any, set[str]]:
    """Call a function, and return too the global names in all the code that it ran."""
    called: set[CodeType] = set()

    def note(frame: FrameType, _event: str, _argument: Any) -> None:
        called.add(frame.f_code)

    sys.setprofile(note)
    try:
        result = function()
    finally:
        sys.setprofile(None)
    return result, {name for code in called for name in code.co_names}


@contextmanager
def _changed(address: str, value: float) -> Iterator[None]:
    """Give a constant another value, in its own module and in those that imported it."""
    home, _, name = address.partition(":")
    standing = getattr(import_module(f"atmosindy.{home}"), name)
    with ExitStack() as stack:
        for module_name, module in list(sys.modules.items()):
            if module_name.startswith("atmosindy.") and vars(module).get(name) is standing:
                stack.enter_context(patch.object(module, name, value))
        yield


@contextmanager
def _remembering_assemblies() -> Iterator[None]:
    """Each wider fit cuts a sample of its own, but most ask for the same integrals of it."""
    remembered = {}

    def assemble_once(forms: Sequence[WeakForm], *arguments: Any) -> Any:
        windows = [(len(each.axis), each.radius, each.degree, each.stride) for each in forms[0].layout]
        key = (tuple(windows), tuple(forms[0].sets[0].expressions))
        if key not in remembered:
            remembered[key] = assembly.assemble(forms, *arguments)
        return remembered[key]

    with patch.object(rows, "assemble", assemble_once):
        yield
