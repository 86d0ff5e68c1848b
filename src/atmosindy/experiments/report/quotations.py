"""Keep the numbers in the README and the manual equal to the tables in results/reference.

A page quotes a whole table between two comments, or one cell as a link whose title names the cell:

    <!-- table: trials -->
    <!-- end -->
    [0.46](results/reference/tables/shares-weather-free.md "mountains and drag; V500, 24 h")

The title gives the first cells of the row, and then the heading of the column. The tables of speed and memory
lie in a folder of their own, and are quoted as `<!-- benchmark: fit -->` or by a link into that folder.
"""

from __future__ import annotations

import csv
import re
from pathlib import Path

from atmosindy.runtime.atomic import write_text
from atmosindy.runtime.errors import InputError

_TABLE = re.compile(r"<!-- (table|benchmark): ([\w-]+) -->\n.*?<!-- end -->", re.DOTALL)
_CELL = re.compile(r'\[[^\[\]]*\](\(\S*reference/(\w+/[\w-]+)\.md "([^"]+)"\))')


def pages(root: Path) -> list[Path]:
    """List the pages of the project at `root` that may quote results."""
    return [root / "README.md", *sorted((root / "docs").glob("*.md"))]


def refreshed(text: str, reference: Path) -> str:
    """Return the `text` of a page with every quotation as it stands in the `reference` folder."""

    def table(match: re.Match[str]) -> str:
        kind, name = match.groups()
        content = (reference / f"{kind}s/{name}.md").read_text(encoding="utf-8")
        return f"<!-- {kind}: {name} -->\n\n{content}\n<!-- end -->"

    def cell(match: re.Match[str]) -> str:
        lines = (reference / f"{match[2]}.csv").read_text(encoding="utf-8").splitlines()
        headings, *rows = csv.reader(lines)
        *start, column = match[3].split("; ")
        found = [row for row in rows if row[: len(start)] == start]
        if len(found) != 1 or column not in headings:
            raise InputError(f"The table {match[2]} has no single cell '{match[3]}'. Correct the quotation.")
        # The CSV puts an apostrophe before any cell that a spreadsheet would take for a formula.
        content = found[0][headings.index(column)].removeprefix("'")
        return f"[{content}]{match[1]}"

    return _CELL.sub(cell, _TABLE.sub(table, text))


def refresh_pages(root: Path) -> None:
    """Rewrite the quotations in every page of the project at `root`."""
    for page in pages(root):
        write_text(page, refreshed(page.read_text(encoding="utf-8"), root / "results/reference"))
