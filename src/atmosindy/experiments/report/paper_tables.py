"""The paper's tables, with our results above its own."""

from __future__ import annotations

from collections.abc import Sequence

from atmosindy.experiments.report import study_tables
from atmosindy.experiments.report.cells import NAMES, cells, equation_cell
from atmosindy.experiments.report.results import Compared
from atmosindy.report.table import Code, Table


def _paper_label(one: Compared) -> str:
    return "paper (other data)" if one.unscored() else "paper"


def equations(fits: Sequence[Compared]) -> Table:
    keys = (
        "r2",
        "loss",
        *(("error", "tpr") if any(one.ours.truth for one in fits) else ()),
        "terms",
        "windows",
    )
    rows = []
    for one in fits:
        rows.append([one.ours.label, equation_cell(one.ours.equation()), *cells(one.ours.scores(), keys)])
        rows.append([_paper_label(one), Code(one.paper["equation"]), *cells(one.paper, keys)])
    return Table(["data", "discovered equation", *map(NAMES.__getitem__, keys)], rows)


def forecasts(results: Sequence[Compared]) -> Table:
    tables = [study_tables.forecasts([one.ours]) for one in results]
    rows: list[Sequence[str]] = []
    for one, ours in zip(results, tables, strict=True):
        rows += [
            *ours.rows,
            [_paper_label(one), "discovered", "", *cells(one.paper, study_tables.FORECAST_KEYS), ""],
        ]
    return Table(tables[0].headings, rows)


def datasets(fits: Sequence[Compared]) -> Table:
    rows = []
    for one in fits:
        equation, scores = one.ours.equation(), one.ours.scores()
        for label, grid, fields, numbers, seconds in (
            (
                one.ours.label,
                scores["grid"],
                ", ".join(equation.data.fields),
                scores,
                f"{equation.seconds['assembly']:.1f}",
            ),
            (_paper_label(one), one.paper_grid, "", one.paper, str(one.paper.get("seconds", "n/a"))),
        ):
            rows.append(
                [label, " × ".join(map(str, grid)), fields, *cells(numbers, ("terms", "windows")), seconds]
            )
    return Table(["data", "grid", "observables", "terms", "query points", "time (s)"], rows)
