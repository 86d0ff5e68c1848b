"""Time and memory on a 1 GB and a 10 GB record: python -m benchmarks.streaming FOLDER.

The records are synthetic, hold only u and v, and are deleted afterwards. Vorticity is derived as they stream.
The smaller is also fitted by an earlier release, with the same windows.
"""

from __future__ import annotations

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from atmosindy.equation import load_equation
from atmosindy.experiments.studies.released import released_environment
from atmosindy.experiments.studies.scores import coefficient_error
from benchmarks.floor import floor_seconds, form_of
from benchmarks.measuring import in_new_process
from benchmarks.synthetic import DRIFT, write_drifting_record

SMALL_HOURS = 512  # 1 GB of u and v
LARGE_HOURS = 5120  # 10 GB
_FIT = ["--lhs", "dt(zeta)", "--library", "vorticity", "--term", "dlon(zeta)"]
_WINDOWS = ["--support", "time=9,latitude=25,longitude=25", "--stride", "time=3,latitude=28,longitude=28"]


def measure(folder: Path, hours: int) -> dict[str, Any]:
    """Write a record, and measure the time, the memory and the error of its fit.

    Args:
        folder: Where to write the record and its equation.
        hours: The length of the record.
    """
    record = folder / f"record-{hours}.nc"
    output = folder / f"equation-{hours}.json"
    write_drifting_record(record, ["u", "v"], hours)
    command = ["-m", "atmosindy", "discover", record, *_FIT, *_WINDOWS, "--json", output]
    result: dict[str, Any] = {"gigabytes": record.stat().st_size / 1e9}
    if hours == SMALL_HOURS:
        environment = released_environment(folder)
        if environment is not None:
            result["released_seconds"] = in_new_process(command, environment).seconds
            result["released"] = load_equation(output).coefficients

    run = in_new_process(command)
    equation = load_equation(output)
    change_since_release = None
    if "released" in result:
        change_since_release = coefficient_error(equation.coefficients, result["released"])
    return result | {
        "seconds": run.seconds,
        "peak_gb": run.peak_gb,
        "windows": equation.windows.used,
        "terms": len(equation.terms),
        "error": coefficient_error(equation.coefficients, {"dlon(zeta)": -DRIFT}),
        "change": change_since_release,
    }


def main(folder: Path) -> list[dict[str, Any]]:
    """Measure both records, and add to the smaller the least time that its assembly could take.

    Args:
        folder: Where to write the records.
    """
    small = measure(folder, SMALL_HOURS)
    large = measure(folder, LARGE_HOURS)
    fitted = load_equation(folder / f"equation-{SMALL_HOURS}.json")
    with threadpool_limits(1):
        small["floor"] = floor_seconds(form_of(fitted, folder / f"record-{SMALL_HOURS}.nc"))
    return [small, large]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=sys.argv[1]) as scratch:
        print(json.dumps(main(Path(scratch))))
