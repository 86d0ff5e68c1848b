"""A discovered weather model: its equations, its coefficients beside the true ones, and its forecasts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure, FigureBase

from atmosindy.equation import Term, load_equation
from atmosindy.equation.display import latex_pieces
from atmosindy.equation.equation import equations_in
from atmosindy.experiments.report.results import OutlookResult
from atmosindy.report.maps import add_colour_bar, colour_scale, draw_field
from atmosindy.report.style import COLOURS, GREY, literal, new_figure, with_unit
from atmosindy.report.table import Code, Table
from atmosindy.runtime.netcdf import open_netcdf

VARIANTS = {"discovered": "discovered", "true": "true equations", "dynamics": "without its physics"}
CURVES = ("V500", "Z500", "T850")
TERMS_A_LINE = 4
MAPPED_HOUR = 48


def _coasts(outlook: OutlookResult) -> bool:
    return outlook.true_equations is None  # Only a simulation has them, and no continents.


def _draw_maps(
    figure: FigureBase, outlook: OutlookResult, panels: dict[str, xr.DataArray], scale: dict[str, Any]
) -> None:
    places = figure.add_gridspec(1, len(panels))
    for index, (title, panel) in enumerate(panels.items()):
        axes, mesh = draw_field(figure, places[index], panel, scale, _coasts(outlook))
        axes.set_title(title)
    level = open_netcdf(outlook.maps).attrs.get("level")
    name = "northward wind" + (f" at {level:g} hPa" if level else "")
    add_colour_bar(
        figure, mesh, figure.axes, name, panel.attrs.get("units"), location="bottom", shrink=0.35, aspect=40
    )


def story(outlook: OutlookResult) -> Figure:
    """The equations, maps of one forecast, and the errors from every start."""
    equations, lines = equations_in(load_equation(outlook.model.path)), []
    for equation in equations:
        left, *terms = latex_pieces(equation)
        for start in range(0, len(terms), TERMS_A_LINE):
            lines.append(
                (
                    "" if start else f"${left}$",
                    f"${' '.join(terms[start : start + TERMS_A_LINE])}$",
                    "" if start else equation.verdict or "given",
                )
            )
    height = 0.45 + 0.36 * len(lines)
    figure = new_figure(height + 5.0)
    text, maps, curves = figure.subfigures(3, 1, height_ratios=[height, 2.6, 2.4])  # type: ignore[misc]
    text.suptitle(literal(f"Equations found in: {outlook.model.label}"))
    for row, (left, right, verdict) in enumerate(lines):
        place = {"y": 1 - (0.6 + 0.36 * row) / height, "va": "center", "fontsize": 11}
        text.text(0.15, s=left, ha="right", **place)
        text.text(0.16, s=right, **place)
        text.text(0.97, s=verdict, ha="right", color=GREY, **place | {"fontsize": 9})
    fields = open_netcdf(outlook.maps)
    known = np.flatnonzero(fields.v_data.notnull().any(fields.v.dims[1:]).values)
    frame = fields.isel(
        {fields.v.dims[0]: known[np.abs(fields.lead.values[known] - 3600 * MAPPED_HOUR).argmin()]}
    )
    maps.suptitle(literal(f"Run free on: {outlook.label}"))
    hours = f"{float(frame.lead) / 3600:g} h"
    panels = {
        f"Forecast at {hours}": frame.v,
        f"What happened at {hours}": frame.v_data,
        "Persistence: the start": fields.v_data[0],
    }
    _draw_maps(maps, outlook, panels, colour_scale(frame.v_data.values))
    _draw_errors(curves, outlook)
    return figure


def _draw_errors(figure: Any, outlook: OutlookResult) -> None:
    units = outlook.scores()
    names = [name for name in CURVES if name in units] or list(units)[:3]
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        for (variant, _), colour in zip(outlook.runs, COLOURS, strict=False):
            errors = outlook.errors(variant, name)
            hours, means = (
                [0, *errors],
                np.array([[0, 0], *(np.sqrt(np.mean(one**2, axis=0)) for one in errors.values())]),
            )
            axes.plot(hours, means[:, 0], ".-", color=colour, label=VARIANTS[variant], markersize=4)
        axes.plot(hours, means[:, 1], ".:", color=GREY, label="persistence", markersize=4)
        axes.set(
            xlabel="lead (h)",
            ylabel=with_unit(f"RMSE of {name}", units[name]),
            xticks=np.arange(0, hours[-1] + 1, 24),
            ylim=0,
        )
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)


def frames(outlook: OutlookResult) -> Iterator[Figure]:
    """The forecast beside the latest frame of the data."""
    fields = open_netcdf(outlook.maps).load()
    scale, latest = colour_scale(fields.v_data.values), 0
    for index, lead in enumerate(fields.lead.values / 3600):
        latest = index if fields.v_data[index].notnull().any() else latest
        figure = new_figure(3.3, outlook.label)
        panels = {
            f"Forecast, {lead:g} h": fields.v[index],
            f"Data, {fields.lead.values[latest] / 3600:g} h": fields.v_data[latest],
        }
        _draw_maps(figure, outlook, panels, scale)
        yield figure


def scores(outlooks: Sequence[OutlookResult]) -> Table:
    """By whole days: the RMSE over all starts, and its share of persistence's with the range over starts."""
    rows = []
    for outlook in outlooks:
        for name, unit in outlook.scores().items():
            for variant, _ in outlook.runs if name in CURVES else outlook.runs[:1]:
                for hour, pairs in outlook.errors(variant, name).items():
                    (ours, held), shares = np.sqrt(np.mean(pairs**2, axis=0)), pairs[:, 0] / pairs[:, 1]
                    cells = [
                        f"{hour:g}",
                        str(len(pairs)),
                        f"{ours:.4g}",
                        f"{held:.4g}",
                        f"{ours / held:.2f}",
                        f"{shares.min():.2f}–{shares.max():.2f}",
                    ]
                    rows += [[outlook.label, f"{name} ({unit})", VARIANTS[variant], *cells]] * (
                        hour % 24 == 0
                    )
    return Table(
        ["data", "score", "equations", "lead (h)", "starts", "RMSE", "persistence", "share", "by start"], rows
    )


def coefficients(outlook: OutlookResult) -> Table:
    """A profile is compared by the norm of its error over the fitted levels."""

    def spelled(term: Term | None) -> str:
        return "absent" if term is None else "a profile" if term.profile else f"{term.coefficient:.4g}"

    assert outlook.true_equations is not None
    found, rows = load_equation(outlook.model.path), []
    for true in load_equation(outlook.true_equations):
        theirs, ours = ({term.name: term for term in one.terms} for one in (true, found[true.lhs]))
        for name in {**theirs, **ours}:
            known, fitted, error = theirs.get(name), ours.get(name), ""
            if known and fitted:
                at, values = (
                    fitted.along_profile()
                    if fitted.profile
                    else (found[true.lhs].data.levels, fitted.coefficient)
                )
                exact = (
                    np.interp(at, *known.along_profile())
                    if known.profile
                    else np.full(len(at), known.coefficient)
                )
                error = f"{np.linalg.norm(values - exact) / np.linalg.norm(exact):.1%}"
            rows.append([Code(true.lhs), Code(name), spelled(known), spelled(fitted), error])
    return Table(["equation", "term", "true", "found", "error"], rows)
