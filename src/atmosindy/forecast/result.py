"""A finished forecast: its fields, its skill, and how it was made."""

from __future__ import annotations

import json
import textwrap
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import xarray as xr

from atmosindy.equation.display import LINE_WIDTH, aligned, number
from atmosindy.forecast.skill import Skill
from atmosindy.runtime.atomic import PathLike
from atmosindy.runtime.drawing import drawing
from atmosindy.runtime.netcdf import FORECAST_FILE, write_netcdf

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HOUR = 3600.0  # s
DAY = 86400.0  # s
# With more scored leads than this, the printed table keeps only whole days and the last, to stay short.
MOST_LEADS_PRINTED = 6


@dataclass(frozen=True, eq=False)
class Forecast:
    """The forecast fields, with their scores against the data and against persistence."""

    fields: xr.Dataset  # each forecast field, and what the data did as `<name>_data`
    skill: dict[str, Skill]  # by field
    persistence: dict[str, Skill]  # of holding the initial state
    leads: list[float]  # in `time_unit`
    time_unit: str | None
    prescribed: list[str]  # the fields that came from the data throughout
    blow_up: float | None  # the lead time at which it happened
    notes: list[str]
    # Of a free forecast, by name such as Z500: its unit, and the area-weighted RMSE, if known, by lead.
    headlines: dict[str, dict[str, Any]] = field(default_factory=dict)

    def skill_score(self, name: str) -> float | None:
        """Return 1 − MSE / (persistence's MSE), which is positive when the forecast is the better.

        Args:
            name: A forecast field.

        Returns:
            The score, or None if the forecast has no RMSE or persistence has no error.
        """
        forecast_rmse = self.skill[name].rmse
        persistence_rmse = self.persistence[name].rmse
        if forecast_rmse is None or not persistence_rmse:
            return None
        return 1 - (forecast_rmse / persistence_rmse) ** 2

    def to_dict(self) -> dict[str, Any]:
        """Return everything but the fields' values, in a form that can be written as JSON."""
        scores = {
            name: {
                **asdict(skill),
                "skill_score": self.skill_score(name),
                "persistence": asdict(self.persistence[name]),
            }
            for name, skill in self.skill.items()
        }
        summary: dict[str, Any] = {
            "fields": scores,
            "leads": self.leads,
            "time_unit": self.time_unit,
            "prescribed": self.prescribed,
            "blow_up": self.blow_up,
            "notes": self.notes,
        }
        if self.headlines:
            summary["headlines"] = self.headlines
        return summary

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the fields as NetCDF, with the scores as JSON in the attribute `skill`.

        Args:
            path: The file to write.
            overwrite: Whether to replace a file that is not a forecast.
        """
        dataset = self.fields.assign_attrs(
            skill=json.dumps(self.to_dict()), comment=" ".join(self.method_sentences())
        )
        write_netcdf(path, dataset, overwrite, FORECAST_FILE)

    def plot(self, field: str | None = None, level: float | None = None) -> Figure:
        """Return a Matplotlib figure of the forecast, the data and the error, above the error by lead.

        Args:
            field: The field to draw. By default it is v in a weather model, and otherwise the first.
            level: In hPa for pressure levels. The nearest is drawn, by default that to 500 hPa.
        """
        return drawing("plots").plot_forecast(self, field, level)

    def __str__(self) -> str:
        paragraphs = [f"Forecast over {len(self.leads) - 1} frames ({self.format_lead(self.leads[-1])})"]
        if rows := self.score_rows():
            paragraphs.append(aligned(rows))
        sentences = self.outcome_sentences() + self.method_sentences()
        wrapped = [textwrap.fill(sentence, LINE_WIDTH, subsequent_indent="  ") for sentence in sentences]
        paragraphs.append("\n".join(wrapped))
        return "\n\n".join(paragraphs)

    __repr__ = __str__

    def format_lead(self, time: float | None) -> str:
        """Write a lead `time` with its unit."""
        if time is None:
            return "not reached"
        if self.time_unit == "s" and time >= HOUR:
            return f"{time / HOUR:g} h"
        return f"{time:.4g} {self.time_unit or ''}".strip()

    def _was_scored(self) -> bool:
        """Whether there were data to compare with at any lead after the start."""
        for skill in self.persistence.values():
            if any(error is not None for error in skill.errors[1:]):
                return True
        return False

    def score_rows(self) -> list[tuple[str, ...]]:
        """Return the table of scores as text, headings first, or nothing if there were no data to score."""
        if not self._was_scored():
            return []
        return self._headline_rows() if self.headlines else self._skill_rows()

    def outcome_sentences(self) -> list[str]:
        """Say whether it blew up, and whether each field beats persistence."""
        sentences = []
        if self.blow_up is not None:
            sentences.append(f"The forecast blew up at a lead time of {self.format_lead(self.blow_up)}.")
        if self.headlines:
            return sentences
        for name in self.skill:
            gain = self.skill_score(name)
            if gain is not None:
                outcome = "beats" if gain > 0 else "does not beat"
                sentences.append(f"{name} {outcome} persistence: skill score {gain:.3f}.")
        return sentences

    def method_sentences(self) -> list[str]:
        """Say how the forecast was made."""
        if self.prescribed:
            prescribed = ", ".join(self.prescribed) + ", interpolated in time"
        else:
            prescribed = "no other field"
        return [f"Prescribed from the data: {prescribed}.", *self.notes]

    def _skill_rows(self) -> list[tuple[str, ...]]:
        """A row for each field's forecast, and one for its persistence."""

        def row(label: str, skill: Skill) -> tuple[str, ...]:
            return (
                label,
                number(skill.rmse, ".2%"),
                number(skill.r2, ".4f"),
                number(skill.final_error, ".2%"),
                self.format_lead(skill.time_to_tolerance),
            )

        rows: list[tuple[str, ...]] = [("", "RMSE", "R²", "final error", "10% error at")]
        for name in self.skill:
            rows.append(row(name, self.skill[name]))
            rows.append(row(f"{name}, persistence", self.persistence[name]))
        return rows

    def _headline_rows(self) -> list[tuple[str, ...]]:
        """A row for each whole day, or for every lead that was scored if there are few."""
        errors = next(iter(self.headlines.values()))["persistence"]
        printed = [index for index in range(1, len(errors)) if errors[index] is not None]
        if len(printed) > MOST_LEADS_PRINTED:
            last = printed[-1]
            printed = [index for index in printed if self.leads[index] % DAY == 0 or index == last]

        titles = [f"{name} ({headline['unit']})" for name, headline in self.headlines.items()]
        rows = [("RMSE (persistence)", *titles)]
        for index in printed:
            cells = []
            for headline in self.headlines.values():
                forecast_rmse = number(headline["rmse"][index], ".4g")
                persistence_rmse = number(headline["persistence"][index], ".4g")
                cells.append(f"{forecast_rmse} ({persistence_rmse})")
            rows.append((self.format_lead(self.leads[index]), *cells))
        return rows
