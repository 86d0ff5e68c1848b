"""Dates as people write them in tables: day or month first, with names, as stamps, or in parts."""

from __future__ import annotations

import re
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from pandas.tseries.api import guess_datetime_format

from atmosindy.cf.axes import kind_of
from atmosindy.cf.dates import format_date
from atmosindy.cf.hints import Hints
from atmosindy.runtime.errors import InputError, setting

_LOOKS_LIKE_A_DATE = re.compile(
    r"(?i)\d+[-/.]\d+[-/.]\d+|\d{4}[-/]\d\d?$|\d\d?/\d{4}$|\d{8}[T _]\d"
    r"|(?=.*\d).*\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\b"
)
_CLOCK = re.compile(r"(?i)(\d+):(\d\d(?:[.,]\d+)?)(?::(\d\d(?:[.,]\d+)?))?(?:\s*([ap])\.?m\.?)?")
# How a heading such as "date (dd/mm/yy)" spells the parts of a date.
_CODES = {
    "yyyy": "%Y",
    "yy": "%y",
    "mmm": "%b",
    "mm": "%m",
    "dd": "%d",
    "hh:mm:ss": "%H:%M:%S",
    "hh:mm": "%H:%M",
}
_DAY_OF_YEAR = ("doy", "yday", "jday", "dayofyear", "day_of_year", "day of year")
SECONDS_PER_DAY = 86_400
_STAMP_FORMATS = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
# A number is a stamp only if it starts with such a year. That leaves out counts of seconds since 1970.
STAMP_YEARS = range(1850, 2200)
# The titles of columns that each hold one part of a date.
_PARTS = {
    "year": "year yr yyyy",
    "month": "month mon mo",
    "day": "day dy dd",
    "hour": "hour hr hh",
    "minute": "minute min",
    "second": "second sec",
}


def looks_like_a_date(text: str) -> bool:
    """Whether a cell is written as a date or a time of day."""
    return bool(_LOOKS_LIKE_A_DATE.match(text) or _CLOCK.fullmatch(text))


def parse_dates(
    texts: pd.Series, name: str, shown: str, date_format: str | None, heading: str
) -> tuple[np.ndarray, list[str]]:
    """Read a column of dates, all in one format, and say what was guessed. Times of day become durations.

    Args:
        texts: The cells, by their row in the file.
        name: The column's title.
        shown: The file's name, for messages.
        date_format: The format that the user gave, in the codes of `strftime`.
        heading: What the title has in brackets, which may be a format such as dd/mm/yy.

    Raises:
        InputError: If no format fits every cell, or day first and month first both do.
    """
    first = texts.iloc[0]
    if _CLOCK.fullmatch(first):
        return _durations(texts, name, shown, date_format if date_format in ("%M:%S", "%H:%M") else heading)
    in_heading = re.sub(
        "|".join(sorted(_CODES, key=len, reverse=True)), lambda part: _CODES[part[0]], heading.lower()
    )
    if date_format or "%y" in in_heading.lower():
        formats = [date_format or in_heading]
    elif re.match(r"\d{4}", first):
        texts = texts.str.replace(r"^(\d{4})[/.](\d+)[/.]?", r"\1-\2-", regex=True).str.rstrip("-")
        formats = ["ISO8601", *_guessed_formats(texts.iloc[0])[:1]]
    else:
        formats = _guessed_formats(first)

    readings = {}
    row = texts.index[0]
    for candidate in formats:
        try:
            dates = pd.to_datetime(texts, format=candidate, utc=True, errors="coerce")
        except ValueError as error:
            raise InputError(
                f"{setting('date_format', candidate)} is no format of dates ({error})."
            ) from None
        if dates.notna().all():
            readings[candidate] = dates.dt.tz_localize(None).to_numpy("datetime64[us]")
        elif dates.notna().any():
            row = max(row, texts.index[dates.isna().to_numpy()][0])
    if not readings:
        raise InputError(
            f"In row {row} of '{shown}', the column '{name}' holds {texts.loc[[row]].iloc[0]!r}, which "
            "is no date like the others. Write dates as 2020-01-31T06:00, or give "
            f"{setting('date_format', '%d/%m/%Y')} or the like."
        )
    if (
        len(formats) > 1
        and re.match(r"\d\d\W\d\d\W\d\d\b", first)
        and not any(map(_is_in_order, readings.values()))
    ):
        year_first = f"%y{first[2]}%m{first[2]}%d{formats[0][len('%d/%m/%y') :]}"
        dates = pd.to_datetime(texts, format=year_first, errors="coerce").to_numpy("datetime64[us]")
        if _is_in_order(dates):
            readings[year_first] = dates
    one, *others = readings.values()
    if any((other != one).any() for other in others):
        choices = " or ".join(setting("date_format", candidate) for candidate in readings)
        raise InputError(f"In '{shown}', {first!r} could be day or month first. Add {choices}.")
    if "%y" not in next(iter(readings)):
        return one, []
    one = _in_one_stretch(one)
    return one, [f"The years have two digits, and were read as {str(one.min())[:4]} to {str(one.max())[:4]}."]


