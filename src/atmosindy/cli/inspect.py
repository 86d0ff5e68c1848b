"""`atmosindy inspect`."""

from __future__ import annotations

import argparse
import shlex
from typing import TYPE_CHECKING

from atmosindy.cli import options
from atmosindy.runtime.errors import InputError, setting
from atmosindy.settings.fit import FileHints, WindowSizes

if TYPE_CHECKING:
    from atmosindy.fields.summary import Summary

SUMMARY = "show the axes, fields, units and gaps in files, and a command to try next"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="NetCDF, Zarr, GRIB or zip")
    options.add_runs(parser)
    options.add_options(parser, [FileHints])


def run(arguments: argparse.Namespace) -> None:
    from atmosindy.equation.display import aligned
    from atmosindy.fields.opening import open_fields
    from atmosindy.fields.summary import summarise

    records = arguments.files if arguments.runs else [arguments.files]
    summaries = [summarise(open_fields(record, **options.given(arguments, FileHints))) for record in records]
    for record, summary in zip(records, summaries, strict=True):
        if arguments.runs:
            print(f"Run {record}")
        print(f"Geometry: {summary.geometry}\n")
        print(aligned([("axis", "meaning", "size", "extent"), *summary.axes], numbers=False), end="\n\n")
        headings = ("field", "recognised as", "unit", "missing (sampled)")
        print(aligned([headings, *summary.fields], numbers=False), end="\n\n")
        print("\n".join(summary.remarks), end="\n\n")
    print(_next_step(summaries[0], arguments))


def _next_step(summary: Summary, arguments: argparse.Namespace) -> str:
    from atmosindy.terms.library import build_library
    from atmosindy.terms.syntax import is_name
    from atmosindy.terms.vocabulary import Vocabulary
    from atmosindy.weak.tuning import choose_layouts
    from atmosindy.weak.windows import count_windows, require_windows

    first = summary.trajectories[0]
    vocabulary = Vocabulary(first)
    known = {name for name, reading in first.readings.items() if not reading.problem and is_name(name)}
    if {"u", "v"} <= known:
        # Without a pressure gradient the momentum budget cannot close, but vorticity's needs none.
        subject = (
            "u"
            if known & {"Phi", "h"}
            else "theta"
            if "theta" in known and not first.grid.geometry.angles
            else "zeta"
        )
    else:
        subject = next((name for name in first.readings if name in known), "")
    try:
        if not subject:
            raise InputError("No field has a name that a term can spell. Give one with --map q=NAME.")
        library = build_library(vocabulary, f"dt({subject})")
        layouts = choose_layouts(
            summary.trajectories, library.lhs, list(library.candidates.values()), WindowSizes()
        )
        require_windows(count_windows(layouts), layouts, len(library.candidates))
    except InputError as error:
        return f"These data cannot be fitted as they are. {error}"
    files = [f"./{file}" if file.startswith("-") else file for file in arguments.files]
    command = ["atmosindy", "discover", *files, "--lhs", f"dt({subject})", "--library", str(library.preset)]
    if summary.level is not None:
        command += ["--level", f"{summary.level:g}"]
    hints = [setting(name, value) for name, value in options.given(arguments, FileHints).items()]
    return " ".join(["Try next:\n ", shlex.join(command), *hints, *["--runs"] * arguments.runs])
