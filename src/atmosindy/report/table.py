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
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


_TEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"[": "{[}", "]": "{]}", "<": "$<$", ">": "$>$", "–": "--", "\n": " "}
    | {"≤": r"$\le$", "≥": r"$\ge$", "±": r"$\pm$", "×": r"$\times$"}
    | {"²": "$^2$", "₀": "$_0$", "∞": r"$_\infty$", "σ": r"$\sigma$", "°": r"$^\circ$"}
)  # fmt: skip
_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?%?")
WIDE_CELL = 28


def as_markdown(table: Table, caption: str) -> str:
    def cell(text: str) -> str:
        if isinstance(text, Code) and not re.search(r"[`|\n]", text):
            return f"`{text}`"
        return re.sub(r"([\\`*|<>\[\]&$~]|(?<!\w)_)", r"\\\1", " ".join(text.split()))

    rows = [map(cell, table.headings), ["---"] * len(table.headings), *(map(cell, row) for row in table.rows)]
    return f"{cell(caption)}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in rows)


def as_csv(table: Table) -> str:
    def cell(text: str) -> str:  # A spreadsheet would run such a cell as a formula.
        return (
            f"'{text}"
            if text.startswith(("=", "+", "-", "@", "\t", "\r")) and not _NUMBER.fullmatch(text)
            else text
        )

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(cell, row) for row in (table.headings, *table.rows))
    return buffer.getvalue()


def as_latex(table: Table, caption: str) -> str:
    def line(row: Sequence[str]) -> str:
        cells = (f"${c.latex}$" if isinstance(c, Code) and c.latex else c.translate(_TEX) for c in row)
        return "{}" + " & ".join(cells) + r" \\"  # The braces keep a leading * from joining the previous \\.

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
    formats = {".md": as_markdown(table, caption), ".csv": as_csv(table), ".tex": as_latex(table, caption)}
    for path in paths:
        write_text(path, formats[Path(path).suffix])
