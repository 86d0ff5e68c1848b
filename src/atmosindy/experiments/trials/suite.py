"""Run every trial of one equation, and sum the marks up."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import xarray as xr

from atmosindy.experiments.trials.baselines import by_pysindy, by_the_release
from atmosindy.experiments.trials.fits import run_trial, trials_of
from atmosindy.runtime.progress import track

LOW_NOISE = 0.2

Record = dict[str, Any]


def run_equation(name: str, clean: xr.Dataset) -> list[Record]:
    trials = list(trials_of(name))
    sufficient = [trial for trial in trials if not trial.missing]
    released = dict(zip(sufficient, by_the_release(sufficient, clean), strict=True))
    return [
        run_trial(trial, clean)
        | {"released_exact": released.get(trial), "pysindy_exact": by_pysindy(trial, clean)}
        for trial in track(trials, len(trials), f"Trials of {name}")
    ]


def marks(records: Sequence[Record]) -> dict[str, list[bool]]:
    """For each measure, whether each fit that it covers counts."""
    sufficient = [one for one in records if not one["missing"]]
    answered = [one for one in sufficient if one["verdict"] != "none"]
    shared = [one for one in sufficient if one["pysindy_exact"] is not None]
    return {
        "complete_and_wrong": [one["verdict"] == "complete" and one["wrong"] for one in records],
        "right_and_complete": [
            one["verdict"] == "complete" and one["exact"] and not one["wrong"]
            for one in sufficient
            if one["noise"] <= LOW_NOISE
        ],
        "offered": [one["offered"] for one in answered],
        "exact_if_answered": [one["exact"] for one in answered],
        "approximate_and_spurious": [one["verdict"] == "approximate" and one["spurious"] for one in records],
        "exact": [one["exact"] for one in sufficient],
        "released": [one["released_exact"] for one in sufficient if one["released_exact"] is not None],
        "plain": [one["plain_exact"] for one in sufficient],
        "ours_on_subset": [one["exact"] for one in shared],
        "pysindy": [one["pysindy_exact"] for one in shared],
    }
