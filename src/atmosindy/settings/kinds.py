"""The kinds of value that an option can take: how each is typed in a shell, and what makes it valid."""

from __future__ import annotations

import math
import operator
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

# Far beyond the length of any axis. It keeps arithmetic on counts of samples within 64-bit integers.
MOST_SAMPLES = 2**31
# The widest correlation of noise, in samples. It bounds the length of the filter that colours the noise.
WIDEST_CORRELATION = 50

# A month, a day, or a day with a time to the hour, minute or second.
_DATE = r"\d{4}(-\d\d){1,2}(T\d\d(:\d\d){0,2})?"
# A number, and then perhaps a unit.
_NUMBER_AND_UNIT = r"(?P<number>[\d.]+(?:e[-+]?\d+)?)\s*[A-Za-z]*"


@dataclass(frozen=True)
class Kind:
    """A kind of value. Both of its functions raise ValueError or TypeError for a value of another kind.

    Args:
        expected: What a valid value is, in words that complete "must be ...".
        metavar: What stands for the value in `--help`.
        check: Turns any value from Python or YAML into plain data.
        from_text: Reads the text that follows a flag.
        accumulates: Whether a repeated flag adds to the earlier one.
    """

    expected: str
    metavar: str
    check: Callable[[Any], Any]
    from_text: Callable[[str], Any] = str
    accumulates: bool = False


# Numbers


def _whole_number(value: Any, least: float = -math.inf, most: float = math.inf) -> int:
    if isinstance(value, bool):
        raise ValueError(value)
    whole = operator.index(value)
    if not least <= whole <= most:
        raise ValueError(value)
    return int(whole)


def _finite_number(value: Any) -> float:
    if isinstance(value, bool) or not math.isfinite(float(value)):
        raise ValueError(value)
    return float(value)


def _finite_numbers(value: Any) -> list[float]:
    """Read one number, a sequence of them, or text that parts them with commas."""
    if isinstance(value, str):
        items: Any = value.split(",")
    elif isinstance(value, int | float):
        items = [value]
    else:
        items = value
    return [_finite_number(item) for item in items]


def count(least: int, most: int) -> Kind:
    """Return the kind of a whole number within limits.

    Args:
        least: The smallest valid number.
        most: The largest valid number.
    """
    expected = f"a whole number from {least} to the limit of {most}"
    return Kind(expected, "N", lambda value: _whole_number(value, least, most), int)


def number(metavar: str) -> Kind:
    """Return the kind of any finite number.

    Args:
        metavar: What stands for the number in `--help`.
    """
    return Kind("a finite number", metavar, _finite_number, float)


# Switches and text


def _switch(value: Any) -> bool:
    if value not in (True, False):
        raise ValueError(value)
    return bool(value)


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(value)
    return str(value)


def _texts(value: Any) -> list[str]:
    """Read one text or a sequence of them."""
    if isinstance(value, Mapping):
        raise ValueError(value)
    items = [value] if isinstance(value, str | int) else value
    # YAML reads the constant term as a number.
    return [str(item) if type(item) is int else _text(item) for item in items]


def _axes_from_text(typed: str) -> list[str]:
    if typed.lower() == "none":
        return []
    return [name.strip() for name in typed.split(",")]


def text(metavar: str) -> Kind:
    """Return the kind of any text.

    Args:
        metavar: What stands for the text in `--help`.
    """
    return Kind("text", metavar, _text)


def choice(*names: str) -> Kind:
    """Return the kind of a word from a fixed list.

    Args:
        *names: The valid words.
    """

    def check(value: Any) -> Any:
        if value not in names:
            raise ValueError(value)
        return value

    return Kind(" or ".join(names), "|".join(names), check)


def _model(value: Any) -> Any:
    """A path, or the content of an equation file, which an `Equation` or a system can give."""
    if hasattr(value, "to_dict"):
        return value.to_dict()
    return dict(value) if isinstance(value, Mapping) else _text(os.fspath(value))


