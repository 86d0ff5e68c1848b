"""The sheets of an Excel workbook, as lines of text for the reader of tables."""

from __future__ import annotations

import datetime
import zipfile
from pathlib import Path
from typing import Any


def is_workbook(path: Path) -> bool:
    """Whether a zip is an .xlsx file."""
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def read_sheets(path: Path) -> dict[str, list[str]]:
    """Return the rows of each sheet, by its name, with tabs between the cells. Formulas give their values."""
    import openpyxl

    sheets = {}
    with path.open("rb") as file:  # Given a name, openpyxl would insist on its suffix.
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            rows = [[_text(value) for value in row] for row in sheet.iter_rows(values_only=True)]
            used = sorted({column for row in rows for column, text in enumerate(row) if text})
            padded = [row + [""] * (max(used, default=0) + 1 - len(row)) for row in rows]
            sheets[sheet.title] = ["\t".join(row[column] for column in used) for row in padded]
    return sheets


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return " ".join(str(value).replace('"', "").split())
