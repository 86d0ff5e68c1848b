"""Time and memory on a 1 GB and a 10 GB record: python -m benchmarks.streaming FOLDER.

The records are synthetic, hold only u and v, and are deleted afterwards. Vorticity is derived as they stream.
"""

from __future__ import annotations

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from atmosindy.equation import load_equation
from atmosindy.regression.scores import coefficient_error
from benchmarks.measuring import in_new_process
from benchmarks.synthetic import DRIFT, write_drifting_record

HOURS = (512, 5120)
_FIT = ["--lhs", "dt(zeta)", "--library", "vorticity", "--term", "dlon(zeta)"]
_WINDOWS = ["--support", "time=9,latitude=25,longitude=25", "--stride", "time=3,latitude=28,longitude=28"]


def measure(folder: Path, hours: int) -> dict[str, Any]:
    record, found = folder / "record.nc", folder / "equation.json"
    write_drifting_record(record, ["u", "v"], hours)
    seconds, peak, _ = in_new_process(
        ["-m", "atmosindy", "discover", record, *_FIT, *_WINDOWS, "--json", found]
    )
    equation = load_equation(found)
    return {
        "gigabytes": record.stat().st_size / 1e9,
        "seconds": seconds,
        "peak_gb": peak,
        "windows": equation.windows.used,
        "terms": len(equation.terms),
        "error": coefficient_error(equation.coefficients, {"dlon(zeta)": -DRIFT}),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=sys.argv[1]) as scratch:
        print(json.dumps([measure(Path(scratch), hours) for hours in HOURS]))
