"""Our own threads in place of BLAS's, which gain nothing on cache-sized products."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache, partial
from typing import Any

from threadpoolctl import ThreadpoolController

from atmosindy.runtime.memory import keep_freed_memory

# A function like `map`, which returns a list.
Map = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]

# Unless more are asked for. Each thread holds its own buffers, and all of them compete for the GIL.
MOST_DEFAULT_THREADS = 8


def default_threads() -> int:
    """Return OMP_NUM_THREADS, which Snakemake and SLURM set to a job's share, or else the usable cores."""
    allotted = os.environ.get("OMP_NUM_THREADS", "")
    if allotted.isdigit() and int(allotted) > 0:
        return int(allotted)
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    return min(cores, MOST_DEFAULT_THREADS)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def blas_architectures() -> set[str | None]:
    """Return the kernels that each loaded BLAS chose for this processor. None means that it is unknown."""
    libraries = _controller().select(user_api="blas").info()
    if not libraries:
        return {None}
    return {library.get("architecture") for library in libraries}


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Within this block, keep BLAS to a single thread."""
    with _controller().limit(limits=1, user_api="blas"):
        yield


@contextmanager
def thread_map(threads: int | None) -> Iterator[Map]:
    """Yield an eager, ordered `map` that runs on several threads, while BLAS keeps to one.

    Args:
        threads: How many, the caller's among them. None means `default_threads()`.
    """
    keep_freed_memory()
    extra_threads = (threads or default_threads()) - 1
    with one_blas_thread(), ThreadPoolExecutor(max(extra_threads, 1)) as pool:
        yield partial(_map_on_threads, pool, extra_threads)


def _map_on_threads(
    pool: ThreadPoolExecutor, extra_threads: int, function: Callable[[Any], Any], items: Sequence[Any]
) -> list[Any]:
    """The calling thread works too. Waking it for each result would make one more rival for the GIL."""
    results: list[Any] = [None] * len(items)
    waiting = list(enumerate(items))[::-1]  # reversed, so that `pop` takes them in order
    lock = threading.Lock()

    def work() -> None:
        try:
            while True:
                with lock:
                    if not waiting:
                        return
                    index, item = waiting.pop()
                results[index] = function(item)
        finally:
            with lock:  # After an error or an interrupt, the others stop too.
                waiting.clear()

    # Each thread gets a copy of the caller's context, so that its messages spell settings the same way.
    futures = [pool.submit(copy_context().run, work) for _ in range(min(extra_threads, len(items) - 1))]
    work()
    for future in futures:
        future.result()
    return results
