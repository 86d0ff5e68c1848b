"""The distribution of a fit's residuals."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from atmosindy.report.results import FitResult
from atmosindy.report.style import COLOURS, literal, new_figure


def draw_histogram(axes: Axes, residuals: xr.Dataset) -> None:
    """In units of the left-hand side's RMS, on a log scale that shows the tails."""
    values = residuals.residual.values / np.sqrt(np.mean(residuals.lhs.values**2))
    mean, spread = values.mean(), max(values.std(), 1e-18)
    density, edges = np.histogram(values, np.linspace(-6 * spread, 6 * spread, 82) + mean)
    density = density / (len(values) * (edges[1] - edges[0]))
    axes.stairs(density, edges, fill=True, color=COLOURS[0], alpha=0.75, label="residuals")
    normal = np.exp(-(((edges - mean) / spread) ** 2) / 2) / (spread * math.sqrt(2 * math.pi))
    axes.plot(edges, normal, color=COLOURS[1], label="normal")
    limits = (density[density > 0].min() / 2, 2 * max(density.max(), normal.max()))
    axes.set(yscale="log", ylim=limits, xlabel="(b − Gw) / RMS of b", ylabel="probability density")
    axes.ticklabel_format(axis="x", scilimits=(-2, 3))
    axes.locator_params(axis="x", nbins=5)


def histograms(fits: Sequence[FitResult]) -> Figure:
    columns = 2 if len(fits) in (2, 4) else min(len(fits), 3)
    rows = math.ceil(len(fits) / columns)
    figure = new_figure(2.7 * rows)
    for index, fit in enumerate(fits, start=1):
        equation, axes = fit.with_residuals(), figure.add_subplot(rows, columns, index)
        assert equation.residuals is not None
        draw_histogram(axes, equation.residuals)
        axes.set_title(literal(f"{fit.label}: {equation.lhs}"))
    figure.axes[0].legend(loc="upper right")
    return figure
