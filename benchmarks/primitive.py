"""A whole system on a packed, compressed month of WeatherBench's size: python -m benchmarks.primitive FOLDER.

The record is synthetic and obeys no physics, so only the time, the memory and the agreement mean anything.
"""

from __future__ import annotations

import json
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from distributed import LocalCluster

from atmosindy.equation import load_equation
from atmosindy.terms.presets import PRIMITIVE
from benchmarks.measuring import in_new_process
from benchmarks.synthetic import write_packed_month

FRAMES = 120  # Thirty days, six-hourly.
# A script that only reads and decodes the record, which no fit can avoid.
_READ = """
import sys, xarray
with xarray.open_dataset(sys.argv[1], engine=xarray.backends.NetCDF4BackendEntrypoint, cache=False) as data:
    for name in data:
        for start in range(0, data.sizes["time"], 8):
            data[name][start : start + 8].values
"""
_SAME_WINDOWS = ["--level", "all", "--support", "time=8,latitude=16,longitude=16"]


class TimedFit(NamedTuple):
    """The seconds and the peak gigabytes of one `discover` command, and the equation or system it found."""

    seconds: float
    peak_gb: float
    equations: Any


def fit(record: Path, *options: object) -> TimedFit:
    """Run `atmosindy discover` in a new process.

    Args:
        record: The data file.
        *options: The command's flags.
    """
    output = record.with_suffix(".json")
    run = in_new_process(["-m", "atmosindy", "discover", record, *options, "--json", output])
    return TimedFit(run.seconds, run.peak_gb, load_equation(output))


def _largest_relative_change(system: Any, other_system: Any) -> float:
    """Return the largest relative difference between the coefficients of two fits of one system."""
    changes = []
    for equation, other in zip(system, other_system, strict=True):
        for name, value in equation.coefficients.items():
            changes.append(abs(other.coefficients.get(name, 0) / value - 1))
    return max(changes)


def measure(folder: Path) -> dict[str, Any]:
    """Time the system's fit against reading alone, single equations and ten times the record.

    It is also fitted on a Dask cluster, to see that the coefficients stay the same.

    Args:
        folder: Where to write the records.
    """
    month = folder / "month.nc"
    write_packed_month(month, FRAMES)
    system = fit(month, "--system", "primitive")
    reading = in_new_process(["-c", _READ, month])
    five_together = fit(month, *(f"--lhs={lhs}" for lhs in PRIMITIVE), *_SAME_WINDOWS)
    alone = [fit(month, "--lhs", lhs, *_SAME_WINDOWS) for lhs in ("dt(u)", "dt(T)")]

    ten_months = folder / "longer.nc"
    write_packed_month(ten_months, 10 * FRAMES)
    longer = fit(ten_months, "--system", "primitive")

    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        on_dask = fit(month, "--system", "primitive", "--scheduler", cluster.scheduler_address)
    return {
        "read_seconds": reading.seconds,
        "seconds": system.seconds,
        "peak_gb": system.peak_gb,
        "five_seconds": five_together.seconds,
        "alone_seconds": max(run.seconds for run in alone),
        "longer_seconds": longer.seconds,
        "longer_peak_gb": longer.peak_gb,
        "dask_difference": _largest_relative_change(system.equations, on_dask.equations),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=sys.argv[1]) as scratch:
        print(json.dumps(measure(Path(scratch))))
