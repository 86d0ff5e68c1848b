"""The few lines that open the report."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from atmosindy.experiments.report.items import ReportItem
from atmosindy.experiments.report.results import FitResult, ForecastSetResult, rmse_over_starts
from atmosindy.experiments.report.scorecard import BETTER, MATCHES, NOT_COMPARABLE, WORSE, tally
from atmosindy.report.table import Table


def findings(
    fits: Sequence[FitResult],
    forecast_sets: Sequence[ForecastSetResult],
    scorecard: ReportItem,
    targets: ReportItem,
) -> Table:
    """Sum up a run, in a table of one column with a finding in each row.

    Args:
        fits: Every fit of the run.
        forecast_sets: Every forecast set of the run.
        scorecard: The table of our results against the paper's.
        targets: The table of our results against our own targets.
    """
    lines = []
    known = [fit.scores() for fit in fits if fit.truth]
    if known:
        exact_errors = [scores["error"] for scores in known if scores["tpr"] == 1]
        line = f"{len(exact_errors)} of the {len(known)} fits with a known answer found exactly its terms."
        if exact_errors:
            line += f" Their worst coefficient is typically {np.median(exact_errors):.2%} off."
        lines.append(line)

    for forecast_set in forecast_sets:
        shares = ", ".join(_daily_shares(forecast_set))
        if shares:
            lines.append(
                f"{forecast_set.label}: run free, the model's error in v at 500 hPa is {shares} of "
                f"persistence's ({forecast_set.labels['discovered']})."
            )

    paper = tally(scorecard.make())
    if paper.total() > paper[NOT_COMPARABLE]:
        lines.append(
            f"Against the paper, {paper[MATCHES]} results match, {paper[BETTER]} are better, {paper[WORSE]} "
            f"are worse, and {paper[NOT_COMPARABLE]} cannot be compared."
        )
    outcomes = tally(targets.make())
    if outcomes:
        lines.append(f"{outcomes['met']} of our own {outcomes.total()} targets for these data are met.")
    return Table(["finding"], [[line] for line in lines])


def _daily_shares(forecast_set: ForecastSetResult) -> list[str]:
    """Write the error in v at 500 hPa as a share of persistence's, for each whole day of lead."""
    shares = []
    for hour, errors in forecast_set.errors("discovered", "V500").items():
        if hour % 24 == 0:
            ours, persistence = rmse_over_starts(errors)
            shares.append(f"{ours / persistence:.0%} (day {hour / 24:g})")
    return shares
