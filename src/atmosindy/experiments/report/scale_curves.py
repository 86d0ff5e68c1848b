"""How a discovered equation changes with the width of the windows."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from atmosindy.experiments.report.results import read_json
from atmosindy.report.style import COLOURS, GREY, new_figure, shortened, with_unit


def scale_curves(path: Path, label: str) -> Figure:
    records = read_json(path)
    lengths = np.array([record["length"] for record in records])
    found = [{term["name"]: term["coefficient"] for term in record["terms"]} for record in records]
    curves = {name: np.array([one.get(name, np.nan) for one in found]) for terms in found for name in terms}
    names = sorted(curves, key=lambda name: np.isnan(curves[name]).sum())
    figure = new_figure(max(3.4, 1.2 + 0.17 * len(names)), f"{label}: {records[0]['lhs']} across scales")
    selected, coefficients, scores = panels = figure.subplots(1, 3, sharex=True)
    for row, name in enumerate(names):
        values = curves[name]
        lasting = row < len(COLOURS) and np.isfinite(values).mean() >= 0.5
        colour = COLOURS[row] if lasting else GREY
        selected.plot(lengths, row + 0 * values, "s", color=colour)
        if lasting:  # Coefficients have different units, so each is shown in its own power of ten.
            power = round(np.log10(np.nanmedian(np.abs(values))))
            coefficients.plot(
                lengths,
                np.abs(values) / 10.0**power,
                "o-",
                markersize=3,
                color=colour,
                label=f"{'−' if np.nanmedian(values) < 0 else '+'}{shortened(name, 20)}"
                + (f" / 1e{power}" if power else ""),
            )
    selected.set_yticks(range(len(names)), [shortened(name, 26) for name in names])
    selected.set(title="Selected terms", ylim=(len(names) - 0.4, -0.6))
    coefficients.set(title="Coefficients of the lasting terms", ylabel="magnitude")
    if coefficients.lines:
        coefficients.legend()
    for key, name, style in (("r2", "fitted", "o-"), ("heldout_r2", "held out", "s--")):
        scores.plot(
            lengths,
            np.array([record[key] for record in records], float),
            style,
            color="k",
            markersize=3,
            label=name,
        )
    scores.set(title="Variance explained", ylabel="R²")
    scores.legend()
    for axes in panels:
        axes.set(xscale="log", xlabel=with_unit("window width", records[0]["unit"]))
        ticks = lengths[:: -(-len(lengths) // 4)]
        axes.set_xticks(ticks, [f"{float(f'{tick:.2g}'):g}" for tick in ticks])
        axes.xaxis.set_minor_locator(NullLocator())
    return figure
