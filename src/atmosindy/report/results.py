"""What tables and figures are made from. Every `Path` here is an input of the job that uses it."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from atmosindy.equation import Equation, load_equation
from atmosindy.regression.scores import coefficient_error, true_positive_ratio
from atmosindy.runtime.netcdf import open_netcdf


def read_json(path: Path) -> Any:
    return json.loads(path.read_bytes())


@dataclass(frozen=True)
class FitResult:
    label: str  # of the data
    name: str
    path: Path
    residuals: Path
    truth: dict[str, float] | None
    target: dict[str, Any]

    def equation(self) -> Equation:
        return load_equation(self.path)

    def with_residuals(self) -> Equation:
        return replace(self.equation(), residuals=open_netcdf(self.residuals).load())

    def scores(self) -> dict[str, Any]:
        equation, truth = self.equation(), self.truth
        return {
            "r2": equation.r2,
            "heldout_r2": equation.heldout_r2,
            "loss": equation.loss,
            "terms": len(equation.candidates),
            "windows": equation.windows.used,
            "grid": [axis["size"] for axis in reversed(equation.data.axes)],
            "tpr": true_positive_ratio(equation.coefficients, truth) if truth else None,
            "error": coefficient_error(equation.coefficients, truth) if truth else None,
        }


@dataclass(frozen=True)
class ForecastResult:
    label: str
    name: str
    fields: Path
    skill: Path
    control: Path | None  # the skill of the true equations from the same restart

    def runs(self) -> dict[str, dict[str, Any]]:
        """The scores of the first field: for the discovered equations, any control, and persistence."""
        files = {"discovered": self.skill, **({"true equation": self.control} if self.control else {})}
        runs = {}
        for name, path in files.items():
            content = read_json(path)
            subject, scores = next(iter(content["fields"].items()))
            runs[name] = content | scores | {"field": subject}
        ours = runs["discovered"]
        runs["persistence"] = ours | ours["persistence"] | {"blow_up": None}
        for run in runs.values():
            until, run["timescale"] = run["time_to_tolerance"], ours["timescale"]
            run["tolerance_time"] = None if until is None else until / ours["timescale"]
        return runs


@dataclass(frozen=True)
class SweepResult:
    label: str
    name: str
    batches: list[Path]
    correlation: float
    targets: dict[float, dict[str, Any]]

    def draws(self) -> dict[tuple[str, str], dict[float, list[dict[str, Any]]]]:
        """The records, by fit and method, then by ascending level."""
        grouped: dict[tuple[str, str], dict[float, list[dict[str, Any]]]] = {}
        records = [record for batch in self.batches for record in read_json(batch)]
        for record in sorted(records, key=lambda record: record["level"]):
            grouped.setdefault((record["fit"], record["method"]), {}).setdefault(record["level"], []).append(
                record
            )
        return grouped


def mean_of(records: list[dict[str, Any]], key: str) -> float:
    return float(sum(record[key] for record in records)) / len(records)


@dataclass(frozen=True)
class Compared:
    """One of our results beside the paper's numbers for it."""

    ours: Any  # a FitResult, ForecastResult or SweepResult
    paper: dict[str, Any]
    stand_in: bool
    main_fit: FitResult  # of the case
    paper_grid: list[int]

    def unscored(self) -> str | None:
        """Why the two cannot be compared, if they cannot."""
        if self.stand_in:
            return "stand-in data"
        return None if self.main_fit.scores()["grid"] == self.paper_grid else "not the paper's grid"
