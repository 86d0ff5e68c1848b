"""The folder that `discover --report` writes."""

from __future__ import annotations

from importlib import import_module
from pathlib import Path

from atmosindy.equation import Equation, EquationSystem
from atmosindy.equation.display import as_html
from atmosindy.equation.equation import equations_in
from atmosindy.report.diagnostics import diagnostics, profiles
from atmosindy.report.page import embedded, write_page
from atmosindy.report.style import house_style, save_figure
from atmosindy.runtime.atomic import PathLike
from atmosindy.runtime.errors import InputError

import_module("cartopy")  # Maps import it late; a missing extra should show before the fit, not after.
_CAPTIONS = {
    "diagnostics": "Each term's share of the balance, the fit, and its residuals.",
    "profiles": "The coefficients that vary, with two standard errors.",
}


def write_fit_report(equation: Equation | EquationSystem, folder: PathLike) -> Path:
    """Write the figures, the equation file and a page that shows them.

    Args:
        equation: An equation or a system that was just fitted, and so still has its residuals.
        folder: Where to write the files.

    Returns:
        The path of the page.
    """
    folder = Path(folder)
    equations = equations_in(equation)
    if all(member.residuals is None for member in equations):
        raise InputError("An equation read from a file has no residuals to draw. Fit it again.")
    several = len(equations) > 1
    sections = []
    for number, member in enumerate(equations, start=1):
        ending = f"-{number}" if several else ""
        blocks = [{"html": as_html(member)}, *_write_figures(member, folder, ending)]
        sections.append({"title": member.lhs, "introduction": [], "blocks": blocks})
    equation.save(folder / "equation.json")
    page = folder / "report.html"
    write_page(page, "Discovered equations" if several else "Discovered equation", sections)
    return page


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
