"""A table of text, written as Markdown, CSV or LaTeX so that its text stays text."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from atmosindy.runtime.atomic import PathLike, write_text


class Code(str):
    """A cell to set in a fixed-width face, with the LaTeX mathematics for it if there is any."""

    latex: str | None

    def __new__(cls, text: str, latex: str | None = None) -> Code:
        cell = super().__new__(cls, text)
        cell.latex = latex
        return cell


@dataclass(frozen=True)
class Table:
    """A heading for each column, and rows whose cells are already written as text."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


# How LaTeX spells the characters that are special to it, and the symbols that our tables use.
_TEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"[": "{[}", "]": "{]}", "<": "$<$", ">": "$>$", "–": "--", "\n": " "}
    | {"≤": r"$\le$", "≥": r"$\ge$", "±": r"$\pm$", "×": r"$\times$"}
    | {"²": "$^2$", "₀": "$_0$", "∞": r"$_\infty$", "σ": r"$\sigma$", "°": r"$^\circ$"}
)
_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?%?")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")  # A spreadsheet would run such a cell as a formula.
WIDE_CELL = 28  # characters; a LaTeX column with a longer cell wraps, so that the table fits the page


def as_markdown(table: Table, caption: str) -> str:
    """Write `table` in Markdown under its `caption`, with any markup in the text escaped."""

    def cell(text: str) -> str:
        if isinstance(text, Code) and not re.search(r"[`|\n]", text):
            return f"`{text}`"
        return re.sub(r"([\\`*|<>\[\]&$~]|(?<!\w)_)", r"\\\1", " ".join(text.split()))

    rows = [[cell(heading) for heading in table.headings], ["---"] * len(table.headings)]
    for row in table.rows:
        rows.append([cell(text) for text in row])
    return f"{cell(caption)}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in rows)


def as_csv(table: Table) -> str:
    """Write `table` as CSV, with an apostrophe before any cell that would be taken for a formula."""

    def cell(text: str) -> str:
        if text.startswith(_FORMULA_STARTS) and not _NUMBER.fullmatch(text):
            return f"'{text}"
        return text

    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    for row in (table.headings, *table.rows):
        writer.writerow(map(cell, row))
    return buffer.getvalue()


def as_latex(table: Table, caption: str) -> str:
    """Write `table` and its `caption` as a LaTeX table that needs no package."""

    def cell(text: str) -> str:
        if isinstance(text, Code) and text.latex:
            return f"${text.latex}$"
        return text.translate(_TEX)

    def line(row: Sequence[str]) -> str:
        # The braces keep a leading * from joining the previous \\.
        return "{}" + " & ".join(map(cell, row)) + r" \\"

    widths = (max(map(len, column)) for column in zip(table.headings, *table.rows, strict=True))
    columns = "".join(r"p{0.3\linewidth}" if width > WIDE_CELL else "l" for width in widths)
    body = [r"\hline", line(table.headings), r"\hline", *map(line, table.rows), r"\hline"]
    head = [
        r"\begin{table}",
        r"\centering\scriptsize",
        rf"\caption{{{caption.translate(_TEX)}}}",
        rf"\begin{{tabular}}{{{columns}}}",
    ]
    return "\n".join([*head, *body, r"\end{tabular}", r"\end{table}", ""])


def save_table(table: Table, caption: str, paths: Iterable[PathLike]) -> None:
    """Write `table` and its `caption` to each of `paths`, as its suffix says: .md, .csv or .tex."""
    formats = {".md": as_markdown(table, caption), ".csv": as_csv(table), ".tex": as_latex(table, caption)}
    for path in paths:
        write_text(path, formats[Path(path).suffix])
