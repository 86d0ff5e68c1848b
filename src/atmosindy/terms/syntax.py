"""Parse a term into a tree. Nothing is ever evaluated as Python.

sum     = ["+" | "-"] product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ["-"] primary [("^" | "**") ["-"] primary], where the power is a constant
primary = number | name | name "(" sum {"," sum} ")" | "(" sum ")"
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from atmosindy.runtime.errors import InputError

MAX_LENGTH = 1000
MAX_NESTING = 16
MAX_POWER = 12

_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[^\W\d]\w*|\*\*|\S")
_NAME = re.compile(r"[^\W\d]\w*")
_TYPESET = str.maketrans({"−": "-", "·": "*", "×": "*"})


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Call:
    function: str
    argument: Node
    others: tuple[Node, ...] = ()  # the further arguments of max and min


@dataclass(frozen=True)
class Power:
    base: Node
    exponent: float


@dataclass(frozen=True)
class Product:
    factors: tuple[Node, ...]
    divisors: tuple[Node, ...] = ()


@dataclass(frozen=True)
class Sum:
    parts: tuple[tuple[int, Node], ...]  # each with its sign


Node = Number | Name | Call | Power | Product | Sum


def is_name(text: str) -> bool:
    return _NAME.fullmatch(text) is not None


def parse(text: str) -> Node:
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
    tree = parser.sum(0)
    if parser.peek():
        raise parser.error("an operator (write products with '*')")
    return tree


def walk(node: Node) -> Iterator[Node]:
    """The node and everything below it, in reading order."""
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
    return [node.name for node in walk(parse(text)) if isinstance(node, Name)]


def _constant(node: Node) -> float:
    """The value of arithmetic on numbers, as in 2/7, or else NaN."""
    match node:
        case Number(value):
            return value
        case Sum(parts):
            return sum(sign * _constant(part) for sign, part in parts)
        case Product(factors, divisors):
            return math.prod(map(_constant, factors)) / (math.prod(map(_constant, divisors)) or math.nan)
    return math.nan


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = list(_TOKEN.finditer(text.translate(_TYPESET)))
        self.position = 0

    def peek(self) -> str:
        return self.tokens[self.position][0] if self.position < len(self.tokens) else ""

    def accept(self, *tokens: str) -> str:
        token = self.peek()
        if token not in tokens:
            return ""
        self.position += 1
        return token

    def error(self, expected: str) -> InputError:
        found = "the end"
        if self.peek():
            found = f"{self.peek()!r} at character {self.tokens[self.position].start() + 1}"
        return InputError(f"Cannot parse the term {self.text!r}: expected {expected}, found {found}.")

    def sum(self, depth: int) -> Node:
        if depth > MAX_NESTING:
            raise InputError(
                f"A term has nesting deeper than the limit of {MAX_NESTING} brackets. Simplify it."
            )
        parts = [(self.sign(), self.product(depth))]
        while self.peek() in ("+", "-"):
            parts.append((self.sign(), self.product(depth)))
        return parts[0][1] if len(parts) == 1 and parts[0][0] == 1 else Sum(tuple(parts))

    def sign(self) -> int:
        token = self.accept("+", "-")
        return -1 if token == "-" else 1

    def product(self, depth: int) -> Node:
        factors, divisors = [self.signed(depth)], list[Node]()
        while operator := self.accept("*", "/"):
            (factors if operator == "*" else divisors).append(self.signed(depth))
        return factors[0] if len(factors) == 1 and not divisors else Product(tuple(factors), tuple(divisors))

    def signed(self, depth: int) -> Node:
        negative = self.accept("-")
        node = self.primary(depth)
        if self.accept("^", "**"):
            start = self.position
            exponent = (-1 if self.accept("-") else 1) * _constant(self.primary(depth))
            if not abs(exponent) <= MAX_POWER:
                self.position = start
                raise self.error(f"a number for the power, up to the limit of {MAX_POWER}")
            node = Power(node, int(exponent) if exponent.is_integer() else exponent)
        return Sum(((-1, node),)) if negative else node

    def primary(self, depth: int) -> Node:
        token = self.peek()
        if token[:1] in tuple("0123456789") or (token[:1] == "." and len(token) > 1):
            if not math.isfinite(float(token)):
                raise self.error("a finite number")
            return Number(float(self.accept(token)))
        if is_name(token):
            self.accept(token)
            if self.peek() != "(":
                return Name(token)
            first, *others = self.bracketed(depth, several=True)
            return Call(token, first, tuple(others))
        return self.bracketed(depth)[0]

    def bracketed(self, depth: int, several: bool = False) -> list[Node]:
        if not self.accept("("):
            raise self.error("a field, a number or '('")
        inside = [self.sum(depth + 1)]
        while several and self.accept(","):
            inside.append(self.sum(depth + 1))
        if not self.accept(")"):
            raise self.error("')'")
        return inside
