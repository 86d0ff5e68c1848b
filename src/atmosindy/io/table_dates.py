"""Dates as people write them in tables: day or month first, with names, as stamps, or in parts."""

from __future__ import annotations

import re
import warnings

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from atmosindy.runtime.errors import InputError, setting

_LOOKS_LIKE_A_DATE = re.compile(
    r"(?i)\d+[-/.]\d+[-/.]\d+|\d{4}[-/]\d\d?$|\d\d?/\d{4}$|\d{8}[T _]\d"
    r"|(?=.*\d).*\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\b"
)
_CLOCK = re.compile(r"\d+:\d\d(:\d\d(\.\d+)?)?")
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


def parse_dates(texts: pd.Series, name: str, shown: str, date_format: str | None) -> np.ndarray:
    """Read a column of dates, all in one format. Times of day alone become durations.

    Args:
        texts: The cells.
        name: The column's title.
        shown: The file's name, for messages.
        date_format: The format that the user gave, in the codes of `strftime`.

    Raises:
        InputError: If no format fits every cell, or day first and month first both do.
    """
    first = texts.iloc[0]
    if _CLOCK.fullmatch(first):
        with_seconds = texts.where(texts.str.count(":") == 2, texts + ":00")
        return pd.to_timedelta(with_seconds, errors="coerce").to_numpy()
    if date_format:
        formats = [date_format]
    elif re.match(r"\d{4}", first):
        texts = texts.str.replace(r"^(\d{4})[/.](\d+)[/.]?", r"\1-\2-", regex=True).str.rstrip("-")
        formats = ["ISO8601", *_guessed_formats(texts.iloc[0])[:1]]
    else:
        formats = _guessed_formats(first)

    readings = {}
    unreadable = first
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
            unreadable = texts[dates.isna()].iloc[0]
    if not readings:
        raise InputError(
            f"In '{shown}', the column '{name}' holds {unreadable!r}, which is no date like the others. "
            f"Write dates as 2020-01-31T06:00, or give {setting('date_format', '%d/%m/%Y')} or the like."
        )
    one, *others = readings.values()
    if any((other != one).any() for other in others):
        choices = " or ".join(setting("date_format", candidate) for candidate in readings)
        raise InputError(f"In '{shown}', {first!r} could be day or month first. Add {choices}.")
    return one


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


def stamps_as_dates(numbers: np.ndarray) -> np.ndarray | None:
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


def date_part_columns(titles: list[str]) -> dict[str, str]:
    """The title of the column of each part of a date, if there are at least a year and a month."""
    columns = {}
    for part, spellings in _PARTS.items():
        matching = [title for title in titles if title.lower() in spellings.split()]
        if not matching:
            break
        columns[part] = matching[0]
    return columns if "month" in columns else {}


def dates_from_parts(parts: dict[str, np.ndarray], shown: str) -> np.ndarray:
    """Join columns of years, months and so on, by the keys of `date_part_columns`, into dates."""
    try:
        dates = pd.to_datetime(pd.DataFrame({"day": 1, **parts}))
    except ValueError as error:
        cause = str(error).partition(". ")[0]
        raise InputError(f"In '{shown}', the columns of {', '.join(parts)} are no dates ({cause}).") from None
    return dates.to_numpy("datetime64[us]")
