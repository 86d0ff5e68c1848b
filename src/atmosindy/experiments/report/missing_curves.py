"""Coefficient error and verdict against the share of the data that is missing."""

from __future__ import annotations

from pathlib import Path

from matplotlib.figure import Figure

from atmosindy.experiments.report.results import read_json
from atmosindy.report.style import COLOURS, GREY, new_figure

_TITLES = {"holes": "Scattered pixels", "clouds": "Clouds"}
# The colour and marker of each outcome.
_OUTCOMES = {
    "complete": (COLOURS[0], "o"),
    "approximate, trusted": (COLOURS[2], "s"),
    "not trusted": (COLOURS[1], "x"),
    "refused": (GREY, "v"),
}
# A fit that was refused has no error, and is drawn at this height.
REFUSED_AT = 3.0
# The draws at one share are set this far apart, in per cent, so that they do not hide one another.
DRAW_SPACING = 1.2


def missing_curves(path: Path) -> Figure:
    """Draw every fit of the sweep that is stored at `path`."""
    records = read_json(path)
    figure = new_figure(3.4)
    panels = figure.subplots(1, 2, sharey=True)
    for panel, (kind, title) in zip(panels, _TITLES.items(), strict=True):
        for outcome, (colour, marker) in _OUTCOMES.items():
            chosen = [record for record in records if record["kind"] == kind and _outcome(record) == outcome]
            shares = [100 * record["share"] + DRAW_SPACING * (record["draw"] - 1) for record in chosen]
            errors = [REFUSED_AT if record["error"] is None else record["error"] for record in chosen]
            panel.plot(shares, errors, marker, color=colour, label=outcome, markersize=5)
        panel.set(title=title, xlabel="missing (%)", yscale="log", xlim=(-4, 74))
    panels[0].set_ylabel("largest coefficient error, E∞")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=len(_OUTCOMES))
    return figure


def _outcome(record: dict[str, object]) -> str:
    if record["verdict"] in ("complete", "refused"):
        return str(record["verdict"])
    return "approximate, trusted" if record["trusted"] else "not trusted"
