"""Run every trial of one equation, and gather the scores."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import xarray as xr

from atmosindy.experiments.trials.baselines import by_pysindy, by_the_release
from atmosindy.experiments.trials.equations import EQUATIONS
from atmosindy.experiments.trials.fits import run_trial, trials_of
from atmosindy.runtime.progress import track

# The highest noise level at which a fit is expected to be right and to say so.
LOW_NOISE = 0.2
# The highest at which a term that was withheld is expected among the suggestions.
SUGGESTION_NOISE = 0.1

Record = dict[str, Any]


def run_equation(name: str, clean: xr.Dataset) -> list[Record]:
    """Run every trial of one equation, with our method and with the baselines.

    Args:
        name: A key of `EQUATIONS`.
        clean: The equation's solution.

    Returns:
        The record that `run_trial` gives for each trial, with `released_exact` and `pysindy_exact` added:
        whether that baseline found exactly the true terms, or None if it was not run.
    """
    trials = list(trials_of(name))
    sufficient = [trial for trial in trials if trial.sufficient and not trial.damage]
    released_exact = dict(zip(sufficient, by_the_release(sufficient, clean), strict=True))
    records = []
    for trial in track(trials, len(trials), f"Trials of {name}"):
        record = run_trial(trial, clean)
        record["released_exact"] = released_exact.get(trial)
        record["pysindy_exact"] = by_pysindy(trial, clean) if trial in released_exact else None
        records.append(record)
    return records


def marks(records: Sequence[Record]) -> dict[str, list[bool]]:
    """Score the fits by each measure of the suite.

    Args:
        records: What `run_equation` returned, for any number of equations.

    Returns:
        For each measure, a flag for each fit that it applies to. The share of True is the measure's rate.
    """
    sufficient = [fit for fit in records if fit["sufficient"] and not fit["damage"]]
    damaged = [fit for fit in records if fit["damage"]]
    withheld = [fit for fit in records if fit["missing"] and fit["noise"] <= SUGGESTION_NOISE]
    firm_is_true = []
    true_is_firm = []
    true_is_firm_if_lacking = []
    for fit in records:
        truth = EQUATIONS[fit["equation"]].truth
        firm_is_true += [name in truth for name in fit["firm"]]
        found_is_firm = [name in fit["firm"] for name in fit["found"] if name in truth]
        true_is_firm += found_is_firm
        if not fit["sufficient"]:
            true_is_firm_if_lacking += found_is_firm
    low_noise = [fit for fit in sufficient if fit["noise"] <= LOW_NOISE]
    answered = [fit for fit in sufficient if fit["verdict"] != "none"]
    run_by_release = [fit for fit in sufficient if fit["released_exact"] is not None]
    run_by_pysindy = [fit for fit in sufficient if fit["pysindy_exact"] is not None]
    return {
        "trusted_and_spurious": [fit["spurious"] for fit in records if fit["trusted"]],
        "firm_is_true": firm_is_true,
        "true_is_firm": true_is_firm,
        "true_is_firm_if_lacking": true_is_firm_if_lacking,
        "suggested": [fit["suggested"] for fit in withheld],
        "damaged_trusted_and_wrong": [
            fit["spurious"] or (fit["sufficient"] and fit["wrong"]) for fit in damaged if fit["trusted"]
        ],
        "damaged_right_and_trusted": [
            fit["trusted"] and fit["exact"] and not fit["wrong"] for fit in damaged if fit["sufficient"]
        ],
        "complete_and_wrong": [fit["wrong"] for fit in records if fit["verdict"] == "complete"],
        "right_and_complete": [
            fit["verdict"] == "complete" and fit["exact"] and not fit["wrong"] for fit in low_noise
        ],
        "offered": [fit["offered"] for fit in answered],
        "exact_if_answered": [fit["exact"] for fit in answered],
        "exact": [fit["exact"] for fit in sufficient],
        "released": [fit["released_exact"] for fit in run_by_release],
        "plain": [fit["plain_exact"] for fit in sufficient],
        "ours_on_subset": [fit["exact"] for fit in run_by_pysindy],
        "pysindy": [fit["pysindy_exact"] for fit in run_by_pysindy],
    }
