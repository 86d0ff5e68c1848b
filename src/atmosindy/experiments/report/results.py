"""What tables and figures are made from. Every `Path` here is an input of the job that uses it."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from atmosindy.equation import Equation, EquationSystem, load_equation
from atmosindy.equation.equation import equations_in
from atmosindy.experiments.studies.scores import coefficient_error, true_positive_ratio
from atmosindy.runtime.netcdf import open_netcdf


def read_json(path: Path) -> Any:
    return json.loads(path.read_bytes())


def joined_residuals(found: Equation | EquationSystem) -> xr.Dataset:
    """Those of a system follow each other, labelled by `equation`."""
    tables = {
        index: one.residuals for index, one in enumerate(equations_in(found)) if one.residuals is not None
    }
    if isinstance(found, Equation):
        return tables[0]
    return xr.concat(
        [one.assign(equation=("window", [index] * one.sizes["window"])) for index, one in tables.items()],
        "window",
    )


@dataclass(frozen=True)
class FitResult:
    label: str  # of the data
    name: str
    path: Path
    residuals: Path
    truth: dict[str, float] | None
    target: dict[str, Any]
    index: int = 0  # which equation of a system

    def equation(self) -> Equation:
        return equations_in(load_equation(self.path))[self.index]

    def each_equation(self) -> list[FitResult]:
        return [replace(self, index=index) for index in range(len(equations_in(load_equation(self.path))))]

    def with_residuals(self) -> Equation:
        stored = open_netcdf(self.residuals).load()
        own = stored.isel(window=stored["equation"].values == self.index) if "equation" in stored else stored
        return replace(self.equation(), residuals=own if own.sizes["window"] else None)

    def scores(self) -> dict[str, Any]:
        equation, truth = self.equation(), self.truth
        return {
            "r2": equation.r2,
            "heldout_r2": equation.heldout_r2,
            "loss": equation.loss,
            "terms": len(equation.candidates),
            "windows": equation.windows.used,
            "grid": [axis["size"] for axis in reversed(equation.data.axes or [])],
            "tpr": true_positive_ratio(equation.coefficients, truth) if truth else None,
            "error": coefficient_error(equation.coefficients, truth) if truth else None,
            "error_scatter": max(
                ((t.stderr or 0) / abs(truth[t.name]) for t in equation.terms if t.name in truth), default=0
            )
            if truth
            else 0,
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
class OutlookResult:
    label: str
    name: str
    model: FitResult
    runs: list[tuple[str, list[Path]]]  # each variant's scores, from every start
    maps: Path  # of the first start
    true_equations: Path | None
    targets: dict[str, dict[float, float]]  # by score and hour: the largest share of persistence's error

    def errors(self, variant: str, score: str) -> dict[float, np.ndarray]:
        """By hour of lead, (start, 2): the RMSE of the forecast and of persistence, where there are data."""
        pairs: dict[float, list[tuple[float, float]]] = {}
        for run in map(read_json, dict(self.runs)[variant]):
            scores = run["headlines"].get(score, {"rmse": [], "persistence": []})
            for lead, ours, held in zip(run["leads"], scores["rmse"], scores["persistence"], strict=False):
                if lead and held:
                    pairs.setdefault(lead / 3600, []).append((np.inf if ours is None else ours, held))
        return {hour: np.array(found) for hour, found in sorted(pairs.items())}

    def scores(self) -> dict[str, str]:
        """Their names and units."""
        return {name: one["unit"] for name, one in read_json(self.runs[0][1][0])["headlines"].items()}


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
