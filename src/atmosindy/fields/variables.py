"""Recognise the standard fields among a dataset's variables, and their conversion to SI."""

from __future__ import annotations

from dataclasses import dataclass

import xarray as xr

from atmosindy.fields.hints import Hints
from atmosindy.fields.units import PRESSURE, Powers, combine, parse_unit, spell
from atmosindy.runtime.errors import setting

STANDARD_GRAVITY = 9.80665


@dataclass(frozen=True)
class Standard:
    powers: Powers
    descriptions: tuple[str, ...]  # CF standard names, and long names with underscores for spaces
    names: tuple[str, ...]


def _standard(powers: Powers, descriptions: str, names: str) -> Standard:
    return Standard(powers, tuple(descriptions.split()), tuple(names.split()))


STANDARD = {
    "u": _standard({"m": 1, "s": -1}, "eastward_wind x_wind u_component_of_wind", "u ua uwnd ugrd u10 uas"),
    "v": _standard({"m": 1, "s": -1}, "northward_wind y_wind v_component_of_wind", "v va vwnd vgrd v10 vas"),
    "omega": _standard(
        combine(PRESSURE, {"s": -1}),
        "lagrangian_tendency_of_air_pressure vertical_pressure_velocity",
        "omega w wap vvel",
    ),
    "Phi": _standard({"m": 2, "s": -2}, "geopotential geopotential_height", "phi z zg hgt gh h"),
    "T": _standard({"K": 1}, "air_temperature", "t ta air temp tmp temperature"),
    "pv": _standard(
        {"K": 1, "m": 2, "kg": -1, "s": -1}, "ertel_potential_vorticity potential_vorticity", "pv epv"
    ),
    "zeta": _standard(
        {"s": -1},
        "atmosphere_relative_vorticity atmosphere_upward_relative_vorticity",
        "zeta vo vort vorticity",
    ),
    "div": _standard({"s": -1}, "divergence_of_wind", "div d divergence"),
}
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


def recognise_variables(variables: dict[str, xr.DataArray], hints: Hints, in_si: bool) -> dict[str, Reading]:
    """Every name that a term may use. `in_si` says that the grid is the Earth's, in metres and seconds."""
    readings = {name: Reading(name, hints.unit_of(variable) or None) for name, variable in variables.items()}
    readings |= {alias: readings[name] for alias, name in hints.aliases.items() if name in readings}
    matches = {name: _described(name, variables, hints) for name in STANDARD}
    claimed = {variable for found in matches.values() for variable in found}
    for name, standard in STANDARD.items():
        found = matches[name] or [
            own
            for own in variables
            if own not in claimed and _matches_by_name(name, own, hints.unit_of(variables[own]), in_si)
        ]
        ranks = {own: (-variables[own].ndim, own != name, own.lower() not in standard.names) for own in found}
        best = [own for own in found if ranks[own] == min(ranks.values())]
        if len(best) > 1:
            problem = (
                f"Both '{best[0]}' and '{best[1]}' could be {name}. Choose with "
                f"{setting('names', {name: best[0]})}."
            )
            readings[name] = Reading(best[0], None, problem=problem)
        elif best:
            readings[name] = _to_si(name, variables[best[0]], hints, in_si)
    return readings


def _described(name: str, variables: dict[str, xr.DataArray], hints: Hints) -> list[str]:
    if name in hints.names:
        return [hints.names[name]] if hints.names[name] in variables else []
    for attribute in ("standard_name", "long_name"):
        found = [
            own
            for own, variable in variables.items()
            if own not in hints.names.values()
            and str(variable.attrs.get(attribute)).lower().replace(" ", "_") in STANDARD[name].descriptions
        ]
        if found:
            return found
    return []


def _matches_by_name(name: str, own: str, units: str, in_si: bool) -> bool:
    standard = STANDARD[name]
    if own.lower() == name.lower() and name != "T":
        return True
    if own.lower() not in standard.names:
        return False
    if not units:
        return in_si and own.lower() not in _AMBIGUOUS_NAMES
    unit = parse_unit(units)
    is_height = name == "Phi" and unit is not None and unit.powers == {"m": 1} and in_si
    return is_height or (unit is not None and unit.powers == standard.powers)


def _to_si(name: str, variable: xr.DataArray, hints: Hints, in_si: bool) -> Reading:
    own, text, powers = str(variable.name), hints.unit_of(variable), STANDARD[name].powers
    unit = parse_unit(text)
    if unit and unit.powers == powers:
        return Reading(own, spell(powers), unit.factor, unit.offset)
    if unit and unit.powers == {"m": 1} and name == "Phi":
        return Reading(own, spell(powers), unit.factor * STANDARD_GRAVITY)
    if not in_si:
        return Reading(own, text or None)
    if text:
        remedies = setting("units", {own: "UNIT"}), setting("names", {name: "NAME"})
        problem = f"'{own}' is taken for {name}, but '{text}' is no unit of {spell(powers)}."
        return Reading(own, text, problem=f"{problem} Correct it with {' or '.join(remedies)}.")
    says_geopotential = own.lower() == "phi" or variable.attrs.get("standard_name") == "geopotential"
    if name == "Phi" and not says_geopotential:
        choices = (setting("units", {own: unit}) for unit in ("m2/s2", "m"))
        problem = f"'{own}' has no units, so it could be geopotential or its height."
        return Reading(
            own,
            None,
            problem=f"{problem} Add {' or '.join(choices)}.",
        )
    return Reading(own, spell(powers), note=f"'{own}' has no units and was read as {spell(powers)}.")
