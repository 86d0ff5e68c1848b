"""Pictures of a forecast: maps in two dimensions, space–time plots in one, and curves in none."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from atmosindy.cf.axes import kind_of
from atmosindy.cf.hints import Hints
from atmosindy.forecast.result import HOUR, Forecast
from atmosindy.report.maps import add_colour_bar, colour_scale, draw_field, is_earthly, on_sphere
from atmosindy.report.style import COLOURS, GREY, literal, new_figure, with_unit
from atmosindy.runtime.errors import InputError, suggest

USUAL_LEVEL = 500  # hPa
HIGHEST_HECTOPASCALS = 2000  # No pressure in the atmosphere reaches this, so larger levels are in pascals.
MOST_FRAMES = 16  # of an animation. More would slow the report and swell its page.


def shown_fields(forecast: Forecast) -> list[str]:
    """List the scored fields of a `forecast`. Where it has v, that leads, since it shows waves best."""
    names = [name for name in forecast.skill if name in forecast.fields]
    return sorted(names, key=lambda name: not (forecast.headlines and name == "v"))


@dataclass(frozen=True)
class View:
    """One field of a forecast, with `lead` as its first dimension and at most two more.

    Attributes:
        forecast: The whole forecast.
        predicted: The field.
        truth: What the data did, with NaN where that is unknown.
        title: The field's name, with the level or the slice that is shown.
        is_earthly: Whether its maps get coastlines.
    """

    forecast: Forecast
    predicted: xr.DataArray
    truth: xr.DataArray
    title: str
    is_earthly: bool

    @classmethod
    def of(cls, forecast: Forecast, field: str | None = None, level: float | None = None) -> View:
        """Choose a `field` of a `forecast` and a `level` of it, as for `Forecast.plot`."""
        names = shown_fields(forecast)
        name = field or names[0]
        if name not in forecast.fields:
            raise InputError(f"The forecast has no field '{name}'. {suggest(name, names)}")
        predicted = forecast.fields[name]
        pair = xr.Dataset(
            {"predicted": predicted, "truth": forecast.fields.get(f"{name}_data", predicted * np.nan)}
        )
        dimension_of = {kind_of(predicted[dimension], Hints()): dimension for dimension in predicted.dims}
        time = dimension_of.get("time", predicted.dims[0])
        horizontal = [dimension_of[kind] for kind in ("latitude", "longitude") if kind in dimension_of]
        pair = pair.transpose(time, ..., *horizontal)

        title = name
        for dimension in pair.predicted.dims[1:-2]:
            values = pair[dimension].values.astype(float)
            if forecast.headlines and dimension == dimension_of.get("level"):
                hectopascals = values / (100 if values.max() > HIGHEST_HECTOPASCALS else 1)
                index = int(np.abs(hectopascals - (level or USUAL_LEVEL)).argmin())
                title += f" at {hectopascals[index]:g} hPa"
            else:
                index = len(values) // 2 if level is None else int(np.abs(values - level).argmin())
                title += f" at {dimension} = {values[index]:.4g}"
            pair = pair.isel({dimension: index})

        leads = np.array(forecast.leads)
        unit = forecast.time_unit
        if unit == "s" and leads[-1] >= HOUR:
            leads, unit = leads / HOUR, "h"
        earthly = is_earthly(pair[time])
        pair = pair.rename({time: "lead"}).assign_coords(lead=("lead", leads, {"units": unit}))
        return cls(forecast, pair.predicted, pair.truth, title, earthly)

    @property
    def unit(self) -> str | None:
        """The field's unit."""
        return self.predicted.attrs.get("units")

    @property
    def scored(self) -> np.ndarray:
        """The indices of the leads after the start that have both a forecast and data."""
        known = np.isfinite((self.predicted - self.truth).values).reshape(len(self.predicted), -1)
        return np.flatnonzero(known.any(axis=1))[1:]

    @property
    def last(self) -> int:
        """The index of the last lead that was scored, or else of the last before any blow-up."""
        finite = np.isfinite(self.predicted.values).reshape(len(self.predicted), -1).any(axis=1)
        return int(self.scored[-1] if len(self.scored) else np.flatnonzero(finite)[-1])

    def when(self, index: int) -> str:
        """Write the lead of this `index`."""
        return self.forecast.format_lead(self.forecast.leads[index])

    def scale(self) -> dict[str, Any]:
        """The colours. They follow the data, so that a forecast that blows up cannot wash them out."""
        return colour_scale(self.truth.values if len(self.scored) else self.predicted.values)


