"""`atmosindy coarsen`."""

from __future__ import annotations

import argparse

from atmosindy.cli import options
from atmosindy.settings import kinds
from atmosindy.settings.closure import CoarseningSettings, Filtering
from atmosindy.settings.fit import FileHints, Region

SUMMARY = "filter a record to a coarser grid, and diagnose its subgrid forcing"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this command to its `parser`."""
    parser.add_argument("files", nargs="+", metavar="FILE", help=options.FORMATS)
    options.add_flag(
        parser, "--factor", kind=kinds.count(1, 1024), required=True, help="How many times coarser."
    )
    options.add_runs(parser)
    options.add_options(parser, (Filtering, Region, FileHints))
    group = parser.add_argument_group("Output")
    options.add_flag(group, "-o", "--output", kind=kinds.text("PATH"), required=True, help="NetCDF.")
    options.add_overwrite(group)


def run(arguments: argparse.Namespace) -> None:
    """Coarsen the record that the parsed `arguments` name, and write it."""
    from atmosindy.cf import marks
    from atmosindy.closure.coarsening import coarsen
    from atmosindy.io.files import Files
    from atmosindy.io.opening import expand_paths
    from atmosindy.runtime.netcdf import COARSE_FILE, write_netcdf

    options.check_destination("--output", arguments.output, expand_paths(arguments.files))
    COARSE_FILE.require_replaceable(arguments.output, arguments.overwrite)
    data = Files(arguments.files, arguments.runs, options.chosen(arguments, FileHints)).open()
    coarse = coarsen(data, arguments.factor, **options.chosen(arguments, CoarseningSettings))
    write_netcdf(arguments.output, coarse, arguments.overwrite, COARSE_FILE)
    print(f"{marks.NOTES.of(coarse)}\nWrote {arguments.output}: {', '.join(map(str, coarse.data_vars))}")
