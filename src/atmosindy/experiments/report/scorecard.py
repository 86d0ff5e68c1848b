"""Each result against the paper's number by one rule, and apart from that, against our own targets."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from atmosindy.experiments.report.cells import NAMES, cell
from atmosindy.experiments.report.results import (
    Compared,
    FitResult,
    ForecastSetResult,
    SweepResult,
    mean_of,
    rmse_over_starts,
)
from atmosindy.report.table import Table

MATCHES = "matches"
BETTER = "better"
WORSE = "worse"
NOT_COMPARABLE = "not comparable"
# A difference that equals the tolerance must match, however floating point rounds the two.
_ROUNDING_ALLOWANCE = 1e-9
# Where the stored number hides the paper's last digit: 1.0 was printed as 100.0%; noise rose in steps.
_RESOLUTIONS = {"r2": 0.001, "tpr": 0.01, "loss": 0.01, "exact_up_to": 0.025}
_HIGHER_IS_BETTER = ("r2", "tpr", "tolerance_time", "exact_up_to")
Row = list[str]


def tolerance(key: str, paper: float, scatter: float = 0.0) -> float:
    """Return how far a result may lie from the paper's: half its last digit, plus twice our scatter.

    Args:
        key: The name of the score.
        paper: The paper's value.
        scatter: The standard error of our value.
    """
    digit = 10.0 ** int(Decimal(repr(paper)).normalize().as_tuple().exponent)
    return _RESOLUTIONS.get(key, digit) / 2 + 2 * scatter


def verdict(key: str, paper: float | None, ours: float | None, scatter: float = 0.0) -> str:
    """Say whether our result matches the paper's, or is better or worse.

    Args:
        key: The name of the score.
        paper: The paper's value.
        ours: Our value. For `tolerance_time`, None means that the error never reached the tolerance. For
            any other score, it means that the forecast blew up.
        scatter: The standard error of our value.
    """
    if ours is None and paper is None:
        return MATCHES
    if ours is None and key == "tolerance_time":
        return BETTER
    if ours is None or paper is None:
        return WORSE
    if abs(ours - paper) <= tolerance(key, paper, scatter) * (1 + _ROUNDING_ALLOWANCE):
        return MATCHES
    if key == "timescale":  # A timescale has no better side.
        return WORSE
    if key in _HIGHER_IS_BETTER:
        return BETTER if ours > paper else WORSE
    return WORSE if ours > paper else BETTER


def _row(
    result: Compared, name: str, key: str, paper: float | None, ours: float | None, scatter: float = 0.0
) -> Row:
    """Write the scorecard's row for the score `key` of the result called `name`."""
    reason = result.why_not_comparable() or result.paper.get("not_comparable", {}).get(key)
    within = ""
    if reason:
        outcome = f"{NOT_COMPARABLE}: {reason}"
    else:
        outcome = verdict(key, paper, ours, scatter)
        if paper is not None:
            scale = 100 if "%" in NAMES[key] else 1
            within = f"± {tolerance(key, paper, scatter) * scale:.2g}"
    shown = [cell(key, paper), cell(key, ours)]
    if outcome in (BETTER, WORSE) and shown[0] == shown[1]:  # Rounding would hide the difference.
        shown = [f"{value:.4g}" for value in (paper, ours)]
    return [f"{name}: {NAMES[key]}", *shown, within, outcome, result.ours.label]


def _fit_rows(fit: Compared) -> Iterator[Row]:
    scores = fit.ours.scores()
    lhs = fit.ours.equation().lhs
    for key in ("tpr", "error", "r2", "loss"):
        if key in fit.paper:
            scatter = scores["error_scatter"] if key == "error" else 0.0
            yield _row(fit, lhs, key, fit.paper[key], scores[key], scatter)


def _forecast_rows(forecast: Compared) -> Iterator[Row]:
    scores = forecast.ours.runs()["discovered"]
    for key in ("rmse", "r2", "tolerance_time", "final_error", "timescale"):
        if key in forecast.paper:
            yield _row(forecast, f"{scores['field']} forecast", key, forecast.paper[key], scores[key])


