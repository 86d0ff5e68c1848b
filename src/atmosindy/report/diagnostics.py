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

from atmosindy.equation import Equation, Term
from atmosindy.equation.display import number, one_line
from atmosindy.regression.mstls import THRESHOLDS
from atmosindy.report.maps import as_plane, draw_field, is_earthly
from atmosindy.report.style import COLOURS, GREY, literal, new_figure, power_of_ten, shortened, with_unit

PROFILES_A_ROW = 5  # More would leave each panel too narrow for its labels.
MOST_SCATTERED_POINTS = 20_000  # Larger fits are thinned, which bounds the time to draw them.
RESIDUAL_PERCENTILE = 99.5  # The map's colours end here, so that a few outliers do not wash out the rest.
HISTOGRAM_DEVIATIONS = 6  # The histogram reaches this many standard deviations, to show the tails.
HISTOGRAM_BINS = 81  # An odd number centres a bin on the mean.
SMALLEST_SPREAD = 1e-18  # This keeps the bins of an exact fit from having no width.


def draw_shares(axes: Axes, equation: Equation) -> None:
    """Draw a bar for each term's share ‖wⱼGⱼ‖/‖b‖, and a last one for the residual's ‖b − Gw‖/‖b‖.

    Args:
        axes: Where to draw.
        equation: A fit. Without its residuals, the last bar is what it leaves beyond the noise.
    """
    terms = equation.terms
    left_over = equation.left_over or 0.0
    if equation.residuals is not None:
        left_over = float(
            np.linalg.norm(equation.residuals.residual) / np.linalg.norm(equation.residuals.lhs)
        )
    shares = [*(term.share or 0.0 for term in terms), left_over]
    bars = axes.barh(range(len(shares)), shares, 0.65, color=[COLOURS[0]] * len(terms) + [GREY])
    notes = [
        f"{term.coefficient:.4g} ± {number(term.stderr, '.2g')}, selected {number(term.frequency, '.0%')}"
        if term.stderr is not None
        else f"{term.coefficient:.4g}"
        for term in terms
    ]
    axes.bar_label(bars, [*notes, ""], padding=3, fontsize=7)
    axes.set_yticks(range(len(shares)), [*(shortened(term.name, 30) for term in terms), "residual"])
    # The room to the right of the bars is for the notes.
    axes.set(
        xlabel="‖term‖ / ‖left-hand side‖", xlim=(0, 2.3 * max(shares) or 1), ylim=(len(shares) - 0.4, -0.6)
    )


def draw_residual_map(figure: Figure, place: Any, equation: Equation) -> Axes:
    """Draw where the residual lies, relative to the RMS of b, and return the new axes.

    With two or more axes in space, this is a map of its RMS over time. With one, it is the residual's size
    over space and time. With none, it is the residual against time.

    Args:
        figure: The figure to draw in.
        place: The cell of the figure's grid that the axes take.
        equation: A fit with its residuals.
    """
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
    if equation.data.geometry == "curvilinear":  # Its axes count cells, and must not pass for angles.
        field = field.rename({name: f"cell along {name}" for name in space})
        for name in field.dims:
            field[name].attrs = {"units": "index"}
    elif equation.data.sphere:
        longitude = space[-1]
        field = field.roll({longitude: _roll_to_western_edge(field[longitude].values)}, roll_coords=True)
        field[longitude].attrs["units"] = "degrees_east"
    scale = {"cmap": "magma_r", "vmin": 0, "vmax": np.nanpercentile(field, RESIDUAL_PERCENTILE)}
    axes, mesh = draw_field(figure, place, as_plane(field), scale, is_earthly(windows[time]))
    figure.colorbar(mesh, ax=axes, label="RMS residual / RMS of b", shrink=0.8, extend="max")
    return axes


def _roll_to_western_edge(longitudes: np.ndarray) -> int:
    """Return the roll that undoes the sorting of longitudes, which tears a region across the seam."""
    steps = np.diff(longitudes, append=longitudes[0] + 360)
    if steps.max() > 2 * np.median(steps):  # The region starts just after this gap.
        return -1 - int(steps.argmax())
    return 0


