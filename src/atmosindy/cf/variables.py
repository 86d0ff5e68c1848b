"""Recognise the standard fields among a dataset's variables, and their conversion to SI."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from enum import IntEnum

import xarray as xr

from atmosindy.cf import marks
from atmosindy.cf.hints import Hints
from atmosindy.cf.units import PRESSURE, Powers, combine, parse_unit, spell
from atmosindy.runtime.errors import setting

STANDARD_GRAVITY = 9.80665
GAS_CONSTANT = 287.05  # of dry air


@dataclass(frozen=True)
class Standard:
    """How to recognise one standard field, whose SI unit has these `powers`."""

    powers: Powers
    descriptions: tuple[str, ...]  # CF standard names, and long names with underscores for spaces
    names: tuple[str, ...]
    words: str  # a pattern for looser descriptions, which count only beside the right units
    at_surface: bool = False


def _standard(
    powers: Powers, descriptions: str, names: str, words: str, at_surface: bool = False
) -> Standard:
    return Standard(powers, tuple(descriptions.split()), tuple(names.split()), rf"\b({words})\b", at_surface)


_SPEED, _ENERGY = {"m": 1, "s": -1}, {"m": 2, "s": -2}
_OF_WIND = r" (\w+ )*(wind|velocity|momentum)"
STANDARD = {
    "u": _standard(
        _SPEED,
        "eastward_wind x_wind grid_eastward_wind u_component_of_wind "
        "eastward_sea_water_velocity sea_water_x_velocity",
        "u ua uwnd ugrd u10 uas",
        "(eastward|zonal|x|u)" + _OF_WIND,
    ),
    "v": _standard(
        _SPEED,
        "northward_wind y_wind grid_northward_wind v_component_of_wind "
        "northward_sea_water_velocity sea_water_y_velocity",
        "v va vwnd vgrd v10 vas",
        "(northward|meridional|y|v)" + _OF_WIND,
    ),
    "omega": _standard(
        combine(PRESSURE, {"s": -1}),
        "lagrangian_tendency_of_air_pressure vertical_pressure_velocity",
        "omega w wap vvel vertical_velocity",
        r"omega|vertical (\w+ )*velocity",
    ),
    "Phi": _standard(_ENERGY, "geopotential geopotential_height", "phi z zg hgt gh h z3", "geopotential"),
    "T": _standard(
        {"K": 1}, "air_temperature", "t ta air temp tmp temperature", r"air temperature|^temp(erature)?$"
    ),
    "pv": _standard(
        {"K": 1, "m": 2, "kg": -1, "s": -1},
        "ertel_potential_vorticity potential_vorticity",
        "pv epv",
        "potential vorticity",
    ),
    "zeta": _standard(
        {"s": -1},
        "atmosphere_relative_vorticity atmosphere_upward_relative_vorticity",
        "zeta vo vort vorticity",
        "relative vorticity|vorticity relative|^vorticity$",
    ),
    "div": _standard({"s": -1}, "divergence_of_wind", "div d divergence", "divergence"),
    "ps": _standard(
        PRESSURE, "surface_air_pressure surface_pressure", "ps sp psfc", "^surface (air )?pressure", True
    ),
    "Phis": _standard(
        _ENERGY,
        "surface_geopotential surface_altitude geopotential_at_surface",
        "phis orog zs z hgt phi",
        "geopotential|orography",
        True,
    ),
}
# A description with one of these words is of something made from the field, not of the field.
_DERIVATIVES = re.compile(
    r"\b(error|spread|anomaly|gust|deviation|increment|geostrophic|perturbation|thickness|background)\b"
)
# Without units these letters could be several things.
_AMBIGUOUS_NAMES = {"w", "h", "d"}


class _Evidence(IntEnum):
    """Why a variable is taken for a standard field. The strongest reason wins."""

    NONE = 0
    LOOSE_DESCRIPTION = 1
    NAME = 2
    LONG_NAME = 3
    STANDARD_NAME = 4
    USER = 5


@dataclass(frozen=True)
class Reading:
    """value = factor × variable + offset, in `unit`. A `problem` is raised only if the field is used."""

    variable: str
    unit: str | None
    factor: float = 1.0
    offset: float = 0.0
    note: str | None = None
    problem: str | None = None
    standard: bool = False  # whether it is the standard field of its name
    derived: bool = False  # whether we computed it from theory
    believed: bool = False  # whether the user stated its unit, so that its values are not questioned
    elsewhere: bool = False  # whether it lies on another grid, and a preset can do without it


def recognise_variables(
    variables: dict[str, xr.DataArray], hints: Hints, in_si: bool, levels: Hashable | None = None
) -> dict[str, Reading]:
    """Return how to read every name that a term may use: the file's own, and those of the standard fields.

    Args:
        variables: The dataset's numeric variables.
        hints: What the user said about them.
        in_si: Whether the grid is the Earth's, in metres and seconds.
        levels: A vertical dimension. Fields of the air must have it, and those of the surface must lack it.
    """
    readings = {name: Reading(name, hints.unit_of(variable) or None) for name, variable in variables.items()}
    readings |= {alias: readings[name] for alias, name in hints.aliases.items() if name in readings}
    evidence = {}
    for own, variable in variables.items():
        evidence[own] = {name: _evidence(name, variable, hints, in_si, levels) for name in STANDARD}

    claimed: set[str] = set()
    for name, standard in STANDARD.items():
        ranks = {}
        for own, by_field in evidence.items():
            # A variable can be only the field for which its evidence is strongest.
            if by_field[name] and by_field[name] == max(by_field.values()) and own not in claimed:
                ranks[own] = (by_field[name], variables[own].ndim, own == name, own.lower() in standard.names)
        best = [own for own in ranks if ranks[own] == max(ranks.values())]
        if len(best) > 1:
            problem = (
                f"Both '{best[0]}' and '{best[1]}' could be {name}. Choose with "
                f"{setting('names', {name: best[0]})}."
            )
            readings[name] = Reading(best[0], None, problem=problem, standard=True)
        elif best:
            variable = variables[best[0]]
            derived = bool(marks.DERIVED.of(variable))
            reading = _to_si(name, variable, hints, in_si)
            readings[name] = replace(reading, standard=True, derived=derived, believed=best[0] in hints.units)
            claimed.add(best[0])
    return readings


def _evidence(
    name: str, variable: xr.DataArray, hints: Hints, in_si: bool, levels: Hashable | None
) -> _Evidence:
    """How surely a variable is the standard field of this name."""
    own = str(variable.name)
    standard = STANDARD[name]
    if hints.names.get(name) == own:
        return _Evidence.USER
    if marks.AUXILIARY.of(variable):
        return _Evidence.NONE
    if name in hints.names or own in hints.names.values() or not _at_right_height(name, variable, levels):
        return _Evidence.NONE
    standard_name = _words(variable.attrs.get("standard_name", ""))
    long_name = _words(variable.attrs.get("long_name", ""))
    if standard_name.replace(" ", "_") in standard.descriptions:
        return _Evidence.STANDARD_NAME

    units = hints.unit_of(variable)
    unit = parse_unit(units)
    powers = unit.powers if unit else None
    is_height = standard.powers == _ENERGY and powers == {"m": 1}
    unit_fits = powers == standard.powers or is_height
    if powers and not unit_fits:
        return _Evidence.NONE
    if _DERIVATIVES.search(f"{standard_name} {long_name}"):
        return _Evidence.NONE
    if standard_name not in ("", "unknown") and not re.search(standard.words, standard_name):
        return _Evidence.NONE

    if long_name.replace(" ", "_") in standard.descriptions or own.lower() in standard.descriptions:
        return _Evidence.LONG_NAME
    if own == name or (own.lower() == name.lower() and name != "T"):  # A small t may be time.
        return _Evidence.NAME
    if own.lower() in standard.names:
        if unit_fits and (in_si or not is_height):
            return _Evidence.NAME
        if not units and in_si and own.lower() not in _AMBIGUOUS_NAMES:
            return _Evidence.NAME
    if unit_fits and re.search(standard.words, standard_name or long_name):
        return _Evidence.LOOSE_DESCRIPTION
    return _Evidence.NONE


def _at_right_height(name: str, variable: xr.DataArray, levels: Hashable | None) -> bool:
    """Whether a variable is at the surface or in the air, as the standard field of this name is."""
    if levels is None:
        return name != "Phis"  # Without levels, a geopotential is that of the one level.
    if STANDARD[name].at_surface:
        return levels not in variable.dims
    return levels in variable.dims or variable.name == name


def standard_name_of(variable: xr.Variable) -> str:
    """Return the CF standard name that a `variable` states, or that its long name spells, or else nothing."""
    if (stated := str(variable.attrs.get("standard_name", ""))) not in ("", "unknown"):
        return stated
    spelled = _words(variable.attrs.get("long_name", "")).replace(" ", "_")
    spelled = spelled.replace("zonal", "eastward").replace("meridional", "northward")
    return spelled if any(spelled in standard.descriptions for standard in STANDARD.values()) else ""


def _words(description: object) -> str:
    """A description in small letters, with single spaces between its words."""
    return re.sub(r"[\W_]+", " ", str(description)).strip().lower()


def _to_si(name: str, variable: xr.DataArray, hints: Hints, in_si: bool) -> Reading:
    own = str(variable.name)
    text = hints.unit_of(variable)
    powers = STANDARD[name].powers
    unit = parse_unit(text)
    if unit and unit.powers == powers:
        return Reading(own, spell(powers), unit.factor, unit.offset)
    if unit and unit.powers == {"m": 1} and powers == _ENERGY:
        return Reading(own, spell(powers), unit.factor * STANDARD_GRAVITY)
    if not in_si:
        return Reading(own, text or None)
    if text:
        problem = (
            f"'{own}' is taken for {name}, but '{text}' is no unit of {spell(powers)}. Correct it with "
            f"{setting('units', {own: 'UNIT'})} or {setting('names', {name: 'NAME'})}."
        )
        return Reading(own, text, problem=problem)
    says_geopotential = (
        own.lower() in ("phi", "phis", "geopotential")
        or variable.attrs.get("standard_name") == "geopotential"
    )
    if powers == _ENERGY and not says_geopotential:
        problem = (
            f"'{own}' has no units, so it could be geopotential or its height. "
            f"Add {setting('units', {own: 'm2/s2'})} or {setting('units', {own: 'm'})}."
        )
        return Reading(own, None, problem=problem)
    return Reading(own, spell(powers), note=f"'{own}' has no units and was read as {spell(powers)}.")
