"""The folder that `budget --report` writes: a map of each term, and its mean."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from atmosindy.equation import Equation
from atmosindy.equation.display import number, one_line
from atmosindy.report.maps import add_colour_bar, colour_scale, draw_field, is_earthly, on_sphere
from atmosindy.report.page import embedded, require_replaceable_pages, write_page
from atmosindy.report.style import house_style, literal, new_figure, save_figure, shortened, with_unit
from atmosindy.report.table import Code, Table
from atmosindy.runtime.atomic import PathLike, atomic_folder

MAPS_IN_A_ROW = 3
_PICTURE_NAME = re.compile(r"budget-(maps|means)(-\d+)?\.png")


def require_replaceable_report(folder: PathLike, overwrite: bool = False) -> None:
    """Raise an `InputError` if a report in `folder` could replace another file, unless we may `overwrite`."""
    require_replaceable_pages(Path(folder), "Budget", _PICTURE_NAME, overwrite)


def write_budget_report(
    results: Sequence[tuple[Equation, xr.Dataset, Mapping[str, Any]]], folder: PathLike
) -> Path:
    """Write a page into a `folder`, from `results` that are each an equation, its budget and its scores."""
    sections = []
    with atomic_folder(folder, _PICTURE_NAME) as scratch, house_style():
        for position, (equation, budget, scores) in enumerate(results, start=1):
            rows = [
                [Code(name), f"{stored:.4g}", number(scores["coefficients"][name], ".4g")]
                for name, stored in equation.coefficients.items()
            ]
            blocks: list[dict[str, Any]] = [{"table": Table(["term", "coefficient", "on these data"], rows)}]
            parts = _parts(budget)
            figures = (
                {"means": draw_means(parts)}
                if parts.ndim == 2
                else {"maps": draw_maps(parts), "means": draw_means(parts)}
            )
            for name, figure in figures.items():
                image = scratch / f"budget-{name}{f'-{position}' if len(results) > 1 else ''}.png"
                save_figure(figure, [image])
                blocks.append({"image": embedded(image), "caption": figure.get_suptitle()})
            summary = (
                f"R² is {scores['r2']:.4f} on windows, and {number(scores['pointwise_r2'], '.4f')} on points."
            )
            sections.append(
                {"title": equation.lhs, "introduction": [one_line(equation), summary], "blocks": blocks}
            )
        write_page(scratch / "report.html", "Budget", sections)
    return Path(folder) / "report.html"


def _parts(budget: xr.Dataset) -> xr.DataArray:
    """The left-hand side, the terms and the residual along one dimension, for the first run."""
    budget = budget.isel(trajectory=0, missing_dims="ignore").reset_coords(drop=True)
    ends = [
        budget[name].expand_dims(term=[label])
        for name, label in (("lhs", budget["lhs"].long_name), ("residual", "residual"))
    ]
    return xr.concat([ends[0], budget["terms"], ends[1]], "term")


def draw_maps(parts: xr.DataArray) -> Figure:
    """Map the `parts` of a budget on one scale, at the middle of every axis but the last two."""
    middle = {name: parts.sizes[name] // 2 for name in parts.dims[1:-2]}
    shown = parts.isel(middle).compute(scheduler="synchronous")
    places = ", ".join(f"{name} = {str(shown[name].values)[:16]}" for name in middle)
    columns = min(MAPS_IN_A_ROW, len(shown))
    rows = math.ceil(len(shown) / columns)
    figure = new_figure(
        0.5 + (1.9 if on_sphere(shown) else 2.6) * rows, "Each term" + (f" at {places}" if places else "")
    )
    cells = figure.add_gridspec(rows, columns)
    scale = colour_scale(shown.values)
    panels = []
    for position, part in enumerate(shown):
        axes, mesh = draw_field(figure, cells[position], part, scale, is_earthly(parts[parts.dims[1]]))
        axes.set_title(literal(shortened(str(part["term"].item()))))
        panels.append(axes)
    add_colour_bar(figure, mesh, panels, "coefficient × term", parts.attrs.get("units"), shrink=0.8)
    return figure


def draw_means(parts: xr.DataArray) -> Figure:
    """Plot the `parts` of a budget: as they are in a series, and else averaged over all axes but y or x."""
    kept = parts.dims[-2] if parts.ndim > 3 else parts.dims[-1]
    others = [name for name in parts.dims[1:] if name != kept]
    means = parts.mean(others).compute(scheduler="synchronous")
    figure = new_figure(3.2, f"The mean over {', '.join(map(str, others))}" if others else "Each term")
    axes = figure.add_subplot()
    positions = means[kept].values if means[kept].dtype.kind != "O" else range(means.sizes[kept])
    for position, part in enumerate(means):
        style: dict[str, Any] = {
            0: {"color": "black"},
            len(means) - 1: {"color": "grey", "linestyle": "--"},
        }.get(position, {})
        axes.plot(positions, part, label=literal(shortened(str(part["term"].item()))), **style)
    axes.set(
        xlabel=with_unit(kept, means[kept].attrs.get("units")),
        ylabel=with_unit("coefficient × term", parts.attrs.get("units")),
    )
    figure.legend(loc="outside right center")
    return figure
