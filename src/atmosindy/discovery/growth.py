"""`grow`: add the suggested terms to the library and fit again, until nothing more is supported."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from atmosindy.equation.equation import Equation

# Each round is a whole fit, and may add several terms. This bounds the time.
MOST_ROUNDS = 5

Refit = Callable[[Mapping[str, Sequence[str]]], list[Equation]]


def grow(equations: list[Equation], refit: Refit) -> list[Equation]:
    """Offer every suggestion, and not only the best, so that the verdict sees the winner's rivals.

    Args:
        equations: The fit with the user's own library.
        refit: Fits again, with these further terms for each left-hand side.
    """
    grown: dict[str, list[str]] = {equation.lhs: [] for equation in equations}
    for _ in range(MOST_ROUNDS):
        suggested = {}
        for equation in equations:
            names = [name for suggestion in equation.suggestions for name in suggestion.add]
            offered = [candidate.name for candidate in equation.candidates]
            fresh = [name for name in names if name not in offered]
            suggested[equation.lhs] = list(dict.fromkeys([*grown[equation.lhs], *fresh]))
        if suggested == grown:
            break
        grown = suggested
        earlier = equations
        equations = refit(grown)
        # Terms that balance one another explain nothing until all are offered, so an empty fit goes on.
        if all(
            new.coefficients and set(old.coefficients) == set(new.coefficients)
            for old, new in zip(earlier, equations, strict=True)
        ):
            break
    return equations
