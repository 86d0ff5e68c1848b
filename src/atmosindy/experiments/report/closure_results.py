"""The tables and the figure of the closure benchmark."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from atmosindy import load_equation
from atmosindy.closure.candidates import RATE
from atmosindy.closure.similarity import pooled, similarities
from atmosindy.report.closure_report import NO_CLOSURE, draw_spectra_and_energy, draw_vorticity
from atmosindy.report.style import COLOURS, GREY, new_figure
from atmosindy.report.table import Table
from atmosindy.runtime.netcdf import open_netcdf

# The files of each seed, by setting (a regime and a size) and by closure.
Benchmark = Mapping[str, Mapping[str, Sequence[Path]]]
LABELS = {
    "weak": "ours, weak form",
    "once": "ours, filtered once",
    "points": "ours, points alone",
    "symbolic": "published symbolic",
    "backscatter": "backscatter",
    "zanna_bolton": "Zanna–Bolton",
    "smagorinsky": "Smagorinsky",
    "none": NO_CLOSURE,
    "perfect": "another fine run, filtered",
    "fine": "another fine run",
}
GRADIENT_MODEL = "delta^2*gradient_model(zeta)"
GRADIENT_THEORY = -(2**2) / 12  # −width²/12, to leading order


def _opened(files: Mapping[str, Sequence[Path]]) -> dict[str, list[xr.Dataset]]:
    return {name: [open_netcdf(path).load() for path in paths] for name, paths in files.items()}


def _scores(runs: Mapping[str, list[xr.Dataset]]) -> dict[str, list[dict[str, float]]]:
    """Each closure's similarities in each stable seed. A fine run is scored against the other fine runs."""
    scores: dict[str, list[dict[str, float]]] = {name: [] for name in runs}
    for name, own in runs.items():
        for seed, run in enumerate(own):
            references = runs["fine"]
            if name in ("fine", "perfect"):
                references = references[:seed] + references[seed + 1 :]
            if name == "perfect":
                run = run.assign(distributions=run["filtered"])
            if references and (each := similarities(run, runs["none"], pooled(references))):
                scores[name].append(each)
    return scores


def _means(scores: list[dict[str, float]]) -> list[float]:
    return [float(np.mean(list(each.values()))) for each in scores]


def means(benchmark: Benchmark) -> Table:
    """Tabulate each closure's mean similarity in each setting of the `benchmark`, and any blow-up."""
    rows = {name: [label] for name, label in LABELS.items()}
    for runs in map(_opened, benchmark.values()):
        scores = _scores(runs)
        for name, row in rows.items():
            parts = []
            if values := _means(scores.get(name, [])):
                parts.append(f"{np.mean(values):.2f} ({min(values):.2f} to {max(values):.2f})")
            if ends := [run.attrs["blow_up"] for run in runs.get(name, []) if "blow_up" in run.attrs]:
                parts.append(f"{len(ends)} of {len(runs[name])} blew up, from day {min(ends) / 86_400:.0f}")
            row.append("; ".join(parts))
    return Table(["closure", *benchmark], list(rows.values()))


def measures(benchmark: Benchmark) -> Table:
    """Tabulate every measure of each setting of the `benchmark`, as a mean over the stable seeds."""
    rows = []
    for setting, files in benchmark.items():
        scores = _scores(_opened(files))
        for measure in next(iter(scores["none"]), {}):
            values = [[each[measure] for each in scores.get(name, [])] for name in LABELS]
            rows.append([setting, measure, *(f"{np.mean(each):.2f}" if each else "" for each in values)])
    return Table(["setting", "measure", *LABELS.values()], rows)


def terms(closures: Mapping[str, Path]) -> Table:
    """Tabulate the terms of the `closures` in these equation files, with each layer's coefficient."""
    rows = []
    for name, path in closures.items():
        closure = load_equation(path)
        for term in closure.terms:
            coefficients = [f"{each:.3g}" for each in term.profile.coefficients]
            rows.append(
                [LABELS[name], f"{closure.pointwise_r2:.2f}", term.name.replace(RATE, "r"), *coefficients]
            )
    return Table(["closure", "pointwise R²", "term", "upper layer", "lower layer"], rows)


def under_a_gaussian(closures: Mapping[str, Path]) -> Table:
    """Tabulate the `closures` of some data under a Gaussian filter, beside the gradient model's theory."""
    rows = []
    for label, path in closures.items():
        closure = load_equation(path)
        found = closure.coefficients.get(GRADIENT_MODEL)
        coefficients = ["not selected" if found is None else f"{found:.3f}", f"{GRADIENT_THEORY:.3f}"]
        rows.append(
            [label, closure.verdict, str(len(closure.terms)), f"{closure.pointwise_r2:.2f}", *coefficients]
        )
    return Table(["data", "verdict", "terms", "pointwise R²", "gradient model", "theory"], rows)


def overview(benchmark: Benchmark) -> Figure:
    """Draw the first setting of the `benchmark` with our closure and without, and the scores of all."""
    settings = {setting: _opened(files) for setting, files in benchmark.items()}
    first = next(iter(settings.values()))
    figure = new_figure(8.6)
    maps, curves, bars = figure.subfigures(3, 1)  # type: ignore[misc]
    shown = {NO_CLOSURE: first["none"], "our closure": first["weak"]}
    draw_vorticity(maps, first["fine"][0], shown)
    draw_spectra_and_energy(curves, pooled(first["fine"]), shown)
    panels = bars.subplots(1, len(settings), sharey=True, squeeze=False)[0]
    for axes, (setting, runs) in zip(panels, settings.items(), strict=True):
        scores = _scores(runs)
        for row, name in enumerate(LABELS):
            values = np.clip(_means(scores.get(name, [])), -1.5, 1)
            colour = COLOURS[0] if LABELS[name].startswith("ours") else GREY
            axes.plot(values, [row] * len(values), "o", color=colour, alpha=0.8)
            if lost := sum("blow_up" in run.attrs for run in runs.get(name, [])):
                axes.text(-1.45, row, f"{lost} blew up", va="center")
        axes.axvline(0, color=GREY, linewidth=0.5)
        axes.set_yticks(range(len(LABELS)), list(LABELS.values()))
        axes.set(title=setting, xlim=(-1.6, 1), ylim=(len(LABELS) - 0.5, -0.5))
        axes.set_xlabel("mean similarity of each seed, cut off at −1.5")
    return figure
