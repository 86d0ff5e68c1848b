"""Long-form tables: a column for each coordinate and field, and a row for each point of the grid."""

from __future__ import annotations

import io
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from atmosindy.cf.axes import kind_of
from atmosindy.cf.decoding import with_dates
from atmosindy.cf.hints import Hints
from atmosindy.cf.units import parse_unit
from atmosindy.runtime.errors import InputError, setting, suggest
from atmosindy.runtime.text import decode_text, split_cells

SNIFFED_LINES = 200
SPARSEST_GRID = 0.05  # of its points, below which the rows are scattered stations
_SEPARATORS = ("\t", ";", ",", "|", " ")
_NUMBER = re.compile(r"\s*[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?\s*")
_MISSING = ["", "na", "n/a", "nan", "null", "none", "#n/a", "-", "--"]
_HEADING = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")


def open_table(path: Path, shown: str, hints: Hints) -> xr.Dataset | None:
    """None if the file is no table."""
    with path.open("rb") as file:
        if b"\0\0\0\0" in file.read(4096):
            return None
    lines = [
        line
        for line in decode_text(path.read_bytes(), guess=True).replace("−", "-").splitlines()
        if line.strip(" \t,;\x1a\xa0")
    ]
    if (layout := _layout(lines[:SNIFFED_LINES])) is None:
        return None
    separator, first = layout
    heading, units = _heading([split_cells(line.lstrip("#% "), separator) for line in lines[:first][-2:]])
    if len(heading) != len(split_cells(lines[first], separator)):
        raise InputError(f"'{shown}' has no heading for its columns. Add a first line such as t,x,u.")
    try:
        cells = pd.read_csv(
            io.StringIO("\n".join(line for line in lines[first:] if line[0] != "#")),
            sep=r"\s+" if separator == " " else separator, header=None, dtype=str,
            keep_default_na=False, skipinitialspace=True,
        )  # fmt: skip
    except pd.errors.ParserError as error:
        raise InputError(
            f"The rows of '{shown}' differ in length ({str(error).strip()}). Repair them."
        ) from None
    columns: dict[str, xr.DataArray] = {}
    for title, below, (_, texts) in zip(heading, units, cells.items(), strict=True):
        name, unit = match.groups() if (match := _HEADING.fullmatch(title)) else (title, below)
        if name in columns:
            raise InputError(f"'{shown}' has two columns called '{name}'. Rename one.")
        if name and (values := _values(texts, name, shown)) is not None:
            columns[name] = xr.DataArray(values, name=name, attrs={"units": unit} if unit else {})
    return with_dates(_gridded(columns, _axis_columns(columns, hints), shown))


def _heading(rows: list[list[str]]) -> tuple[list[str], list[str]]:
    """The names, and the units if the last row before the numbers gives those."""
    last = rows[-1] if rows else []
    units = ["" if cell.lower() in _MISSING else cell.strip("()[]") for cell in last]
    # Names can look like units (t, u, h), but then none is blank, bracketed, repeated or compound.
    unlike_names = len(set(last)) < len(last) or not all(cell.isidentifier() for cell in last)
    named_above = len(rows) == 2 and len(rows[0]) == len(last) and all(rows[0])
    if named_above and unlike_names and all(not unit or parse_unit(unit) for unit in units):
        return rows[0], units
    return last, [""] * len(last)


def _layout(lines: list[str]) -> tuple[str, int] | None:
    """The separator, and the first row of numbers, after any title."""
    for separator in _SEPARATORS:
        rows = [split_cells(line[:10_000], separator) for line in lines]
        widths = [
            len(row) if sum(bool(_NUMBER.fullmatch(cell)) for cell in row) * 2 >= len(row) > 1 else 0
            for row in rows
        ]
        width = max(set(widths) - {0}, key=widths.count, default=0)
        if width and widths.count(width) >= max(3, (len(rows) - widths.index(width)) / 2):
            first = widths.index(width)
            # Rows that start with gaps in their fields still count, up to the heading.
            while (
                first
                and len(rows[first - 1]) == width
                and any(re.match(r"[-+.]?\d", cell) for cell in rows[first - 1][:1])
            ):
                first -= 1
            return separator, first
    return None


def _values(texts: pd.Series, name: str, shown: str) -> np.ndarray | None:
    """Numbers or dates. None for a column of words."""
    texts = texts.fillna("").str.strip()
    present = ~texts.str.lower().isin(_MISSING)
    numbers = pd.to_numeric(
        texts.str.replace(",", ".").str.replace(r"(?<=\d)[dD]", "e", regex=True), errors="coerce"
    )
    if (bad := present & numbers.isna()).sum() <= present.sum() / 2:
        if bad.any():
            raise InputError(
                f"In '{shown}', the column '{name}' holds {texts[bad].iloc[0]!r}, which is no number."
            )
        return numbers.to_numpy(float) if present.any() else None
    if not re.match(r"\d+[-/.]\d+[-/.]\d+", first := texts[present].iloc[0]):
        return None
    try:
        return (
            pd.to_datetime(texts.str.replace("/", "-"), format="ISO8601", utc=True)
            .dt.tz_localize(None)
            .to_numpy()
        )
    except ValueError:
        raise InputError(
            f"In '{shown}', {first!r} could be day or month first. Write dates as 2020-01-31T06:00."
        ) from None


def _axis_columns(columns: dict[str, xr.DataArray], hints: Hints) -> list[str]:
    """Time, then as many columns of repeating values as tell the rows apart, known names first."""
    if hints.axes:
        for name in (name for name in hints.axes if name not in columns):
            raise InputError(
                f"{setting('axes')} names '{name}', which is no column. {suggest(name, columns)}"
            )
        return hints.axes
    table = pd.DataFrame({name: one.values for name, one in columns.items()})
    kinds = {name: kind_of(one, hints) for name, one in columns.items()}
    # T is time only if nothing else is.
    axes = sorted((name for name in kinds if kinds[name] == "time"), key=lambda n: (len(n) == 1, n == "T"))[
        :1
    ]
    repeating = [
        n
        for n in table
        if kinds[n] != "time" and 1 < table[n].nunique() <= len(table) / 2 and table[n].notna().all()
    ]
    for name in sorted(repeating, key=lambda n: (kinds[n] is None, table[n].nunique())):
        groups = len(table.drop_duplicates(axes)) if axes else 1
        if len(table.drop_duplicates([*axes, name])) > 1.5 * groups:
            axes.append(name)
    return axes or list(columns)[:1]


def _gridded(columns: dict[str, xr.DataArray], axes: list[str], shown: str) -> xr.Dataset:
    labels, places = zip(
        *(np.unique(columns[name].values, return_inverse=True) for name in axes), strict=True
    )
    shape, rows = tuple(map(len, labels)), len(places[0])
    if rows < SPARSEST_GRID * math.prod(shape):
        raise InputError(
            f"The rows of '{shown}' are scattered points, not a grid in {', '.join(axes)}. Interpolate them "
            "to one."
        )
    flat = np.ravel_multi_index(places, shape)
    if len(np.unique(flat)) < rows:
        raise InputError(
            f"Several rows of '{shown}' have the same {', '.join(axes)}. Remove the repeats, or name every "
            f"coordinate column with {setting('axes')}."
        )
    fields = {}
    for name, column in columns.items():
        if name not in axes and column.dtype.kind == "f":
            values = np.full(math.prod(shape), np.nan)
            values[flat] = column.values
            fields[name] = (axes, values.reshape(shape), column.attrs)
    return xr.Dataset(
        fields, {name: (name, at, columns[name].attrs) for name, at in zip(axes, labels, strict=True)}
    )
