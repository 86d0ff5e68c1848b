"""Figures of fits that the workflow has stored: their budgets, profiles and residuals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from atmosindy.equation import load_equation
from atmosindy.equation.equation import equations_in
from atmosindy.experiments.report.results import FitResult
from atmosindy.report.diagnostics import (
    diagnostics,
    draw_histogram,
    draw_residual_map,
    draw_shares,
    profiles,
    score_summary,
)
from atmosindy.report.style import literal, new_figure


def stored_diagnostics(fit: FitResult) -> Figure:
    """Draw the diagnostics of a stored `fit`, or the budgets if it fitted several equations."""
    # An equation that was given, and not fitted, has no verdict.
    fitted = [member for member in fit.each_equation() if member.equation().verdict]
    if len(fitted) > 1:
        return budgets(fitted)
    return diagnostics(fit.with_residuals(), fit.label)


def stored_profiles(fit: FitResult, true: Path | None) -> Figure:
    """Draw the varying coefficients of a stored `fit`, beside those in the equation file `true` if given."""
    return profiles(equations_in(load_equation(fit.path)), fit.label, load_equation(true) if true else ())


def budgets(fits: Sequence[FitResult]) -> Figure:
    """Draw a row for each of `fits`: its terms' shares of the balance, and a map of its residual."""
    figure = new_figure(0.3 + 2.0 * len(fits), fits[0].label)
    places = figure.add_gridspec(len(fits), 2, width_ratios=[1, 1.25])
    for row, fit in enumerate(fits):
        equation = fit.with_residuals()
        axes = figure.add_subplot(places[row, 0], title=f"{equation.lhs}: {score_summary(equation)}")
        draw_shares(axes, equation)
        draw_residual_map(figure, places[row, 1], equation)
    return figure


def histograms(fits: Sequence[FitResult]) -> Figure:
    """Draw a histogram of the residuals of each of `fits`."""
    columns = 2 if len(fits) in (2, 4) else min(len(fits), 3)
    rows = math.ceil(len(fits) / columns)
    figure = new_figure(2.7 * rows)
    for index, fit in enumerate(fits, start=1):
        equation = fit.with_residuals()
        axes = figure.add_subplot(rows, columns, index)
        assert equation.residuals is not None
        draw_histogram(axes, equation.residuals)
        axes.set_title(literal(f"{fit.label}: {equation.lhs}"))
    figure.axes[0].legend(loc="upper right")
    return figure
