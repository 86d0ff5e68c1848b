"""Tecplot's text tables, in which PIV software writes one frame to a file."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import xarray as xr

from atmosindy.cf import marks
from atmosindy.cf.marks import with_note
from atmosindy.runtime.errors import InputError

SIGNATURE = re.compile(rb"(?is)\s*(TITLE\s*=.*)?VARIABLES\s*=")
# Columns that say whether a vector is valid, which it is where they are positive.
_VALIDITY = ("chc", "isvalid", "valid")
_NAME_AND_UNIT = re.compile(r"\s*([^\s\[(]+)\s*[\[(]?([^\])]*)")
_FIRST_ROW = re.compile(r"(?m)^\s*[-+]?\.?\d")


def open_tecplot(path: Path, shown: str) -> xr.Dataset:
    """Read one zone of points, whose columns are named with their units, as "U m/s" is.

    Args:
        path: The file.
        shown: Its name in messages.
    """
    text = path.read_text(errors="replace")
    first_row = _FIRST_ROW.search(text)
    listing = re.search(r'(?i)VARIABLES\s*=\s*((?:"[^"]*"[\s,]*)+)', text)
    if (
        not first_row
        or not listing
        or len(re.findall(r"(?i)\bZONE\b", text)) > 1
        or re.search(r"(?i)=\s*BLOCK", text)
    ):
        raise InputError(f"'{shown}' is Tecplot, but not one zone of points with quoted names. Export it so.")
    headings = [_NAME_AND_UNIT.match(heading) for heading in re.findall(r'"([^"]+)"', listing[1])]
    units = {heading[1].lower(): heading[2].strip() for heading in headings if heading}
    numbers = np.array(text[first_row.start() :].replace(",", " ").split(), float)
    columns = dict(zip(units, numbers.reshape(-1, len(headings)).T, strict=True))

    axes = [name for name in ("z", "y", "x") if name in columns and np.ptp(columns[name]) > 0]
    if not axes:
        raise InputError(f"'{shown}' has no column X, Y or Z. Name its coordinates so.")
    labels, positions = zip(*(np.unique(columns[name], return_inverse=True) for name in axes), strict=True)
    valid = np.ones(len(positions[0]), bool)
    for name in _VALIDITY:
        valid &= columns.pop(name, np.ones(1)) > 0
    fields = {}
    for name, column in columns.items():
        if name not in ("x", "y", "z"):
            values = np.full([len(axis) for axis in labels], np.nan)
            values[positions] = np.where(valid, column, np.nan)
            fields[name] = (axes, values, {"units": units[name]} if units[name] else {})
    coordinates = {
        name: (name, axis, {"units": units[name]} if units[name] else {})
        for name, axis in zip(axes, labels, strict=True)
    }
    return with_note(
        xr.Dataset(fields, coordinates, {marks.LONE_FRAME.key: 1}),
        "The data are Tecplot tables. Vectors that they flag as invalid are missing.",
    )
