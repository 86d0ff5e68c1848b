"""Tables of numbers, as text or in a workbook.

In long form there is a column for each coordinate and field, and a row for each point of the grid. In wide
form there is a row for each time and a column for each place.
"""

from __future__ import annotations

import io
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from atmosindy.cf import marks
from atmosindy.cf.axes import kind_of
from atmosindy.cf.dates import with_dates
from atmosindy.cf.hints import Hints
from atmosindy.cf.marks import with_note
from atmosindy.cf.units import parse_unit
from atmosindy.io import table_dates
from atmosindy.io.spreadsheets import read_sheets
from atmosindy.io.table_numbers import NUMBER, as_numbers, thousands_separator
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
# A table may end in this many rows of totals, means or remarks.
MOST_SUMMARY_ROWS = 8
# The heading of a wide table has at least this many places, as a derivative along them needs.
FEWEST_PLACES = 5

_SEPARATORS = ("\t", ";", ",", "|", " ")  # in the order in which they are tried
_START_OF_NUMBER = re.compile(r"[-+.]?\d")
_PLACE = re.compile(r"(?:(?P<axis>[A-Za-z]+)\s*[=:]\s*)?(?P<number>[-+]?[\d.,]+(?:[eE][-+]?\d+)?)")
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
    return _read_table(text.splitlines(), shown, hints)


def open_workbook(path: Path, shown: str, hints: Hints) -> xr.Dataset:
    """Read the first sheet of an .xlsx file that holds a table. The arguments are those of `open_table`."""
    sheets = read_sheets(path)
    for name, lines in sheets.items():
        table = _read_table(lines, shown, hints)
        if table is None:
            continue
        if len(sheets) > 1:
            return with_note(table, f"Of the {len(sheets)} sheets of '{shown}', only '{name}' was read.")
        return table
    raise InputError(f"No sheet of '{shown}' holds a table of numbers with a heading and three rows.")


def _read_table(lines: list[str], shown: str, hints: Hints) -> xr.Dataset | None:
    numbers = [number for number, line in enumerate(lines, start=1) if line.strip(_BLANK_CHARACTERS)]
    lines = [lines[number - 1].replace("−", "-") for number in numbers]  # the typographic minus sign
    layout = _find_layout(lines[:SNIFFED_LINES])
    if layout is None:
        return None
    if places := _find_places(lines, layout):
        layout = layout._replace(first_row=places.row + 1)
    lines, notes = _without_summary_rows(lines, layout)
    cells = _read_cells(lines, numbers, layout, shown)
    if places:
        titled = _wide_columns(cells, places, shown)
        notes.append(f"The table has a column for each {places.axis}. Its values are called u.")
    else:
        titled = _long_columns(cells, lines, layout, shown)
    columns, parsing_notes = _parsed_columns(titled, shown, hints)
    columns, date_notes = table_dates.with_one_time_column(columns, shown, hints)
    _require_every_place(columns, titled[0].cells.index, shown, hints)
    dataset = None if places else _at_stations(columns, shown, hints)
    if dataset is None:
        dataset = _gridded(columns, list(columns)[:2] if places else _axis_columns(columns, hints), shown)
    return marks.FORMAT.set(
        with_note(with_dates(dataset), "\n".join(notes + parsing_notes + date_notes)), "table"
    )


def _is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell)) or table_dates.looks_like_a_date(cell)


def _without_summary_rows(lines: list[str], layout: _Layout) -> tuple[list[str], list[str]]:
    """Drop the last rows if they have a word, such as Total, where the first row has a number or a date."""
    first = split_cells(lines[layout.first_row], layout.separator)
    leading = next(column for column, cell in enumerate(first) if _is_value(cell))
    kept = len(lines)
    labels: list[str] = []
    while kept > layout.first_row + FEWEST_ROWS and len(labels) < MOST_SUMMARY_ROWS:
        cells = split_cells(lines[kept - 1], layout.separator)
        label = " ".join(cells[: leading + 1]).strip()
        is_data = len(cells) > leading and (
            _is_value(cells[leading]) or cells[leading].lower() in _MISSING[1:]
        )
        if is_data or not label:
            break
        kept -= 1
        if not label.startswith("#"):
            labels.insert(0, label)
    if not labels:
        return lines[:kept], []
    return lines[:kept], [f"The table's last rows are no data, and were left out: {', '.join(labels)}."]


