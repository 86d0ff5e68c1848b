"""Self-contained HTML pages."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from atmosindy import __version__
from atmosindy.equation.display import latex_pieces
from atmosindy.report.exhibit import Exhibit, Section
from atmosindy.report.results import FitResult
from atmosindy.report.table import Code
from atmosindy.runtime.atomic import PathLike, write_text


def embedded(image: Path) -> str:
    return f"data:image/{image.suffix[1:]};base64," + base64.b64encode(image.read_bytes()).decode()


def write_page(path: PathLike, title: str, sections: Sequence[dict[str, Any]]) -> None:
    """A section has a title, an introduction, and blocks: each a table, an image or ready HTML."""
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.tests["code"] = lambda cell: isinstance(cell, Code)
    template = environment.from_string(
        resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    )
    write_text(path, template.render(title=title, sections=sections, version=__version__))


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
