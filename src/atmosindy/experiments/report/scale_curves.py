"""How a discovered equation changes with the width of the windows."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from atmosindy.experiments.report.results import read_json
from atmosindy.report.style import COLOURS, GREY, new_figure, shortened, with_unit

LASTING_SHARE = 0.5  # A term gets a colour and a curve if it is selected at this share of the widths.
MOST_TICKS = 4  # More labels would overlap on the narrow panels.


def scale_curves(path: Path, label: str) -> Figure:
    """Draw the selected terms, their coefficients and R² against the width of the windows.

    Args:
        path: The file of a scale sweep, with a record for each width.
        label: The name of the data, for the title.
    """
    records = read_json(path)
    lengths = np.array([record["length"] for record in records])
    curves = _coefficient_curves(records)
    names = sorted(curves, key=lambda name: np.isnan(curves[name]).sum())  # the most often selected first
    figure = new_figure(max(3.4, 1.2 + 0.17 * len(names)), f"{label}: {records[0]['lhs']} across scales")
    selected, coefficients, scores = figure.subplots(1, 3, sharex=True)

    for row, name in enumerate(names):
        values = curves[name]
        lasting = row < len(COLOURS) and np.isfinite(values).mean() >= LASTING_SHARE
        colour = COLOURS[row] if lasting else GREY
        selected.plot(lengths, np.where(np.isfinite(values), row, np.nan), "s", color=colour)
        if lasting:
            _draw_coefficient(coefficients, lengths, values, name, colour)
    selected.set_yticks(range(len(names)), [shortened(name, 26) for name in names])
    selected.set(title="Selected terms", ylim=(len(names) - 0.4, -0.6))
    coefficients.set(title="Coefficients of the lasting terms", ylabel="magnitude")
    if coefficients.lines:
        coefficients.legend()

    for key, name, style in (("r2", "fitted", "o-"), ("heldout_r2", "held out", "s--")):
        values = np.array([record[key] for record in records], float)
        scores.plot(lengths, values, style, color="k", markersize=3, label=name)
    scores.set(title="Variance explained", ylabel="R²")
    scores.legend()

    ticks = lengths[:: math.ceil(len(lengths) / MOST_TICKS)]
    rounded_ticks = [float(f"{tick:.2g}") for tick in ticks]
    for axes in (selected, coefficients, scores):
        axes.set(xscale="log", xlabel=with_unit("window width", records[0]["unit"]))
        axes.set_xticks(ticks, [f"{tick:g}" for tick in rounded_ticks])
        axes.xaxis.set_minor_locator(NullLocator())
    return figure


def _coefficient_curves(records: list[dict[str, Any]]) -> dict[str, np.ndarray]:
    """Return each term's coefficient at every width, with NaN where the term was not selected."""
    curves: dict[str, np.ndarray] = {}
    for index, record in enumerate(records):
        for term in record["terms"]:
            curve = curves.setdefault(term["name"], np.full(len(records), np.nan))
            curve[index] = term["coefficient"]
    return curves


def _draw_coefficient(axes: Axes, lengths: np.ndarray, values: np.ndarray, name: str, colour: str) -> None:
    """Draw a coefficient's magnitude in its own power of ten, because the terms have different units."""
    power = round(np.log10(np.nanmedian(np.abs(values))))
    sign = "−" if np.nanmedian(values) < 0 else "+"
    label = sign + shortened(name, 20)
    if power:
        label += f" / 1e{power}"
    axes.plot(lengths, np.abs(values) / 10.0**power, "o-", markersize=3, color=colour, label=label)
