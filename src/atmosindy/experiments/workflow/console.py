"""Run Snakemake with its chatter in a log: python -m atmosindy.experiments.workflow.console LOG COMMAND...

The terminal gets the progress, whatever Snakemake prints as a result, and the errors of jobs that fail.
"""

from __future__ import annotations

import re
import signal
import subprocess
import sys
import time
from collections import deque
from pathlib import Path

SECONDS_BETWEEN_LINES = 10
SHOWN_LINES = 15  # of an error


def run(log: Path, command: list[str]) -> int:
    log.parent.mkdir(parents=True, exist_ok=True)
    started, due, failing, explained = time.monotonic(), 0.0, False, set[str]()
    recent: deque[str] = deque(maxlen=SHOWN_LINES)
    with (
        log.open("w", encoding="utf-8", buffering=1) as file,
        subprocess.Popen(command, stderr=subprocess.PIPE, encoding="utf-8", errors="replace") as snakemake,
    ):
        signal.signal(signal.SIGINT, lambda *_: None)  # The terminal sends it to Snakemake too.
        signal.signal(signal.SIGTERM, lambda *_: snakemake.terminate())
        for line in snakemake.stderr or ():
            file.write(line)
            recent.append(line)
            elapsed, progress = time.monotonic() - started, re.match(r"(\d+) of (\d+) steps", line)
            slow = re.search(r"about \d+ s left|^Reading .* bytes|in the CDS queue", line)
            if (
                line.startswith("Nothing to be done")
                or progress
                and progress[1] == progress[2]
                or (progress or slow)
                and elapsed >= due
            ):
                _say(f"[{elapsed // 60:.0f}:{int(elapsed % 60):02}] {line}")
                due = elapsed + max(SECONDS_BETWEEN_LINES, elapsed / 10)
            failing = line.startswith("Error in rule") or failing and line.startswith(" ")
            if (
                failing
                and (named := re.match(r"\s+log: (.*?)( \(check log.*)?$", line))
                and named[1] not in explained
            ):
                said = (
                    Path(named[1]).read_text("utf-8", "replace").splitlines(True)
                    if Path(named[1]).is_file()
                    else []
                )
                _say(
                    "".join(
                        [
                            f"A job failed. Its log, {named[1]}, ends:\n",
                            *(f"  {one}" for one in said[-SHOWN_LINES:]),
                        ]
                    )
                )
                explained |= {named[1]} if said else set()
    if snakemake.returncode:
        _say("".join([*(() if explained else recent), f"The whole log is {log}.\n"]))
    return snakemake.returncode


def _say(text: str) -> None:
    print(text, end="", file=sys.stderr, flush=True)


if __name__ == "__main__":
    sys.exit(run(Path(sys.argv[1]), sys.argv[2:]))
