"""Pictures of the data themselves."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from atmosindy.discovery.columns import weak_form
from atmosindy.io.files import Files
from atmosindy.io.loading import load
from atmosindy.report.maps import (
    add_colour_bar,
    as_plane,
    colour_scale,
    draw_field,
    is_earthly,
    on_sphere,
    time_label,
)
from atmosindy.report.style import new_figure
from atmosindy.settings.fit import Region
from atmosindy.terms.evaluation import evaluate
from atmosindy.terms.presets import field_of
from atmosindy.terms.syntax import names_in
from atmosindy.terms.vocabulary import Vocabulary
from atmosindy.weak.bump import full_width

PVU = 1e-6  # The potential vorticity unit, in K m² kg⁻¹ s⁻¹.
# Each window of the figure of changing scales is twice as wide as the one before.
WINDOW_RADII_DEGREES = (6, 12, 24)
WINDOW_DEGREE = 4  # All three share it, so that only their widths differ.
# When the snapshots are taken, as shares of the record. Maps are wide, so only two fit in a row.
MAP_TIMES = (0.4, 1)
PLANE_TIMES = (0, 0.35, 1)
MAX_LATITUDE = 89.9  # Only the poles themselves, where the metric is singular, are left out.


def snapshots(data: Files, label: str, term: str | None, lhs: str, part: dict[str, Any]) -> Figure:
    """Draw one field of the data at a few times, or over all times if space has fewer than two axes.

    Args:
        data: The files, of which the first run is drawn.
        label: The name of the data, for the title.
        term: The field or term to draw. If it is None, the field that `lhs` is about is drawn.
        lhs: The left-hand side of the case's first fit.
        part: The `level`, `time` and `box` that select a part of the data.
    """
    dataset = data.open()[0]
    trajectory = load(dataset, Region(**part), wanted=names_in(term or lhs)).trajectories[0]
    grid = trajectory.grid
    level = part.get("level")
    if grid.stacked and grid.levels:
        if grid.levels.role == "p":
            level = grid.levels.values[grid.level] / 100  # from Pa to hPa
        else:
            level = float(trajectory.coordinate(grid.levels, np.array([grid.level]))[0])
    term = term or field_of(lhs, Vocabulary(trajectory))
    title = label if level is None else f"{label}, level {level:g}"

    def values(frames: tuple[int, int] | None) -> xr.DataArray:
        field = evaluate(dataset, term, **part | {"level": level}, frames=frames, max_latitude=MAX_LATITUDE)
        return field.isel(trajectory=0, missing_dims="ignore")

    if len(grid.axes) == 1:
        figure = new_figure(2.8, title)
        series = values(None)
        figure.add_subplot(xlabel=grid.time.name, ylabel=term).plot(series[grid.time.name], series)
        return figure
    if len(grid.axes) == 2:
        panels = [values(None)]
    else:
        shares = MAP_TIMES if grid.geometry.angles else PLANE_TIMES
        frames = sorted({round(share * (len(grid.time) - 1)) for share in shares})
        panels = [as_plane(values((frame, frame + 1))) for frame in frames]
    figure = new_figure(3.4, title)
    places = figure.add_gridspec(1, len(panels))
    scale = colour_scale(np.stack(panels))
    for index, panel in enumerate(panels):
        axes, mesh = draw_field(figure, places[index], panel, scale, is_earthly(panel[grid.time.name]))
        axes.set_title(time_label(panel[grid.time.name]) if len(panels) > 1 else "")
    side: dict[str, Any] = {"shrink": 0.8}
    if on_sphere(panels[0]):
        side = {"location": "bottom", "shrink": 0.4, "aspect": 35}
    add_colour_bar(figure, mesh, figure.axes, term, panels[0].attrs.get("units"), **side)
    return figure


def changing_scales(data: Files, label: str, level: float | None) -> Figure:
    """Draw the potential vorticity at the middle time, and its mean ∫ψq / ∫ψ under windows of three widths.

    Args:
        data: The files, of which the first run is drawn.
        label: The name of the data, for the title.
        level: The pressure level in hPa, if the data have several.
    """
    dataset = data.open()[0]
    time, latitude, longitude = load(dataset, Region(level)).trajectories[0].grid.axes
    frames = (len(time) // 2, len(time) // 2 + 1)
    raw = evaluate(dataset, "pv", level=level, frames=frames)[0] / PVU
    panels = {"The data": raw}
    step = float(np.degrees(latitude.step))
    for degrees in WINDOW_RADII_DEGREES:
        radius = min(max(2, round(degrees / step)), len(latitude) // 3)
        support = {time.name: 0, latitude.name: radius, longitude.name: radius}
        pv, area = weak_form(
            dataset, ["pv", "1"], level=level, frames=frames, support=support, degree=WINDOW_DEGREE, stride=1
        )[:, 0]
        width = step * full_width(radius, WINDOW_DEGREE)
        panels[f"Support radius {radius * step:g}°, half-maximum width {width:.0f}°"] = pv / area / PVU
    figure = new_figure(5.6, f"{label}, {time_label(raw[time.name])}")
    places = figure.add_gridspec(2, 2)
    scale = colour_scale(raw.values)
    for index, (title, panel) in enumerate(panels.items()):
        axes, mesh = draw_field(figure, places[index], panel, scale, coasts=True)
        axes.set_title(title)
    add_colour_bar(
        figure, mesh, figure.axes, "potential vorticity", "PVU", location="bottom", shrink=0.4, aspect=35
    )
    return figure
