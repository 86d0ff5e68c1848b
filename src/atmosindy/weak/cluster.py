"""Run tasks on a Dask `distributed` cluster."""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from atmosindy.runtime.errors import InputError, setting

Task = TypeVar("Task")
Result = TypeVar("Result")

CONNECT_SECONDS = 10
TASKS_PER_THREAD = 2


@contextmanager
def cluster_client(address: str | None) -> Iterator[Any]:
    """A client for `address`; without one, the caller's active client, or None."""
    if address is None:
        # A program with an active client has imported `distributed`; others should not pay for that.
        distributed = sys.modules.get("distributed")
        try:
            active = distributed.default_client() if distributed else None
        except ValueError:
            active = None
        yield active
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(f"{setting('scheduler')} needs the cluster extra: pip install distributed") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at '{address}'. Start one, or leave out {setting('scheduler')}."
        ) from None
    with client:
        yield client


def map_on_cluster(
    client: Any, function: Callable[[Task], Result], tasks: Iterable[Task]
) -> Iterator[Result]:
    """Results in task order, so that the sum is the serial one. Dask reruns the tasks of a lost worker."""
    from distributed import KilledWorker

    try:
        client.wait_for_workers(1, timeout=6 * CONNECT_SECONDS)
    except TimeoutError:
        raise InputError(
            f"The Dask cluster has no workers. Start some, or leave out {setting('scheduler')}."
        ) from None
    pending: deque[Any] = deque()
    try:
        for task in tasks:
            pending.append(client.submit(function, task, pure=False))
            if len(pending) > TASKS_PER_THREAD * sum(client.nthreads().values()):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    except KilledWorker:
        raise InputError("Dask workers keep dying on one tile. Give each thread at least 2 GB.") from None
