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

# How long a scheduler has to answer. A longer wait suits a slow network, but reports a wrong address later.
CONNECT_SECONDS = 10
# The first worker may still be starting, so it is given this many times as long.
WORKER_PATIENCE = 6
# One task running and one waiting keep a thread busy, and bound the data that are in flight.
TASKS_PER_THREAD = 2


def _active_client() -> Any:
    """Return the caller's active Dask client, or None."""
    # A program with an active client has imported `distributed`; others should not pay for that.
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return None
    try:
        return distributed.default_client()
    except ValueError:
        return None


@contextmanager
def cluster_client(address: str | None) -> Iterator[Any]:
    """Yield a Dask client, or None if the work is to be done on this machine.

    Args:
        address: The scheduler to connect to. Without one, the caller's active client is used, if any.
    """
    if address is None:
        yield _active_client()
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
    """Yield `function(task)` for each task, computed on the cluster.

    Results come in the order of the tasks, so that their sum is the serial one. Dask reruns the tasks of a
    lost worker.

    Args:
        client: A Dask client.
        function: What to compute. It must be picklable.
        tasks: Its arguments. They are taken only as the cluster has room for them.
    """
    from distributed import KilledWorker

    try:
        client.wait_for_workers(1, timeout=WORKER_PATIENCE * CONNECT_SECONDS)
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
