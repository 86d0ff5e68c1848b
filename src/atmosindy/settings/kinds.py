"""The kinds of value that an option can take: how each is typed in a shell, and what makes it valid."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Kind:
    """Both functions raise ValueError or TypeError for a value that is not `expected`."""

    expected: str
    metavar: str
    check: Callable[[Any], Any]  # any value from Python or YAML, to plain data
    from_text: Callable[[str], Any] = str
    accumulates: bool = False  # whether a repeated flag adds to the earlier one


def require(condition: object, value: Any) -> Any:
    if not condition:
        raise ValueError(value)
    return value


def _whole(value: Any, least: float = -math.inf, most: float = math.inf) -> int:
    number = operator.index(require(not isinstance(value, bool), value))
    return int(require(least <= number <= most, number))


def _finite(value: Any) -> float:
    return float(require(not isinstance(value, bool) and math.isfinite(float(value)), value))


def _text(value: Any) -> str:
    return str(require(isinstance(value, str), value))


def _texts(value: Any) -> list[str]:
    items = [value] if isinstance(value, str | int) else require(not isinstance(value, Mapping), value)
    # YAML reads the constant term as a number.
    return [str(item) if type(item) is int else _text(item) for item in items]


def _pairs(text: str) -> dict[str, str]:
    items = [item.partition("=") for item in text.split(",")]
    require(all(key.strip() and value.strip() for key, _, value in items), text)
    return {key.strip(): value.strip() for key, _, value in items}


def _span(value: Any) -> tuple[int | None, int | None]:
    start, stop = (None if end is None else _whole(end) for end in value)
    return start, stop


def count(least: int, most: int) -> Kind:
    expected = f"a whole number from {least} to the limit of {most}"
    return Kind(expected, "N", lambda value: _whole(value, least, most), int)


def _by_axis(expected: str, check: Callable[[Any], Any], read: Callable[[str], Any]) -> Kind:
    def check_all(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {_text(axis): check(one) for axis, one in value.items()}
        return check(value)

    def from_text(text: str) -> Any:
        return {axis: read(one) for axis, one in _pairs(text).items()} if "=" in text else read(text)

    expected += ": one for all axes, or one for each by name"
    return Kind(expected, "AXIS=N,...", check_all, from_text, accumulates=True)


def per_axis(least: int) -> Kind:
    return _by_axis(f"whole numbers, {least} or more", lambda value: _whole(value, least, 2**31), int)


def number(metavar: str) -> Kind:
    return Kind("a finite number", metavar, _finite, float)


def text(metavar: str) -> Kind:
    return Kind("text", metavar, _text)


def pairs(metavar: str) -> Kind:
    def check(value: Any) -> dict[str, str]:
        return {_text(key): str(item) for key, item in dict(value).items()}

    return Kind(f"pairs, as in {metavar}", metavar, check, _pairs, accumulates=True)


WIDTHS = _by_axis(
    "numbers from 0 to 50", lambda value: float(require(0 <= _finite(value) <= 50, value)), float
)
SWITCH = Kind("true or false", "", lambda value: bool(require(value in (True, False), value)))
TERMS = Kind("terms as text, such as 'dx(u^2)'", "TERM", _texts, lambda term: [term], accumulates=True)
AXES = Kind(
    "names of axes",
    "AXIS,...",
    _texts,
    lambda names: [] if names.lower() == "none" else [name.strip() for name in names.split(",")],
    accumulates=True,
)
POSITIONS = Kind(
    "a start and a stop, as positions from 0",
    "START:STOP",
    _span,
    lambda ends: _span([int(end) if end.strip() else None for end in ends.split(":")]),
)


def level_bounds(level: float | str) -> tuple[float, float]:
    ends = [-math.inf, math.inf] if level == "all" else [_finite(end) for end in str(level).split(":", 1)]
    return min(ends), max(ends)


def _levels(value: Any) -> float | str:
    if isinstance(value, list | tuple):
        value = "{}:{}".format(*require(len(value) == 2, value))
    value = value.strip().lower() if isinstance(value, str) else _finite(value)
    low, high = level_bounds(value)
    return low if low == high else value


def choice(*names: str) -> Kind:
    return Kind(" or ".join(names), "|".join(names), lambda value: require(value in names, value))


def _values_by_field(value: Any) -> dict[str, float]:
    return {_text(k): _finite(v) for k, v in (value if isinstance(value, Mapping) else {"*": value}).items()}


LEVELS = Kind("a finite number, LOW:HIGH or all", "LEVEL", _levels, _levels)
VALUES_BY_FIELD = Kind(
    "a number, or one for each field by name",
    "[FIELD=]VALUE,...",
    _values_by_field,
    lambda text: _values_by_field(_pairs(text) if "=" in text else text),
    accumulates=True,
)


def _numbers(value: Any) -> list[float]:
    return [
        _finite(one)
        for one in (
            value.split(",")
            if isinstance(value, str)
            else [value]
            if isinstance(value, int | float)
            else value
        )
    ]


def _box(value: Any) -> list[float]:
    south, north, *_ = box = _numbers(value)
    return list(require(len(box) == 4 and -90 <= south < north <= 90, box))


def _times(value: Any) -> str:
    """As FIRST/LAST. YAML may have made dates of them."""
    ends = value if isinstance(value, list | tuple) else str(value).split("/")
    first, last = (
        str("" if end is None else end).strip().replace(" ", "T").rstrip("Z")
        for end in ends * (2 if len(ends) == 1 else 1)
    )
    require(
        all(
            re.fullmatch(r"(\d{4}(-\d\d){1,2}(T\d\d(:\d\d){0,2})?)?", end) or math.isfinite(float(end))
            for end in (first, last)
        ),
        value,
    )
    return f"{first}/{last}"


PRESSURES = Kind(
    "pressures in hPa, such as 850,700,500",
    "HPA,...",
    lambda value: sorted(require(min(levels := {*_numbers(value)}) > 0, levels)),
    _numbers,
    accumulates=True,
)
BOX = Kind("four numbers of degrees, with SOUTH below NORTH", "SOUTH,NORTH,WEST,EAST", _box, _box)
TIMES = Kind("dates such as 2020-01-01T00/2020-01-05T18", "FIRST/LAST", _times, _times)


def _duration(value: Any) -> str:
    match = re.fullmatch(r"([\d.]+(?:e[-+]?\d+)?)\s*([A-Za-z]*)", str(value).strip())
    return str(require(match and _finite(match[1]) > 0, value)).strip()


DURATION = Kind("a positive length of time, such as 48h or 5d", "TIME", _duration, _duration)
