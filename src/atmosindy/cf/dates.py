"""Dates as they are shown to the user."""

from __future__ import annotations

from typing import Any

import numpy as np


def format_date(date: Any) -> str:
    """A date in ISO 8601, to the minute, or to the second if its seconds are not zero.

    Args:
        date: A `numpy.datetime64`, or a `cftime` date in any calendar.
    """
    if isinstance(date, np.datetime64):
        text = str(np.datetime_as_string(date, "s"))
    else:
        text = date.isoformat(timespec="seconds")
    return text.removesuffix(":00")
