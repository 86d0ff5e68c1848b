"""Long-form tables: a column for each coordinate and field, and a row for each point of the grid."""

from __future__ import annotations

import io
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from atmosindy.cf.axes import kind_of
from atmosindy.cf.dates import with_dates
from atmosindy.cf.hints import Hints
from atmosindy.cf.units import parse_unit
from atmosindy.runtime.errors import InputError, setting, suggest
from atmosindy.runtime.text import decode_text, split_cells

# How much of a file is examined to tell whether it is a table, and how it is laid out.
# These bound the time spent on a large file of another kind.
SNIFFED_BYTES = 4096
SNIFFED_LINES = 200
SNIFFED_CHARACTERS = 10_000  # of each line
# With fewer rows of numbers, a file is taken for text that happens to hold some.
FEWEST_ROWS = 3
# Rows that fill less than this share of their grid's points are scattered stations.
SPARSEST_GRID = 0.05
# A new axis multiplies the number of distinct points by its length, 2 or more on a full grid. A column
# that follows from the other axes multiplies it by 1. This lies between.
LEAST_GROWTH_OF_POINTS = 1.5

_SEPARATORS = ("\t", ";", ",", "|", " ")  # in the order in which they are tried
# A number may have a decimal comma, and Fortran's D for its exponent.
_NUMBER = re.compile(r"\s*[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?\s*")
_START_OF_NUMBER = re.compile(r"[-+.]?\d")
_START_OF_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d+")
_NAME_AND_UNIT = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")  # "u (m/s)" or "u [m/s]"
_MISSING = ["", "na", "n/a", "nan", "null", "none", "#n/a", "-", "--"]
# A line of only these is blank. The last two are DOS's end of file and the no-break space.
_BLANK_CHARACTERS = " \t,;\x1a\xa0"


class _Layout(NamedTuple):
    """What separates a table's cells, and the index of its first row of numbers."""

    separator: str
    first_row: int


def open_table(path: Path, shown: str, hints: Hints) -> xr.Dataset | None:
    """Read a text table, and arrange its rows on the grid that its coordinate columns span.

    Args:
        path: The file.
        shown: Its name as messages show it.
        hints: What the user said about the data, such as which columns are axes.

    Returns:
        The fields, with NaN at points that have no row, or None if the file is no table.

    Raises:
        InputError: If it is a table, but is malformed or does not describe a grid.
    """
    if _is_binary(path):
        return None
    text = decode_text(path.read_bytes(), guess=True)
    text = text.replace("−", "-")  # The typographic minus sign.
    lines = [line for line in text.splitlines() if line.strip(_BLANK_CHARACTERS)]
    layout = _find_layout(lines[:SNIFFED_LINES])
    if layout is None:
        return None
    columns = _read_columns(lines, layout, shown)
    axes = _axis_columns(columns, hints)
    return with_dates(_gridded(columns, axes, shown))


def _is_binary(path: Path) -> bool:
    """Look for a run of zero bytes. A single one proves nothing, since UTF-16 text is full of them."""
    with path.open("rb") as file:
        return b"\0\0\0\0" in file.read(SNIFFED_BYTES)


def _find_layout(lines: list[str]) -> _Layout | None:
    """Find the separator that splits the lines into equal rows of numbers, after any title and heading."""
    for separator in _SEPARATORS:
        rows = [split_cells(line[:SNIFFED_CHARACTERS], separator) for line in lines]
        widths = [_numeric_width(row) for row in rows]
        commonest_width = max(set(widths) - {0}, key=widths.count, default=0)
        if commonest_width == 0:
            continue
        first_row = widths.index(commonest_width)
        rows_from_there = len(rows) - first_row
        if widths.count(commonest_width) < max(FEWEST_ROWS, rows_from_there / 2):
            continue
        # Earlier rows may have too many gaps to look numeric. They still count, up to the heading.
        while first_row > 0:
            previous = rows[first_row - 1]
            if len(previous) != commonest_width or not _START_OF_NUMBER.match(previous[0]):
                break
            first_row -= 1
        return _Layout(separator, first_row)
    return None


def _numeric_width(row: list[str]) -> int:
    """Count a row's cells, or return 0 unless it has several and at least half of them are numbers."""
    numbers = [cell for cell in row if _NUMBER.fullmatch(cell)]
    if len(row) > 1 and len(numbers) >= len(row) / 2:
        return len(row)
    return 0


def _read_columns(lines: list[str], layout: _Layout, shown: str) -> dict[str, xr.DataArray]:
    """Read every named column of numbers or dates, with its unit if the heading gives one."""
    separator, first_row = layout
    # The heading is one line, or two with the units below the names. It may be written as a comment.
    heading_lines = lines[:first_row][-2:]
    titles, units = _heading([split_cells(line.lstrip("#% "), separator) for line in heading_lines])
    if len(titles) != len(split_cells(lines[first_row], separator)):
        raise InputError(f"'{shown}' has no heading for its columns. Add a first line such as t,x,u.")
    cells = _read_cells(lines[first_row:], separator, shown)

    columns: dict[str, xr.DataArray] = {}
    for title, unit_below, (_, texts) in zip(titles, units, cells.items(), strict=True):
        match = _NAME_AND_UNIT.fullmatch(title)
        if match:
            name, unit = match.groups()
        else:
            name = title
            unit = unit_below
        if name in columns:
            raise InputError(f"'{shown}' has two columns called '{name}'. Rename one.")
        if not name:
            continue
        values = _parse_column(texts, name, shown)
        if values is None:
            continue
        columns[name] = xr.DataArray(values, name=name)
        if unit:
            columns[name].attrs["units"] = unit
    return columns


