"""Coefficient error and true positive ratio against noise."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from atmosindy.experiments.report.cells import METHOD_NAMES
from atmosindy.experiments.report.results import Compared, SweepResult, mean_of
from atmosindy.report.style import COLOURS, literal, new_figure

_METHOD_STYLES = {
    "plain": (COLOURS[1], "x"), "refined": (COLOURS[4], "+"), "correction_alone": (COLOURS[2], "s"),
    "corrected": (COLOURS[0], "o"),
}  # fmt: skip


def _panels(title: str | None) -> tuple[Figure, Any]:
    figure = new_figure(3.5, title)
    errors, ratios = panels = figure.subplots(1, 2)
    errors.set(yscale="log", ylabel="coefficient error E∞")
    ratios.set(ylim=(-0.04, 1.04), ylabel="true positive ratio")
    for axes in panels:
        axes.set_xlabel("noise (% of each field's RMS)")
        axes.grid(alpha=0.25)
    return figure, panels


def _draw(panels: Any, levels: dict[float, list[dict[str, Any]]], label: str, **style: Any) -> None:
    percent = 100 * np.array(list(levels))
    mean = np.array([mean_of(records, "error") for records in levels.values()])
    spread = np.array([np.std([record["error"] for record in records]) for records in levels.values()])
    panels[0].plot(percent, mean, markersize=3, label=literal(label), **style)
    # On a log scale a band that reaches zero has no lower edge, so it stops at a fifth of the mean.
    panels[0].fill_between(
        percent,
        np.maximum(mean - spread, mean / 5),
        mean + spread,
        color=style["color"],
        alpha=0.15,
        linewidth=0,
    )
    panels[1].plot(percent, [mean_of(records, "tpr") for records in levels.values()], markersize=3, **style)


def paper_curves(sweeps: Sequence[Compared]) -> Figure:
    figure, panels = _panels(None)
    for colour, line, one in zip(COLOURS, ("-", "--"), sweeps, strict=False):
        _draw(
            panels,
            next(iter(one.ours.draws().values())),
            one.ours.label,
            color=colour,
            marker="o",
            linestyle=line,
        )
        levels, errors = zip(*one.paper["error"].items(), strict=True)
        panels[0].plot(
            100 * np.array(levels), errors, "D", color=colour, markerfacecolor="white", label="paper"
        )
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def method_curves(sweep: SweepResult) -> Figure:
    """A colour for each method, and a line style for each fit."""
    figure, panels = _panels(f"{sweep.label}, {'correlated' if sweep.correlation else 'white'} noise")
    draws = sweep.draws()
    fits = list(dict.fromkeys(fit for fit, _ in draws))
    for (fit, method), levels in draws.items():
        colour, marker = _METHOD_STYLES[method]
        label = f"{fit}: " * bool(fits[1:]) + METHOD_NAMES[method]
        _draw(
            panels,
            levels,
            label,
            color=colour,
            marker=marker,
            linestyle=("-", "--", ":", "-.")[fits.index(fit) % 4],
        )
    figure.legend(
        loc="outside lower center", ncols=4 if len(fits) == 1 else len({method for _, method in draws})
    )
    return figure
