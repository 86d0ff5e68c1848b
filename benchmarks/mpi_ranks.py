"""A short stretch of each Dedalus simulation on one MPI rank and on two: python -m benchmarks.mpi_ranks."""

from __future__ import annotations

import json
import os
import tempfile
from pathlib import Path

from atmosindy.experiments.workflow.configuration import load_settings
from benchmarks.measuring import in_new_process

# Case → the settings of its source that are changed to keep the run short.
SHORTENED = {"spherical": {"frames": 40}, "stratified_surrogate": {"frames": 30, "spin_up": 0}}
_RUN = (
    "import json, sys; from atmosindy.experiments.simulators.simulation import simulate; "
    "simulate(sys.argv[1], sys.argv[2], json.loads(sys.argv[3]), int(sys.argv[4]))"
)


def main() -> dict[str, list[float]]:
    """Return, for each case, the seconds that its simulation takes on one rank and on two."""
    settings = load_settings(Path("config/config.yaml"), {})[0]
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, changes in SHORTENED.items():
            source = settings.cases[name].source
            assert source is not None
            shortened = source.chosen(without=("kind",)) | changes
            arguments = ["-c", _RUN, Path(folder, "data.nc"), source.kind, json.dumps(shortened)]
            seconds[name] = [in_new_process([*arguments, ranks]).seconds for ranks in (1, 2)]
    return seconds


if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = "1"
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    print(json.dumps(main()))