def diagnostics(equation: Equation, label: str | None = None) -> Figure:
    """Draw a fit's terms, a map and a histogram of its residual, b against Gw, and the threshold scan.

    Args:
        equation: A fit with its residuals.
        label: The name of the data, for the title.
    """
    assert equation.residuals is not None
    title = f"Verdict: {equation.verdict}\n" + textwrap.fill(shortened(one_line(equation), 260), 100)
    if label:
        title = f"{label}\n{title}"
    figure = new_figure(6.4, title)
    top, bottom = figure.subfigures(2, 1)  # type: ignore[misc]
    places = top.add_gridspec(1, 2)
    draw_shares(top.add_subplot(places[0], title="Terms"), equation)
    draw_residual_map(top, places[1], equation).set_title("Residual")

    scatter, histogram, scan = bottom.subplots(1, 3)
    stride = math.ceil(equation.residuals.sizes["window"] / MOST_SCATTERED_POINTS)
    shown = equation.residuals.thin(window=stride)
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
    """Draw each coefficient that varies with level or latitude, with two standard errors.

    Args:
        equations: The fitted equations.
        label: The name of the data, for the title.
        true: The true equations, whose vertical profiles are drawn beside the fitted ones.
    """
    varying = _varying_terms(equations)
    true_terms = {(lhs, term.name): term for lhs, term in _varying_terms(true)}
    rows = math.ceil(len(varying) / PROFILES_A_ROW)
    columns = min(len(varying), PROFILES_A_ROW)
    figure = new_figure(0.6 + 2.8 * rows, label)
    if not varying:
        figure.text(0.5, 0.3, "No coefficient varies.", ha="center")
    for index, (lhs, term) in enumerate(varying, start=1):
        axes = figure.add_subplot(rows, columns, index, title=f"{shortened(term.name, 20)} in {lhs}")
        _draw_profile(axes, term, true_terms.get((lhs, term.name)))
    return figure


def _varying_terms(equations: Sequence[Equation]) -> list[tuple[str, Term]]:
    """List each term that has a profile, with the left-hand side of its equation."""
    varying = []
    for equation in equations:
        varying += [(equation.lhs, term) for term in equation.terms if term.profile]
    return varying


def _draw_profile(axes: Axes, term: Term, true_term: Term | None) -> None:
    """Draw a term's coefficient, with latitude across the page or level up it."""
    profile = term.profile
    assert profile is not None
    errors = 2 * np.array(profile.stderr or 0, float)
    coordinate_label = with_unit(profile.axis, profile.unit)
    if profile.axis == "latitude":
        axes.errorbar(profile.at, profile.coefficients, yerr=errors, fmt=".-")
        axes.set(xlabel=coordinate_label, ylabel=with_unit("coefficient", term.unit))
        return
    power = power_of_ten(profile.coefficients)
    scale = 10.0**-power
    values = scale * np.array(profile.coefficients)
    axes.errorbar(values, profile.at, xerr=scale * errors, fmt=".-", label="found")
    axes.axvline(0, color=GREY, linewidth=0.5)
    if true_term is not None:
        exact = np.interp(profile.at, *true_term.along_profile())
        axes.plot(scale * exact, profile.at, "--", label="true", zorder=3)
        axes.legend()
    axes.set(ylabel=coordinate_label, xlabel=with_unit("coefficient", term.unit, power))
    axes.yaxis.set_inverted(profile.unit == "hPa")


def score_summary(equation: Equation) -> str:
    """Write the R² of `equation` on the fitted and the held-out data, for a title."""
    return f"R² {number(equation.r2, '.3f')}, held out {number(equation.heldout_r2, '.3f')}"


def draw_histogram(axes: Axes, residuals: xr.Dataset) -> None:
    """Draw the density of (b − Gw) / RMS(b) beside a normal density, on a log scale that shows the tails.

    Args:
        axes: Where to draw.
        residuals: The `residual` and the `lhs` at each query point.
    """
    values = residuals.residual.values / np.sqrt(np.mean(residuals.lhs.values**2))
    mean = values.mean()
    spread = max(values.std(), SMALLEST_SPREAD)
    reach = HISTOGRAM_DEVIATIONS * spread
    counts, edges = np.histogram(values, np.linspace(-reach, reach, HISTOGRAM_BINS + 1) + mean)
    density = counts / (len(values) * (edges[1] - edges[0]))
    axes.stairs(density, edges, fill=True, color=COLOURS[0], alpha=0.75, label="residuals")
    normal = np.exp(-(((edges - mean) / spread) ** 2) / 2) / (spread * math.sqrt(2 * math.pi))
    axes.plot(edges, normal, color=COLOURS[1], label="normal")
    limits = (density[density > 0].min() / 2, 2 * max(density.max(), normal.max()))
    axes.set(yscale="log", ylim=limits, xlabel="(b − Gw) / RMS of b", ylabel="probability density")
    axes.ticklabel_format(axis="x", scilimits=(-2, 3))
    axes.locator_params(axis="x", nbins=5)
