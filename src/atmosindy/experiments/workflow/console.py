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

# Progress is shown at most this often, so that it does not flood the terminal.
SECONDS_BETWEEN_LINES = 10
# In a long run the pause grows to this share of the time so far.
PAUSE_SHARE = 0.1
# An error is shown by this many of its last lines. The log has the rest.
SHOWN_LINES = 15
_STEPS_DONE = re.compile(r"(?P<done>\d+) of (?P<total>\d+) steps")
_STEPS_PLANNED = re.compile(r"total +(?P<total>\d+)$")
_SLOW_JOB = re.compile(r"about \d+ s left|^Reading .* bytes|in the CDS queue")
_JOB_LOG = re.compile(r"\s+log: (?P<path>.*?)( \(check log.*)?$")


def run(log: Path, command: list[str]) -> int:
    """Run Snakemake, show its progress and its failures, and return its exit status.

    Args:
        log: The file that gets everything Snakemake writes to its standard error.
        command: The command line that starts Snakemake.
    """
    log.parent.mkdir(parents=True, exist_ok=True)
    started = time.monotonic()
    next_due = 0.0
    progress = ""  # how far the whole run is
    in_error = False  # whether the line belongs to Snakemake's indented account of a failed job
    shown_logs: set[str] = set()
    recent: deque[str] = deque(maxlen=SHOWN_LINES)
    with (
        log.open("w", encoding="utf-8", buffering=1) as file,
        subprocess.Popen(command, stderr=subprocess.PIPE, encoding="utf-8", errors="replace") as snakemake,
    ):
        signal.signal(signal.SIGINT, lambda *_: None)  # The terminal sends it to Snakemake too.
        signal.signal(signal.SIGTERM, lambda *_: snakemake.terminate())
        assert snakemake.stderr is not None
        for line in snakemake.stderr:
            file.write(line)
            recent.append(line)
            elapsed = time.monotonic() - started
            if planned := _STEPS_PLANNED.match(line):
                progress = f"0 of {planned['total']} steps"
            steps = _STEPS_DONE.match(line)
            if steps:
                progress = steps[0]
            if _worth_showing(line, due=elapsed >= next_due):
                whole_run = f"{progress} done. " if progress and not steps else ""
                _say(f"[{elapsed // 60:.0f}:{int(elapsed % 60):02}] {whole_run}{line}")
                next_due = elapsed + max(SECONDS_BETWEEN_LINES, PAUSE_SHARE * elapsed)
            if not line.startswith(" "):
                in_error = line.startswith("Error in rule")
            job_log = _JOB_LOG.match(line) if in_error else None
            if job_log and job_log["path"] not in shown_logs:
                path = job_log["path"]
                ending = _ending_of(Path(path))
                _say(f"A job failed. Its log, {path}, ends:\n{ending}")
                if ending:
                    shown_logs.add(path)
    if snakemake.returncode:
        if not shown_logs:
            _say("".join(recent))
        _say(f"The whole log is {log}.\n")
    return snakemake.returncode


def _worth_showing(line: str, due: bool) -> bool:
    """Tell whether a line ends the run, or reports progress at a time when a report is `due`."""
    if line.startswith("Nothing to be done"):
        return True
    steps = _STEPS_DONE.match(line)
    if steps:
        return due or steps["done"] == steps["total"]
    return due and _SLOW_JOB.search(line) is not None


def _ending_of(job_log: Path) -> str:
    """Return the last lines of a job's log, indented, or nothing if there is no log."""
    if not job_log.is_file():
        return ""
    lines = job_log.read_text("utf-8", "replace").splitlines(keepends=True)
    return "".join(f"  {line}" for line in lines[-SHOWN_LINES:])


def _say(text: str) -> None:
    print(text, end="", file=sys.stderr, flush=True)


if __name__ == "__main__":
    sys.exit(run(Path(sys.argv[1]), sys.argv[2:]))
