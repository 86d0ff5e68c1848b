"""Self-contained HTML pages."""

from __future__ import annotations

import base64
import re
from collections.abc import Sequence
from importlib import import_module, resources
from pathlib import Path
from typing import Any

import jinja2

from atmosindy import __version__
from atmosindy.report.table import Code
from atmosindy.runtime.atomic import PathLike, write_text
from atmosindy.runtime.outputs import EQUATION_FILE, OutputKind, small_file_bytes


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


def require_replaceable_pages(folder: Path, title: str, pictures: re.Pattern[str], overwrite: bool) -> None:
    """Raise an `InputError` if a report could replace a file that is not an earlier report's of its kind.

    Args:
        folder: Where the report is to be written.
        title: How the heading of such a report begins.
        pictures: The names that its pictures may have.
        overwrite: Whether the user allows any file to be replaced.
    """
    import_module("cartopy")  # Maps import it late; a missing extra should show before the work, not after.

    def is_our_page(path: Path) -> bool:
        content = small_file_bytes(path) if path.is_file() else b""
        return b"<footer>Made by atmosindy" in content and f"<h1>{title}".encode() in content

    def is_our_picture(path: Path) -> bool:
        """Ours was drawn by Matplotlib, and lies beside its report's page or equation file."""
        if path.suffix != ".gif" and b"atplotlib" not in small_file_bytes(path):
            return False
        equation_file = folder / "equation.json"
        if is_our_page(folder / "report.html"):
            return True
        return equation_file.is_file() and EQUATION_FILE.recognises(equation_file)

    OutputKind("a report of this kind", is_our_page).require_replaceable(folder / "report.html", overwrite)
    for path in folder.glob("*"):
        if pictures.fullmatch(path.name):
            OutputKind("a report's figure", is_our_picture).require_replaceable(path, overwrite)
