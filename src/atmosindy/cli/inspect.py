"""`atmosindy inspect`."""

from __future__ import annotations

import argparse
import shlex
from typing import TYPE_CHECKING

from atmosindy.cli import options
from atmosindy.runtime.errors import InputError, setting
from atmosindy.settings.fit import FileHints, WindowSizes

if TYPE_CHECKING:
    from atmosindy.grids.trajectory import Trajectory
    from atmosindy.io.summary import Summary
    from atmosindy.terms.vocabulary import Vocabulary

SUMMARY = "show the axes, fields, units and gaps in files, and a command to try next"
REMOTE_FRAMES = 12  # few enough to fetch in a first try


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help=options.FORMATS)
    options.add_runs(parser)
    options.add_options(parser, [FileHints])


def run(arguments: argparse.Namespace) -> None:
    from atmosindy.equation.display import aligned
    from atmosindy.io.opening import open_fields, without_secrets
    from atmosindy.io.summary import summarise

    records = arguments.files if arguments.runs else [arguments.files]
    summaries = [summarise(open_fields(record, **options.given(arguments, FileHints))) for record in records]
    for record, summary in zip(records, summaries, strict=True):
        if arguments.runs:
            print(f"Run {without_secrets(record)}")
        print(f"Geometry: {summary.geometry}\n")
        print(aligned([("axis", "meaning", "size", "extent"), *summary.axes], numbers=False), end="\n\n")
        headings = ("field", "recognised as", "unit", "missing (sampled)")
        print(aligned([headings, *summary.fields], numbers=False), end="\n\n")
        print("\n".join(summary.remarks), end="\n\n")
    print(_next_step(summaries[0], arguments))


def _next_step(summary: Summary, arguments: argparse.Namespace) -> str:
    import numpy as np

    from atmosindy.discovery.widths.first_guess import choose_layouts
    from atmosindy.grids.coordinates import label_text
    from atmosindy.io.opening import without_secrets
    from atmosindy.terms.library import build_library
    from atmosindy.terms.vocabulary import Vocabulary
    from atmosindy.weak.windows import require_a_large_enough_grid

    first, given = summary.trajectories[0], options.given(arguments, FileHints)
    vocabulary, time = Vocabulary(first), first.grid.time
    try:
        lhs = _left_hand_side(first, vocabulary)
        library = build_library(vocabulary, lhs)
        if "atmosindy_address" in first.dataset.attrs:
            ends = first.coordinate(time, np.array([max(len(time) - REMOTE_FRAMES, 0), -1])).values
            given["time"] = "/".join(map(label_text, ends))
        else:
            layouts = choose_layouts(summary.trajectories, library.lhs, library.columns, WindowSizes())
            require_a_large_enough_grid(layouts, len(library.candidates))
    except InputError as error:
        return f"These data cannot be fitted as they are. {error}"
    files = [f"./{file}" if file.startswith("-") else without_secrets(file) for file in arguments.files]
    command = ["atmosindy", "discover", *files, "--lhs", lhs, "--library", str(library.preset)]
    if summary.level is not None:
        command += ["--level", f"{summary.level:.7g}"]
    hints = [
        setting(name, value.get("*", value) if name == "mask" else value) for name, value in given.items()
    ]
    return " ".join(["Try next:\n ", shlex.join(command), *hints, *["--runs"] * arguments.runs])


def _left_hand_side(trajectory: Trajectory, vocabulary: Vocabulary) -> str:
    import numpy as np

    from atmosindy.terms.syntax import is_name

    readings, grid = vocabulary.readings, vocabulary.grid
    for wind in (
        readings[name]
        for name in "uv"
        if name in readings and readings[name].problem and not readings[name].elsewhere
    ):
        raise InputError(wind.problem)
    spanning = {
        name
        for name, one in trajectory.dataset.items()
        if all(len(a) == 1 or a.name in one.dims for a in grid.axes)
    }
    known = [
        name
        for name, one in readings.items()
        if not one.problem and is_name(name) and one.variable in spanning
    ]
    if not known:
        raise InputError("No field has a name that a term can spell. Give one with --map q=NAME.")
    if len(grid.time) == 1 and not grid.geometry.angles and len(grid.axes) > 1:
        return f"lap({known[0]})"
    if len(grid.time) > 1 and "atmosindy_address" not in trajectory.dataset.attrs:
        ends = [
            np.array([0, len(grid.time) // 2]),
            *(np.arange(0, len(a), len(a) // 16 + 1) for a in grid.axes[1:]),
        ]
        known = [
            name for name in known if np.diff(trajectory.read(readings[name].variable, ends), axis=0).any()
        ] or known
    if not ({"u", "v"} <= {*known} and {"x", "y"} <= {*grid.roles}):
        return f"dt({known[0]})"
    # Without a pressure gradient the momentum budget cannot close, but vorticity's needs none.
    tracer = "theta" in known and not grid.geometry.angles
    return "dt(u)" if {"Phi", "h"} & {*known} else "dt(theta)" if tracer else "dt(zeta)"
