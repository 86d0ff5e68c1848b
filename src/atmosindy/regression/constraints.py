"""Linear equalities and inequalities among coefficients, such as "[dxx(u)] = [dyy(u)]" or "[lap(u)] >= 0"."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from atmosindy.runtime.errors import InputError
from atmosindy.terms.syntax import Name, Node, Number, Product, Sum, parse

# A coefficient: the left-hand side of its equation, and the name of its term.
Place = tuple[str, str]
# A sum that is this small beside its addends is zero but for rounding.
ROUNDING = 1e-9

_BRACKETS = re.compile(r"\[([^\[\]]*)\]")
_RELATION = re.compile(r"(<=|>=|==|[=<>≤≥])")


@dataclass(frozen=True)
class Constraint:
    """Σ factor × coefficient + constant is 0 or, for an inequality, at least 0. `text` is as typed."""

    text: str
    factors: Mapping[Place, float]
    constant: float = 0.0
    is_equality: bool = True

    def slack(self, coefficients: Mapping[Place, float]) -> float:
        """The sum at these `coefficients`, as a share of its addends. A term that is absent has 0."""
        addends = [factor * coefficients.get(place, 0.0) for place, factor in self.factors.items()]
        return (sum(addends) + self.constant) / (sum(map(abs, addends)) + abs(self.constant) or 1.0)


def parse_constraint(text: str, locate: Callable[[str], tuple[Place, float]]) -> Constraint:
    """Read one constraint.

    Args:
        text: Two sums of numbers times coefficients in square brackets, with =, <= or >= between them.
        locate: From what stands in a pair of brackets, gives the candidate, and how many times its
            coefficient that one is.
    """
    located: list[tuple[Place, float]] = []

    def as_name(match: re.Match[str]) -> str:
        located.append(locate(match[1]))
        return f" _{len(located) - 1} "

    plain = re.sub(r"(?<=[\d.)])\s+(?=_\d)", "*", _BRACKETS.sub(as_name, text))
    try:
        left, relation, right = _RELATION.split(plain)
        sums = _linear(parse(f"({left}) - ({right})"), len(located))
    except ValueError:
        sums = np.zeros(1)
    if not sums[:-1].any():
        raise InputError(
            f"Cannot read the constraint {text!r}. Write sums of numbers times coefficients, with one "
            "of =, >= and <= between them, as in '[dxx(u)] = 2 [dyy(u)]'."
        )
    if relation in ("<=", "<", "≤"):
        sums = -sums
    factors: dict[Place, float] = {}
    for (place, scale), factor in zip(located, sums.tolist(), strict=False):
        factors[place] = factors.get(place, 0.0) + scale * factor
    return Constraint(text, factors, float(sums[-1]), relation in ("=", "=="))


def _linear(node: Node, count: int) -> np.ndarray:
    """The factor on each of `count` coefficients in a sum, and last its constant."""
    match node:
        case Number(value):
            return np.append(np.zeros(count), value)
        case Name(name) if re.fullmatch(r"_\d+", name) and int(name[1:]) < count:
            return np.eye(count + 1)[int(name[1:])]
        case Sum(parts):
            return np.sum([sign * _linear(part, count) for sign, part in parts], axis=0)
        case Product(factors, divisors):
            above = sorted((_linear(factor, count) for factor in factors), key=lambda each: each[:-1].any())
            below = [_linear(divisor, count) for divisor in divisors]
            numbers = [*above[:-1], *below]
            if not any(each[:-1].any() for each in numbers) and all(each[-1] for each in below):
                return np.asarray(
                    above[-1]
                    * np.prod([each[-1] for each in above[:-1]])
                    / np.prod([each[-1] for each in below])
                )
    raise ValueError("not linear")


def require_consistent(constraints: Sequence[Constraint]) -> None:
    """Raise an `InputError` unless some coefficients meet all the `constraints`."""
    from scipy.optimize import linprog

    places = list({place: None for each in constraints for place in each.factors})
    rows = np.array([[each.factors.get(place, 0.0) for place in places] for each in constraints])
    constants = np.array([each.constant for each in constraints])
    # The solver's tolerance is absolute, and coefficients in SI may be tiny.
    sizes = np.maximum(np.abs(rows).max(axis=1), 1e-300)
    rows, constants = rows / sizes[:, None], constants / sizes
    constants /= np.abs(constants[constants != 0]).min(initial=1.0)
    equal = np.array([each.is_equality for each in constraints])
    solution = linprog(
        np.zeros(len(places)),
        -rows[~equal],
        constants[~equal],
        rows[equal],
        -constants[equal],
        bounds=(None, None),
    )
    if not solution.success:
        raise InputError(
            f"These constraints contradict one another: {'; '.join(each.text for each in constraints)}."
        )


def eliminate(matrix: np.ndarray, offset: np.ndarray, row: np.ndarray, constant: float) -> int | None:
    """Make w = `matrix` θ + `offset` meet `row` · w + `constant` = 0, in place, by solving for one parameter.

    Returns:
        That parameter, whose column is then zero, or None if the equality held already.
    """
    factors = row @ matrix
    involved = np.flatnonzero(np.abs(factors) > ROUNDING * (np.abs(row) @ np.abs(matrix)))
    if not len(involved):
        return None
    pivot = int(involved[-1])
    column = matrix[:, pivot] / factors[pivot]
    offset -= column * (row @ offset + constant)
    matrix[:, involved] -= np.outer(column, factors[involved])
    matrix[:, pivot] = 0
    return pivot
