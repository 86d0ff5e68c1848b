"""Flags, made from the same groups of options as Python's keywords, and checks on the paths they name."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from atmosindy.runtime.errors import InputError, flag_of
from atmosindy.settings.kinds import SWITCH, Kind
from atmosindy.settings.options import Options

FORMATS = "NetCDF, Zarr, GRIB, HDF5, .mat, .npz, CSV or zip, or the address of a Zarr store"


class _Typed(argparse.Action):
    """A repeated flag adds to a list or mapping. It never silently replaces an earlier value."""

    def __init__(self, kind: Kind, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.kind = kind

    def __call__(
        self, parser: Any, namespace: argparse.Namespace, text: Any, flag: str | None = None
    ) -> None:
        try:
            value = self.kind.from_text(text)
        except (ValueError, TypeError):
            raise argparse.ArgumentError(self, f"expected {self.kind.expected}, and found {text!r}") from None
        earlier = getattr(namespace, self.dest)
        if isinstance(earlier, dict) and isinstance(value, dict):
            if clash := [key for key in value if earlier.get(key, value[key]) != value[key]]:
                raise argparse.ArgumentError(self, f"'{clash[0]}' is given twice, with different values")
            value = earlier | value
        elif self.kind.accumulates and isinstance(earlier, list):
            value = earlier + value
        elif earlier not in (None, value):
            raise argparse.ArgumentError(self, "is given twice, with different values")
        setattr(namespace, self.dest, value)


def add_flag(container: Any, *flags: str, kind: Kind, **arguments: Any) -> None:
    container.add_argument(*flags, action=_Typed, kind=kind, metavar=kind.metavar, **arguments)


def add_options(parser: argparse.ArgumentParser, groups: Iterable[type[Options]]) -> None:
    for options in groups:
        group = parser.add_argument_group(options.__doc__)
        for name, one in options.options().items():
            flag, meaning = flag_of(name), one.meaning.replace("%", "%%")
            if one.kind is SWITCH:
                flag = flag.replace("--no-", "--")
                group.add_argument(flag, dest=name, action=argparse.BooleanOptionalAction, help=meaning)
            else:
                meaning += "" if one.default is None else f" Default: {one.default}."
                add_flag(group, flag, kind=one.kind, dest=name, help=meaning)


def add_runs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--runs", action="store_true", help="Each FILE (or quoted pattern) is a separate run."
    )


def given(arguments: argparse.Namespace, options: type[Options]) -> dict[str, Any]:
    """Only the options that were typed, so that each default is written once."""
    return {name: value for name in options.options() if (value := getattr(arguments, name)) is not None}


def check_destination(
    option: str, destination: str | None, inputs: Sequence[str | Path], folder: bool = False
) -> None:
    if destination is None:
        return
    path = Path(destination).resolve()
    if any(path.is_relative_to(Path(source).resolve()) for source in inputs):
        raise InputError(f"{option} '{destination}' would overwrite an input. Choose another path.")
    if path.exists() and path.is_dir() != folder:
        raise InputError(
            f"{option} needs a {'folder' if folder else 'file'}, and '{destination}' is not one."
        )
    nearest = next(parent for parent in (path if folder else path.parent, *path.parents) if parent.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(
            f"Cannot write '{destination}': '{nearest}' is no writable folder. Choose another path."
        )