def _sweep_rows(sweep: Compared) -> Iterator[Row]:
    (fit, _), levels = next(iter(sweep.ours.draws().items()))
    for level, paper_error in sweep.paper["error"].items():
        if level not in levels:
            continue
        errors = [record["error"] for record in levels[level]]
        # The standard error of the difference of two means, if the paper's is as uncertain as ours.
        scatter = math.sqrt(2 * np.var(errors) / max(len(errors) - 1, 1))
        yield _row(
            sweep, f"{fit} at {level:.0%} noise", "error", paper_error, float(np.mean(errors)), scatter
        )
    if "exact_up_to" in sweep.paper:
        yield _row(sweep, fit, "exact_up_to", sweep.paper["exact_up_to"], _exact_up_to(levels))


def _exact_up_to(levels: dict[float, list[dict[str, Any]]]) -> float:
    """Return the noise level up to which every draw selected exactly the true terms. The levels ascend."""
    highest = 0.0
    for level, records in levels.items():
        if any(record["tpr"] != 1 for record in records):
            break
        highest = level
    return highest


def scorecard(fits: Sequence[Compared], forecasts: Sequence[Compared], sweeps: Sequence[Compared]) -> Table:
    """Tabulate every score that the paper gives for these `fits`, `forecasts` and `sweeps`, beside ours."""
    rows: list[Row] = []
    for fit in fits:
        rows += _fit_rows(fit)
    for sweep in sweeps:
        rows += _sweep_rows(sweep)
    for forecast in forecasts:
        rows += _forecast_rows(forecast)
    return Table(["result", "paper", "ours", "tolerance", "verdict", "data source"], rows)


def _target_rows(
    name: str, target: Mapping[str, Any], scores: Mapping[str, Any], label: str
) -> Iterator[Row]:
    """Write a row for each bound: a range for coverage, a maximum for the error, and otherwise a minimum."""
    for key, bound in target.items():
        value = scores[key]
        if key == "coverage":
            low, high = bound
            wanted = f"{low} to {high}"
            met = value is not None and low <= value <= high
        elif key == "error":
            wanted = f"≤ {cell(key, bound)}"
            met = value is not None and value <= bound
        else:
            wanted = f"≥ {cell(key, bound)}"
            met = value is not None and value >= bound
        yield [f"{name}: {NAMES[key]}", wanted, cell(key, value), "met" if met else "missed", label]


def _sweep_target_rows(sweep: SweepResult) -> Iterator[Row]:
    # Each method of a fit replaces the one before it, which leaves the last.
    last_methods = {fit: levels for (fit, _), levels in sweep.draws().items()}
    noise = "correlated noise" if sweep.correlation else "noise"
    for fit, levels in last_methods.items():
        for level, records in levels.items():
            if level in sweep.targets:
                target = sweep.targets[level]
                means = {key: mean_of(records, key) for key in target}
                yield from _target_rows(f"{fit} at {level:.0%} {noise}", target, means, sweep.label)


def _forecast_set_target_rows(forecast_set: ForecastSetResult) -> Iterator[Row]:
    for score, bounds in forecast_set.targets.items():
        errors = forecast_set.errors("discovered", score)
        for hour, bound in bounds.items():
            if hour in errors:
                judged = [rmse_over_starts(errors[hour])] if forecast_set.pooled_targets else errors[hour]
                share = max(ours / persistence for ours, persistence in judged)
                starts = "over all starts" if forecast_set.pooled_targets else "at the worst start"
                name = f"{score} at {hour:g} h: share of persistence's error {starts}"
                outcome = "met" if share <= bound else "missed"
                yield [name, f"≤ {bound:.2f}", f"{share:.2f}", outcome, forecast_set.label]


def targets(
    fits: Sequence[FitResult], sweeps: Sequence[SweepResult], forecast_sets: Sequence[ForecastSetResult]
) -> Table:
    """Tabulate whether each result meets the targets that the configuration sets for it.

    Args:
        fits: The fits, with or without targets.
        sweeps: The noise sweeps, each judged by its last method.
        forecast_sets: The forecast sets.
    """
    rows: list[Row] = []
    for fit in fits:
        if fit.target:
            rows += _target_rows(fit.name, fit.target, fit.scores(), fit.label)
    for sweep in sweeps:
        rows += _sweep_target_rows(sweep)
    for forecast_set in forecast_sets:
        rows += _forecast_set_target_rows(forecast_set)
    return Table(["result", "target", "ours", "verdict", "data source"], rows)


def tally(table: Table) -> Counter[str]:
    """Count the rows of `table` by their verdict, leaving off any reason after a colon."""
    column = table.headings.index("verdict")
    return Counter(row[column].partition(":")[0] for row in table.rows)
