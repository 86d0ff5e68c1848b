"""A five-day free forecast at T42 with 16 layers, from the shell: python -m benchmarks.five_days DATA."""

from __future__ import annotations

import json
import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import in_new_process

# The pressure levels of the output, in hPa.
LEVELS = ",".join(map(str, range(150, 901, 50)))
_FORECAST = ["--free", "--lead", "5d", "--truncation", "42", "--layers", "16", "--to-pressure", LEVELS]


def main(data: str) -> dict[str, float]:
    """Time the forecast, start-up and output included.

    Args:
        data: The Held–Suarez record to start from.
    """
    with tempfile.TemporaryDirectory() as folder:
        command = ["forecast", "config/held-suarez.json", data, *_FORECAST, "-o", Path(folder, "out.nc")]
        return {"seconds": in_new_process(["-m", "atmosindy", *command]).seconds}


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
