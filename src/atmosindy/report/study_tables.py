"""Tables of any fits, forecasts and noise sweeps."""

from __future__ import annotations

from collections.abc import Sequence

from atmosindy.report.cells import NAMES, cell, cells, equation_cell
from atmosindy.report.results import FitResult, ForecastResult, SweepResult, mean_of
from atmosindy.report.table import Table

FORECAST_KEYS = ("rmse", "r2", "tolerance_time", "final_error", "timescale")


def fits(results: Sequence[FitResult]) -> Table:
    keys = ("r2", "heldout_r2", *(("error", "tpr") if any(fit.truth for fit in results) else ()), "terms")
    rows = []
    for fit in results:
        equation = fit.equation()
        rows.append(
            [
                fit.label,
                fit.name,
                equation.verdict or "n/a",
                equation_cell(equation),
                *cells(fit.scores(), keys),
            ]
        )
    return Table(["data", "fit", "verdict", "discovered equation", *map(NAMES.__getitem__, keys)], rows)


def forecasts(results: Sequence[ForecastResult]) -> Table:
    rows = []
    for result in results:
        for run, scores in result.runs().items():
            remark = (
                f"prescribed: {', '.join(scores['prescribed'])}"
                if scores["prescribed"] and run != "persistence"
                else ""
            )
            if scores["blow_up"] is not None:
                remark = f"blew up at lead time {scores['blow_up']:.4g}"
            subject = f"{result.label}: {scores['field']}" + (
                "" if result.name == "paper" else f" ({result.name})"
            )
            span = f"{scores['leads'][-1]:.4g} {scores['time_unit'] or ''}".strip()
            rows.append([subject, run, span, *cells(scores, FORECAST_KEYS), remark])
    return Table(["data", "run", "length", *map(NAMES.__getitem__, FORECAST_KEYS), "remark"], rows)


def noise(sweeps: Sequence[SweepResult]) -> Table:
    keys, methods = ("error", "tpr", "coverage"), ("plain", "corrected")
    rows = []
    for sweep in sweeps:
        draws = sweep.draws()
        for fit, levels in {fit: levels for (fit, _), levels in draws.items()}.items():
            for level, records in levels.items():
                means = [
                    cell(key, mean_of(draws[fit, method][level], key) if (fit, method) in draws else None)
                    for key in keys
                    for method in methods
                ]
                kind = " correlated" if sweep.correlation else ""
                rows.append([sweep.label, fit, f"{100 * level:g}%{kind}", str(len(records)), *means])
    return Table(["data", "fit", "noise", "draws", *(f"{NAMES[k]} {m}" for k in keys for m in methods)], rows)
