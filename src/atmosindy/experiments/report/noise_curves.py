"""Coefficient error and true positive ratio against noise."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from atmosindy.experiments.report.cells import METHOD_NAMES
from atmosindy.experiments.report.results import Compared, SweepResult, mean_of
from atmosindy.report.style import COLOURS, literal, new_figure

_METHOD_STYLES = {
    "plain": (COLOURS[1], "x"),
    "refined": (COLOURS[4], "+"),
    "correction_alone": (COLOURS[2], "s"),
    "corrected": (COLOURS[0], "o"),
}
_LINE_STYLES = ("-", "--", ":", "-.")
# On a log scale a band that reaches zero has no lower edge, so it stops at this share of the mean.
LOWEST_BAND_SHARE = 0.2


class _Panels(NamedTuple):
    """The axes for the coefficient error and for the true positive ratio."""

    errors: Axes
    ratios: Axes


def _panels(title: str | None) -> tuple[Figure, _Panels]:
    figure = new_figure(3.5, title)
    panels = _Panels(*figure.subplots(1, 2))
    panels.errors.set(yscale="log", ylabel="coefficient error E∞")
    panels.ratios.set(ylim=(-0.04, 1.04), ylabel="true positive ratio")
    for axes in panels:
        axes.set_xlabel("noise (% of each field's RMS)")
        axes.grid(alpha=0.25)
    return figure, panels


def _draw(panels: _Panels, levels: dict[float, list[dict[str, Any]]], label: str, **style: Any) -> None:
    """Draw the means over the draws at each noise level, and a band of ±1σ about the error."""
    percent = 100 * np.array(list(levels))
    mean = np.array([mean_of(records, "error") for records in levels.values()])
    spread = np.array([np.std([record["error"] for record in records]) for records in levels.values()])
    lower_edge = np.maximum(mean - spread, LOWEST_BAND_SHARE * mean)
    panels.errors.plot(percent, mean, markersize=3, label=literal(label), **style)
    panels.errors.fill_between(
        percent, lower_edge, mean + spread, color=style["color"], alpha=0.15, linewidth=0
    )
    ratios = [mean_of(records, "tpr") for records in levels.values()]
    panels.ratios.plot(percent, ratios, markersize=3, **style)


def paper_curves(sweeps: Sequence[Compared]) -> Figure:
    """Draw the first fit and method of up to two `sweeps`, with the paper's errors as diamonds."""
    figure, panels = _panels(None)
    for colour, line, sweep in zip(COLOURS, ("-", "--"), sweeps, strict=False):
        levels = next(iter(sweep.ours.draws().values()))
        _draw(panels, levels, sweep.ours.label, color=colour, marker="o", linestyle=line)
        paper_levels, paper_errors = zip(*sweep.paper["error"].items(), strict=True)
        percent = 100 * np.array(paper_levels)
        panels.errors.plot(percent, paper_errors, "D", color=colour, markerfacecolor="white", label="paper")
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def method_curves(sweep: SweepResult) -> Figure:
    """Draw every curve of `sweep`, with a colour for each method and a line style for each fit."""
    figure, panels = _panels(f"{sweep.label}, {'correlated' if sweep.correlation else 'white'} noise")
    draws = sweep.draws()
    fits = list(dict.fromkeys(fit for fit, _ in draws))
    methods = {method for _, method in draws}
    for (fit, method), levels in draws.items():
        colour, marker = _METHOD_STYLES[method]
        line = _LINE_STYLES[fits.index(fit) % len(_LINE_STYLES)]
        label = METHOD_NAMES[method]
        if len(fits) > 1:
            label = f"{fit}: {label}"
        _draw(panels, levels, label, color=colour, marker=marker, linestyle=line)
    figure.legend(loc="outside lower center", ncols=4 if len(fits) == 1 else len(methods))
    return figure
