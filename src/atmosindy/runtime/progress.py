"""Progress lines for long steps."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")
logger = logging.getLogger("atmosindy")

# A step that ends sooner than this logs nothing.
FIRST_LINE_SECONDS = 3.0
# The pause between lines doubles up to this, which keeps a log short and still shows that the step is alive.
LONGEST_SILENCE_SECONDS = 30.0


def track(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
    """Yield `items`, and log progress once the step proves slow, in whole lines that suit a log file.

    Args:
        items: The pieces of work.
        total: How many there are.
        label: The step's name, which starts each line.
    """
    started = time.monotonic()
    first_item_seconds = 0.0
    next_line_due = FIRST_LINE_SECONDS
    for done, item in enumerate(items, start=1):
        yield item
        elapsed = time.monotonic() - started
        if done == 1:
            first_item_seconds = elapsed  # It includes any set-up, so it says little about the pace.
        elif elapsed >= next_line_due and done < total:
            seconds_left = (elapsed - first_item_seconds) * (total - done) / (done - 1)
            percent = 100 * done // total
            logger.info("%s: %d of %d (%d%%), about %.0f s left", label, done, total, percent, seconds_left)
            next_line_due = elapsed + min(elapsed, LONGEST_SILENCE_SECONDS)
