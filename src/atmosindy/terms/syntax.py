"""Parse a term into a tree. Nothing is ever evaluated as Python.

sum     = ["+" | "-"] product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ["-"] primary [("^" | "**") ["-"] primary], where the power is a constant
primary = number | name | name "(" sum {"," sum} ")" | "(" sum ")"
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial

from atmosindy.runtime.errors import InputError

MAX_LENGTH = 1000  # characters in a term, which bounds the work of parsing it
MAX_NESTING = 16  # brackets within brackets, which keeps the parser far from Python's recursion limit
MAX_POWER = 12  # the size of an exponent, which bounds the work of multiplying a power out

_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_NAME = re.compile(r"[^\W\d]\w*")
# A token is a number, a name, "**", or any other single character that is not a space.
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{_NAME.pattern}|\*\*|\S")
# Signs that come with a term copied from typeset text.
_TYPESET = str.maketrans({"−": "-", "·": "*", "×": "*"})


@dataclass(frozen=True)
class Number:
    """A literal number."""

    value: float


@dataclass(frozen=True)
class Name:
    """The name of a field, a coordinate or a known factor such as `f`."""

    name: str


@dataclass(frozen=True)
class Call:
    """An operator or a function with its arguments, such as `dx(u)` or `max(u, 0)`."""

    function: str
    argument: Node
    others: tuple[Node, ...] = ()  # the further arguments of max and min


@dataclass(frozen=True)
class Power:
    """A base raised to a constant exponent."""

    base: Node
    exponent: float


@dataclass(frozen=True)
class Product:
    """The product of `factors`, divided by the product of `divisors`."""

    factors: tuple[Node, ...]
    divisors: tuple[Node, ...] = ()


@dataclass(frozen=True)
class Sum:
    """A sum of (sign, node) pairs, each sign being 1 or −1. A negation is a sum of one part."""

    parts: tuple[tuple[int, Node], ...]


Node = Number | Name | Call | Power | Product | Sum


def is_name(text: str) -> bool:
    """Return whether `text` can be written as a name in a term."""
    return _NAME.fullmatch(text) is not None


def parse(text: str) -> Node:
    """Return the tree of the term `text`, or raise an `InputError` that says where it breaks the grammar."""
    if not isinstance(text, str):
        raise InputError(f"A term must be text, such as 'dx(u^2)', not {text!r}.")
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"A term has {len(text)} characters; the limit is {MAX_LENGTH}. Split or shorten it."
        )
    return _tree(text)


@lru_cache(maxsize=4096)
def _tree(text: str) -> Node:
    parser = _Parser(text)
    tree = parser.sum(depth=0)
    if parser.peek():
        raise parser.error("an operator (write products with '*')")
    return tree


def walk(node: Node) -> Iterator[Node]:
    """Yield `node` and everything below it, in reading order."""
    yield node
    match node:
        case Power(child, _):
            yield from walk(child)
        case Call(_, first, others):
            for child in (first, *others):
                yield from walk(child)
        case Product(factors, divisors):
            for child in factors + divisors:
                yield from walk(child)
        case Sum(parts):
            for _, child in parts:
                yield from walk(child)


def names_in(text: str) -> list[str]:
    """Return the names in the term `text`, with repeats. Operators and functions are not among them."""
    return [node.name for node in walk(parse(text)) if isinstance(node, Name)]


def _constant(node: Node) -> float:
    """Return the value of arithmetic on numbers, as in 2/7, or else NaN."""
    match node:
        case Number(value):
            return value
        case Sum(parts):
            return sum(sign * _constant(part) for sign, part in parts)
        case Product(factors, divisors):
            divisor = math.prod(map(_constant, divisors))
            if divisor == 0:
                return math.nan
            return math.prod(map(_constant, factors)) / divisor
    return math.nan


def _call(function: str, first: Node, *others: Node) -> Node:
    return Call(function, first, others)


def _jacobian(first: Node, second: Node) -> Node:
    """J(a, b) = ∂ₓa ∂ᵧb − ∂ᵧa ∂ₓb."""
    products = [
        Product((Call(one, first), Call(other, second))) for one, other in (("dx", "dy"), ("dy", "dx"))
    ]
    return Sum(((1, products[0]), (-1, products[1])))


def _gradient_model(scalar: Node) -> Node:
    """∂ᵢ(∂ⱼuᵢ ∂ⱼs), which is the leading term of the subgrid transport of s under any smooth filter."""

    def flux(wind: str) -> Node:
        return Sum(tuple((1, Product((Call(each, Name(wind)), Call(each, scalar)))) for each in ("dx", "dy")))

    return Sum(((1, Call("dx", flux("u"))), (1, Call("dy", flux("v")))))


# Calls that are written out as they are parsed, by their name and their number of further arguments.
_SHORTHANDS: dict[tuple[str, int], Callable[..., Node]] = {
    ("jacobian", 1): _jacobian,
    ("gradient_model", 0): _gradient_model,
}


class _Parser:
    """A recursive-descent parser, with a method for each rule of the grammar above.

    Each rule consumes its tokens and returns their tree. `depth` counts the brackets that are open.
    """

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = list(_TOKEN.finditer(text.translate(_TYPESET)))
        self.position = 0

    def peek(self) -> str:
        """Return the next token without consuming it, or the empty string at the end."""
        if self.position >= len(self.tokens):
            return ""
        return self.tokens[self.position].group()

    def accept(self, *tokens: str) -> str:
        """Consume and return the next token if it is among `tokens`. Otherwise return the empty string."""
        token = self.peek()
        if token not in tokens:
            return ""
        self.position += 1
        return token

    def error(self, expected: str) -> InputError:
        """Return the error for meeting the next token where something else was `expected`."""
        actual = "the end"
        if self.peek():
            actual = f"{self.peek()!r} at character {self.tokens[self.position].start() + 1}"
        return InputError(f"Cannot parse the term {self.text!r}: expected {expected}, found {actual}.")

    def sum(self, depth: int) -> Node:
        """Parse products that are joined by + and −."""
        if depth > MAX_NESTING:
            raise InputError(
                f"A term has nesting deeper than the limit of {MAX_NESTING} brackets. Simplify it."
            )
        parts = [(self.sign(), self.product(depth))]
        while self.peek() in ("+", "-"):
            parts.append((self.sign(), self.product(depth)))
        first_sign, first_part = parts[0]
        if len(parts) == 1 and first_sign == 1:
            return first_part
        return Sum(tuple(parts))

    def sign(self) -> int:
        """Consume a sign if there is one, and return it as 1 or −1."""
        token = self.accept("+", "-")
        return -1 if token == "-" else 1

    def product(self, depth: int) -> Node:
        """Parse factors that are joined by * and /."""
        factors = [self.signed(depth)]
        divisors = []
        while operator := self.accept("*", "/"):
            if operator == "*":
                factors.append(self.signed(depth))
            else:
                divisors.append(self.signed(depth))
        if len(factors) == 1 and not divisors:
            return factors[0]
        return Product(tuple(factors), tuple(divisors))

    def signed(self, depth: int) -> Node:
        """Parse one factor, with its minus sign and its power if it has them."""
        is_negative = self.accept("-")
        node = self.primary(depth)
        if self.accept("^", "**"):
            node = Power(node, self.exponent(depth))
        if is_negative:
            return Sum(((-1, node),))
        return node

    def exponent(self, depth: int) -> float:
        """Parse the constant after ^, and return it as an int if it is whole."""
        start = self.position
        sign = -1 if self.accept("-") else 1
        exponent = sign * _constant(self.primary(depth))
        if math.isnan(exponent) or abs(exponent) > MAX_POWER:
            self.position = start  # so that the error points at the exponent
            raise self.error(f"a number for the power, up to the limit of {MAX_POWER}")
        if exponent.is_integer():
            return int(exponent)
        return exponent

    def primary(self, depth: int) -> Node:
        """Parse a number, a name, a call, or a sum in brackets."""
        token = self.peek()
        if _NUMBER.fullmatch(token):
            if not math.isfinite(float(token)):
                raise self.error("a finite number")
            self.accept(token)
            return Number(float(token))
        if is_name(token):
            self.accept(token)
            if self.peek() != "(":
                return Name(token)
            first, *others = self.bracketed(depth, several=True)
            return _SHORTHANDS.get((token, len(others)), partial(_call, token))(first, *others)
        return self.bracketed(depth)[0]

    def bracketed(self, depth: int, several: bool = False) -> list[Node]:
        """Parse a sum in brackets or, if `several` are allowed, sums that are separated by commas."""
        if not self.accept("("):
            raise self.error("a field, a number or '('")
        inside = [self.sum(depth + 1)]
        while several and self.accept(","):
            inside.append(self.sum(depth + 1))
        if not self.accept(")"):
            raise self.error("')'")
        return inside
