"""A discovered weather model: its equations, its coefficients beside the true ones, and its forecasts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure, FigureBase

from atmosindy.equation import Equation, Term, load_equation
from atmosindy.equation.display import latex_pieces
from atmosindy.equation.equation import equations_in
from atmosindy.experiments.report.results import SECONDS_PER_HOUR, ForecastSetResult, rmse_over_starts
from atmosindy.report.maps import add_colour_bar, colour_scale, draw_field
from atmosindy.report.style import COLOURS, GREY, literal, new_figure, with_unit
from atmosindy.report.table import Code, Table
from atmosindy.runtime.netcdf import open_netcdf

CURVES = ("V500", "Z500", "T850")  # These scores are drawn, and tabulated for every variant.
LINE_LENGTH = 140  # characters of LaTeX. More would run into the verdict at the right of the page.
LINE_HEIGHT = 0.36  # inches, for a line of an equation
MAPPED_HOUR = 48  # The maps show the lead nearest to this at which there are data.


class _Line(NamedTuple):
    """A line of a typeset equation. Only an equation's first line has a left-hand side."""

    left: str
    right: str
    verdict: str


def _coasts(forecast_set: ForecastSetResult) -> bool:
    return forecast_set.true_equations is None  # Only a simulation has them, and no continents.


def _draw_maps(
    figure: FigureBase,
    forecast_set: ForecastSetResult,
    panels: dict[str, xr.DataArray],
    scale: dict[str, Any],
) -> None:
    places = figure.add_gridspec(1, len(panels))
    for index, (title, panel) in enumerate(panels.items()):
        axes, mesh = draw_field(figure, places[index], panel, scale, _coasts(forecast_set))
        axes.set_title(title)
    level = open_netcdf(forecast_set.maps).attrs.get("level")
    name = f"northward wind at {level:g} hPa" if level else "northward wind"
    add_colour_bar(
        figure, mesh, figure.axes, name, panel.attrs.get("units"), location="bottom", shrink=0.35, aspect=40
    )


def overview(forecast_set: ForecastSetResult) -> Figure:
    """Draw the equations of `forecast_set`, maps of its first forecast, and the errors from every start."""
    lines = []
    for equation in equations_in(load_equation(forecast_set.model.path)):
        lines += _typeset(equation, forecast_set.origins)
    height = 0.45 + LINE_HEIGHT * len(lines)
    figure = new_figure(height + 5.0)
    text, maps, curves = figure.subfigures(3, 1, height_ratios=[height, 2.6, 2.4])  # type: ignore[misc]
    text.suptitle("The model, with the data that gave each term and the verdict there")
    for row, line in enumerate(lines):
        y = 1 - (0.6 + LINE_HEIGHT * row) / height
        text.text(0.15, y, line.left, ha="right", va="center", fontsize=11)
        text.text(0.16, y, line.right, va="center", fontsize=11)
        text.text(0.99, y, literal(line.verdict), ha="right", va="center", fontsize=7.5, color=GREY)
    _draw_first_forecast(maps, forecast_set)
    _draw_errors(curves, forecast_set)
    return figure


def _typeset(equation: Equation, origins: Sequence[str]) -> list[_Line]:
    """Set the terms in lines, so that those of one line share their source and their evidence."""
    left, *pieces = latex_pieces(equation)
    groups: dict[str, list[str]] = {}
    for term, piece in zip(equation.terms, pieces, strict=False):
        firmness = "firm" if term.firm else "not firm"
        if not term.given:
            evidence = f"{origins[-1]}\n{equation.verdict}, {firmness}"
        elif term.verdict:
            evidence = f"{origins[0]}\n{term.verdict}, {firmness}"
        else:
            evidence = "given"
        groups.setdefault(evidence, []).append(piece)
    lines: list[_Line] = []
    for evidence, terms in groups.items():
        for right in _wrapped(terms):
            lines.append(_Line("" if lines else f"${left}$", f"${right}$", evidence))
    return lines


def _wrapped(terms: Sequence[str]) -> list[str]:
    """Join the LaTeX of some terms into lines, which break only between terms."""
    lines = [terms[0]]
    for term in terms[1:]:
        if len(lines[-1]) + len(term) < LINE_LENGTH:
            lines[-1] += f" {term}"
        else:
            lines.append(term)
    return lines


def _draw_first_forecast(figure: FigureBase, forecast_set: ForecastSetResult) -> None:
    """Draw maps of the forecast near `MAPPED_HOUR`, of the data at that time, and of the start."""
    fields = open_netcdf(forecast_set.maps)
    time, *space = fields.v.dims
    with_data = np.flatnonzero(fields.v_data.notnull().any(space).values)
    distances = np.abs(fields.lead.values[with_data] - SECONDS_PER_HOUR * MAPPED_HOUR)
    frame = fields.isel({time: with_data[distances.argmin()]})
    figure.suptitle(literal(f"Run free on: {forecast_set.label}"))
    hours = f"{float(frame.lead) / SECONDS_PER_HOUR:g} h"
    panels = {
        f"Forecast at {hours}": frame.v,
        f"What happened at {hours}": frame.v_data,
        "Persistence: the start": fields.v_data[0],
    }
    _draw_maps(figure, forecast_set, panels, colour_scale(frame.v_data.values))


