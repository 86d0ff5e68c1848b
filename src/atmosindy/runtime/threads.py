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

Map = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]
MOST_DEFAULT_THREADS = 8


def default_threads() -> int:
    """OMP_NUM_THREADS, which Snakemake and SLURM set to a job's share, or else the cores we may use."""
    allotted = os.environ.get("OMP_NUM_THREADS", "")
    if allotted.isdigit() and int(allotted) > 0:
        return int(allotted)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, MOST_DEFAULT_THREADS)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def blas_architectures() -> set[str | None]:
    """The kernels that each loaded BLAS chose for this processor, where it tells."""
    return {one.get("architecture") for one in _controller().select(user_api="blas").info()} or {None}


@contextmanager
def one_blas_thread() -> Iterator[None]:
    with _controller().limit(limits=1, user_api="blas"):
        yield


@contextmanager
def thread_map(threads: int | None) -> Iterator[Map]:
    """Yield an eager, ordered `map` that runs on this many threads."""
    helpers = (threads or default_threads()) - 1
    with one_blas_thread(), ThreadPoolExecutor(max(helpers, 1)) as pool:
        yield partial(_share, pool, helpers)


def _share(
    pool: ThreadPoolExecutor, helpers: int, function: Callable[[Any], Any], items: Sequence[Any]
) -> list[Any]:
    """The caller works too. Waking it for each result would make one more rival for the GIL."""
    results: list[Any] = [None] * len(items)
    waiting, lock = list(enumerate(items))[::-1], threading.Lock()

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

    others = [pool.submit(copy_context().run, work) for _ in range(min(helpers, len(items) - 1))]
    work()
    for other in others:
        other.result()
    return results
