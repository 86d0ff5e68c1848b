"""Withhold trust from an equation whose answer hangs on a timing that had to be guessed."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from atmosindy.equation.equation import Equation
from atmosindy.runtime.errors import setting

# The timing matters if it moves a coefficient by more than this share, and by more than its standard error.
LARGEST_CHANGE = 0.01


def opposite(timing: Mapping[str, str], guessed: Sequence[str]) -> dict[str, str]:
    """Return the `timing` of every input, with each `guessed` one moved to the other step."""
    return {**timing, **{name: "preceding" if timing[name] == "held" else "held" for name in guessed}}


def with_doubt_of_timing(equation: Equation, other: Equation, guesses: Mapping[str, str]) -> Equation:
    """Return the equation, made ambiguous if the other timing gives another one.

    Args:
        equation: The fit with the guessed timing.
        other: The fit with the opposite one.
        guesses: The guessed timing of each input.
    """
    agrees = equation.coefficients.keys() == other.coefficients.keys() and all(
        math.isclose(
            term.coefficient, other.coefficients[term.name], rel_tol=LARGEST_CHANGE, abs_tol=term.stderr or 0
        )
        for term in equation.terms
    )
    if agrees or not equation.verdict:
        return equation
    doubt = (
        f"the answer hangs on the timing of {', '.join(guesses)}, which was guessed (state it, as in "
        f"{setting('timing', dict(guesses))})"
    )
    return replace(
        equation,
        verdict="none" if equation.verdict == "none" else "ambiguous",
        trustworthy=False,
        doubts=[*equation.doubts, doubt],
        terms=[replace(term, firm=False) for term in equation.terms],
    )
