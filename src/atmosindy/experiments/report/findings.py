"""The few lines that open the report."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from atmosindy.experiments.report.items import Exhibit
from atmosindy.experiments.report.results import FitResult, OutlookResult
from atmosindy.experiments.report.scorecard import BETTER, MATCHES, NOT_COMPARABLE, WORSE, tally
from atmosindy.report.table import Table


def findings(
    fits: Sequence[FitResult], outlooks: Sequence[OutlookResult], scorecard: Exhibit, targets: Exhibit
) -> Table:
    lines = []
    if known := [fit.scores() for fit in fits if fit.truth]:
        exact = [one["error"] for one in known if one["tpr"] == 1]
        typical = f" Their worst coefficient is typically {np.median(exact):.2%} off." if exact else ""
        lines.append(
            f"{len(exact)} of the {len(known)} fits with a known answer found exactly its terms.{typical}"
        )
    for outlook in outlooks:
        days = {
            hour: np.sqrt(np.mean(one**2, axis=0))
            for hour, one in outlook.errors("discovered", "V500").items()
            if not hour % 24
        }
        shares = ", ".join(f"{ours / held:.0%} (day {hour / 24:g})" for hour, (ours, held) in days.items())
        lines += [
            f"{outlook.label}: run free, the model's error in v at 500 hPa is {shares} of persistence's."
        ] * bool(days)
    paper, own = tally(scorecard.make()), tally(targets.make())
    if paper.total() > paper[NOT_COMPARABLE]:
        lines.append(
            f"Against the paper, {paper[MATCHES]} results match, {paper[BETTER]} are better, {paper[WORSE]} "
            f"are worse, and {paper[NOT_COMPARABLE]} cannot be compared."
        )
    lines += [f"{own['met']} of our own {own.total()} targets for these data are met."] * bool(own)
    return Table(["finding"], [[line] for line in lines])
