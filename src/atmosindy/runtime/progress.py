"""Progress lines for long steps."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")
logger = logging.getLogger("atmosindy")

FIRST_LINE_SECONDS = 3.0
LONGEST_SILENCE_SECONDS = 30.0


def track(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
    """Yield `items`, logging whole lines (fit for a log file) once the step proves slow."""
    started, first = time.monotonic(), 0.0
    due = FIRST_LINE_SECONDS
    for done, item in enumerate(items, start=1):
        yield item
        elapsed = time.monotonic() - started
        if done == 1:
            first = elapsed  # It includes any set-up, so it says little about the pace.
        elif elapsed >= due and done < total:
            left = (elapsed - first) * (total - done) / (done - 1)
            logger.info(
                "%s: %d of %d (%d%%), about %.0f s left", label, done, total, 100 * done // total, left
            )
            due = elapsed + min(elapsed, LONGEST_SILENCE_SECONDS)
