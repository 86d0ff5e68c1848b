"""How long the command takes from the shell: python -m benchmarks.start_up SAMPLE."""

from __future__ import annotations

import json
import statistics
import sys

from benchmarks.measuring import in_new_process

REPEATS = 7  # The median of several runs discounts a first one that finds the disk's cache cold.


def main(sample: str) -> dict[str, float]:
    """Measure the median seconds of `--help` and of a small fit.

    Args:
        sample: The ERA5 sample's file.
    """
    commands = {
        "help": ["--help"],
        "sample": ["discover", sample, "--lhs", "dt(u)", "--library", "momentum", "--level", "225"],
    }
    medians = {}
    for name, arguments in commands.items():
        runs = [in_new_process(["-m", "atmosindy", *arguments]) for _ in range(REPEATS)]
        medians[name] = statistics.median(run.seconds for run in runs)
    return medians


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
