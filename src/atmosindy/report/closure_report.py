"""The folder that `couple --report` writes."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure, FigureBase

from atmosindy.closure.similarity import similarities
from atmosindy.equation import Equation
from atmosindy.equation.display import as_html
from atmosindy.report.maps import add_colour_bar, colour_scale
from atmosindy.report.page import embedded, require_replaceable_pages, write_page
from atmosindy.report.style import COLOURS, GREY, house_style, new_figure, save_figure
from atmosindy.report.table import Table
from atmosindy.runtime.atomic import PathLike, atomic_folder

_PICTURE_NAME = re.compile(r"coupled-\w+\.png")
# The coarse runs of each kind, by the label that they have in a figure.
Runs = Mapping[str, list[xr.Dataset]]
NO_CLOSURE = "no closure"


def require_replaceable_report(folder: PathLike, overwrite: bool = False) -> None:
    """Raise an `InputError` if a report in `folder` could replace another file, unless we may `overwrite`."""
    require_replaceable_pages(Path(folder), "Coupled closure", _PICTURE_NAME, overwrite)


def write_closure_report(closure: Equation, comparison: Any, folder: PathLike) -> Path:
    """Write the pictures and the page of a `closure`'s `comparison` into a `folder`. Return the page."""
    runs = {NO_CLOSURE: comparison.without, "with the closure": comparison.with_closure}
    with atomic_folder(folder, _PICTURE_NAME) as scratch, house_style():
        figures = {name: new_figure(3.1) for name in ("vorticity", "spectra", "scores")}
        draw_vorticity(figures["vorticity"], comparison.fine, runs)
        draw_spectra_and_energy(figures["spectra"], comparison.fine, runs)
        _draw_scores(figures["scores"], comparison.fine, runs)
        blocks: list[dict[str, Any]] = []
        for name, figure in figures.items():
            save_figure(figure, [scratch / f"coupled-{name}.png"])
            blocks.append({"image": embedded(scratch / f"coupled-{name}.png"), "caption": ""})
        heading, *rows = comparison.rows()
        sections = [
            {
                "title": "Outcome",
                "introduction": comparison.sentences(),
                "blocks": [*blocks, {"table": Table(heading, rows)}],
            },
            {
                "title": "What the snapshots showed",
                "introduction": [],
                "blocks": [{"html": as_html(closure)}],
            },
        ]
        write_page(scratch / "report.html", "Coupled closure", sections)
    return Path(folder) / "report.html"


def draw_vorticity(figure: FigureBase, fine: xr.Dataset, runs: Runs) -> None:
    """Draw in a `figure` the upper layer's vorticity in the `fine` run, and in one of each kind of `runs`."""
    shown = {"fine": fine} | {label: own[0] for label, own in runs.items()}
    panels = figure.subplots(1, len(shown))
    scale = colour_scale(fine["vorticity"].values)
    for axes, (label, run) in zip(panels, shown.items(), strict=True):
        axes.set_axis_off()
        if "vorticity" in run:
            mesh = axes.imshow(run["vorticity"], origin="lower", interpolation="nearest", **scale)
        axes.set_title(f"{label}, {run.sizes['x']}²" if "vorticity" in run else f"{label}: blew up")
    add_colour_bar(figure, mesh, panels, "vorticity", "s-1" if fine.attrs["step"] > 1 else None, shrink=0.8)


def draw_spectra_and_energy(figure: FigureBase, fine: xr.Dataset, runs: Runs) -> None:
    """Draw in a `figure` the spectra of the `fine` run and the coarse `runs`, and their energy over time."""
    energy_axes, flux_axes, time_axes = figure.subplots(1, 3)
    in_years = fine.attrs["step"] > 1
    scale = 1e3 if in_years else 1
    largest_transfer = abs(fine["spectra"].sel(spectrum="KEflux")).max()
    for (label, own), colour in zip(
        {"fine": [fine], **runs}.items(), ("black", GREY, COLOURS[0]), strict=True
    ):
        for seed, run in enumerate(own):
            if "spectra" in run:
                spectra = run["spectra"].assign_coords(ring=scale * run["ring"])
                energy_axes.loglog(
                    spectra["ring"], spectra.sel(spectrum="KEspec1"), color=colour, linewidth=1
                )
                transfer = spectra.sel(spectrum="KEflux") / largest_transfer
                flux_axes.semilogx(spectra["ring"], transfer, color=colour, linewidth=1)
            if "energy" in run:
                times = run["time"] / (360 * 86_400 if in_years else 1)
                time_axes.plot(
                    times,
                    run["energy"] / fine.attrs["energy"],
                    color=colour,
                    linewidth=0.8,
                    label=None if seed else label,
                )
    time_axes.axhline(1, color="black", linewidth=1, label="fine")
    peak = float(fine["spectra"].sel(spectrum="KEspec1").max())
    wavenumber = "wavenumber (km⁻¹)" if in_years else "wavenumber"
    energy_axes.set(title="kinetic energy, upper layer", xlabel=wavenumber, ylim=(peak / 1e4, 3 * peak))
    flux_axes.set(title="transfer of kinetic energy", xlabel=wavenumber, ylabel="over the fine run's peak")
    time_axes.set(
        title="kinetic energy over the fine run's", xlabel="years" if in_years else "time", ylim=(0, 1.6)
    )
    time_axes.legend(loc="lower right")


def _draw_scores(figure: Figure, fine: xr.Dataset, runs: Runs) -> None:
    axes = figure.add_subplot()
    for (label, own), colour in zip(runs.items(), (GREY, COLOURS[0]), strict=True):
        scores = [each for run in own if (each := similarities(run, runs[NO_CLOSURE], fine))]
        for seed, each in enumerate(scores):
            axes.plot(
                list(each),
                np.clip(list(each.values()), -2, 1),
                "o",
                color=colour,
                markersize=4,
                label=None if seed else label,
            )
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.set(ylabel="similarity, cut off at −2", title="Each measure, with a point for each seed")
    axes.tick_params(axis="x", rotation=60)
    figure.legend(loc="outside right center")