def _is_in_order(dates: np.ndarray) -> bool:
    steps = np.diff(_in_one_stretch(dates)) / np.timedelta64(1, "s")
    return bool((steps >= 0).all() or (steps <= 0).all())


def _in_one_stretch(dates: np.ndarray) -> np.ndarray:
    """`strptime` puts 68 in 2068 and 69 in 1969. A record that holds both runs on through them."""
    index = pd.DatetimeIndex(dates)
    years = np.unique(index.dropna().year)
    if len(years) < 2 or np.diff(years).max() <= years[0] + 100 - years[-1]:
        return dates
    last_before_gap = years[np.diff(years).argmax()]
    return np.asarray(index.where(index.year <= last_before_gap, index - pd.DateOffset(years=100)))


def _durations(texts: pd.Series, name: str, shown: str, form: str | None) -> tuple[np.ndarray, list[str]]:
    """Read the times of a clock. Two parts are hours and minutes, unless the `form` says otherwise."""
    parts = texts.str.extract(f"(?i)^{_CLOCK.pattern.removeprefix('(?i)')}$")
    if (bad := texts[parts[0].isna()]).size:
        raise InputError(
            f"In row {bad.index[0]} of '{shown}', the column '{name}' holds {bad.iloc[0]!r}, which is "
            "no time."
        )
    hours, minutes, seconds = (
        parts[part].fillna("0").str.replace(",", ".").to_numpy(float) for part in range(3)
    )
    half = parts[3].fillna("").str.lower().to_numpy()
    hours = np.where(half == "", hours, hours % 12 + 12 * (half == "p"))
    total = 3600 * hours + 60 * minutes + seconds
    notes = []
    if parts[2].isna().all() and parts[3].isna().all():
        if re.match(r"(?i)%?m\w*:%?s", form or ""):
            total /= 60
        elif not re.match(r"(?i)%?h", form or ""):
            notes.append(
                f"'{name}' was read as hours and minutes; {setting('date_format', '%M:%S')} says otherwise."
            )
    return pd.to_timedelta(total, "s").to_numpy(), notes


def with_one_time_column(
    columns: dict[str, xr.DataArray], shown: str, hints: Hints
) -> tuple[dict[str, xr.DataArray], list[str]]:
    """Join a time that is spread over several `columns`, and read stamps such as 202001310600 as dates.

    Args:
        columns: Each column's values, by its title.
        shown: The file's name, for messages.
        hints: What the user said. A column that is named as an axis stays apart.

    Returns:
        The columns, and notes on what was done.
    """
    columns = dict(columns)
    notes = []
    for name, column in columns.items():
        is_bare_time = kind_of(column, hints) == "time" and not hints.unit_of(column) and not hints.time_unit
        if (
            column.dtype.kind == "f"
            and is_bare_time
            and (stamps := _stamps_as_dates(column.values)) is not None
        ):
            columns[name] = column.copy(data=stamps)
            notes.append(
                f"'{name}' was read as time stamps, from {format_date(stamps[0])}. If it is plain "
                f"numbers, give their {setting('time_unit')}."
            )

    dated = next((name for name, column in columns.items() if column.dtype.kind == "M"), None)
    parts = _date_parts([name for name in columns if name not in (hints.axes or ())], columns, dated)
    if parts:
        numbers = {part: columns.pop(title).values for part, title in parts.items()}
        dates = _dates_from_parts(numbers, columns[dated].values if dated else None, shown)
        notes.append(
            f"The columns {', '.join(filter(None, [dated, *parts.values()]))} were joined into dates."
        )
        dated = dated or ("date" if "time" in columns else "time")
        columns = {dated: xr.DataArray(dates, name=dated)} | {
            name: columns[name] for name in columns if name != dated
        }

    for name in [name for name, column in columns.items() if column.dtype.kind == "m"]:
        if dated:
            columns[dated] = columns[dated].copy(data=columns[dated].values + columns.pop(name).values)
        elif (clock := _past_midnight(name, columns, hints)) is not None:
            columns[name] = columns[name].copy(data=clock)
            notes.append(f"'{name}' passes midnight, and its rows were taken to be in order of time.")
    return columns, notes


