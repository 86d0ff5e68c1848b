"""Forecasts beside the data, and the growth of their error."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from atmosindy.experiments.report.results import ForecastResult, doubts_of
from atmosindy.forecast.skill import TOLERANCE
from atmosindy.report.maps import (
    COLOUR_PERCENTILES,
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
SMALLEST_SHOWN_ERROR = 1e-14  # Smaller errors are rounding error, and zero has no place on a log scale.


def comparison(result: ForecastResult) -> Figure:
    """Draw the data, the forecast in `result` and their difference, side by side.

    One row is a third of the way through the forecast, and one is at its end. With only one axis in space,
    a single row shows all times.
    """
    scores = result.runs()["discovered"]
    name = scores["field"]
    fields = open_netcdf(result.fields)
    ours = fields[name]
    data = fields[f"{name}_data"]
    time = ours.dims[0]
    last = max(index for index, error in enumerate(scores["errors"]) if error is not None)
    frames = [slice(None)] if ours.ndim == 2 else sorted({(last + 2) // 3, last})
    truths = [as_plane(data[frame]) for frame in frames]
    forecasts = [as_plane(ours[frame]) for frame in frames]

    field_scale = colour_scale(np.stack(truths))
    largest = np.nanpercentile(np.abs(forecasts[-1] - truths[-1]), COLOUR_PERCENTILES[1])
    difference_scale = {"cmap": "PuOr_r", "vmin": -largest, "vmax": largest}
    scales = (field_scale, field_scale, difference_scale)

    row_height = 1.75 if on_sphere(ours) else 2.8
    figure = new_figure(
        1.1 + len(frames) * row_height, "\n".join([_title(result, scores), *doubts_of(scores)])
    )
    places = figure.add_gridspec(len(frames), 3)
    coasts = is_earthly(ours[time])
    meshes = []
    for row, (truth, forecast) in enumerate(zip(truths, forecasts, strict=True)):
        when = f", {time_label(truth[time])}" if truth[time].ndim == 0 else ""
        panels = {f"Data{when}": truth, "Forecast": forecast, "Forecast − data": forecast - truth}
        for column, (heading, panel) in enumerate(panels.items()):
            axes, mesh = draw_field(figure, places[row, column], panel, scales[column], coasts)
            axes.set_title(heading)
            meshes.append(mesh)

    all_axes = np.array(figure.axes).reshape(-1, 3)
    field_axes = all_axes[:, :2].ravel().tolist()
    difference_axes = all_axes[:, 2].tolist()
    unit = ours.attrs.get("units")
    below = {"location": "bottom", "shrink": 0.8}
    add_colour_bar(figure, meshes[0], field_axes, name, unit, aspect=50, **below)
    add_colour_bar(figure, meshes[2], difference_axes, "difference", unit, aspect=25, **below)
    return figure


def _title(result: ForecastResult, scores: dict[str, Any]) -> str:
    title = f"{result.label}: forecast of {scores['field']}"
    if result.name not in ("paper", scores["field"]):
        title += f" ({result.name})"
    if scores["blow_up"] is not None:
        title += f", which blew up at lead time {scores['blow_up']:.4g}"
    return title


def error_growth(results: Sequence[ForecastResult]) -> Figure:
    """Draw a panel for each of `results`: the relative error against lead time in integral timescales T₀."""
    figure = new_figure(3.3)
    legend = {}
    for index, result in enumerate(results, start=1):
        axes = figure.add_subplot(1, len(results), index)
        for run, scores in result.runs().items():
            errors = np.maximum(np.array(scores["errors"][1:], float), SMALLEST_SHOWN_ERROR)
            colour, line = _LINES[run]
            leads = np.array(scores["leads"][1:]) / scores["timescale"]
            legend[run] = axes.semilogy(leads, errors, line, color=colour)[0]
        legend["10% tolerance"] = axes.axhline(TOLERANCE, color="k", linewidth=0.5)
        axes.set(title=literal(f"{result.label}: {scores['field']}"), xlabel="lead time / T₀")
    figure.axes[0].set_ylabel("mean |error| / mean |data|")
    figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=4)
    return figure
