"""`atmosindy sample`."""

from __future__ import annotations

import argparse

from atmosindy.cli import options
from atmosindy.cli.options import check_destination

SUMMARY = "download real data to try, without an account"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this command to its `parser`."""
    parser.add_argument("path", metavar="PATH", help="the NetCDF file to write, or for ncep a folder")
    parser.add_argument(
        "--name",
        choices=("era5", "ncep", "orography"),
        default="era5",
        help="Ten hours of ERA5 (the default), five daily means on all levels, or the height of the ground.",
    )
    options.add_overwrite(parser)


def run(arguments: argparse.Namespace) -> None:
    """Download the sample, unless that would overwrite some other file.

    Args:
        arguments: The parsed command line.
    """
    from atmosindy.io import era5_sample, ncep_sample, packaged

    title, fetch, credit = {
        "era5": ("ERA5 sample", era5_sample.fetch_sample, era5_sample.CREDIT),
        "ncep": ("NCEP sample", ncep_sample.fetch_ncep_sample, ncep_sample.CREDIT),
        "orography": ("orography", packaged.OROGRAPHY.fetch, packaged.OROGRAPHY_CREDIT),
    }[arguments.name]
    is_folder = arguments.name == "ncep" and not arguments.path.endswith(".nc")
    check_destination("The sample", arguments.path, [], folder=is_folder)
    fetch(arguments.path, arguments.overwrite)
    print(f"The {title} is in {arguments.path}.\n{credit}")