class _Places(NamedTuple):
    """The heading of a wide table: its line, its first cell, and the name and values of the places."""

    row: int
    time: str
    axis: str
    values: np.ndarray


def _find_places(lines: list[str], layout: _Layout) -> _Places | None:
    """Find a heading that is one title and then numbers in order. It may itself have passed for a row."""
    for row in (layout.first_row, layout.first_row - 1):
        title, *cells = split_cells(lines[max(row, 0)].lstrip("#% "), layout.separator)
        matches = [match for cell in cells if (match := _PLACE.fullmatch(cell))]
        if _is_value(title) or len(matches) < max(len(cells), FEWEST_PLACES):
            continue
        numbers = pd.Series([match["number"].replace(",", ".") for match in matches])
        values = pd.to_numeric(numbers, errors="coerce").to_numpy(float)
        next_title = split_cells(lines[row + 1], layout.separator)[0]
        if _is_value(next_title) and ((np.diff(values) > 0).all() or (np.diff(values) < 0).all()):
            # A corner such as "t\\x" names both axes.
            time, _, axis = title.partition("\\")
            default_axis = "t" if time.lower() in ("x", "y", "z") else "x"
            return _Places(row, time or "t", matches[0]["axis"] or axis or default_axis, values)
    return None


class _Titled(NamedTuple):
    """A column as it was typed: its title, the unit written below that, and its cells by their row."""

    title: str
    unit: str
    cells: pd.Series


def _wide_columns(cells: pd.DataFrame, places: _Places, shown: str) -> list[_Titled]:
    """Turn a wide table into the three columns of a long one."""
    if cells.shape[1] != 1 + len(places.values):
        raise InputError(f"The heading of '{shown}' and its rows differ in length. Repair them.")
    times = cells[0].repeat(len(places.values))
    return [
        _Titled(places.time, "", times),
        _Titled(
            places.axis, "", pd.Series(np.tile(places.values, len(cells)), times.index).map("{:.17e}".format)
        ),
        _Titled("u", "", pd.Series(cells.iloc[:, 1:].to_numpy().ravel(), times.index)),
    ]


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
    """Count a row's cells, or return 0 unless it has several and at least half of them are values."""
    has_number = any(NUMBER.fullmatch(cell) for cell in row)
    if len(row) > 1 and has_number and sum(map(_is_value, row)) >= len(row) / 2:
        return len(row)
    return 0


def _long_columns(cells: pd.DataFrame, lines: list[str], layout: _Layout, shown: str) -> list[_Titled]:
    """Give each column its title, and its unit if the heading has one."""
    separator, first_row = layout
    # The heading is one line, or two with the units below the names. It may be written as a comment.
    heading_lines = lines[:first_row][-2:]
    titles, units = _heading([split_cells(line.lstrip("#% "), separator) for line in heading_lines])
    if len(titles) != cells.shape[1]:
        raise InputError(f"'{shown}' has no heading for its columns. Add a first line such as t,x,u.")
    return list(map(_Titled, titles, units, (column for _, column in cells.items())))


def _parsed_columns(
    titled: list[_Titled], shown: str, hints: Hints
) -> tuple[dict[str, xr.DataArray], list[str]]:
    """Read every named column of numbers or dates, and say what was guessed about them."""
    thousands = thousands_separator((column.cells for column in titled), shown)
    columns: dict[str, xr.DataArray] = {}
    notes = []
    for title, unit_below, cells in titled:
        match = _NAME_AND_UNIT.fullmatch(title)
        name, unit = match.groups() if match else (title, unit_below)
        if name in columns:
            raise InputError(f"'{shown}' has two columns called '{name}'. Rename one.")
        present = ~cells.str.lower().isin(_MISSING)
        if not name or not present.any():
            continue
        numbers = as_numbers(cells, thousands)
        unreadable = cells[present & numbers.isna()]
        if unreadable.empty:
            columns[name] = xr.DataArray(numbers.to_numpy(), name=name, attrs={"units": unit} if unit else {})
        elif len(unreadable) > present.sum() / 2 and table_dates.looks_like_a_date(cells[present].iloc[0]):
            values, guesses = table_dates.parse_dates(cells, name, shown, hints.date_format, unit)
            columns[name] = xr.DataArray(values, name=name)
            notes += guesses
        elif len(unreadable) <= present.sum() / 2 or _are_mistyped_numbers(unreadable, numbers):
            raise InputError(
                f"In row {unreadable.index[0]} of '{shown}', the column '{name}' holds "
                f"{unreadable.iloc[0]!r}, which is no number."
            )
        else:
            notes.append(f"The column '{name}' holds text, and was left out.")
    return columns, notes


