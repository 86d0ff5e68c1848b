"""The paper's tables, with our results above its own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from atmosindy.experiments.report import study_tables
from atmosindy.experiments.report.cells import cells, equation_cell, headings
from atmosindy.experiments.report.results import Compared
from atmosindy.report.table import Code, Table


def _paper_label(result: Compared) -> str:
    return "paper (other data)" if result.why_not_comparable() else "paper"


def equations(fits: Sequence[Compared]) -> Table:
    """Tabulate the equation and scores of each of `fits`, as in the paper's Tables 1 and 2."""
    against_truth = ("error", "tpr") if any(fit.ours.truth for fit in fits) else ()
    keys = ("r2", "loss", *against_truth, "terms", "windows")
    rows = []
    for fit in fits:
        rows.append([fit.ours.label, equation_cell(fit.ours.equation()), *cells(fit.ours.scores(), keys)])
        rows.append([_paper_label(fit), Code(fit.paper["equation"]), *cells(fit.paper, keys)])
    return Table(["data", "discovered equation", *headings(keys)], rows)


def forecasts(results: Sequence[Compared]) -> Table:
    """Tabulate the scores of the forecasts in `results`, as in the paper's Table 3."""
    tables = [study_tables.forecasts([result.ours]) for result in results]
    rows: list[Sequence[str]] = []
    for result, ours in zip(results, tables, strict=True):
        rows += ours.rows
        paper_scores = cells(result.paper, study_tables.FORECAST_KEYS)
        rows.append([_paper_label(result), "discovered", "", *paper_scores, ""])
    return Table(tables[0].headings, rows)


def datasets(fits: Sequence[Compared]) -> Table:
    """Tabulate the grid of each of `fits`, the size of its G, and the time taken to assemble G."""
    keys = ("terms", "windows")
    rows = []
    for fit in fits:
        equation = fit.ours.equation()
        scores = fit.ours.scores()
        fields = ", ".join(equation.data.fields)
        seconds = f"{equation.seconds['assembly']:.1f}"
        rows.append([fit.ours.label, _grid_cell(scores["grid"]), fields, *cells(scores, keys), seconds])
        paper_seconds = str(fit.paper.get("seconds", "n/a"))
        rows.append(
            [_paper_label(fit), _grid_cell(fit.paper_grid), "", *cells(fit.paper, keys), paper_seconds]
        )
    return Table(["data", "grid", "observables", "terms", "query points", "time (s)"], rows)


def _grid_cell(sizes: Sequence[int]) -> str:
    return " × ".join(map(str, sizes))


def error_minimum(errors: Mapping[float, float]) -> Table:
    """Set the paper's mean `errors`, by noise level σ, beside |a − b σ²| through the first and the last."""
    clean, top = errors[0], max(errors)
    shrinking = (clean + errors[top]) / top**2
    rows = [
        ["paper, mean E∞ of its trials", *(f"{error:g}" for error in errors.values())],
        [
            f"abs({clean:g} − {shrinking:.3f} σ²)",
            *(f"{abs(clean - shrinking * level**2):.4f}" for level in errors),
        ],
    ]
    return Table(["noise", *(f"{level:.0%}" for level in errors)], rows)
