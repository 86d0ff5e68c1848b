"""Read the coefficients a and b of hybrid levels from a table in a text file."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from atmosindy.runtime.errors import InputError, setting
from atmosindy.runtime.text import decode_text, split_cells


def read_coefficient_table(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Read a and b from a table that has a row for each level or interface.

    They are the two numbers of each row, or the second and third of a wider table, as ECMWF publishes it.

    Args:
        path: A text file, with cells parted by semicolons, tabs, commas or spaces.

    Returns:
        a in pascals, and b, in the order of the rows.
    """
    try:
        lines = decode_text(path.read_bytes(), guess=True).splitlines()
    except OSError as error:
        raise InputError(
            f"Cannot read {setting('hybrid_coefficients')} '{path}': {error.strerror}."
        ) from None

    rows: list[list[float]] = []
    width = 0
    for line_number, line in enumerate(lines, start=1):
        separator = next((mark for mark in ";\t," if mark in line), " ")
        cells = split_cells(line.strip(), separator)
        if not any(cells) or cells[0].startswith("#"):
            continue
        values = [_number_or_nan(cell, separator) for cell in cells]
        # Headings come first. After them no row may be passed over, or the levels would shift.
        if not rows:
            is_heading = np.isfinite(values).sum() < 2
            if is_heading:
                continue
            width = len(values)
        a_and_b = values[1:3] if width > 2 else values
        if len(values) != width or not np.isfinite(a_and_b).all():
            raise InputError(
                f"Line {line_number} of '{path}' needs a and b as plain numbers, in {width} columns."
            )
        rows.append(a_and_b)

    if len(rows) < 2 or not all(0 <= b <= 1 for _, b in rows):
        raise InputError(f"'{path}' needs a row for each level, with a in pascals and then b, from 0 to 1.")
    a, b = np.array(rows).T
    return a, b


def _number_or_nan(cell: str, separator: str) -> float:
    if separator != ",":
        cell = cell.replace(",", ".")  # a decimal comma
    try:
        return float(cell)
    except ValueError:
        return math.nan
