"""The wide dictionary: terms that a library may lack, with the likeliest first.

They are spelled as the standard preset spells them, so that a suggestion can be pasted beside it.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, combinations

from atmosindy.terms.presets import (
    default_preset,
    derivative_name,
    field_of,
    monomials_of,
    preset_terms,
    standard_fields,
)
from atmosindy.terms.redundancy import is_plain_field
from atmosindy.terms.vocabulary import Vocabulary

# The highest derivative of a field itself, as in sixth-order hyperdiffusion, and that of a product of fields.
HIGHEST_ORDER = 6
HIGHEST_ORDER_OF_PRODUCT = 2
# The highest power of the field that the equation is for, and the highest degree of any other product.
HIGHEST_POWER = 5
HIGHEST_DEGREE = 3
# sin and exp take a pure number. A quantity beyond this size, two turns of a circle, is hardly one.
LARGEST_ARGUMENT = 13.0
# The factors on a rate that the user fixed inside a function: half an octave and an octave, each way.
OTHER_RATES = (0.5, 0.7, 1.4, 2)

Range = tuple[float, float]  # the least and the greatest value


def wider_terms(
    lhs: str, vocabulary: Vocabulary, ranges: Mapping[str, Range], others: Sequence[str] = ()
) -> list[str]:
    """List terms that could belong in an equation. Some may be more than the data can express.

    Args:
        lhs: The left-hand side, as text.
        vocabulary: The names of the dataset.
        ranges: The range of each field, which decides what functions of it are defined.
        others: Further variables that the equation may depend on.
    """
    target = field_of(lhs, vocabulary)
    terms = preset_terms(default_preset(lhs, vocabulary), lhs, vocabulary)
    terms += ["1", *others]
    if vocabulary.geometry.angles:
        terms += _on_the_sphere(target)
    else:
        fields = standard_fields(lhs, target, vocabulary).multiplied
        space = [role for role in reversed(vocabulary.grid.roles) if role != "t"]
        if is_plain_field(vocabulary.expand(lhs)):
            terms += _products_of_slopes([name for name in fields if name != target], space)
        terms += _next_orders(target, fields, space)
        terms += _not_in_flux_form(target, fields, space)
        for name, values in ranges.items():
            terms += _functions(name, values, is_target=name == target)
        terms += _thresholds(target, ranges)
        if {"u", "v"} <= set(fields):
            terms.append(f"sqrt(u^2 + v^2)*{target}")
        terms += _of_coordinates(target, fields, vocabulary, space)
        terms += _highest_orders(target, fields, space)
    terms += [f"{target}*{other}" for other in others]
    return list(dict.fromkeys(terms))


def at_other_rates(term: str) -> list[str]:
    """Rescale the argument of each exp, sin, cos or tanh in a `term`, as exp(0.5*(-t)) does for exp(-t)."""
    variants = []
    for call in re.finditer(r"\b(exp|sin|cos|tanh)\s*\(", term):
        depths = accumulate({"(": 1, ")": -1}.get(character, 0) for character in term[call.end() :])
        end = call.end() + list(depths).index(-1)
        argument = term[call.end() : end]
        if argument.strip() not in ("lat", "lon"):  # An angle has no rate to be wrong about.
            own_rate = 1.0
            if product := re.fullmatch(r"([\d.]+(?:e[-+]?\d+)?)\*(\w+|\([^()]*\))", argument):
                own_rate, argument = float(product[1]), product[2]
            elif not argument.isidentifier():
                argument = f"({argument})"
            for factor in OTHER_RATES:
                variants.append(f"{term[: call.end()]}{factor * own_rate:.2g}*{argument}{term[end:]}")
    return variants


def _on_the_sphere(target: str) -> Iterator[str]:
    """Drag, diffusion, and sources and rates that change with latitude."""
    yield from ("1", target, f"{target}^2", f"{target}^3", f"lap({target})", f"lap(lap({target}))")
    yield f"sqrt(u^2 + v^2)*{target}"
    for factor in ("sin(lat)", "cos(lat)", "cos(lat)^2"):
        yield factor
        yield f"{factor}*{target}"


def _next_orders(target: str, fields: list[str], space: list[str]) -> Iterator[str]:
    """One step beyond the standard preset in degree or in order."""
    yield from monomials_of([target], HIGHEST_POWER)
    for role in space:
        for order in (3, 4):
            yield f"{derivative_name(role, order)}({target})"
    for first, second in combinations(space, 2):
        yield f"d{first}{second}({target})"
    if len(space) > 1:
        yield f"lap(lap({target}))"
    yield from monomials_of(fields, HIGHEST_DEGREE)
    for role in space:
        for order in range(1, HIGHEST_ORDER_OF_PRODUCT + 1):
            yield f"{derivative_name(role, order)}({target}^{HIGHEST_DEGREE})"


def _not_in_flux_form(target: str, fields: list[str], space: list[str]) -> Iterator[str]:
    """Products with a derivative inside, which no derivative of a monomial gives."""
    for role in space:
        yield f"d{role}({target})^2"
        for field in fields[1:]:
            yield f"{field}*d{role}({target})"


def _products_of_slopes(fields: list[str], space: list[str]) -> Iterator[str]:
    """What a subgrid stress is made of, to leading order."""
    slopes = [f"d{role}({field})" for field in fields for role in space]
    yield from monomials_of(slopes, 2)


def _functions(name: str, values: Range, is_target: bool) -> Iterator[str]:
    least, greatest = values
    if max(-least, greatest) < LARGEST_ARGUMENT:
        yield from (f"{function}({name})" for function in ("sin", "cos", "exp", "tanh"))
    if least > 0:
        yield from (f"sqrt({name})", f"log({name})", f"1/{name}")
    elif greatest > 0:
        yield f"abs({name})*{name}"
        if is_target:  # Dry friction, smoothed over a hundredth of the range.
            steepness = float(f"{100 / (greatest - least):.1g}")
            yield f"tanh({steepness:g}*{name})"


def _thresholds(target: str, ranges: Mapping[str, Range]) -> Iterator[str]:
    """The excess of the target over a field whose values it passes through, such as its saturation."""
    least, greatest = ranges.get(target, (0, 0))
    for name, (low, high) in ranges.items():
        if name != target and least < (low + high) / 2 < greatest and high - low < 2 * (greatest - least):
            yield f"max({target} - {name}, 0)"


def _of_coordinates(
    target: str, fields: list[str], vocabulary: Vocabulary, space: list[str]
) -> Iterator[str]:
    """Sources, rates and speeds that change in space or time."""
    for axis in vocabulary.grid.axes:
        role = axis.role
        if len(axis) == 1 or vocabulary.coordinate_axis(role) is None:
            continue
        yield from (role, f"{role}^2", f"{role}*{target}", f"{role}^2*{target}")
        if role in space:
            yield from (f"{role}*{field}" for field in fields)
            yield f"{role}*d{role}({target})"
        # A sine is worth trying if the axis resolves it and holds a good part of its period.
        if axis.step < 1 < axis.values[-1] - axis.values[0]:
            yield from (f"sin({role})", f"cos({role})")


def varying_diffusions(lhs: str, vocabulary: Vocabulary) -> Iterator[str]:
    """Yield diffusions of the field of `lhs` whose coefficient varies along an axis of a plane.

    Args:
        lhs: The left-hand side, as text.
        vocabulary: The names of the dataset.
    """
    target = field_of(lhs, vocabulary)
    for axis in () if vocabulary.geometry.angles else vocabulary.grid.axes:
        role = axis.role
        if role != "t" and len(axis) > 1 and vocabulary.coordinate_axis(role) is not None:
            may_be_a_sine = -1 <= axis.values[0] < 0 < axis.values[-1] <= 1  # as of latitude
            factors = [role, f"(1 - {role}^2)" if may_be_a_sine else f"{role}^2"]
            yield from (f"d{role}({factor}*d{role}({target}))" for factor in factors)


def _highest_orders(target: str, fields: list[str], space: list[str]) -> Iterator[str]:
    for role in space:
        for order in range(5, HIGHEST_ORDER + 1):
            yield f"{derivative_name(role, order)}({target})"
        yield f"d{role}({target}^{HIGHEST_DEGREE + 1})"
    for role in space:
        for monomial in monomials_of(fields, HIGHEST_DEGREE):
            yield f"d{role}({monomial})"
