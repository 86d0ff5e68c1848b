"""Clocks and memory gauges."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

Result = TypeVar("Result")


class ProcessRun(NamedTuple):
    """What a process cost, in wall-clock seconds and peak resident gigabytes, and what it printed."""

    seconds: float
    peak_gb: float
    printed: str


def timed(function: Callable[..., Result], *arguments: Any, **options: Any) -> tuple[float, Result]:
    """Call a function, and return the seconds that it took and its result.

    Args:
        function: The function to time.
        *arguments: Its positional arguments.
        **options: Its keyword arguments.
    """
    started = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - started, result


def fastest(function: Callable[[], object], repeats: int = 3) -> float:
    """Return the seconds of the fastest of several calls, which other processes disturbed the least.

    Args:
        function: The function to time.
        repeats: The number of calls.
    """
    runs = [timed(function) for _ in range(repeats)]
    return min(seconds for seconds, _ in runs)


def in_new_process(arguments: Sequence[object], environment: dict[str, str] | None = None) -> ProcessRun:
    """Run Python in a new process, and measure its time and memory.

    Linux starts a child's peak at its parent's, so call this before loading anything large.

    Args:
        arguments: What follows `python` on the command line.
        environment: The child's environment variables. The default is this process's.
    """
    started = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, text=True, env=environment
    ) as child:
        assert child.stdout is not None
        printed = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"The benchmark command failed: {list(arguments)}")
    seconds = time.perf_counter() - started
    # macOS counts the peak in bytes, and Linux in kibibytes.
    peak_bytes = usage.ru_maxrss
    if sys.platform != "darwin":
        peak_bytes *= 1024
    return ProcessRun(seconds, peak_bytes / 1e9, printed)