def _draw_errors(figure: Any, forecast_set: ForecastSetResult) -> None:
    """Draw the RMSE over all starts against the lead, for each variant and for persistence."""
    units = forecast_set.units()
    names = [name for name in CURVES if name in units]
    if not names:
        names = list(units)[: len(CURVES)]
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        for (variant, _), colour in zip(forecast_set.runs, COLOURS, strict=False):
            errors = forecast_set.errors(variant, name)
            hours = [0, *errors]  # Both curves start from no error.
            ours, persistence = np.array([[0, 0], *map(rmse_over_starts, errors.values())]).T
            axes.plot(
                hours,
                ours,
                ".-",
                color=colour,
                label=forecast_set.labels[variant],
                markersize=4,
                zorder=3 if variant == "discovered" else 2,
            )
        axes.plot(hours, persistence, ".:", color=GREY, label="persistence", markersize=4)
        axes.set(
            xlabel="lead (h)",
            ylabel=with_unit(f"RMSE of {name}", units[name]),
            xticks=np.arange(0, hours[-1] + 1, 24),
            ylim=0,
        )
    figure.legend(
        *axes.get_legend_handles_labels(),
        loc="outside lower center",
        ncols=3 if len(forecast_set.runs) > 3 else 4,
    )


def frames(forecast_set: ForecastSetResult) -> Iterator[Figure]:
    """Yield a figure for each lead of the first forecast in `forecast_set`, beside the latest data."""
    fields = open_netcdf(forecast_set.maps).load()
    scale = colour_scale(fields.v_data.values)
    hours = fields.lead.values / SECONDS_PER_HOUR
    latest = 0
    for index, hour in enumerate(hours):
        if fields.v_data[index].notnull().any():
            latest = index
        figure = new_figure(3.3, forecast_set.label)
        panels = {
            f"Forecast, {hour:g} h": fields.v[index],
            f"Data, {hours[latest]:g} h": fields.v_data[latest],
        }
        _draw_maps(figure, forecast_set, panels, scale)
        yield figure


def scores(forecast_sets: Sequence[ForecastSetResult]) -> Table:
    """Tabulate the RMSE of `forecast_sets` at each whole day of lead, and its share of persistence's."""
    rows = []
    for forecast_set in forecast_sets:
        for name, unit in forecast_set.units().items():
            runs = forecast_set.runs if name in CURVES else forecast_set.runs[:1]
            for variant, _ in runs:
                labels = [forecast_set.label, f"{name} ({unit})", forecast_set.labels[variant]]
                for hour, errors in forecast_set.errors(variant, name).items():
                    if hour % 24 == 0:
                        rows.append([*labels, f"{hour:g}", *_error_cells(errors)])
    return Table(
        ["data", "score", "equations", "lead (h)", "starts", "RMSE", "persistence", "share", "by start"], rows
    )


def shares(forecast_set: ForecastSetResult) -> Table:
    """Tabulate the share of persistence's error over all starts, with a row for each variant."""
    columns = []
    for name in CURVES:
        columns += [(name, hour) for hour in forecast_set.errors("discovered", name) if hour % 24 == 0]
    rows = []
    for variant, _ in forecast_set.runs:
        pooled = [rmse_over_starts(forecast_set.errors(variant, name)[hour]) for name, hour in columns]
        rows.append(
            [forecast_set.labels[variant], *(f"{ours / persistence:.2f}" for ours, persistence in pooled)]
        )
    return Table(["model", *(f"{name}, {hour:g} h" for name, hour in columns)], rows)


def _error_cells(errors: np.ndarray) -> list[str]:
    """Write the number of starts, both RMSEs over all starts, their ratio, and its range over the starts."""
    ours, persistence = rmse_over_starts(errors)
    shares = errors[:, 0] / errors[:, 1]
    return [
        str(len(errors)),
        f"{ours:.4g}",
        f"{persistence:.4g}",
        f"{ours / persistence:.2f}",
        f"{shares.min():.2f}–{shares.max():.2f}",
    ]


def coefficients(forecast_set: ForecastSetResult) -> Table:
    """Tabulate the coefficients of the model in `forecast_set` beside the true ones."""
    assert forecast_set.true_equations is not None
    model = load_equation(forecast_set.model.path)
    rows = []
    for true_equation in load_equation(forecast_set.true_equations):
        equation = model[true_equation.lhs]
        true_terms = {term.name: term for term in true_equation.terms}
        fitted_terms = {term.name: term for term in equation.terms}
        for name in true_terms | fitted_terms:
            true = true_terms.get(name)
            fitted = fitted_terms.get(name)
            error = ""
            if true and fitted:
                error = f"{_relative_error(fitted, true, equation.data.levels):.1%}"
            rows.append([Code(true_equation.lhs), Code(name), _term_cell(true), _term_cell(fitted), error])
    return Table(["equation", "term", "true", "found", "error"], rows)


def _term_cell(term: Term | None) -> str:
    if term is None:
        return "absent"
    if term.profile:
        return "a profile"
    return f"{term.coefficient:.4g}"


def _relative_error(fitted: Term, true: Term, levels: Any) -> float:
    """Return ‖w − w_true‖/‖w_true‖ over the fitted levels. Either coefficient may be a profile."""
    values: Any = fitted.coefficient
    if fitted.profile:
        levels, values = fitted.along_profile()
    if true.profile:
        exact = np.interp(levels, *true.along_profile())
    else:
        exact = np.full(len(levels), true.coefficient)
    return float(np.linalg.norm(values - exact) / np.linalg.norm(exact))
