"""A whole system on a packed, compressed month of WeatherBench's size: python -m benchmarks.primitive FOLDER.

The record is synthetic and obeys no physics, so only the time, the memory and the agreement mean anything.
"""

from __future__ import annotations

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from distributed import LocalCluster

from atmosindy.equation import load_equation
from atmosindy.terms.presets import PRIMITIVE
from benchmarks.measuring import in_new_process
from benchmarks.synthetic import write_packed_month

FRAMES = 120
_READ = """
import sys, xarray
with xarray.open_dataset(sys.argv[1], engine=xarray.backends.NetCDF4BackendEntrypoint, cache=False) as data:
    [data[name][start : start + 8].values.shape for name in data for start in range(0, data.sizes["time"], 8)]
"""
_SAME_WINDOWS = ["--level", "all", "--support", "time=8,latitude=16,longitude=16"]


def fit(record: Path, *options: object) -> tuple[float, float, Any]:
    found = record.with_suffix(".json")
    seconds, peak, _ = in_new_process(["-m", "atmosindy", "discover", record, *options, "--json", found])
    return seconds, peak, load_equation(found)


def measure(folder: Path) -> dict[str, Any]:
    month, longer = folder / "month.nc", folder / "longer.nc"
    write_packed_month(month, FRAMES)
    seconds, peak, system = fit(month, "--system", "primitive")
    result = {"read_seconds": in_new_process(["-c", _READ, month])[0], "seconds": seconds, "peak_gb": peak}
    result["five_seconds"] = fit(month, *(f"--lhs={lhs}" for lhs in PRIMITIVE), *_SAME_WINDOWS)[0]
    result["alone_seconds"] = max(fit(month, "--lhs", lhs, *_SAME_WINDOWS)[0] for lhs in ("dt(u)", "dt(T)"))
    write_packed_month(longer, 10 * FRAMES)
    result["longer_seconds"], result["longer_peak_gb"], _ = fit(longer, "--system", "primitive")
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        spread = fit(month, "--system", "primitive", "--scheduler", cluster.scheduler_address)[2]
    result["dask_difference"] = max(
        abs(theirs.coefficients.get(name, 0) / value - 1)
        for ours, theirs in zip(system, spread, strict=True)
        for name, value in ours.coefficients.items()
    )
    return result


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=sys.argv[1]) as scratch:
        print(json.dumps(measure(Path(scratch))))
