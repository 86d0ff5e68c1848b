"""The quarter turn that takes the law of a vector's first component to that of its second.

    u → v,   v → −u,   ∂ₓ → ∂ᵧ,   ∂ᵧ → −∂ₓ

Scalars, such as f or a coordinate, are unchanged. Two turns take the first component to minus itself, so a
term that they do not negate, such as 1 or u², belongs to no law that is the same in every direction.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from atmosindy.terms.syntax import Call, Name, Node, Number, Power, Product, Sum, parse
from atmosindy.terms.vocabulary import derivative_directions

# The x and y components of each vector.
Pairs = Sequence[tuple[str, str]]

_TURNED_DIRECTIONS = {"x": (1, "y"), "y": (-1, "x")}
_EVEN = ("abs", "cos")
_NEITHER_ODD_NOR_EVEN = ("exp", "log", "sqrt", "max", "min")


def turned(term: str, pairs: Pairs) -> tuple[int, str]:
    """Return the sign and the text of a `term` after a quarter turn of the vectors in `pairs`."""
    return _turned(parse(term), pairs)


def _turned(node: Node, pairs: Pairs) -> tuple[int, str]:
    match node:
        case Number(value):
            return 1, repr(value).removesuffix(".0")
        case Name(name):
            turns = {x: (1, y) for x, y in pairs} | {y: (-1, x) for x, y in pairs}
            return turns.get(name, (1, name))
        case Power(base, exponent):
            sign, text = _bracketed(base, pairs, (Sum, Product, Power))
            if float(exponent).is_integer():
                return sign ** int(abs(exponent)), f"{text}^{exponent}"
            return 1, f"{text if sign > 0 else f'(-{text})'}^{exponent}"
        case Product(factors, divisors):
            above = [_bracketed(factor, pairs, (Sum,)) for factor in factors]
            below = [_bracketed(divisor, pairs, (Sum, Product)) for divisor in divisors]
            text = "*".join(text for _, text in above) + "".join(f"/{text}" for _, text in below)
            return math.prod(sign for sign, _ in above + below), text
        case Sum(parts):
            signed = [(own, *_bracketed(part, pairs, (Sum,))) for own, part in parts]
            first = signed[0][0] * signed[0][1]
            words = [f"{'+' if own * sign == first else '-'} {text}" for own, sign, text in signed]
            return first, " ".join(words).removeprefix("+ ")
        case Call(function, argument, others):
            return _turned_call(function, [_turned(each, pairs) for each in (argument, *others)])


def _turned_call(function: str, arguments: list[tuple[int, str]]) -> tuple[int, str]:
    if function in _NEITHER_ODD_NOR_EVEN:
        return 1, f"{function}({', '.join(text if sign > 0 else f'-({text})' for sign, text in arguments)})"
    sign = 1 if function in _EVEN else arguments[0][0]
    if directions := [_TURNED_DIRECTIONS.get(each, (1, each)) for each in derivative_directions(function)]:
        sign *= math.prod(own for own, _ in directions)
        function = "d" + "".join(direction for _, direction in directions)
    return sign, f"{function}({', '.join(text for _, text in arguments)})"


def _bracketed(node: Node, pairs: Pairs, kinds: tuple[type, ...]) -> tuple[int, str]:
    sign, text = _turned(node, pairs)
    return sign, f"({text})" if isinstance(node, kinds) else text
