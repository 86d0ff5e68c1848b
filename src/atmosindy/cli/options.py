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

FORMATS = "NetCDF, Zarr, GRIB, HDF5, .mat, .npz, CSV, .xlsx or zip, or the address of a Zarr store"


class _ReadValue(argparse.Action):
    """Reads a flag's value by its kind. A repeated flag may add to the earlier value, never replace it."""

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
            for key in value:
                if key in earlier and earlier[key] != value[key]:
                    raise argparse.ArgumentError(self, f"'{key}' is given twice, with different values")
            value = earlier | value
        elif self.kind.accumulates and isinstance(earlier, list):
            value = earlier + value
        elif earlier not in (None, value):
            raise argparse.ArgumentError(self, "is given twice, with different values")
        setattr(namespace, self.dest, value)


def add_flag(container: Any, *flags: str, kind: Kind, **arguments: Any) -> None:
    """Add a flag that takes a value.

    Args:
        container: A parser, or a group of its arguments.
        *flags: The flag's spellings, such as "-o" and "--output".
        kind: The kind of its value.
        **arguments: Passed on to `add_argument`.
    """
    container.add_argument(*flags, action=_ReadValue, kind=kind, metavar=kind.metavar, **arguments)


def add_options(parser: argparse.ArgumentParser, groups: Iterable[type[Options]]) -> None:
    """Add a flag for every option of some groups.

    Args:
        parser: A command's parser.
        groups: The groups of options. Each gets a section of `--help`, headed by its docstring.
    """
    for group in groups:
        section = parser.add_argument_group(group.__doc__)
        for name, option in group.options().items():
            flag = flag_of(name)
            meaning = option.meaning.replace("%", "%%")  # argparse expands % in help texts
            if option.kind is SWITCH:
                flag = flag.replace("--no-", "--")  # argparse adds the negative form itself
                section.add_argument(flag, dest=name, action=argparse.BooleanOptionalAction, help=meaning)
            else:
                if option.default is not None:
                    meaning += f" Default: {option.default}."
                add_flag(section, flag, kind=option.kind, dest=name, help=meaning)


def add_runs(parser: argparse.ArgumentParser) -> None:
    """Add the flag `--runs` to a command's `parser`."""
    parser.add_argument(
        "--runs", action="store_true", help="Each FILE (or quoted pattern) is a separate run."
    )


def add_overwrite(container: Any) -> None:
    """Add the flag `--overwrite` to a parser, or to a group of its arguments."""
    container.add_argument(
        "--overwrite", action="store_true", help="Replace a file even if it is not our own earlier output."
    )


def chosen(arguments: argparse.Namespace, options: type[Options]) -> dict[str, Any]:
    """Return only the options that were typed, so that each default is written in one place.

    Args:
        arguments: The parsed command line.
        options: The group of options to look for.
    """
    values = {name: getattr(arguments, name) for name in options.options()}
    return {name: value for name, value in values.items() if value is not None}


def check_destination(
    option: str,
    destination: str | None,
    inputs: Sequence[str | Path],
    folder: bool = False,
    holding: Sequence[str] = (),
) -> None:
    """Refuse, before any work is done, an output that cannot be written or would overwrite an input.

    Args:
        option: What the message calls the output, such as "--json".
        destination: Its path, or None if it was not asked for.
        inputs: The files and folders that must not be written to.
        folder: Whether the output is a folder and not a file.
        holding: The names of files in that folder that are written, and could be inputs.
    """
    if destination is None:
        return
    path = Path(destination).resolve()
    sources = [Path(source).resolve() for source in inputs]
    written = [(path / name).resolve() for name in holding]
    if any(path.is_relative_to(source) or source in written for source in sources):
        raise InputError(f"{option} '{destination}' would overwrite an input. Choose another path.")
    if path.exists() and path.is_dir() != folder:
        needed = "folder" if folder else "file"
        raise InputError(f"{option} needs a {needed}, and '{destination}' is not one.")
    # Missing folders will be made, inside the nearest one that exists.
    nearest = path if folder else path.parent
    while not nearest.exists() and nearest != nearest.parent:
        nearest = nearest.parent
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(
            f"Cannot write '{destination}': '{nearest}' is no writable folder. Choose another path."
        )
