"""Read the coefficients a and b of hybrid levels from a table in a text file."""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np

from atmosindy.cf.units import PRESSURE, parse_unit
from atmosindy.grids.grid import LARGEST_HECTOPASCALS
from atmosindy.grids.pressure_interpolation import REFERENCE_PRESSURE
from atmosindy.runtime.errors import InputError, setting
from atmosindy.runtime.text import decode_text, split_cells

# The titles of the two columns, such as "a [Pa]", "ak" or "hybi".
_TITLE = r"(?i)(?P<name>(hy)?{letter}[ikmp]?)\s*([(\[](?P<unit>.*)[)\]])?"


def read_coefficient_table(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Read a and b from a table that has a row for each level or interface, in either direction.

    They are the columns with those titles. Without titles they are the two numbers of each row, or the second
    and third of a wider table, as ECMWF publishes it.

    Args:
        path: A text file, with cells parted by semicolons, tabs, commas or spaces.

    Returns:
        a in pascals, and b, from the top down.
    """
    try:
        lines = decode_text(path.read_bytes(), guess=True).splitlines()
    except OSError as error:
        raise InputError(
            f"Cannot read {setting('hybrid_coefficients')} '{path}': {error.strerror}."
        ) from None

    rows: list[list[float]] = []
    titles: list[str] = []
    columns = [0, 1]
    width = 0
    for line_number, line in enumerate(lines, start=1):
        separator = next((mark for mark in ";\t," if mark in line), " ")
        cells = split_cells(line, separator)
        if not any(cells) or (rows and cells[0].startswith("#")):
            continue
        values = [_number_or_nan(cell, separator) for cell in cells]
        # Headings come first. After them no row may be passed over, or the levels would shift.
        if not rows:
            has_words = any(re.search(r"[^\W\d_]{2}|^\D*[ab]\b", cell, re.IGNORECASE) for cell in cells)
            if cells[0].startswith("#") or (has_words and np.isfinite(values).sum() < 2):
                titles = split_cells(line.lstrip("# "), separator)
                continue
            width = len(values)
            columns = _columns(titles, width)
        if len(values) != width or width < 2 or not np.isfinite(np.take(values, columns)).all():
            raise InputError(
                f"Line {line_number} of '{path}' needs a and b as plain numbers, in {max(width, 2)} columns. "
                "Write 0 in place of a blank."
            )
        rows.append([values[column] for column in columns])

    if len(rows) < 2 or not all(0 <= b <= 1 for _, b in rows):
        raise InputError(f"'{path}' needs a row for each level, with a in pascals and then b, from 0 to 1.")
    a, b = np.array(rows).T
    a = a * _to_pascals(titles[columns[0]] if len(titles) == width else "", a.max(), path)
    if b[0] > b[-1]:
        return a[::-1], b[::-1]
    return a, b


def _columns(titles: list[str], width: int) -> list[int]:
    """The positions of a and b in a row."""
    found = []
    for letter in "ab":
        pattern = _TITLE.format(letter=letter)
        found += [index for index, title in enumerate(titles) if re.fullmatch(pattern, title)][:1]
    if len(found) == 2 and len(titles) == width:
        return found
    return [1, 2] if width > 2 else [0, 1]


def _to_pascals(title: str, largest: float, path: Path) -> float:
    """The factor on the column a, from its title or else from its size."""
    match = re.fullmatch(_TITLE.format(letter="a"), title)
    unit = parse_unit(match["unit"]) if match else None
    if unit and unit.powers == PRESSURE:
        return unit.factor
    # CAM calls them hyai and hyam, and gives them as shares of 1000 hPa.
    says_share = (unit and not unit.powers) or (match and match["name"].lower().startswith("hy"))
    if says_share and largest <= 1:
        return REFERENCE_PRESSURE
    if 0 < largest <= LARGEST_HECTOPASCALS:
        raise InputError(
            f"In '{path}', a reaches only {largest:g}, so it is hardly in pascals. Give its unit in "
            "the heading: 'a (hPa)', 'a (Pa)', or 'a (1)' for a share of 1000 hPa."
        )
    return 1.0


def _number_or_nan(cell: str, separator: str) -> float:
    if separator != ",":
        cell = cell.replace(",", ".")  # a decimal comma
    try:
        return float(cell)
    except ValueError:
        return math.nan
