"""`atmosindy sample`."""

from __future__ import annotations

import argparse
from pathlib import Path

from atmosindy.cli.options import check_destination
from atmosindy.runtime.errors import InputError

SUMMARY = "download ten hours of real ERA5 to try, without an account"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this command to its `parser`."""
    parser.add_argument("path", metavar="PATH", help="the NetCDF file to write")


def run(arguments: argparse.Namespace) -> None:
    """Download the sample, unless that would overwrite some other file.

    Args:
        arguments: The parsed command line.
    """
    from atmosindy.io.era5_sample import CREDIT, fetch_sample, is_sample

    check_destination("The sample", arguments.path, [])
    if Path(arguments.path).exists() and not is_sample(arguments.path):
        raise InputError(f"'{arguments.path}' already holds something else. Choose another path.")
    fetch_sample(arguments.path)
    print(f"The ERA5 sample is in {arguments.path}.\n{CREDIT}")
