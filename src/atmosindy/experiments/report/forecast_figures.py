"""Forecasts beside the data, and the growth of their error."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from atmosindy.experiments.report.results import ForecastResult
from atmosindy.forecast.skill import TOLERANCE
from atmosindy.report.maps import (
    add_colour_bar,
    as_plane,
    colour_scale,
    draw_field,
    is_earthly,
    on_sphere,
    time_label,
)
from atmosindy.report.style import COLOURS, GREY, literal, new_figure
from atmosindy.runtime.netcdf import open_netcdf

_LINES = {"discovered": (COLOURS[0], "-"), "true equation": (COLOURS[1], "--"), "persistence": (GREY, ":")}
SMALLEST_SHOWN_ERROR = 1e-14


def comparison(result: ForecastResult) -> Figure:
    scores, fields = result.runs()["discovered"], open_netcdf(result.fields)
    name = scores["field"]
    ours, data = fields[name], fields[f"{name}_data"]
    time, spherical = ours.dims[0], on_sphere(ours)
    last = max(index for index, error in enumerate(scores["errors"]) if error is not None)
    frames = [slice(None)] if ours.ndim == 2 else sorted({(last + 2) // 3, last})
    title = f"{result.label}: forecast of {name}" + (
        "" if result.name in ("paper", name) else f" ({result.name})"
    )
    if scores["blow_up"] is not None:
        title += f", which blew up at lead time {scores['blow_up']:.4g}"
    figure = new_figure(1.1 + len(frames) * (1.75 if spherical else 2.8), title)
    places = figure.add_gridspec(len(frames), 3)
    rows = [(as_plane(data[frame]), as_plane(ours[frame])) for frame in frames]
    scale = colour_scale(np.stack([truth for truth, _ in rows]))
    largest = np.nanpercentile(np.abs(rows[-1][1] - rows[-1][0]), 99.8)
    scales = (scale, scale, {"cmap": "PuOr_r", "vmin": -largest, "vmax": largest})
    meshes = []
    for row, (truth, forecast) in enumerate(rows):
        when = f", {time_label(truth[time])}" if truth[time].ndim == 0 else ""
        panels = {f"Data{when}": truth, "Forecast": forecast, "Forecast − data": forecast - truth}
        for column, (heading, panel) in enumerate(panels.items()):
            axes, mesh = draw_field(
                figure, places[row, column], panel, scales[column], is_earthly(ours[time])
            )
            axes.set_title(heading)
            meshes.append(mesh)
    panels_by_column = np.array(figure.axes).reshape(-1, 3)
    for columns, mesh, label, aspect in (
        (slice(2), meshes[0], name, 50),
        (slice(2, 3), meshes[2], "difference", 25),
    ):
        axes = panels_by_column[:, columns].ravel().tolist()
        add_colour_bar(
            figure, mesh, axes, label, ours.attrs.get("units"), location="bottom", shrink=0.8, aspect=aspect
        )
    return figure


def error_growth(results: Sequence[ForecastResult]) -> Figure:
    figure = new_figure(3.3)
    legend = {}
    for index, result in enumerate(results, start=1):
        axes = figure.add_subplot(1, len(results), index)
        for run, scores in result.runs().items():
            errors = np.maximum(np.array(scores["errors"][1:], float), SMALLEST_SHOWN_ERROR)
            colour, line = _LINES[run]
            (legend[run],) = axes.semilogy(
                np.array(scores["leads"][1:]) / scores["timescale"], errors, line, color=colour
            )
        legend["10% tolerance"] = axes.axhline(TOLERANCE, color="k", linewidth=0.5)
        axes.set(title=literal(f"{result.label}: {scores['field']}"), xlabel="lead time / T₀")
    figure.axes[0].set_ylabel("mean |error| / mean |data|")
    figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=4)
    return figure
