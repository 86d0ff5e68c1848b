"""The workflow's report as one page: sections of equations, tables and figures."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from atmosindy.equation.display import latex_pieces
from atmosindy.experiments.report.items import ReportItem, Section
from atmosindy.experiments.report.results import FitResult
from atmosindy.report.page import embedded, write_page
from atmosindy.runtime.atomic import PathLike


def write_sections(path: PathLike, title: str, sections: Sequence[Section], results: Path) -> None:
    """Write a report as one self-contained page.

    Args:
        path: Where to write it.
        title: Its heading.
        sections: Its content.
        results: The folder under which the figures and animations have already been written.
    """
    write_page(path, title, [vars(section) | {"blocks": _blocks(section, results)} for section in sections])


def _blocks(section: Section, results: Path) -> list[dict[str, Any]]:
    """Order a section's content: its lists, its equations, and then its other tables and its figures."""
    lists = []
    others = []
    for item in section.items:
        block = _item_block(item, results)
        if "table" in block and len(block["table"].headings) == 1:  # The page shows one column as a list.
            lists.append(block)
        else:
            others.append(block)
    equations = [_equation_block(fit, heading) for fit, heading in section.equations]
    return [*lists, *equations, *others]


def _item_block(item: ReportItem, results: Path) -> dict[str, Any]:
    block: dict[str, Any] = {"caption": item.caption, "file": f"{item.kind}/{item.name}"}
    if item.kind == "tables":
        block["table"] = item.make()
    else:
        block["image"] = embedded(item.outputs(results)[0])
    return block


def _equation_block(fit: FitResult, heading: str) -> dict[str, Any]:
    """Typeset each equation of a fit in MathML, beside its verdict."""
    from latex2mathml.converter import convert

    lines = []
    for member in fit.each_equation():
        equation = member.equation()
        # The grammar of terms admits no character that is special in HTML.
        pieces = [convert("{}" + piece) for piece in latex_pieces(equation)]
        lines.append((equation.verdict or "given", pieces))
    return {"caption": heading, "equations": lines}
