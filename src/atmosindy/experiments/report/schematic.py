"""From a field to the linear system b = G w, drawn with real data."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from atmosindy.discovery.columns import weak_form
from atmosindy.experiments.report.results import FitResult
from atmosindy.io.files import Files
from atmosindy.report.maps import colour_scale, draw_field
from atmosindy.report.style import COLOURS, new_figure
from atmosindy.terms.evaluation import evaluate
from atmosindy.weak.bump import bump

SHOWN_ROWS = 60  # About this many rows of the system are drawn, so that each can still be told apart.


def schematic(data: Files, fit: FitResult) -> Figure:
    """Draw the four steps from a field to b = G w: the windows, a test function, a column, and the system.

    Args:
        data: The barotropic simulation.
        fit: The fit of its vorticity equation, whose windows and library are shown.
    """
    equation = fit.equation()
    dataset = data.open()[0]
    windows = {key: equation.settings[key] for key in ("support", "degree", "stride")}
    radius = windows["support"]
    # Take the frames of a single window in time, a quarter of the way into the fitted record.
    first = equation.settings["frames"][1] // 4
    centre = first + radius["time"]
    frames = (first, centre + radius["time"] + 1)
    names = [candidate["name"] for candidate in equation.candidates]
    columns = weak_form(dataset, [equation.lhs, *names], frames=frames, **windows)[:, 0]
    zeta = evaluate(dataset, "zeta", frames=(centre, centre + 1))[0]
    chosen = equation.terms[0].name

    figure = new_figure(6.6, f"{fit.label}: from data to the weak-form system")
    top, bottom = figure.subfigures(2, 1, height_ratios=[1, 1.15])  # type: ignore[misc]
    places = top.add_gridspec(1, 3)
    axes, _ = draw_field(top, places[0], zeta, colour_scale(zeta.values))
    x, y = np.meshgrid(columns.x[::2], columns.y[::2])
    axes.plot(x, y, "k.", markersize=1)
    half = radius["x"] * float(zeta.x[1] - zeta.x[0])
    axes.add_patch(Rectangle((x[3, 3] - half, y[3, 3] - half), 2 * half, 2 * half, fill=False, color="k"))
    axes.set_title("1. Vorticity, with one window and\nevery second query point")

    s = np.linspace(-1, 1, 201)
    slope = np.outer(bump(s, windows["degree"]["y"], 0), bump(s, windows["degree"]["x"], 1))
    axes = top.add_subplot(places[1])
    axes.imshow(slope, extent=(-half, half, -half, half), origin="lower", cmap="RdBu_r")
    axes.set(
        title="2. Derivatives move onto the\ntest function, as in ∂ψ/∂x", xlabel="x − xₖ", ylabel="y − yₖ"
    )

    column = columns.sel(term=chosen)
    axes, _ = draw_field(top, places[2], column, colour_scale(column.values))
    axes.set_title(f"3. ∫ ψ {chosen} at each query\npoint is one column of G")

    by_term = columns.values.reshape(len(columns), -1)
    normalised = by_term / np.sqrt(np.mean(by_term**2, axis=1, keepdims=True))
    stride = max(1, by_term.shape[1] // SHOWN_ROWS)
    rows = normalised[:, ::stride].T
    left, right = bottom.subplots(1, 2, width_ratios=[1, len(names)], sharey=True)
    for axes, values, labels in ((left, rows[:, :1], [equation.lhs]), (right, rows[:, 1:], names)):
        image = axes.imshow(values, aspect="auto", cmap="RdBu_r", vmin=-3, vmax=3, interpolation="nearest")
        axes.set_xticks(range(len(labels)), labels, rotation=90, fontsize=7)
    for label in right.get_xticklabels():
        if label.get_text() in equation.coefficients:
            label.set(color=COLOURS[1], fontweight="bold")
    left.set(title="b", ylabel="a sample of query points", yticks=[])
    right.set_title("4. Sparse regression finds the few columns of G that add up to b")
    bottom.colorbar(image, ax=right, label="value / RMS of its column", pad=0.01)
    return figure