def overview(view: View) -> Figure:
    """Draw the forecast, the data and the error in a `view`, above the error against the lead."""
    height = 2.5 if view.predicted.ndim == 3 and on_sphere(view.predicted) else 3.3
    figure = new_figure(height + 2.2 * bool(len(view.scored)), view.title)
    top: Any = figure
    if len(view.scored):
        top, bottom = figure.subfigures(2, 1, height_ratios=[height, 2.2])  # type: ignore[misc]
        _draw_errors(bottom.subplots(), view)
    if view.predicted.ndim == 1:
        _draw_curves(top.subplots(), view, view.predicted, view.truth)
    elif view.predicted.ndim == 2:
        _draw_panels(top, view, view.predicted, view.truth, "")
    else:
        _draw_panels(top, view, view.predicted[view.last], view.truth[view.last], f", {view.when(view.last)}")
    return figure


def _draw_panels(
    figure: FigureBase, view: View, predicted: xr.DataArray, truth: xr.DataArray, when: str
) -> None:
    panels = {f"Forecast{when}": (predicted, view.scale())}
    if len(view.scored):
        error = predicted - truth
        size = float(np.nanpercentile(np.abs(error), 99.5)) or 1.0
        panels[f"Data{when}"] = (truth, view.scale())
        panels["Error"] = (error, {"cmap": "PuOr_r", "vmin": -size, "vmax": size})
    places = figure.add_gridspec(1, len(panels))
    drawn = []
    for index, (title, (field, scale)) in enumerate(panels.items()):
        axes, mesh = draw_field(figure, places[index], field, scale, view.is_earthly)
        if "lead" in field.dims:
            axes.set_aspect("auto")
        axes.set_title(title)
        drawn.append((axes, mesh))
    shared = [axes for axes, _ in drawn[:2]]
    add_colour_bar(
        figure, drawn[0][1], shared, view.title, view.unit, location="bottom", shrink=0.45, aspect=20
    )
    for axes, mesh in drawn[2:]:
        add_colour_bar(
            figure, mesh, axes, "forecast − data", view.unit, location="bottom", shrink=0.9, aspect=20
        )


def _draw_curves(axes: Axes, view: View, predicted: xr.DataArray, truth: xr.DataArray) -> None:
    across = predicted[predicted.dims[0]]
    axes.plot(across, truth, ".", color=GREY, markersize=3, label="data")
    axes.plot(across, predicted, color=COLOURS[0], label="forecast")
    axes.set(
        xlabel=with_unit(across.name, across.attrs.get("units")), ylabel=with_unit(view.title, view.unit)
    )
    axes.legend(loc="upper right")


def _draw_errors(axes: Axes, view: View) -> None:
    """The RMSE of what is shown, weighted by area on the sphere."""
    indices = [0, *view.scored]
    truth = view.truth[indices]
    weights = xr.ones_like(truth[0])
    if truth.ndim == 3 and on_sphere(truth):
        weights = weights * np.cos(np.radians(truth[truth.dims[1]])).clip(0)
    marker = "." if len(indices) <= MOST_FRAMES else ""
    for label, field, colour, line in (
        ("forecast", view.predicted[indices], COLOURS[0], "-"),
        ("persistence", view.predicted[0].drop_vars("lead"), GREY, ":"),
    ):
        squared = (truth - field).astype(float) ** 2
        error = np.sqrt(squared.weighted(weights.drop_vars("lead")).mean(truth.dims[1:]))
        axes.plot(truth.lead, error, marker + line, color=colour, label=label)
    axes.set(xlabel=with_unit("lead", truth.lead.attrs["units"]), ylabel=with_unit("RMSE", view.unit), ylim=0)
    axes.legend()


def frames(view: View) -> Iterator[Figure]:
    """Yield the frames of an animation of a `view` with one or two axes of space, beside the latest data."""
    scale = view.scale()
    finite = np.isfinite(view.predicted.values).reshape(len(view.predicted), -1).any(axis=1)
    for index in np.unique(np.linspace(0, np.flatnonzero(finite)[-1], MOST_FRAMES).round().astype(int)):
        figure = new_figure(3.3, view.title)
        if view.predicted.ndim == 2:
            axes = figure.subplots()
            _draw_curves(axes, view, view.predicted[index], view.truth[index])
            margin = 0.1 * (scale["vmax"] - scale["vmin"]) or 1.0
            axes.set(title=literal(view.when(index)), ylim=(scale["vmin"] - margin, scale["vmax"] + margin))
            yield figure
            continue
        panels = {f"Forecast, {view.when(index)}": view.predicted[index]}
        if len(view.scored):
            latest = max([0, *view.scored[view.scored <= index]])
            panels[f"Data, {view.when(latest)}"] = view.truth[latest]
        places = figure.add_gridspec(1, len(panels))
        for position, (title, field) in enumerate(panels.items()):
            axes, mesh = draw_field(figure, places[position], field, scale, view.is_earthly)
            axes.set_title(title)
        add_colour_bar(
            figure, mesh, figure.axes, view.title, view.unit, location="bottom", shrink=0.35, aspect=40
        )
        yield figure
