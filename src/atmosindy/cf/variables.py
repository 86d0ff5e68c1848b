"""Recognise the standard fields among a dataset's variables, and their conversion to SI."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace

import xarray as xr

from atmosindy.cf.hints import Hints
from atmosindy.cf.units import PRESSURE, Powers, combine, parse_unit, spell
from atmosindy.runtime.errors import setting

STANDARD_GRAVITY = 9.80665
GAS_CONSTANT = 287.05  # of dry air


@dataclass(frozen=True)
class Standard:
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
        "eastward_wind x_wind u_component_of_wind",
        "u ua uwnd ugrd u10 uas",
        "(eastward|zonal|x|u)" + _OF_WIND,
    ),
    "v": _standard(
        _SPEED,
        "northward_wind y_wind v_component_of_wind",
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
    r"\b(error|spread|anomaly|gust|deviation|increment|geostrophic|perturbation|thickness)\b"
)
# Without units these letters could be several things.
_AMBIGUOUS_NAMES = {"w", "h", "d"}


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
    elsewhere: bool = False  # whether it lies on another grid, and a preset can do without it


def recognise_variables(
    variables: dict[str, xr.DataArray], hints: Hints, in_si: bool, levels: Hashable | None = None
) -> dict[str, Reading]:
    """Every name that a term may use. `in_si` says that the grid is the Earth's, in metres and seconds.

    `levels` is a vertical dimension. Fields of the air must have it, and those of the surface must lack it.
    """
    readings = {name: Reading(name, hints.unit_of(variable) or None) for name, variable in variables.items()}
    readings |= {alias: readings[name] for alias, name in hints.aliases.items() if name in readings}
    claimed: set[str] = set()
    evidence = {
        name: {own: _evidence(name, one, hints, in_si, levels) for own, one in variables.items()}
        for name in STANDARD
    }
    for name, standard in STANDARD.items():
        ranks = {
            own: (strength, variables[own].ndim, own == name, own.lower() in standard.names)
            for own, strength in evidence[name].items()
            if strength and own not in claimed and strength == max(one[own] for one in evidence.values())
        }
        best = [own for own in ranks if ranks[own] == max(ranks.values())]
        if len(best) > 1:
            problem = (
                f"Both '{best[0]}' and '{best[1]}' could be {name}. Choose with "
                f"{setting('names', {name: best[0]})}."
            )
            readings[name] = Reading(best[0], None, problem=problem, standard=True)
        elif best:
            variable = variables[best[0]]
            derived = bool(variable.attrs.get("atmosindy_derived"))
            readings[name] = replace(_to_si(name, variable, hints, in_si), standard=True, derived=derived)
            claimed.add(best[0])
    return readings


def _evidence(name: str, variable: xr.DataArray, hints: Hints, in_si: bool, levels: Hashable | None) -> int:
    """How surely a variable is a standard field: by the user's word, its descriptions or its name."""
    own, standard, units = str(variable.name), STANDARD[name], hints.unit_of(variable)
    if name in hints.names or own in hints.names.values():
        return 5 * (hints.names.get(name) == own)
    if standard.at_surface and (levels in variable.dims or name == "Phis" and levels is None):
        return 0
    if not standard.at_surface and levels is not None and levels not in variable.dims and own != name:
        return 0
    official, described = (
        re.sub(r"[\W_]+", " ", str(variable.attrs.get(key, ""))).strip().lower()
        for key in ("standard_name", "long_name")
    )
    if official.replace(" ", "_") in standard.descriptions:
        return 4
    unit = parse_unit(units)
    is_height = standard.powers == _ENERGY and unit is not None and unit.powers == {"m": 1}
    fits = unit is not None and unit.powers == standard.powers or is_height
    if unit and unit.powers and not fits or _DERIVATIVES.search(official + " " + described):
        return 0
    if official not in ("", "unknown") and not re.search(standard.words, official):
        return 0
    if {described.replace(" ", "_"), own.lower()} & {*standard.descriptions}:
        return 3
    if own == name or own.lower() == name.lower() and name != "T":
        return 2
    if own.lower() in standard.names and (
        fits and (in_si or not is_height) or not units and in_si and own.lower() not in _AMBIGUOUS_NAMES
    ):
        return 2
    return int(fits and bool(re.search(standard.words, official or described)))


def _to_si(name: str, variable: xr.DataArray, hints: Hints, in_si: bool) -> Reading:
    own, text, powers = str(variable.name), hints.unit_of(variable), STANDARD[name].powers
    unit = parse_unit(text)
    if unit and unit.powers == powers:
        return Reading(own, spell(powers), unit.factor, unit.offset)
    if unit and unit.powers == {"m": 1} and powers == _ENERGY:
        return Reading(own, spell(powers), unit.factor * STANDARD_GRAVITY)
    if not in_si:
        return Reading(own, text or None)
    if text:
        remedies = setting("units", {own: "UNIT"}), setting("names", {name: "NAME"})
        problem = f"'{own}' is taken for {name}, but '{text}' is no unit of {spell(powers)}."
        return Reading(own, text, problem=f"{problem} Correct it with {' or '.join(remedies)}.")
    says_geopotential = (
        own.lower() in ("phi", "phis", "geopotential")
        or variable.attrs.get("standard_name") == "geopotential"
    )
    if powers == _ENERGY and not says_geopotential:
        choices = (setting("units", {own: unit}) for unit in ("m2/s2", "m"))
        problem = f"'{own}' has no units, so it could be geopotential or its height."
        return Reading(
            own,
            None,
            problem=f"{problem} Add {' or '.join(choices)}.",
        )
    return Reading(own, spell(powers), note=f"'{own}' has no units and was read as {spell(powers)}.")
