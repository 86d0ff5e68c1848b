"""What a user says about a dataset that the dataset does not say itself."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from atmosindy.cf import marks
from atmosindy.cf.units import parse_unit
from atmosindy.runtime.errors import InputError, setting, suggest
from atmosindy.settings.fit import FileHints

FIELD_NAMES = ("u", "v", "omega", "Phi", "T", "pv", "zeta", "div", "ps", "Phis")
AXIS_NAMES = ("time", "longitude", "latitude", "level", "x", "y", "z", "member")
_SHORT_AXIS_NAMES = {"t": "time", "lon": "longitude", "lat": "latitude", "p": "level"}


@dataclass(frozen=True)
class Hints:
    """`names` maps a standard field or axis to the file's name for it; `units` is by the file's names."""

    names: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    time_unit: str | None = None
    mask: dict[str, float] = field(default_factory=dict)
    axes: list[str] | None = None
    to_pressure: list[float] | None = None
    hybrid_coefficients: str | None = None
    date_format: str | None = None
    time_step: str | None = None
    repair: bool = True

    def updated(self, given: FileHints) -> Hints:
        """Return these hints with later ones added, which win where both speak."""
        if given.time_unit is not None:
            unit = parse_unit(given.time_unit)
            if unit is None or unit.powers not in ({"s": 1}, {}):
                raise InputError(
                    f"Unknown {setting('time_unit')} '{given.time_unit}'. "
                    "Use seconds, minutes, hours or days."
                )
        names = {_SHORT_AXIS_NAMES.get(key, key): value for key, value in (given.names or {}).items()}
        latest: dict[str, Any] = {key: getattr(given, key) or own for key, own in vars(self).items()}
        latest["names"] = self.names | names
        latest["units"] = self.units | dict(given.units or {})
        latest["mask"] = self.mask | dict(given.mask or {})
        latest["repair"] = self.repair if given.repair is None else given.repair
        return Hints(**latest)

    def check(self, dataset: xr.Dataset) -> None:
        """Refuse a hint about something that the dataset lacks."""
        known = {*dataset.variables, *dataset.dims}
        for option, names in (("names", self.names.values()), ("units", self.units)):
            for name in set(names) - known:
                raise InputError(
                    f"{setting(option)} names '{name}', which the data lack. {suggest(name, known)}"
                )
        for key, name in self.aliases.items():
            if name not in dataset.data_vars or not key.isidentifier():
                raise InputError(
                    f"{setting('names')} cannot set '{key}'. {suggest(key, FIELD_NAMES + AXIS_NAMES)}"
                )

    @property
    def aliases(self) -> dict[str, str]:
        """The user's own names for variables, such as those that a term cannot spell."""
        return {key: name for key, name in self.names.items() if key not in FIELD_NAMES + AXIS_NAMES}

    def unit_of(self, variable: xr.DataArray) -> str:
        """The unit that the user gave a variable, or else its own."""
        return self.units.get(str(variable.name), str(variable.attrs.get("units", ""))).strip()


def remember_reading(dataset: xr.Dataset, hints: Hints, inputs: list[dict[str, Any]]) -> xr.Dataset:
    """Keep the hints and the source files with the dataset, so a later fit can use and record them."""
    return marks.READING.set(dataset, json.dumps({"hints": vars(hints), "inputs": inputs}))


def recall_reading(dataset: xr.Dataset) -> tuple[Hints, list[dict[str, Any]]]:
    """The hints and the source files that `remember_reading` kept, or none."""
    reading = json.loads(marks.READING.of(dataset) or '{"hints": {}, "inputs": []}')
    return Hints(**reading["hints"]), reading["inputs"]
