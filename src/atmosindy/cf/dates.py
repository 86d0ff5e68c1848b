"""Dates: decoded from their CF units, and shown to the user."""

from __future__ import annotations

import datetime
import re
import warnings
from typing import Any

import cftime
import numpy as np
import xarray as xr

_MONTHS = re.compile(
    r"(?i)\s*(?P<unit>month|year)s?\s+since\s+(?P<year>\d+)(?:-(?P<month>\d+))?(?:-(?P<day>\d+))?"
)
_CDO_STAMPS = re.compile(r"days? as %Y%m%d")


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


def with_dates(dataset: xr.Dataset) -> xr.Dataset:
    """Decode each time by itself. One that cannot be decoded stays numeric, for the user to restate."""
    for name, variable in list(dataset.variables.items()):
        if variable.ndim == 1 and _CDO_STAMPS.match(str(variable.attrs.get("units"))):
            dataset = dataset.assign_coords({name: (variable.dims, _from_stamps(variable.values))})
            continue
        is_field = variable.ndim > 1 and name not in dataset.coords
        if is_field or " since " not in str(variable.attrs.get("units", "")).lower():
            continue
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                dates = xr.coders.CFDatetimeCoder().decode(_months_as_days(variable), name).load()
        except (ValueError, OverflowError, TypeError):
            continue
        if name in dataset.coords:
            dataset = dataset.assign_coords({name: dates})
        else:
            dataset = dataset.assign({name: dates})
    return dataset


def _from_stamps(stamps: np.ndarray) -> np.ndarray:
    """CDO writes noon on 31 January 2020 as 20200131.5."""
    days = np.array(
        [f"{day // 10_000:04}-{day // 100 % 100:02}-{day % 100:02}" for day in stamps.astype(int)], "M8[s]"
    )
    return np.asarray(days + np.round(86_400 * (stamps % 1)).astype("m8[s]"))


def _months_as_days(variable: xr.Variable) -> xr.Variable:
    """Writers mean calendar months and years, which UDUNITS and xarray refuse to count."""
    match = _MONTHS.match(variable.attrs["units"])
    if not match:
        return variable
    calendar = variable.attrs.get("calendar", "standard")
    year = int(match["year"])
    month = int(match["month"] or 1)
    day = int(match["day"] or 1)
    months_per_unit = 12 if match["unit"].lower() == "year" else 1
    months_since_year_zero = np.ravel(variable.values) * months_per_unit + 12 * year + month - 1

    def first_of(months: int) -> Any:
        return cftime.datetime(months // 12, months % 12 + 1, 1, calendar=calendar)

    def date(months: float) -> Any:
        whole = int(np.floor(months + 1e-6))  # A count in single precision may fall just short.
        length = first_of(whole + 1) - first_of(whole)
        return first_of(whole) + length * round(months - whole, 6) + datetime.timedelta(days=day - 1)

    units = f"days since {year:04}-01-01"
    days = cftime.date2num([date(months) for months in months_since_year_zero], units, calendar)
    return xr.Variable(variable.dims, np.reshape(days, variable.shape), variable.attrs | {"units": units})
