"""How long the command takes from the shell: python -m benchmarks.start_up SAMPLE."""

from __future__ import annotations

import itertools
import json
import os
import statistics
import sys
import tempfile
from pathlib import Path

from atmosindy.experiments.studies.released import LATEST_RELEASE, released_environment
from benchmarks.measuring import in_new_process

REPEATS = 7  # The median of several runs discounts a first one that finds the disk's cache cold.


def main(sample: str) -> dict[str, dict[str, float]]:
    """Measure the median seconds of some commands, `now` and in the latest release, in turns.

    Args:
        sample: The ERA5 sample's file.
    """
    commands = {
        "help": ["--help"],
        "sample": ["discover", sample, "--lhs", "dt(u)", "--library", "momentum", "--level", "225"],
        "system": ["discover", sample, "--system", "primitive"],
    }
    medians = {}
    with tempfile.TemporaryDirectory() as folder:
        environments = {"now": dict(os.environ)}
        if released := released_environment(Path(folder), LATEST_RELEASE):
            environments["released"] = released
        for name, arguments in commands.items():
            seconds: dict[str, list[float]] = {version: [] for version in environments}
            for _, (version, environment) in itertools.product(range(REPEATS), environments.items()):
                seconds[version].append(in_new_process(["-m", "atmosindy", *arguments], environment).seconds)
            medians[name] = {version: statistics.median(times) for version, times in seconds.items()}
    return medians


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
