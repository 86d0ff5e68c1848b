"""A finished forecast: its fields, its skill, and how it was made."""

from __future__ import annotations

import json
import textwrap
from dataclasses import asdict, dataclass, field
from typing import Any

import xarray as xr

from atmosindy.equation.display import LINE_WIDTH, aligned, number
from atmosindy.forecast.skill import Skill
from atmosindy.runtime.atomic import PathLike
from atmosindy.runtime.netcdf import write_netcdf


@dataclass(frozen=True, eq=False)
class Forecast:
    """`fields` holds each forecast field, and what the data did as `<name>_data`."""

    fields: xr.Dataset
    skill: dict[str, Skill]
    persistence: dict[str, Skill]  # of holding the initial state
    leads: list[float]  # in `time_unit`
    time_unit: str | None
    prescribed: list[str]
    blow_up: float | None  # the lead time at which it happened
    notes: list[str]
    # Of a free forecast, by name such as Z500: its unit, and the area-weighted RMSE, if known, by lead.
    headlines: dict[str, dict[str, Any]] = field(default_factory=dict)

    def skill_score(self, name: str) -> float | None:
        """1 − MSE / persistence's MSE: positive when the forecast is the better."""
        ours, held = self.skill[name].rmse, self.persistence[name].rmse
        return 1 - (ours / held) ** 2 if ours is not None and held else None

    def to_dict(self) -> dict[str, Any]:
        scores = {
            name: {
                **asdict(skill),
                "skill_score": self.skill_score(name),
                "persistence": asdict(self.persistence[name]),
            }
            for name, skill in self.skill.items()
        }
        facts = {key: getattr(self, key) for key in ("leads", "time_unit", "prescribed", "blow_up", "notes")}
        return {"fields": scores, **facts, **({"headlines": self.headlines} if self.headlines else {})}

    def save(self, path: PathLike) -> None:
        """NetCDF, with the scores as JSON in the attribute `skill`."""
        dataset = self.fields.assign_attrs(
            skill=json.dumps(self.to_dict()), comment=" ".join(self._sentences())
        )
        write_netcdf(path, dataset)

    def _lead(self, time: float | None) -> str:
        if time is None:
            return "not reached"
        return (
            f"{time / 3600:g} h"
            if self.time_unit == "s" and time >= 3600
            else f"{time:.4g} {self.time_unit or ''}".strip()
        )

    def _sentences(self) -> list[str]:
        given = ", ".join(self.prescribed) + ", interpolated in time" if self.prescribed else "no other field"
        return [f"Prescribed from the data: {given}.", *self.notes]

    def __str__(self) -> str:
        rows = [("", "RMSE", "R²", "final error", "10% error at")]
        verdicts = (
            []
            if self.blow_up is None
            else [f"The forecast blew up at a lead time of {self._lead(self.blow_up)}."]
        )
        for name in self.skill:
            for label, one in ((name, self.skill[name]), (f"{name}, persistence", self.persistence[name])):
                errors = number(one.rmse, ".2%"), number(one.r2, ".4f"), number(one.final_error, ".2%")
                rows.append((label, *errors, self._lead(one.time_to_tolerance)))
            if (gain := self.skill_score(name)) is not None and not self.headlines:
                verdicts.append(
                    f"{name} {'beats' if gain > 0 else 'does not beat'} persistence: skill score {gain:.3f}."
                )
        sentences = "\n".join(
            textwrap.fill(s, LINE_WIDTH, subsequent_indent="  ") for s in verdicts + self._sentences()
        )
        heading = f"Forecast over {len(self.leads) - 1} frames ({self._lead(self.leads[-1])})"
        scored = any(error is not None for one in self.persistence.values() for error in one.errors[1:])
        tables = [aligned(self._headline_rows() if self.headlines else rows)] * scored
        return "\n\n".join([heading, *tables, sentences])

    def _headline_rows(self) -> list[tuple[str, ...]]:
        """By whole days, or by every lead that was scored if there are few."""
        first = next(iter(self.headlines.values()))
        scored = [index for index, value in enumerate(first["persistence"]) if index and value is not None]
        days = [index for index in scored if self.leads[index] % 86400 == 0 or index == scored[-1]]
        rows = [("RMSE (persistence)", *(f"{name} ({one['unit']})" for name, one in self.headlines.items()))]
        for index in days if len(scored) > 6 else scored:
            cells = (
                f"{number(one['rmse'][index], '.4g')} ({number(one['persistence'][index], '.4g')})"
                for one in self.headlines.values()
            )
            rows.append((self._lead(self.leads[index]), *cells))
        return rows

    __repr__ = __str__
