"""The values that each standard field can take, and the unit that a field outside them probably has."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from atmosindy.cf.variables import STANDARD_GRAVITY, Reading
from atmosindy.runtime.errors import setting


class OtherUnit(NamedTuple):
    """A unit that is often mistaken for the SI one: SI value = factor × value + offset."""

    name: str
    factor: float
    offset: float = 0.0


class Range(NamedTuple):
    """The least and the greatest value in SI units, and the other units to suspect, likeliest first."""

    least: float
    most: float
    suspects: tuple[OtherUnit, ...] = ()

    def share_outside(self, values: np.ndarray) -> float:
        """The share of these values that are impossible."""
        return float(np.mean((values < self.least) | (values > self.most)))


_WIND = Range(-900, 900, (OtherUnit("cm/s", 0.01),))
_RATE = Range(-1, 1, (OtherUnit("1e-5/s", 1e-5),))
# These hold from the ground to the thermosphere, so that no true value is ever lost to them.
RANGES = {
    "u": _WIND,
    "v": _WIND,
    "omega": Range(-900, 900, (OtherUnit("Pa/h", 1 / 3600),)),
    "T": Range(80, 2500, (OtherUnit("degC", 1, 273.15), OtherUnit("0.01K", 0.01))),
    "Phi": Range(-3e4, 1e7),
    "pv": Range(-0.1, 100, (OtherUnit("PVU", 1e-6),)),
    "zeta": _RATE,
    "div": _RATE,
    "ps": Range(2e4, 1.2e5, (OtherUnit("hPa", 100), OtherUnit("kPa", 1000))),
    "Phis": Range(-1e4, 9e4),
}
# If more than this share of a field is impossible, its unit is suspect. Fewer such values are flags.
MOST_FLAGS = 0.5
# Pressure falls by a factor of e in about this many metres, from this many pascals at sea level.
SCALE_HEIGHT = 7400
SEA_LEVEL_PRESSURE = 101_325
# Above this level, in pascals, weather changes the geopotential by less than the share below.
FREE_ATMOSPHERE = 85_000
GEOPOTENTIAL_TOLERANCE = 0.3
# A field needs this many distinct values before one of them can stand out as a flag.
FEWEST_DISTINCT = 20
# A flag fills at least this share of a field, and lies this many usual spacings from its other values.
LEAST_FLAG_SHARE = 1e-3
FLAG_GAP = 10


def wrong_unit(name: str, reading: Reading, stored: np.ndarray) -> str | None:
    """Say that a standard field cannot be in the unit that it claims, or return None if it can.

    Args:
        name: The field's standard name.
        reading: How it is converted to SI units.
        stored: A sample of its values as the file has them, without NaN.
    """
    limits = RANGES[name]
    values = reading.factor * stored + reading.offset
    if limits.share_outside(values) <= MOST_FLAGS or flag_value(stored) is not None:
        return None
    suspects = (*limits.suspects, OtherUnit(reading.unit or "", 1))
    fitting = [unit for unit in suspects if not limits.share_outside(unit.factor * stored + unit.offset)]
    likely = fitting[0].name if fitting else None

    variable = reading.variable
    finding = (
        f"'{variable}' is read as {name}, but its values, from {values.min():.4g} to {values.max():.4g} "
        f"{reading.unit}, are impossible."
    )
    if likely is None:
        return f"{finding} State its true unit with {setting('units', {variable: 'UNIT'})}."
    spelled = "Celsius" if likely == "degC" else likely
    return (
        f"{finding} It is probably in {spelled}: add {setting('units', {variable: likely})}. A unit that you "
        "state is believed."
    )


def true_unit_of_geopotential(reading: Reading, stored: np.ndarray, pressure: float) -> OtherUnit | None:
    """Return the unit that Φ is really in, if that is not the one that it claims.

    Height and geopotential are often given each other's label. The factor of 9.8 between them is far more
    than weather can change Φ on one level, so the values settle it.

    Args:
        reading: How it is converted to SI units.
        stored: A sample of its values as the file has them, without NaN.
        pressure: The level of the sample, in pascals.
    """
    if pressure > FREE_ATMOSPHERE:
        return None
    usual = STANDARD_GRAVITY * SCALE_HEIGHT * math.log(SEA_LEVEL_PRESSURE / pressure)
    if math.isclose(reading.factor * np.median(stored), usual, rel_tol=2 * GEOPOTENTIAL_TOLERANCE):
        return None
    for unit in (
        OtherUnit("m", STANDARD_GRAVITY),
        OtherUnit("m2/s2", 1),
        OtherUnit("dam", 10 * STANDARD_GRAVITY),
    ):
        if math.isclose(unit.factor * np.median(stored), usual, rel_tol=GEOPOTENTIAL_TOLERANCE):
            return unit
    return None


def flag_value(stored: np.ndarray) -> float | None:
    """Return a value that seems to mark missing data, or None.

    A flag such as −3 or 9999 is a round number at one end of the field, repeated exactly, and far from the
    rest. A field that only rests on a bound, as rain does on zero, has no such gap.

    Args:
        stored: A sample of a field's values as the file has them, without NaN.
    """
    distinct, counts = np.unique(stored, return_counts=True)
    if len(distinct) < FEWEST_DISTINCT:
        return None
    gaps = np.diff(distinct)
    for end in (0, -1):
        value = float(distinct[end])
        is_round = math.isclose(value, float(f"{value:.5g}"), rel_tol=1e-7)
        is_repeated = counts[end] >= max(LEAST_FLAG_SHARE * len(stored), 3)
        if value == 0 or not is_round or not is_repeated:
            continue
        others = stored[stored != value]
        if gaps[end] > max(FLAG_GAP * np.median(gaps), others.std()):
            return value
    return None
