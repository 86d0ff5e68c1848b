"""What tables and figures are made from. Every `Path` here is an input of the job that uses it."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

# Snakemake makes these records without NumPy, so what reads them is imported where it is used.
if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

    from atmosindy.equation import Equation, EquationSystem

SECONDS_PER_HOUR = 3600


def read_json(path: Path) -> Any:
    """Return the content of the JSON file at `path`."""
    return json.loads(path.read_bytes())


def doubts_of(scores: dict[str, Any]) -> list[str]:
    """List what a forecast's stored `scores` say against the equations that it ran."""
    opening = "Not every equation is trustworthy: "
    doubted = [note.removeprefix(opening) for note in scores["notes"] if note.startswith(opening)]
    return [f"the fit is not trustworthy: {equations.rstrip('.')}" for equations in doubted]


def joined_residuals(fitted: Equation | EquationSystem) -> xr.Dataset:
    """Return the residuals of `fitted` as one dataset.

    Those of a system follow each other along `window`, and the variable `equation` holds each one's index.
    """
    import xarray as xr

    from atmosindy.equation.equation import Equation, equations_in

    residuals = {
        index: equation.residuals
        for index, equation in enumerate(equations_in(fitted))
        if equation.residuals is not None
    }
    if isinstance(fitted, Equation):
        return residuals[0]
    labelled = [
        dataset.assign(equation=("window", [index] * dataset.sizes["window"]))
        for index, dataset in residuals.items()
    ]
    return xr.concat(labelled, "window")


@dataclass(frozen=True)
class FitResult:
    """A fit that the workflow stores.

    Attributes:
        label: The name of the data, as a reader sees it.
        name: The fit's name in the configuration.
        path: Its equation file.
        residuals: The file of its residuals.
        truth: The true coefficient of each term, if known.
        target: The bounds that its scores should meet.
        index: Which equation of a system is meant.
    """

    label: str
    name: str
    path: Path
    residuals: Path
    truth: dict[str, float] | None
    target: dict[str, Any]
    index: int = 0  # which equation of a system

    def equation(self) -> Equation:
        """Read the equation, without its residuals."""
        return self.equations()[self.index]

    def equations(self) -> list[Equation]:
        """Read every equation of the file."""
        from atmosindy.equation.equation import equations_in
        from atmosindy.equation.reading import load_equation

        return list(equations_in(load_equation(self.path)))

    def each_equation(self) -> list[FitResult]:
        """Split the fit of a system into a result for each of its equations."""
        count = len(self.equations())
        return [replace(self, index=index) for index in range(count)]

    def with_residuals(self) -> Equation:
        """Read the equation together with its residuals, if it has any."""
        from atmosindy.runtime.netcdf import open_netcdf

        residuals = open_netcdf(self.residuals).load()
        if "equation" in residuals:
            residuals = residuals.isel(window=residuals["equation"].values == self.index)
        return replace(self.equation(), residuals=residuals if residuals.sizes["window"] else None)

    def scores(self) -> dict[str, Any]:
        """Return the fit's scores and sizes, by the keys that the tables use.

        `tpr` and `error` are None unless the truth is known. `error_scatter` is the largest standard error of
        a true term, relative to its true coefficient.
        """
        from atmosindy.experiments.studies.scores import coefficient_error, true_positive_ratio

        equation = self.equation()
        scores: dict[str, Any] = {
            "r2": equation.r2,
            "heldout_r2": equation.heldout_r2,
            "loss": equation.loss,
            "terms": len(equation.candidates),
            "windows": equation.windows.used,
            "grid": [axis["size"] for axis in reversed(equation.data.axes or [])],
            "tpr": None,
            "error": None,
            "error_scatter": 0,
        }
        truth = self.truth
        if truth:
            true_terms = [term for term in equation.terms if term.name in truth]
            relative_errors = [(term.stderr or 0) / abs(truth[term.name]) for term in true_terms]
            scores["tpr"] = true_positive_ratio(equation.coefficients, truth)
            scores["error"] = coefficient_error(equation.coefficients, truth)
            scores["error_scatter"] = max(relative_errors, default=0)
        return scores


@dataclass(frozen=True)
class ForecastResult:
    """A forecast that the workflow stores.

    Attributes:
        label: The name of the data, as a reader sees it.
        name: The forecast's name in the configuration.
        fields: The file of the forecast fields and the data beside them.
        skill: The file of its scores.
        control: The file of the true equations' scores from the same restart, if they were run.
    """

    label: str
    name: str
    fields: Path
    skill: Path
    control: Path | None

    def runs(self) -> dict[str, dict[str, Any]]:
        """Return the scores of the first field: for the discovered equations, any control, and persistence.

        `tolerance_time` is t_tol/T₀, or None if the error never reached the tolerance.
        """
        files = {"discovered": self.skill}
        if self.control:
            files["true equation"] = self.control
        runs = {}
        for name, path in files.items():
            content = read_json(path)
            field, scores = next(iter(content["fields"].items()))
            runs[name] = content | scores | {"field": field}
        ours = runs["discovered"]
        runs["persistence"] = ours | ours["persistence"] | {"blow_up": None}
        timescale = ours["timescale"]
        for run in runs.values():
            reached = run["time_to_tolerance"]
            run["timescale"] = timescale
            run["tolerance_time"] = None if reached is None else reached / timescale
        return runs


