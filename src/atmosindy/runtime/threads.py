"""Our own threads in place of BLAS's, which gain nothing on cache-sized products."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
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


@contextmanager
def one_blas_thread() -> Iterator[None]:
    with _controller().limit(limits=1, user_api="blas"):
        yield


@contextmanager
def thread_map(threads: int | None) -> Iterator[Map]:
    """Yield an eager, ordered `map` that runs on this many threads."""
    threads = threads or default_threads()
    with one_blas_thread(), ThreadPoolExecutor(threads) as pool:
        mapper: Any = pool.map if threads > 1 else map
        yield lambda function, items: list(mapper(function, items))
