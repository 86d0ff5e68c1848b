"""How time and memory grow with a time series and with a budget: python -m benchmarks.growth FOLDER."""

from __future__ import annotations

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from atmosindy.equation import Equation, Term
from atmosindy.runtime.netcdf import write_netcdf
from benchmarks.measuring import ProcessRun, in_new_process
from benchmarks.synthetic import DRIFT, write_drifting_record

SAMPLES = 100_000
BUDGET_HOURS = 48  # 47 MB of one field
ENLARGEMENT = 10


def fit_series(folder: Path, samples: int, is_even: bool) -> ProcessRun:
    """Fit a forced and damped store with 1% noise, from the shell.

    Args:
        folder: Where to write the series.
        samples: Its length.
        is_even: Whether its times are evenly spaced.
    """
    random = np.random.default_rng(0)
    steps = np.ones(samples) if is_even else random.uniform(0.5, 1.5, samples)
    times = 0.05 * np.cumsum(steps)
    frequencies = random.uniform(0.1, 2, 8)
    # Each wave of the forcing F gives its own wave of the solution of a′ = F − 0.3 a.
    fields = {"F": np.zeros(samples), "a": np.zeros(samples)}
    for frequency in frequencies:
        wave = np.exp(1j * frequency * times)
        fields["F"] += wave.real
        fields["a"] += (wave / (0.3 + 1j * frequency)).real
    noisy = {
        name: ("t", values + 0.01 * values.std() * random.standard_normal(samples))
        for name, values in fields.items()
    }
    write_netcdf(folder / "series.nc", xr.Dataset(noisy, {"t": times}), overwrite=True)
    return in_new_process(["-m", "atmosindy", "discover", folder / "series.nc", "--lhs", "dt(a)"])


def write_budget(folder: Path, hours: int) -> ProcessRun:
    """Score an equation on a drifting pattern and write its budget, from the shell.

    Args:
        folder: Where to write the record and the budget.
        hours: The length of the record.
    """
    record, equation = folder / f"record-{hours}.nc", folder / "drift.json"
    write_drifting_record(record, ["T"], hours)
    Equation("dt(T)", [Term("dlon(T)", -DRIFT)]).save(equation, overwrite=True)
    return in_new_process(["-m", "atmosindy", "budget", equation, record, "--output", folder / "budget.nc"])


def main(folder: Path) -> dict[str, list[dict[str, float]]]:
    """Measure each task at one size and at ten times that, with its files in a `folder`."""
    factors = (1, ENLARGEMENT)
    runs = {
        "budget": [write_budget(folder, factor * BUDGET_HOURS) for factor in factors],
        "even": [fit_series(folder, factor * SAMPLES, is_even=True) for factor in factors],
        "uneven": [fit_series(folder, factor * SAMPLES, is_even=False) for factor in factors],
    }
    return {
        name: [{"seconds": run.seconds, "peak_gb": run.peak_gb} for run in own] for name, own in runs.items()
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=sys.argv[1]) as scratch:
        print(json.dumps(main(Path(scratch))))