@dataclass(frozen=True)
class ForecastSetResult:
    """A forecast set that the workflow stores: free forecasts of one model from several starts.

    Attributes:
        label: The name of the data, as a reader sees it.
        name: The set's name in the configuration.
        model: The fit whose equations are run.
        runs: Each variant of the equations, with its files of scores from every start.
        maps: The file of maps from the first start.
        true_equations: The file of the true equations, if they are known.
        targets: By score and hour, the largest share of persistence's error that meets the target.
        pooled_targets: Whether they bound the error over all starts, and not that of the worst.
        labels: What a reader sees for each variant.
        origins: The data in which the model was found, and then any on which it was extended.
    """

    label: str
    name: str
    model: FitResult
    runs: list[tuple[str, list[Path]]]
    maps: Path
    true_equations: Path | None
    targets: dict[str, dict[float, float]]
    pooled_targets: bool
    labels: dict[str, str]
    origins: list[str]

    def errors(self, variant: str, score: str) -> dict[float, np.ndarray]:
        """Collect the errors from every start, at the leads where there are data.

        Args:
            variant: The equations that were run: "discovered", "true", "dynamics", or one `beside` them.
            score: The field and level, such as "V500".

        Returns:
            By hour of lead, an array with a row for each start: the RMSE of the forecast, which is infinite
            if it blew up, and the RMSE of persistence.
        """
        import numpy as np

        by_hour: dict[float, list[tuple[float, float]]] = {}
        for path in dict(self.runs)[variant]:
            run = read_json(path)
            if score not in run["headlines"]:
                continue
            scores = run["headlines"][score]
            for lead, ours, persistence in zip(
                run["leads"], scores["rmse"], scores["persistence"], strict=False
            ):
                if lead and persistence:
                    error = np.inf if ours is None else ours
                    by_hour.setdefault(lead / SECONDS_PER_HOUR, []).append((error, persistence))
        return {hour: np.array(pairs) for hour, pairs in sorted(by_hour.items())}

    def units(self) -> dict[str, str]:
        """Return the unit of each score, by the score's name."""
        _, paths = self.runs[0]
        return {name: score["unit"] for name, score in read_json(paths[0])["headlines"].items()}


def rmse_over_starts(errors: np.ndarray) -> np.ndarray:
    """Pool one lead's `errors` from `ForecastSetResult.errors` into the forecast's and persistence's RMSE."""
    return (errors**2).mean(axis=0) ** 0.5


@dataclass(frozen=True)
class SweepResult:
    """A noise sweep that the workflow stores.

    Attributes:
        label: The name of the data, as a reader sees it.
        name: The sweep's name in the configuration.
        batches: The file of records that each job wrote.
        correlation: The width in samples over which the noise is correlated, or 0 for white noise.
        targets: By noise level, the bounds that the last method's scores should meet.
    """

    label: str
    name: str
    batches: list[Path]
    correlation: float
    targets: dict[float, dict[str, Any]]

    def draws(self) -> dict[tuple[str, str], dict[float, list[dict[str, Any]]]]:
        """Group the record of every draw by fit and method, and then by ascending noise level."""
        records = []
        for batch in self.batches:
            records += read_json(batch)
        grouped: dict[tuple[str, str], dict[float, list[dict[str, Any]]]] = {}
        for record in sorted(records, key=lambda record: record["level"]):
            levels = grouped.setdefault((record["fit"], record["method"]), {})
            levels.setdefault(record["level"], []).append(record)
        return grouped


def mean_of(records: list[dict[str, Any]], key: str) -> float:
    """Average the entry `key` over `records`."""
    return float(sum(record[key] for record in records)) / len(records)


@dataclass(frozen=True)
class Compared:
    """One of our results beside the paper's numbers for it.

    Attributes:
        ours: A `FitResult`, `ForecastResult` or `SweepResult`.
        paper: Its entry in config/published.yaml.
        stand_in: Whether our data only stand in for the paper's.
        main_fit: The first of the case's fits that the paper has too.
        paper_grid: The size of each axis of the paper's data.
    """

    ours: Any
    paper: dict[str, Any]
    stand_in: bool
    main_fit: FitResult
    paper_grid: list[int]

    def why_not_comparable(self) -> str | None:
        """Say why the two cannot be compared, or return None if they can."""
        if self.stand_in:
            return "stand-in data"
        if self.main_fit.scores()["grid"] != self.paper_grid:
            return "not the paper's grid"
        return None
