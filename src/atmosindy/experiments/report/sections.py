"""The workflow's report as one page: sections of equations, tables and figures."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from atmosindy.equation.display import latex_pieces
from atmosindy.experiments.report.items import Exhibit, Section
from atmosindy.experiments.report.results import FitResult
from atmosindy.report.page import embedded, write_page
from atmosindy.runtime.atomic import PathLike


def write_sections(path: PathLike, title: str, sections: Sequence[Section], results: Path) -> None:
    def block(exhibit: Exhibit) -> dict[str, Any]:
        content = (
            {"table": exhibit.make()}
            if exhibit.kind == "tables"
            else {"image": embedded(exhibit.outputs(results)[0])}
        )
        return {"caption": exhibit.caption, "file": f"{exhibit.kind}/{exhibit.name}", **content}

    def typeset(fit: FitResult, heading: str) -> dict[str, Any]:
        from latex2mathml.converter import convert

        equations = [one.equation() for one in fit.each_equation()]
        # The grammar of terms admits no character that is special in HTML.
        lines = [
            (one.verdict or "given", [convert("{}" + piece) for piece in latex_pieces(one)])
            for one in equations
        ]
        return {"caption": heading, "equations": lines}

    def blocks(section: Section) -> list[dict[str, Any]]:
        own = list(map(block, section.exhibits))
        lists = [one for one in own if "table" in one and len(one["table"].headings) == 1]
        return [
            *lists,
            *(typeset(*one) for one in section.equations),
            *(one for one in own if one not in lists),
        ]

    write_page(path, title, [vars(section) | {"blocks": blocks(section)} for section in sections])
