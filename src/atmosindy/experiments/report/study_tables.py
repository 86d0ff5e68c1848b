"""Tables of any fits, forecasts and noise sweeps."""

from __future__ import annotations

from collections.abc import Sequence

from atmosindy.experiments.report.cells import METHOD_NAMES, NAMES, cell, cells, equation_cell
from atmosindy.experiments.report.results import FitResult, ForecastResult, SweepResult, mean_of
from atmosindy.report.table import Table

FORECAST_KEYS = ("rmse", "r2", "tolerance_time", "final_error", "timescale")


def fits(results: Sequence[FitResult]) -> Table:
    keys = ("r2", "heldout_r2", *(("error", "tpr") if any(fit.truth for fit in results) else ()), "terms")
    rows = []
    for fit in (one for result in results for one in result.each_equation()):
        equation = fit.equation()
        rows.append(
            [
                fit.label,
                fit.name,
                equation.verdict or "given",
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
    keys, rows = ("error", "tpr", "coverage"), []
    for sweep in sweeps:
        for (fit, method), levels in sweep.draws().items():
            for level, records in levels.items():
                kind = f"{100 * level:g}%" + " correlated" * bool(sweep.correlation)
                means = [cell(key, mean_of(records, key)) for key in keys]
                rows.append(
                    (
                        (sweeps.index(sweep), fit, level),
                        [sweep.label, fit, kind, METHOD_NAMES[method], str(len(records)), *means],
                    )
                )
    ordered = [row for _, row in sorted(rows, key=lambda pair: pair[0])]
    return Table(["data", "fit", "noise", "method", "draws", *map(NAMES.__getitem__, keys)], ordered)