def _are_mistyped_numbers(unreadable: pd.Series, numbers: pd.Series) -> bool:
    """Labels have letters. Cells such as (1.5) or 1.5-, in a column that also has numbers, are no labels."""
    return bool(numbers.notna().any() and not unreadable.str.contains(r"[^\W\d_]").any())


def _require_every_place(columns: dict[str, xr.DataArray], rows: pd.Index, shown: str, hints: Hints) -> None:
    """In long form, where times repeat, a gap in a coordinate would turn that coordinate into a field."""
    kinds = {name: kind_of(column, hints) for name, column in columns.items()}
    series = {name: pd.Series(column.values, rows) for name, column in columns.items() if kinds[name]}
    times = [each.dropna() for name, each in series.items() if kinds[name] == "time"]
    if not any(map(_repeats_like_an_axis, times)):
        return
    for name, values in series.items():
        is_gap = values.isin([np.inf, -np.inf]) | values.isna()
        if is_gap.any() and name in (hints.axes or series) and _repeats_like_an_axis(values[~is_gap]):
            raise InputError(
                f"In row {rows[is_gap][0]} of '{shown}', the coordinate '{name}' has no value. Fill it in, "
                f"or name the coordinates with {setting('axes')}."
            )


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


def _read_cells(lines: list[str], numbers: list[int], layout: _Layout, shown: str) -> pd.DataFrame:
    """Split the rows below the heading into cells of text, labelled by their `numbers` in the file."""
    separator, first_row = layout
    rows = {
        number: line
        for number, line in zip(numbers[first_row:], lines[first_row:], strict=False)
        if not line.startswith("#")
    }
    if separator == " ":
        separator = r"\s+"
    try:
        cells = pd.read_csv(
            io.StringIO("\n".join(rows.values())),
            sep=separator,
            header=None,
            dtype=str,
            keep_default_na=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        place = re.search(r"(?:line|row) (\d+)", str(error))
        where = f", first in row {list(rows)[int(place[1]) - 1]}" if place else ""
        raise InputError(f"The rows of '{shown}' differ in length{where}. Repair them.") from None
    if len(cells) != len(rows):
        raise InputError(f"In '{shown}', a quotation mark is not closed in its own row. Repair it.")
    return cells.set_axis(list(rows)).fillna("").apply(lambda column: column.str.strip())


def _at_stations(columns: dict[str, xr.DataArray], shown: str, hints: Hints) -> xr.Dataset | None:
    """Arrange the rows by time and station, if the same places recur and span no grid."""
    by_kind = {kind_of(column, hints): name for name, column in reversed(columns.items())}
    pair = next(
        (pair for pair in (("latitude", "longitude"), ("y", "x")) if set(pair) <= by_kind.keys()), None
    )
    if pair is None or "time" not in by_kind:
        return None
    names = [by_kind[kind] for kind in pair]
    places, station = np.unique([columns[name].values for name in names], axis=1, return_inverse=True)
    count = places.shape[1]
    fewest, most = sorted(len(np.unique(values)) for values in places)
    is_scattered = count < max(SPARSEST_GRID * fewest * most, LEAST_GROWTH_OF_POINTS * most)
    if fewest == 1 or not is_scattered or count > len(station) / 2:
        return None
    # A number of the station's own, such as its code, is no field.
    fields = {name: column for name, column in columns.items() if name not in names and name != "station"}
    dataset = _gridded(fields | {"station": xr.DataArray(station)}, [by_kind["time"], "station"], shown)
    return dataset.assign_coords(
        {name: ("station", values, columns[name].attrs) for name, values in zip(names, places, strict=True)}
    )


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
