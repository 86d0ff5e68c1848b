"""Numbers as people type them: with decimal commas, thousands separators or Fortran's exponents."""

from __future__ import annotations

import re
from collections.abc import Iterable

import pandas as pd

from atmosindy.runtime.errors import InputError

# Spaces and apostrophes can only part thousands. A point or a comma may do that, or begin the decimals.
_ONLY_THOUSANDS = "(?<=\\d)[ '’\u00a0\u202f\u2009](?=\\d{3}(?!\\d))"
NUMBER = re.compile(rf"\s*[-+]?(\d+(([.,]|{_ONLY_THOUSANDS})\d{{3}})*[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?\s*")
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+(?:{1}\d*)?"


def thousands_separator(columns: Iterable[pd.Series], shown: str) -> str:
    """Return "," or ".", whichever parts the thousands in a table. The other begins its decimals.

    Args:
        columns: The cells, as text.
        shown: The file's name, for messages.

    Raises:
        InputError: If every number with a comma could be read both ways.
    """
    cells = pd.concat(list(columns))
    with_commas = cells[cells.str.contains(",", regex=False)]
    with_commas = with_commas[with_commas.str.fullmatch(NUMBER.pattern)]
    if with_commas.empty:
        return ","
    is_grouped = with_commas.str.replace(_ONLY_THOUSANDS, "", regex=True).str.fullmatch(
        _GROUPED.format(",", r"\.")
    )
    if is_grouped.mean() < 0.5 or not (is_grouped.all() or _has_decimal_points(cells)):
        return "."
    if _has_decimal_points(cells) or with_commas.str.contains(r",.*[,.]").any():
        return ","
    cell = with_commas.iloc[0]
    raise InputError(
        f"In '{shown}', {cell!r} could be {cell.replace(',', '')} or {cell.replace(',', '.')}. Save the "
        "table without thousands separators, or with decimal points."
    )


def _has_decimal_points(cells: pd.Series) -> bool:
    with_points = cells[cells.str.fullmatch(r"[-+]?[\d,]*\.\d+([eEdD][-+]?\d+)?")]
    return not with_points.str.fullmatch(_GROUPED.format(r"\.", ",")).all()


def as_numbers(cells: pd.Series, thousands: str) -> pd.Series:
    """Read `cells` of text whose `thousands` are parted so. Any that is no number becomes NaN."""
    numbers = pd.to_numeric(cells, errors="coerce").astype(float)
    doubtful = numbers.isna()
    if thousands == ".":
        # A column may have decimal points beside another's decimal commas.
        doubtful |= not _has_decimal_points(cells)
    texts = cells[doubtful].str.replace(_ONLY_THOUSANDS, "", regex=True)
    decimal = "," if thousands == "." else r"\."
    is_grouped = texts.str.fullmatch(_GROUPED.format(re.escape(thousands), decimal))
    texts = texts.mask(is_grouped, texts.str.replace(thousands, "", regex=False))
    if thousands == ".":
        texts = texts.str.replace(",", ".")
    numbers[doubtful] = pd.to_numeric(texts.str.replace(r"(?<=\d)[dD]", "e", regex=True), errors="coerce")
    return numbers
