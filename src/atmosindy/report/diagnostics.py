"""What a fit kept, how well it fits, and where it does not."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from atmosindy.equation import Equation
from atmosindy.equation.display import number, one_line
from atmosindy.regression.mstls import THRESHOLDS
from atmosindy.report.maps import as_plane, draw_field, is_earthly
from atmosindy.report.style import COLOURS, GREY, literal, new_figure, shortened, with_unit

PROFILES_A_ROW = 5
MOST_SCATTERED_POINTS = 20_000


def draw_shares(axes: Axes, equation: Equation) -> None:
    assert equation.residuals is not None
    terms = equation.terms
    left_over = float(np.linalg.norm(equation.residuals.residual) / np.linalg.norm(equation.residuals.lhs))
    shares = [*(term.share or 0.0 for term in terms), left_over]
    bars = axes.barh(range(len(shares)), shares, 0.65, color=[COLOURS[0]] * len(terms) + [GREY])
    notes = [
        f"{t.coefficient:.4g} ± {number(t.stderr, '.2g')}, selected {number(t.frequency, '.0%')}"
        for t in terms
    ]
    axes.bar_label(bars, [*notes, ""], padding=3, fontsize=7)
    axes.set_yticks(range(len(shares)), [*(shortened(term.name, 30) for term in terms), "residual"])
    axes.set(xlabel="‖term‖ / ‖left-hand side‖", xlim=(0, 2.3 * max(shares)), ylim=(len(shares) - 0.4, -0.6))


def draw_residual_map(figure: Figure, place: Any, equation: Equation) -> Axes:
    """The residual's RMS over time at each place, or the residual itself when space is a line."""
    assert equation.residuals is not None
    time, *space = (axis["name"] for axis in equation.data.axes)
    windows = equation.residuals
    if not space:
        axes = figure.add_subplot(place, xlabel=literal(time), ylabel="residual / RMS of b")
        axes.plot(windows[time], windows.residual / np.sqrt((windows.lhs**2).mean()), ".", markersize=2)
        return axes
    space = space[-2:]
    dimensions = space if len(space) > 1 else [time, *space]
    frame = (windows.residual**2 / float((windows.lhs**2).mean())).to_dataframe("square")
    field = np.sqrt(frame.groupby(dimensions)["square"].mean()).to_xarray()
    for name in dimensions:
        field[name].attrs = windows[name].attrs
    if equation.data.sphere:  # Undo the sorting, which would tear a region that lies across the seam.
        east = field[space[-1]].values
        steps = np.diff(east, append=east[0] + 360)
        field = field.roll(
            {space[-1]: -1 - int(steps.argmax()) if steps.max() > 2 * np.median(steps) else 0},
            roll_coords=True,
        )
        field[space[-1]].attrs["units"] = "degrees_east"
    scale = {"cmap": "magma_r", "vmin": 0, "vmax": np.nanpercentile(field, 99.5)}
    axes, mesh = draw_field(figure, place, as_plane(field), scale, is_earthly(windows[time]))
    figure.colorbar(mesh, ax=axes, label="RMS residual / RMS of b", shrink=0.8, extend="max")
    return axes


def diagnostics(equation: Equation, label: str | None = None) -> Figure:
    assert equation.residuals is not None
    title = textwrap.fill(shortened(one_line(equation), 260), 100)
    verdict = f"Verdict: {equation.verdict}\n"
    figure = new_figure(6.4, (f"{label}\n" if label else "") + verdict + title)
    top, bottom = figure.subfigures(2, 1)  # type: ignore[misc]
    places = top.add_gridspec(1, 2)
    draw_shares(top.add_subplot(places[0], title="Terms"), equation)
    draw_residual_map(top, places[1], equation).set_title("Residual")

    scatter, histogram, scan = bottom.subplots(1, 3)
    shown = equation.residuals.thin(window=-(-equation.residuals.sizes["window"] // MOST_SCATTERED_POINTS))
    size = float(np.sqrt((shown.lhs**2).mean()))
    scatter.plot(shown.fitted / size, shown.lhs / size, ".", markersize=2, alpha=0.3, rasterized=True)
    scatter.axline((0, 0), slope=1, color=COLOURS[1], linewidth=0.8)
    scatter.set(xlabel="Gw / RMS of b", ylabel="b / RMS of b", title=score_summary(equation))
    draw_histogram(histogram, equation.residuals)
    histogram.set_title("Residuals, and a normal density")
    scan.semilogx(THRESHOLDS, equation.threshold_losses)
    scan.axvline(equation.threshold, color=COLOURS[1], linewidth=0.8)
    scan.set(xlabel="threshold λ", ylabel="loss", title="Threshold scan")
    return figure


def profiles(
    equations: Sequence[Equation], label: str | None = None, true: Sequence[Equation] = ()
) -> Figure:
    """Each coefficient that varies, with two standard errors."""
    varying = [(one.lhs, term, term.profile) for one in equations for term in one.terms if term.profile]
    known = {(one.lhs, term.name): term for one in true for term in one.terms if term.profile}
    rows = -(-len(varying) // PROFILES_A_ROW)
    figure = new_figure(0.6 + 2.8 * rows, label)
    if not varying:
        figure.text(0.5, 0.3, "No coefficient varies.", ha="center")
    for index, (lhs, term, profile) in enumerate(varying, start=1):
        axes = figure.add_subplot(
            rows, min(len(varying), PROFILES_A_ROW), index, title=f"{shortened(term.name, 20)} in {lhs}"
        )
        errors, place = 2 * np.array(profile.stderr or 0, float), with_unit(profile.axis, profile.unit)
        if profile.axis == "latitude":
            axes.errorbar(profile.at, profile.coefficients, yerr=errors, fmt=".-")
            axes.set(xlabel=place, ylabel=with_unit("coefficient", term.unit))
            continue
        # The power of ten joins the unit, where it cannot collide with the label.
        power = int(np.floor(np.log10(np.abs(profile.coefficients).max() or 1)))
        scale = 10.0**-power
        values = scale * np.array(profile.coefficients)
        axes.errorbar(values, profile.at, xerr=scale * errors, fmt=".-", label="found")
        axes.axvline(0, color=GREY, linewidth=0.5)
        if (lhs, term.name) in known:
            exact = np.interp(profile.at, *known[lhs, term.name].along_profile())
            axes.plot(scale * exact, profile.at, "--", label="true", zorder=3)
            axes.legend()
        axes.set(ylabel=place, xlabel=with_unit("coefficient", term.unit, power))
        axes.yaxis.set_inverted(profile.unit == "hPa")
    return figure


def score_summary(equation: Equation) -> str:
    return f"R² {number(equation.r2, '.3f')}, held out {number(equation.heldout_r2, '.3f')}"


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
