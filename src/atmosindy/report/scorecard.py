"""Each result against the paper's number or our own target, with a verdict."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from atmosindy.report.cells import NAMES, cell
from atmosindy.report.results import Compared, FitResult, SweepResult, mean_of
from atmosindy.report.table import Table

R2_TOLERANCE = 0.02
LOSS_TOLERANCE = 0.02
# The paper gives no seeds, so its flows and its noise are not ours; such errors can agree only roughly.
ERROR_FACTOR = 1.5
ERROR_SLACK = 0.003
EXACT_SHARE, EXACT_UP_TO = 0.95, 0.8
MET, MISSED = "met", "missed"

Row = list[str]


@dataclass(frozen=True)
class Bounds:
    low: float | None = None
    high: float | None = None

    def holds(self, value: float | None) -> bool:
        return (
            value is not None
            and (self.low is None or value >= self.low)
            and (self.high is None or value <= self.high)
        )

    def text(self, key: str) -> str:
        low, high = cell(key, self.low), cell(key, self.high)
        if self.low is None or self.high is None:
            return f"≤ {high}" if self.low is None else f"≥ {low}"
        return "equal" if self.low == self.high else f"{low} to {high}"


def _target_bounds(target: Mapping[str, Any]) -> dict[str, Bounds]:
    return {
        key: Bounds(*value)
        if key == "coverage"
        else Bounds(high=value)
        if key == "error"
        else Bounds(low=value)
        for key, value in target.items()
    }


def _row(
    subject: str,
    key: str,
    paper: float | None,
    ours: float | None,
    bounds: Bounds,
    label: str,
    unscored: str | None = None,
) -> Row:
    verdict = f"not scored: {unscored}" if unscored else MET if bounds.holds(ours) else MISSED
    published = "" if paper is None else cell(key, paper)
    return [
        f"{subject}: {NAMES[key]}",
        published,
        cell(key, ours),
        "" if unscored else bounds.text(key),
        verdict,
        label,
    ]


def _paper_fit(one: Compared) -> Iterator[Row]:
    paper, scores = one.paper, one.ours.scores()
    bounds = {"r2": Bounds(paper["r2"] - R2_TOLERANCE, min(1, paper["r2"] + R2_TOLERANCE))}
    if not one.stand_in:
        bounds["loss"] = Bounds(high=paper["loss"] + LOSS_TOLERANCE)
        bounds |= _target_bounds(one.ours.target)
        bounds |= {key: Bounds(paper[key], paper[key]) for key in ("terms", "windows") if key in paper}
    for key, bound in bounds.items():
        yield _row(
            one.ours.equation().lhs, key, paper.get(key), scores[key], bound, one.ours.label, one.unscored()
        )


def _paper_forecast(one: Compared) -> Iterator[Row]:
    scores = one.ours.runs()["discovered"]
    bounds = Bounds(high=ERROR_FACTOR * one.paper["rmse"])
    yield _row(
        f"{scores['field']} forecast",
        "rmse",
        one.paper["rmse"],
        scores["rmse"],
        bounds,
        one.ours.label,
        one.unscored(),
    )


def _paper_sweep(one: Compared) -> Iterator[Row]:
    (fit, _), levels = next(iter(one.ours.draws().items()))
    context = one.ours.label, one.unscored()
    for level, paper in one.paper["error"].items():
        if level in levels:
            bounds = Bounds(
                max(0, paper / ERROR_FACTOR - ERROR_SLACK) or None, paper * ERROR_FACTOR + ERROR_SLACK
            )
            yield _row(
                f"{fit} at {level:.0%} noise",
                "error",
                paper,
                mean_of(levels[level], "error"),
                bounds,
                *context,
            )
    exact = [
        record["tpr"] == 1 for level, records in levels.items() if level <= EXACT_UP_TO for record in records
    ]
    if exact and one.paper.get("exact_up_to", 0) >= EXACT_UP_TO:
        subject = f"{fit} up to {EXACT_UP_TO:.0%} noise"
        yield _row(subject, "exact", 1.0, sum(exact) / len(exact), Bounds(low=EXACT_SHARE), *context)


def _own_fit(fit: FitResult) -> Iterator[Row]:
    scores = fit.scores()
    for key, bounds in _target_bounds(fit.target).items():
        yield _row(f"Beyond, {fit.name}", key, None, scores[key], bounds, fit.label)


def _own_sweep(sweep: SweepResult) -> Iterator[Row]:
    """Targets apply to each fit's last method."""
    for fit, (method, levels) in {
        fit: (method, levels) for (fit, method), levels in sweep.draws().items()
    }.items():
        for level in (level for level in levels if level in sweep.targets):
            for key, bounds in _target_bounds(sweep.targets[level]).items():
                subject = f"Beyond, {fit} {method} at {level:.0%} noise"
                yield _row(subject, key, None, mean_of(levels[level], key), bounds, sweep.label)


def scorecard(
    fits: Sequence[Compared],
    forecasts: Sequence[Compared],
    sweeps: Sequence[Compared],
    own_fits: Sequence[FitResult],
    own_sweeps: Sequence[SweepResult],
) -> Table:
    parts = [*map(_paper_fit, fits), *map(_paper_sweep, sweeps), *map(_paper_forecast, forecasts)]
    parts += [*map(_own_fit, own_fits), *map(_own_sweep, own_sweeps)]
    return Table(
        ["result", "paper", "ours", "tolerance", "verdict", "data source"],
        [row for part in parts for row in part],
    )
