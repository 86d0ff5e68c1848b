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

HOURS = (512, 5120)
_FIT = ["--lhs", "dt(zeta)", "--library", "vorticity", "--term", "dlon(zeta)"]
_WINDOWS = ["--support", "time=9,latitude=25,longitude=25", "--stride", "time=3,latitude=28,longitude=28"]


def measure(folder: Path, hours: int) -> dict[str, Any]:
    record, found = folder / f"record-{hours}.nc", folder / f"equation-{hours}.json"
    write_drifting_record(record, ["u", "v"], hours)
    command = ["-m", "atmosindy", "discover", record, *_FIT, *_WINDOWS, "--json", found]
    result: dict[str, Any] = {"gigabytes": record.stat().st_size / 1e9}
    if hours == HOURS[0] and (environment := released_environment(folder)):
        result["released_seconds"] = in_new_process(command, environment)[0]
        result["released"] = load_equation(found).coefficients
    seconds, peak, _ = in_new_process(command)
    equation = load_equation(found)
    return result | {
        "seconds": seconds,
        "peak_gb": peak,
        "windows": equation.windows.used,
        "terms": len(equation.terms),
        "error": coefficient_error(equation.coefficients, {"dlon(zeta)": -DRIFT}),
        "change": coefficient_error(equation.coefficients, result["released"])
        if "released" in result
        else None,
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=sys.argv[1]) as scratch:
        runs = [measure(Path(scratch), hours) for hours in HOURS]
        fitted = load_equation(Path(scratch, f"equation-{HOURS[0]}.json"))
        with threadpool_limits(1):
            runs[0]["floor"] = floor_seconds(form_of(fitted, Path(scratch, f"record-{HOURS[0]}.nc")))
        print(json.dumps(runs))
