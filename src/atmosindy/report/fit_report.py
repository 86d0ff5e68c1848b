"""The folder that `discover --report` writes."""

from __future__ import annotations

from importlib import import_module
from pathlib import Path

from atmosindy.equation import Equation
from atmosindy.equation.display import as_html
from atmosindy.report.diagnostics import diagnostics
from atmosindy.report.page import embedded, write_page
from atmosindy.report.style import house_style, save_figure
from atmosindy.runtime.atomic import PathLike
from atmosindy.runtime.errors import InputError

import_module("cartopy")  # Maps import it late; a missing extra should show before the fit, not after.


def write_fit_report(equation: Equation, folder: PathLike) -> Path:
    """Write the diagnostic figure, the equation file and a page that shows both. Returns the page."""
    if equation.residuals is None:
        raise InputError("An equation read from a file has no residuals to draw. Fit it again.")
    folder = Path(folder)
    with house_style():
        save_figure(diagnostics(equation), [folder / "diagnostics.png", folder / "diagnostics.pdf"])
    equation.save(folder / "equation.json")
    caption = "Each term's share of the balance, the fit, and its residuals."
    blocks = [
        {"html": as_html(equation)},
        {"image": embedded(folder / "diagnostics.png"), "caption": caption},
    ]
    section = {"title": equation.lhs, "introduction": [], "blocks": blocks}
    write_page(folder / "report.html", "Discovered equation", [section])
    return folder / "report.html"
