"""Each result against the paper's number by one rule, and apart from that, against our own targets."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from atmosindy.experiments.report.cells import NAMES, cell
from atmosindy.experiments.report.results import Compared, FitResult, OutlookResult, SweepResult, mean_of
from atmosindy.report.table import Table

RULE = (
    "A result matches if it differs from the paper's by at most half of the paper's last digit plus twice "
    "our scatter: a standard error for E∞, that of the difference of two means under noise, and none for "
    "single runs."
)
MATCHES, BETTER, WORSE, NOT_COMPARABLE = "matches", "better", "worse", "not comparable"
# Where the stored number hides the paper's last digit: 1.0 was printed as 100.0%; noise rose in steps.
_RESOLUTIONS = {"r2": 0.001, "tpr": 0.01, "loss": 0.01, "exact_up_to": 0.025}
_HIGHER_IS_BETTER = ("r2", "tpr", "tolerance_time", "exact_up_to")
Row = list[str]


def tolerance(key: str, paper: float, scatter: float = 0.0) -> float:
    digit = 10.0 ** int(Decimal(repr(paper)).normalize().as_tuple().exponent)
    return _RESOLUTIONS.get(key, digit) / 2 + 2 * scatter


def verdict(key: str, paper: float | None, ours: float | None, scatter: float = 0.0) -> str:
    """None is a tolerance never reached, and otherwise a forecast that blew up."""
    if ours is None or paper is None:
        return MATCHES if ours is paper else BETTER if ours is None and key == "tolerance_time" else WORSE
    if abs(ours - paper) <= tolerance(key, paper, scatter) * (1 + 1e-9):
        return MATCHES
    # A timescale has no better side.
    return BETTER if key != "timescale" and (ours > paper) == (key in _HIGHER_IS_BETTER) else WORSE


def _row(
    one: Compared, subject: str, key: str, paper: float | None, ours: float | None, scatter: float = 0.0
) -> Row:
    why = one.unscored() or one.paper.get("not_comparable", {}).get(key)
    within = (
        ""
        if why or paper is None
        else f"± {tolerance(key, paper, scatter) * (100 if '%' in NAMES[key] else 1):.2g}"
    )
    said = f"{NOT_COMPARABLE}: {why}" if why else verdict(key, paper, ours, scatter)
    shown = [cell(key, paper), cell(key, ours)]
    if said in (BETTER, WORSE) and shown[0] == shown[1]:  # Rounding would hide the difference.
        shown = [f"{value:.4g}" for value in (paper, ours)]
    return [f"{subject}: {NAMES[key]}", *shown, within, said, one.ours.label]


def _paper_fit(one: Compared) -> Iterator[Row]:
    scores, lhs = one.ours.scores(), one.ours.equation().lhs
    for key in (key for key in ("tpr", "error", "r2", "loss") if key in one.paper):
        yield _row(one, lhs, key, one.paper[key], scores[key], scores["error_scatter"] * (key == "error"))


def _paper_forecast(one: Compared) -> Iterator[Row]:
    scores = one.ours.runs()["discovered"]
    for key in (
        key for key in ("rmse", "r2", "tolerance_time", "final_error", "timescale") if key in one.paper
    ):
        yield _row(one, f"{scores['field']} forecast", key, one.paper[key], scores[key])


def _paper_sweep(one: Compared) -> Iterator[Row]:
    (fit, _), levels = next(iter(one.ours.draws().items()))
    for level in (level for level in one.paper["error"] if level in levels):
        errors = [record["error"] for record in levels[level]]
        scatter = math.sqrt(2 * np.var(errors) / max(len(errors) - 1, 1))
        yield _row(
            one,
            f"{fit} at {level:.0%} noise",
            "error",
            one.paper["error"][level],
            float(np.mean(errors)),
            scatter,
        )
    if "exact_up_to" in one.paper:
        exact = itertools.takewhile(lambda level: all(record["tpr"] == 1 for record in levels[level]), levels)
        yield _row(one, fit, "exact_up_to", one.paper["exact_up_to"], max(exact, default=0.0))


def scorecard(fits: Sequence[Compared], forecasts: Sequence[Compared], sweeps: Sequence[Compared]) -> Table:
    parts = [*map(_paper_fit, fits), *map(_paper_sweep, sweeps), *map(_paper_forecast, forecasts)]
    return Table(
        ["result", "paper", "ours", "tolerance", "verdict", "data source"], list(itertools.chain(*parts))
    )


def _against(subject: str, target: Mapping[str, Any], scores: Mapping[str, Any], label: str) -> Iterator[Row]:
    for key, bound in target.items():
        low, high = bound if key == "coverage" else (None, bound) if key == "error" else (bound, None)
        value = scores[key]
        met = value is not None and (low is None or value >= low) and (high is None or value <= high)
        wanted = (
            f"≤ {cell(key, high)}"
            if low is None
            else f"≥ {cell(key, low)}"
            if high is None
            else f"{low} to {high}"
        )
        yield [f"{subject}: {NAMES[key]}", wanted, cell(key, value), "met" if met else "missed", label]


def targets(
    fits: Sequence[FitResult], sweeps: Sequence[SweepResult], outlooks: Sequence[OutlookResult]
) -> Table:
    """A sweep's targets are for its last method, and an outlook's for its worst start."""
    rows = [
        row for fit in fits if fit.target for row in _against(fit.name, fit.target, fit.scores(), fit.label)
    ]
    for sweep in sweeps:
        for fit, levels in {fit: levels for (fit, _), levels in sweep.draws().items()}.items():
            for level in (level for level in levels if level in sweep.targets):
                means = {key: mean_of(levels[level], key) for key in sweep.targets[level]}
                subject = f"{fit} at {level:.0%}{' correlated' * bool(sweep.correlation)} noise"
                rows += _against(subject, sweep.targets[level], means, sweep.label)
    for outlook in outlooks:
        for name, bounds in outlook.targets.items():
            errors = outlook.errors("discovered", name)
            for hour in (hour for hour in bounds if hour in errors):
                worst = max(ours / held for ours, held in errors[hour])
                subject = f"{name} at {hour:g} h: share of persistence's error"
                rows.append(
                    [
                        subject,
                        f"≤ {bounds[hour]:.2f}",
                        f"{worst:.2f}",
                        "met" if worst <= bounds[hour] else "missed",
                        outlook.label,
                    ]
                )
    return Table(["result", "target", "ours", "verdict", "data source"], rows)


def tally(table: Table) -> Counter[str]:
    return Counter(row[table.headings.index("verdict")].partition(":")[0] for row in table.rows)