PATH = Kind("the path of a file", "FILE", lambda value: _text(os.fspath(value)))
MODEL = Kind("an equation, a system, or the path of an equation file", "FILE", _model)
SWITCH = Kind("true or false", "", _switch)
TERMS = Kind("terms as text, such as 'dx(u^2)'", "TERM", _texts, lambda term: [term], accumulates=True)
CONSTRAINTS = replace(TERMS, expected="relations as text, such as '[lap(u)] >= 0'", metavar="RELATION")
AXES = Kind("names of axes", "AXIS,...", _texts, _axes_from_text, accumulates=True)


# Values by name


def _pairs_from_text(typed: str) -> dict[str, str]:
    """Read "KEY=VALUE,KEY=VALUE"."""
    values = {}
    for item in typed.split(","):
        key, _, value = item.partition("=")
        if not key.strip() or not value.strip():
            raise ValueError(typed)
        values[key.strip()] = value.strip()
    return values


def pairs(metavar: str) -> Kind:
    """Return the kind of a mapping from names to text.

    Args:
        metavar: The form of the pairs, such as "NAME=UNIT,...".
    """

    def check(value: Any) -> dict[str, str]:
        return {_text(key): str(item) for key, item in dict(value).items()}

    return Kind(f"pairs, as in {metavar}", metavar, check, _pairs_from_text, accumulates=True)