def _past_midnight(name: str, columns: dict[str, xr.DataArray], hints: Hints) -> np.ndarray | None:
    """A clock with the days counted in, if it passes midnight and then runs in order at every place."""
    seconds = pd.Series(columns[name].values / np.timedelta64(1, "s"))
    places = [
        one.values
        for one in columns.values()
        if kind_of(one, hints) not in (None, "time") and len(np.unique(one)) <= len(one) / 2
    ]
    series = seconds.groupby(places or np.zeros(len(seconds)))
    running = series.transform(lambda clock: np.unwrap(clock, period=SECONDS_PER_DAY))
    steps = running.groupby(series.ngroup()).diff().dropna()
    if (
        seconds.max() > SECONDS_PER_DAY
        or running.equals(seconds)
        or ((steps < 0).any() and (steps > 0).any())
    ):
        return None
    return pd.to_timedelta(running, "s").to_numpy()


def _guessed_formats(text: str) -> list[str]:
    """The formats that one date could have. If it is all numbers, day and month may change places."""
    numeric = re.match(r"\d\d?([-/.])\d\d?[-/.](\d{4}|\d\d)\b", text)
    short_year = re.match(r"(\d\d?\W\w+\W)(\d\d)\b(.*)", text)
    if short_year:  # pandas guesses only years of four digits.
        text = f"{short_year[1]}20{short_year[2]}{short_year[3]}"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        guess = guess_datetime_format(text)
    if guess is None:
        return []
    if short_year:
        guess = guess.replace("%Y", "%y")
    if numeric:
        rest = guess[len("%d/%m") :]
        return [f"%d{numeric[1]}%m{rest}", f"%m{numeric[1]}%d{rest}"]
    # May is both a short and a long name.
    return list(dict.fromkeys([guess.replace("%B", "%b"), guess.replace("%b", "%B")]))


def _stamps_as_dates(numbers: np.ndarray) -> np.ndarray | None:
    """Read numbers such as 202001310600 as dates, or return None unless every one of them is such a stamp."""
    if not np.isfinite(numbers).all() or (numbers != numbers.round()).any() or numbers.min() <= 0:
        return None
    texts = pd.Series([f"{number:.0f}" for number in numbers])
    lengths = texts.str.len().unique()
    if len(lengths) > 1 or lengths[0] not in _STAMP_FORMATS:
        return None
    dates = pd.to_datetime(texts, format=_STAMP_FORMATS[lengths[0]], errors="coerce")
    if dates.isna().any() or not dates.dt.year.isin(STAMP_YEARS).all():
        return None
    return dates.to_numpy("datetime64[us]")


def _date_parts(titles: list[str], columns: dict[str, xr.DataArray], dated: str | None) -> dict[str, str]:
    """The title of each column that holds a part of the time, from the largest that is needed downwards."""
    by_spelling = {title.lower(): title for title in reversed(titles) if columns[title].dtype.kind == "f"}
    wanted = {part: spellings.split() for part, spellings in _PARTS.items()}
    if dated:
        days = columns[dated].values
        if (days != days.astype("M8[D]")).any():
            return {}
        wanted = {part: wanted[part] for part in ("hour", "minute", "second")}
    elif not by_spelling.keys() & wanted["month"]:
        wanted = {"year": wanted["year"], "doy": list(_DAY_OF_YEAR)} | {
            part: wanted[part] for part in ("hour", "minute", "second")
        }
    parts = {}
    for part, spellings in wanted.items():
        title = next((by_spelling[spelling] for spelling in spellings if spelling in by_spelling), None)
        if title is None:
            break
        parts[part] = title
    return parts if dated or len(parts) > 1 else {}


def _dates_from_parts(parts: dict[str, np.ndarray], days: np.ndarray | None, shown: str) -> np.ndarray:
    """Join columns of years, months and so on, by the keys of `_date_parts`, or add them to whole `days`."""
    if days is None:
        calendar = {part: parts[part] for part in ("year", "month", "day") if part in parts}
        dates = pd.to_datetime(pd.DataFrame({"month": 1, "day": 1, **calendar}), errors="coerce")
        if dates.isna().any():
            numbers = ", ".join(f"{values[dates.isna().argmax()]:g}" for values in calendar.values())
            raise InputError(f"In '{shown}', the columns of {', '.join(parts)} are no dates ({numbers}).")
        days = dates.to_numpy("datetime64[us]")
    hours = np.asarray(parts.get("hour", 0))
    if hours.max() > 24:  # Loggers write half past one as 130.
        hours = hours // 100 + hours % 100 / 60
    seconds = (
        SECONDS_PER_DAY * (parts.get("doy", 1) - 1)
        + 3600 * hours
        + 60 * parts.get("minute", 0)
        + parts.get("second", 0)
    )
    return np.asarray(days + np.round(1e6 * seconds).astype("m8[us]"))