def _heading(rows: list[list[str]]) -> tuple[list[str], list[str]]:
    """Return the titles and the units of the columns, from up to two rows above the numbers.

    The units are blank unless the last of those rows gives them.
    """
    if not rows:
        return [], []
    last = rows[-1]
    no_units = [""] * len(last)
    has_names_above = len(rows) == 2 and len(rows[0]) == len(last) and all(rows[0])
    if not has_names_above:
        return last, no_units
    # Names can look like units (t, u, h), but then none is blank, bracketed, repeated or compound.
    looks_like_names = len(set(last)) == len(last) and all(cell.isidentifier() for cell in last)
    if looks_like_names:
        return last, no_units
    units = ["" if cell.lower() in _MISSING else cell.strip("()[]") for cell in last]
    if all(parse_unit(unit) for unit in units if unit):
        return rows[0], units
    return last, no_units


def _read_cells(lines: list[str], separator: str, shown: str) -> pd.DataFrame:
    """Split the rows below the heading into cells of text, leaving out comments."""
    body = "\n".join(line for line in lines if not line.startswith("#"))
    if separator == " ":
        separator = r"\s+"
    try:
        return pd.read_csv(
            io.StringIO(body),
            sep=separator,
            header=None,
            dtype=str,
            keep_default_na=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        raise InputError(
            f"The rows of '{shown}' differ in length ({str(error).strip()}). Repair them."
        ) from None


def _parse_column(texts: pd.Series, name: str, shown: str) -> np.ndarray | None:
    """Read a column as numbers or as dates. Return None if it holds words, or nothing."""
    texts = texts.fillna("").str.strip()
    present = ~texts.str.lower().isin(_MISSING)
    if not present.any():
        return None
    # Decimal commas and Fortran's exponents are respelled as Python reads them.
    respelled = texts.str.replace(",", ".").str.replace(r"(?<=\d)[dD]", "e", regex=True)
    numbers = pd.to_numeric(respelled, errors="coerce")
    unreadable = present & numbers.isna()
    if not unreadable.any():
        return numbers.to_numpy(float)
    mostly_numbers = unreadable.sum() <= present.sum() / 2
    if mostly_numbers:
        raise InputError(
            f"In '{shown}', the column '{name}' holds {texts[unreadable].iloc[0]!r}, which is no number."
        )

    first = texts[present].iloc[0]
    if not _START_OF_DATE.match(first):
        return None
    try:
        dates = pd.to_datetime(texts.str.replace("/", "-"), format="ISO8601", utc=True)
        return dates.dt.tz_localize(None).to_numpy()
    except ValueError:
        raise InputError(
            f"In '{shown}', {first!r} could be day or month first. Write dates as 2020-01-31T06:00."
        ) from None


def _axis_columns(columns: dict[str, xr.DataArray], hints: Hints) -> list[str]:
    """Choose the columns that are coordinates, unless the user has named them.

    Time comes first, and then as many columns of repeating values as it takes to tell the rows apart.
    """
    if hints.axes:
        for name in hints.axes:
            if name not in columns:
                raise InputError(
                    f"{setting('axes')} names '{name}', which is no column. {suggest(name, columns)}"
                )
        return hints.axes

    table = pd.DataFrame({name: column.values for name, column in columns.items()})
    kinds = {name: kind_of(column, hints) for name, column in columns.items()}
    time_columns = [name for name in columns if kinds[name] == "time"]
    # A whole word is surer than a letter. T, which may be temperature, is time only if nothing else is.
    time_columns.sort(key=lambda name: (len(name) == 1, name == "T"))
    axes = time_columns[:1]

    candidates = [name for name in columns if kinds[name] != "time" and _repeats_like_an_axis(table[name])]
    # Columns with the known name of an axis are tried first, and then those with the fewest values.
    candidates.sort(key=lambda name: (kinds[name] is None, table[name].nunique()))
    for name in candidates:
        points_without = _distinct_points(table, axes)
        points_with = _distinct_points(table, [*axes, name])
        if points_with > LEAST_GROWTH_OF_POINTS * points_without:
            axes.append(name)
    if not axes:
        return list(columns)[:1]
    return axes


def _repeats_like_an_axis(column: pd.Series) -> bool:
    """Tell whether a column varies, has no gaps, and holds each value at least twice on average."""
    return bool(1 < column.nunique() <= len(column) / 2 and column.notna().all())


def _distinct_points(table: pd.DataFrame, axes: list[str]) -> int:
    """Count the different combinations of values that these columns hold."""
    if not axes:
        return 1
    return len(table.drop_duplicates(axes))


def _gridded(columns: dict[str, xr.DataArray], axes: list[str], shown: str) -> xr.Dataset:
    """Place each row at its point of the grid that the `axes` columns span."""
    coordinates = {}
    shape = []
    indices = []  # For each axis, the index of every row along it.
    for name in axes:
        labels, index = np.unique(columns[name].values, return_inverse=True)
        coordinates[name] = (name, labels, columns[name].attrs)
        shape.append(len(labels))
        indices.append(index)
    row_count = len(indices[0])
    point_count = math.prod(shape)
    if row_count < SPARSEST_GRID * point_count:
        raise InputError(
            f"The rows of '{shown}' are scattered points, not a grid in {', '.join(axes)}. Interpolate them "
            "to one."
        )
    flat_index = np.ravel_multi_index(indices, shape)
    if len(np.unique(flat_index)) < row_count:
        raise InputError(
            f"Several rows of '{shown}' have the same {', '.join(axes)}. Remove the repeats, or name every "
            f"coordinate column with {setting('axes')}."
        )
    fields = {}
    for name, column in columns.items():
        if name not in axes and column.dtype.kind == "f":
            values = np.full(point_count, np.nan)
            values[flat_index] = column.values
            fields[name] = (axes, values.reshape(shape), column.attrs)
    return xr.Dataset(fields, coordinates)