def _by_axis(expected: str, check: Callable[[Any], Any], from_text: Callable[[str], Any]) -> Kind:
    """The kind of one value for all axes or one for each by name, from the functions for a single value."""

    def check_all(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {_text(axis): check(item) for axis, item in value.items()}
        return check(value)

    def all_from_text(typed: str) -> Any:
        if "=" in typed:
            return {axis: from_text(item) for axis, item in _pairs_from_text(typed).items()}
        return from_text(typed)

    expected += ": one for all axes, or one for each by name"
    return Kind(expected, "AXIS=N,...", check_all, all_from_text, accumulates=True)


def per_axis(least: int) -> Kind:
    """Return the kind of a whole number for all axes, or of one for each axis by name.

    Args:
        least: The smallest valid number.
    """
    expected = f"whole numbers, {least} or more"
    return _by_axis(expected, lambda value: _whole_number(value, least, MOST_SAMPLES), int)


def _correlation_width(value: Any) -> float:
    width = _finite_number(value)
    if not 0 <= width <= WIDEST_CORRELATION:
        raise ValueError(value)
    return width


def _values_by_field(value: Any) -> dict[str, float]:
    """A lone number is kept under "*", which means every field."""
    if not isinstance(value, Mapping):
        return {"*": _finite_number(value)}
    return {_text(field): _finite_number(item) for field, item in value.items()}


def _values_by_field_from_text(typed: str) -> dict[str, float]:
    if "=" in typed:
        return _values_by_field(_pairs_from_text(typed))
    return _values_by_field(typed)


WIDTHS = _by_axis(f"numbers from 0 to {WIDEST_CORRELATION}", _correlation_width, float)
VALUES_BY_FIELD = Kind(
    "a number, or one for each field by name",
    "[FIELD=]VALUE,...",
    _values_by_field,
    _values_by_field_from_text,
    accumulates=True,
)


def _range(value: Any) -> list[float]:
    ends = value.split(":") if isinstance(value, str) else value
    low, high = (_finite_number(end) for end in ends)
    if low >= high:
        raise ValueError(value)
    return [low, high]


def _ranges(value: Any) -> dict[str, list[float]]:
    return {_text(name): _range(item) for name, item in dict(value).items()}


RANGES = Kind(
    "a range for each name, from low to high, as in k=0.1:10",
    "NAME=LOW:HIGH",
    _ranges,
    lambda typed: _ranges(_pairs_from_text(typed)),
    accumulates=True,
)


# Levels and places


def level_bounds(level: float | str) -> tuple[float, float]:
    """Return the least and the greatest level that a `level` setting takes in.

    Args:
        level: A number, "LOW:HIGH" in either order, or "all".
    """
    if level == "all":
        return -math.inf, math.inf
    ends = [_finite_number(end) for end in str(level).split(":", 1)]
    return min(ends), max(ends)


def _levels(value: Any) -> float | str:
    """A single level becomes a number. A range stays text, as "LOW:HIGH" or "all"."""
    if isinstance(value, list | tuple):
        first, last = value
        value = f"{first}:{last}"
    if not isinstance(value, str):
        return _finite_number(value)
    typed = value.strip().lower()
    low, high = level_bounds(typed)
    if low == high:
        return low
    return typed


def _pressures(value: Any) -> list[float]:
    pressures = set(_finite_numbers(value))
    if min(pressures) <= 0:
        raise ValueError(value)
    return sorted(pressures)


def _box(value: Any) -> list[float]:
    south, north, west, east = _finite_numbers(value)
    if not -90 <= south < north <= 90:
        raise ValueError(value)
    return [south, north, west, east]


LEVELS = Kind("a finite number, LOW:HIGH or all", "LEVEL", _levels, _levels)
PRESSURES = Kind(
    "pressures in hPa, such as 850,700,500", "HPA,...", _pressures, _finite_numbers, accumulates=True
)
BOX = Kind("four numbers of degrees, with SOUTH below NORTH", "SOUTH,NORTH,WEST,EAST", _box, _box)


# Times


def _positions(value: Any) -> tuple[int | None, int | None]:
    """Read a start and a stop, either of which may be None, as in a slice."""
    start, stop = (None if end is None else _whole_number(end) for end in value)
    return start, stop


def _positions_from_text(typed: str) -> tuple[int | None, int | None]:
    return _positions([int(end) if end.strip() else None for end in typed.split(":")])


def _time_span(value: Any) -> str:
    """Write a span of time as FIRST/LAST. A lone date is both of its ends."""
    ends = value if isinstance(value, list | tuple) else str(value).split("/")
    if len(ends) == 1:
        ends = [ends[0], ends[0]]
    first, last = ends
    return f"{_end_of_span(first)}/{_end_of_span(last)}"


def _end_of_span(value: Any) -> str:
    """Write a date in ISO 8601, a plain number as it is, and an open end as nothing."""
    if value is None:
        return ""
    # YAML may have made a date of it, which prints with a space before its time.
    end = str(value).strip().replace(" ", "T").rstrip("Z")
    if end == "" or re.fullmatch(_DATE, end) or math.isfinite(float(end)):
        return end
    raise ValueError(value)


def _duration(value: Any) -> str:
    typed = str(value).strip()
    match = re.fullmatch(_NUMBER_AND_UNIT, typed)
    if match is None or _finite_number(match["number"]) <= 0:
        raise ValueError(value)
    return typed


POSITIONS = Kind("a start and a stop, as positions from 0", "START:STOP", _positions, _positions_from_text)
_START_DATE = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d\d(:\d\d(:\d\d)?)?)?)?")


def _position_or_date(value: Any) -> int | str:
    """NumPy's, pandas's and Python's dates all print as ISO 8601."""
    if date := _START_DATE.fullmatch(re.sub(r"(\.0+)?(Z|\+00:00)?$", "", str(value).strip())):
        return date[0].replace(" ", "T")
    return _whole_number(value, 0, MOST_SAMPLES)


START = Kind(
    f"a whole number from 0 to the limit of {MOST_SAMPLES}, or a date such as 2022-01-02T00",
    "N|DATE",
    _position_or_date,
    lambda text: text if _START_DATE.match(text) else int(text),
)
TIMES = Kind("dates such as 2020-01-01T00/2020-01-05T18", "FIRST/LAST", _time_span, _time_span)
DURATION = Kind("a positive length of time, such as 48h or 5d", "TIME", _duration, _duration)


def is_address(path: object) -> bool:
    """Whether a path is the address of a remote store."""
    return isinstance(path, str) and path.lower().startswith(("http://", "https://", "gs://", "s3://"))
