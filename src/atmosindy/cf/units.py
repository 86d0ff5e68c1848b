"""Unit strings as UDUNITS reads them, reduced to a factor and powers of the SI base units."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from functools import cache

import cf_units

Powers = dict[str, int]

PRESSURE: Powers = {"kg": 1, "m": -1, "s": -2}

# Meteorology's habits, which UDUNITS lacks or takes for something else: to it, mb is a millibarn.
_HABITS = {
    "mb": "hPa", "gpm": "m", "gpdm": "dam", "pvu": "(1e-6 K m2 kg-1 s-1)", "hrs": "h", "mins": "min",
    "secs": "s", "c": "degC",
}  # fmt: skip
# For text whose letter case is lost, as in M/S or hpa.
_CAPITALS = {"k": "K", "pa": "Pa", "hpa": "hPa", "kpa": "kPa", "j": "J"}
_WORD = re.compile(r"(?<![°\w])[A-Za-z_]+")
_GLOSSED = re.compile(r"([A-Za-z ]{4,})[(\[](.+)[)\]]")  # as in Hectopascal(hPa)
_BASE = re.compile(r"(kg|m|s|K|rad)(-?\d+)?")


@dataclass(frozen=True)
class Unit:
    """SI value = factor × value + offset."""

    factor: float
    powers: Powers
    offset: float = 0.0


def parse_unit(text: object) -> Unit | None:
    """Read spellings such as 'm s**-1', 'meters per second' and 'hours since 2000-01-01'. None if unknown."""
    spelled = re.sub(r"(?i) since .*", "", str(text or "").strip())
    spelled = re.sub(r"[{}]", "", spelled)  # TeX's, as in m s^{-1}
    spelled = _WORD.sub(lambda word: _HABITS.get(word[0].lower(), word[0]), spelled)
    if glossed := _GLOSSED.fullmatch(spelled):
        # Brackets hold a gloss unless what precedes them is another unit, which they then multiply.
        unit = parse_unit(glossed[2])
        if unit and parse_unit(glossed[1]) in (unit, None):
            return unit
    with_capitals_restored = _WORD.sub(lambda word: _CAPITALS.get(word[0], word[0]), spelled.lower())
    return _read(spelled) or _read(with_capitals_restored)


@cache
def _read(text: str) -> Unit | None:
    """None also for electrical and luminous units, which here are always a misreading of capitals."""
    try:
        with cf_units.suppress_errors():
            unit = cf_units.Unit(text)
            # A definition reads like "100 m-1.kg.s-2" or "K @ 273.15".
            symbols = unit.definition.partition(" @ ")[0].rpartition(" ")[2]
            parts = [_BASE.fullmatch(part) for part in symbols.split(".") if part != "1"]
            if not all(parts):
                return None
            offset = unit.convert(0.0, symbols)
            factor = unit.convert(1.0, symbols) - offset
    except ValueError:
        return None
    powers = {part[1]: int(part[2] or 1) for part in parts if part}
    digits = 12 if offset else 15  # Subtracting an offset loses the last digits.
    return Unit(float(f"{factor:.{digits}g}"), powers, float(offset))


def combine(left: Powers, right: Powers, exponent: int = 1) -> Powers:
    """left × right^exponent."""
    total = Counter(left)
    for symbol, power in right.items():
        total[symbol] += power * exponent
    return {symbol: power for symbol, power in total.items() if power}


def spell(powers: Powers) -> str:
    """In base units, with pascals where they make it shorter."""
    pascals = powers.get("kg", 0)
    in_pascals = combine(combine(powers, PRESSURE, -pascals), {"Pa": pascals})
    shortest = min(powers, in_pascals, key=lambda one: sum(map(abs, one.values())))
    ordered = sorted(shortest.items(), key=lambda item: (item[1] < 0, item[0]))
    return " ".join(symbol if power == 1 else f"{symbol}{power}" for symbol, power in ordered) or "1"
