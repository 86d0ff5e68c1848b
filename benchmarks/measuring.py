"""Clocks and memory gauges."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

Result = TypeVar("Result")


def timed(function: Callable[..., Result], *arguments: Any, **options: Any) -> tuple[float, Result]:
    started = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - started, result


def fastest(function: Callable[[], object], repeats: int = 3) -> float:
    return min(timed(function)[0] for _ in range(repeats))


def in_new_process(
    arguments: Sequence[object], environment: dict[str, str] | None = None
) -> tuple[float, float, str]:
    """Run Python with these arguments. Returns seconds, peak resident GB, and what it printed.

    Linux starts a child's peak at its parent's, so call this before loading anything large.
    """
    started = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, text=True, env=environment
    ) as child:
        printed = child.stdout.read() if child.stdout else ""
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"The benchmark command failed: {list(arguments)}")
    return (
        time.perf_counter() - started,
        usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9,
        printed,
    )
