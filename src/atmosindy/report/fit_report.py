"""The folder that `discover --report` writes."""

from __future__ import annotations

import re
from pathlib import Path

from atmosindy.equation import Equation, EquationSystem
from atmosindy.equation.display import as_html
from atmosindy.equation.equation import equations_in
from atmosindy.report.diagnostics import diagnostics, profiles
from atmosindy.report.page import embedded, require_replaceable_pages, write_page
from atmosindy.report.style import house_style, save_figure
from atmosindy.runtime.atomic import PathLike, atomic_folder
from atmosindy.runtime.errors import InputError
from atmosindy.runtime.outputs import EQUATION_FILE

_CAPTIONS = {
    "diagnostics": "Each term's share of the balance, the fit, and its residuals.",
    "profiles": "The coefficients that vary, with two standard errors.",
}


_FIGURE_NAME = re.compile(rf"({'|'.join(_CAPTIONS)})(-\d+)?\.(png|pdf)")


def require_replaceable_report(folder: PathLike, overwrite: bool = False) -> None:
    """Raise an `InputError` if a report in `folder` could replace a file that is not ours.

    Args:
        folder: Where the report is to be written.
        overwrite: Whether the user allows any file to be replaced.
    """
    folder = Path(folder)
    EQUATION_FILE.require_replaceable(folder / "equation.json", overwrite)
    require_replaceable_pages(folder, "Discovered equation", _FIGURE_NAME, overwrite)


def write_fit_report(equation: Equation | EquationSystem, folder: PathLike, overwrite: bool = False) -> Path:
    """Write the figures, the equation file and a page that shows them.

    Args:
        equation: An equation or a system that was just fitted, and so still has its residuals.
        folder: Where to write the files.
        overwrite: Whether to replace files of the same names that are not an earlier report's.

    Returns:
        The path of the page.
    """
    folder = Path(folder)
    equations = equations_in(equation)
    if all(member.residuals is None for member in equations):
        raise InputError("An equation read from a file has no residuals to draw. Fit it again.")
    require_replaceable_report(folder, overwrite)
    several = len(equations) > 1
    with atomic_folder(folder, _FIGURE_NAME) as scratch:
        equation.save(scratch / "equation.json")
        sections = []
        for number, member in enumerate(equations, start=1):
            ending = f"-{number}" if several else ""
            blocks = [{"html": as_html(member)}, *_write_figures(member, scratch, ending)]
            sections.append({"title": member.lhs, "introduction": [], "blocks": blocks})
        write_page(
            scratch / "report.html", "Discovered equations" if several else "Discovered equation", sections
        )
    return folder / "report.html"


def _write_figures(equation: Equation, folder: Path, ending: str) -> list[dict[str, str]]:
    """Save an equation's figures under names with this `ending`, and return the page's blocks for them."""
    blocks = []
    with house_style():
        figures = {}
        if equation.residuals is not None:
            figures["diagnostics"] = diagnostics(equation)
        if any(term.profile for term in equation.terms):
            figures["profiles"] = profiles([equation])
        for name, figure in figures.items():
            image = folder / f"{name}{ending}.png"
            save_figure(figure, [image, image.with_suffix(".pdf")])
            blocks.append({"image": embedded(image), "caption": _CAPTIONS[name]})
    return blocks
