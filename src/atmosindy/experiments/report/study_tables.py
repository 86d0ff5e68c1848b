"""Tables of any fits, forecasts and noise sweeps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from atmosindy.experiments.report.cells import METHOD_NAMES, cell, cells, equation_cell, headings
from atmosindy.experiments.report.results import FitResult, ForecastResult, SweepResult, doubts_of, mean_of
from atmosindy.report.table import Table

FORECAST_KEYS = ("rmse", "r2", "tolerance_time", "final_error", "timescale")


def fits(results: Sequence[FitResult]) -> Table:
    """Tabulate every equation of the fits in `results`, with its verdict and scores."""
    against_truth = ("error", "tpr") if any(fit.truth for fit in results) else ()
    keys = ("r2", "heldout_r2", *against_truth, "terms")
    rows = []
    for result in results:
        for fit in result.each_equation():
            equation = fit.equation()
            verdict = equation.verdict or "given"
            rows.append([fit.label, fit.name, verdict, equation_cell(equation), *cells(fit.scores(), keys)])
    return Table(["data", "fit", "verdict", "discovered equation", *headings(keys)], rows)


def forecasts(results: Sequence[ForecastResult]) -> Table:
    """Tabulate the scores of the forecasts in `results`, beside any control run's and persistence's."""
    rows = []
    for result in results:
        for run, scores in result.runs().items():
            name = f"{result.label}: {scores['field']}"
            if result.name != "paper":
                name += f" ({result.name})"
            length = f"{scores['leads'][-1]:.4g} {scores['time_unit'] or ''}".strip()
            rows.append([name, run, length, *cells(scores, FORECAST_KEYS), _remark(run, scores)])
    return Table(["data", "run", "length", *headings(FORECAST_KEYS), "remark"], rows)


def _remark(run: str, scores: dict[str, Any]) -> str:
    if scores["blow_up"] is not None:
        return f"blew up at lead time {scores['blow_up']:.4g}"
    remarks = []
    if scores["prescribed"] and run != "persistence":
        remarks.append(f"prescribed: {', '.join(scores['prescribed'])}")
    if run == "discovered":
        remarks += doubts_of(scores)
    return "; ".join(remarks)


def noise(sweeps: Sequence[SweepResult]) -> Table:
    """Tabulate the mean scores of `sweeps`, with the methods together for each fit and noise level."""
    keys = ("error", "tpr", "coverage")
    rows = []
    for sweep in sweeps:
        by_fit_and_level: dict[tuple[str, float], list[list[str]]] = {}
        for (fit, method), levels in sweep.draws().items():
            for level, records in levels.items():
                kind = f"{100 * level:g}%"
                if sweep.correlation:
                    kind += " correlated"
                means = [cell(key, mean_of(records, key)) for key in keys]
                row = [sweep.label, fit, kind, METHOD_NAMES[method], str(len(records)), *means]
                by_fit_and_level.setdefault((fit, level), []).append(row)
        for fit_and_level in sorted(by_fit_and_level):
            rows += by_fit_and_level[fit_and_level]
    return Table(["data", "fit", "noise", "method", "draws", *headings(keys)], rows)
