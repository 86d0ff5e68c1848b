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
    """Write the figures, the equation file and a page that shows them. Returns the page."""
    equations, folder, sections = equations_in(equation), Path(folder), []
    if all(one.residuals is None for one in equations):
        raise InputError("An equation read from a file has no residuals to draw. Fit it again.")
    for number, one in enumerate(equations, start=1):
        blocks = [{"html": as_html(one)}]
        with house_style():
            figures = {"diagnostics": diagnostics(one)} if one.residuals is not None else {}
            figures |= {"profiles": profiles([one])} if any(term.profile for term in one.terms) else {}
            for name, figure in figures.items():
                stem = folder / (f"{name}-{number}" if equations[1:] else name)
                save_figure(figure, [stem.with_suffix(".png"), stem.with_suffix(".pdf")])
                blocks.append({"image": embedded(stem.with_suffix(".png")), "caption": _CAPTIONS[name]})
        sections.append({"title": one.lhs, "introduction": [], "blocks": blocks})
    equation.save(folder / "equation.json")
    write_page(folder / "report.html", "Discovered equation" + "s" * bool(equations[1:]), sections)
    return folder / "report.html"
