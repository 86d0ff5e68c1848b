"""Self-contained HTML pages."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from atmosindy import __version__
from atmosindy.report.table import Code
from atmosindy.runtime.atomic import PathLike, write_text


def embedded(image: Path) -> str:
    """Return the file `image` as a data URL, so that a page needs no other file."""
    return f"data:image/{image.suffix[1:]};base64," + base64.b64encode(image.read_bytes()).decode()


def write_page(path: PathLike, title: str, sections: Sequence[dict[str, Any]]) -> None:
    """Write an HTML page from the template page.html.

    Args:
        path: Where to write it.
        title: Its heading.
        sections: Each has a `title`, the paragraphs of an `introduction`, and `blocks`. A block holds a
            `table`, an `image`, typeset `equations` or ready `html`, and may have a `caption`.
    """
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.tests["code"] = lambda cell: isinstance(cell, Code)
    template = environment.from_string(
        resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    )
    write_text(path, template.render(title=title, sections=sections, version=__version__))
