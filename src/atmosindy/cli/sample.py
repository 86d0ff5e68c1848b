"""`atmosindy sample`."""

from __future__ import annotations

import argparse

from atmosindy.cli import options
from atmosindy.cli.options import check_destination

SUMMARY = "download ten hours of real ERA5 to try, without an account"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this command to its `parser`."""
    parser.add_argument("path", metavar="PATH", help="the NetCDF file to write")
    options.add_overwrite(parser)


def run(arguments: argparse.Namespace) -> None:
    """Download the sample, unless that would overwrite some other file.

    Args:
        arguments: The parsed command line.
    """
    from atmosindy.io.era5_sample import CREDIT, fetch_sample

    check_destination("The sample", arguments.path, [])
    fetch_sample(arguments.path, arguments.overwrite)
    print(f"The ERA5 sample is in {arguments.path}.\n{CREDIT}")
