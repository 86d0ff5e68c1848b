"""What the `plot` methods draw. These figures belong to pyplot."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib.figure import Figure

from atmosindy.equation import Equation
from atmosindy.forecast.result import Forecast
from atmosindy.report.diagnostics import diagnostics, draw_shares
from atmosindy.report.forecast_pictures import View, overview
from atmosindy.report.style import literal, new_figure, on_screen

BAR_HEIGHT = 0.25  # inches


def plot_equation(equation: Equation) -> Figure:
    """Draw the diagnostics of an `equation`, or only its terms if it was read from a file."""
    if equation.residuals is None:
        return plot_system([equation])
    with on_screen():
        return diagnostics(equation)


def plot_system(equations: Sequence[Equation]) -> Figure:
    """Draw the share of each term, in a panel for each of the `equations`."""
    heights = [0.6 + BAR_HEIGHT * (len(equation.terms) + 1) for equation in equations]
    with on_screen():
        figure = new_figure(sum(heights) + 0.3)
        panels = figure.subplots(len(equations), squeeze=False, height_ratios=heights)[:, 0]
        for axes, equation in zip(panels, equations, strict=True):
            draw_shares(axes, equation)
            axes.set_title(literal(f"{equation.lhs}: {equation.verdict or 'given'}"), loc="left")
        for axes in panels[:-1]:
            axes.set_xlabel("")
    return figure


def plot_forecast(forecast: Forecast, field: str | None, level: float | None) -> Figure:
    """Draw one `field` of a `forecast`, on the nearest `level`."""
    with on_screen():
        return overview(View.of(forecast, field, level))
