"""Paths to one lazy dataset that remembers where it came from."""

from __future__ import annotations

import glob
import os
import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr

from atmosindy.cf.hints import Hints, remember_reading
from atmosindy.grids.model_levels import on_pressure_levels
from atmosindy.io.dialects import as_cf, ready_to_join
from atmosindy.io.formats import open_file
from atmosindy.io.merging import merge_parts
from atmosindy.io.packaged import sha256
from atmosindy.io.times import with_frame_times, with_time_axis
from atmosindy.runtime.atomic import PathLike
from atmosindy.runtime.errors import InputError
from atmosindy.settings.fit import FileHints
from atmosindy.settings.kinds import is_address
from atmosindy.settings.options import takes

# Hashing a larger file would take a noticeable share of the fit's time.
LARGEST_HASHED_BYTES = 64 * 2**20


@takes(FileHints)
def open_fields(paths: PathLike | Iterable[PathLike] | xr.Dataset, **options: Any) -> xr.Dataset:
    """Open files as one dataset, under their own names. Nothing large is read.

    Args:
        paths: Files, patterns or addresses of Zarr stores, that together hold one record.
        **options
    """
    hints = Hints().updated(FileHints.of(options))
    if isinstance(paths, xr.Dataset):
        return remember_reading(on_pressure_levels(as_cf(paths, hints), hints), hints, [])
    listed = _as_list(paths)
    addresses = [str(path) for path in listed if is_address(path)]
    files = expand_paths(listed)
    parts = [_open_address(address) for address in addresses]
    names = [without_secrets(address) for address in addresses]
    for file in files:
        opened = open_file(file, hints)
        parts += opened
        names += [file.name] * len(opened)
    parts = with_frame_times([ready_to_join(with_time_axis(part)) for part in parts], names, hints)
    dataset = as_cf(merge_parts(parts, hints), hints)
    hints.check(dataset)
    inputs = [{"path": without_secrets(address)} for address in addresses]
    inputs += [_fingerprint(file) for file in files]
    return remember_reading(on_pressure_levels(dataset, hints), hints, inputs)


def _as_list(paths: PathLike | Iterable[PathLike]) -> list[PathLike]:
    if isinstance(paths, str | os.PathLike):
        return [paths]
    return list(paths)


def without_secrets(address: str) -> str:
    """An address without its password and its query, which may hold a token."""
    if not is_address(address):
        return address
    return re.sub(r"//[^/]*@", "//", address).partition("?")[0]


def _open_address(address: str) -> xr.Dataset:
    try:
        from atmosindy.io.cloud import open_store
    except ImportError:
        raise InputError("An address needs the cloud extra: pip install fsspec aiohttp") from None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return open_store(address, without_secrets(address))


def expand_paths(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """The local files. Patterns expand, but never reinterpret the name of a file that exists."""
    listed = _as_list(paths)
    if not listed:
        raise InputError("No files were given. Name at least one.")
    files: dict[Path, Path] = {}
    for path in listed:
        if is_address(path):
            continue
        text = os.path.expanduser(path)
        matches = [] if os.path.exists(text) else sorted(glob.glob(text))
        for match in matches or [text]:
            files.setdefault(Path(match).resolve(), Path(match))
    return list(files.values())


def _fingerprint(path: Path) -> dict[str, Any]:
    if path.is_dir():
        return {"path": str(path)}
    entry: dict[str, Any] = {"path": str(path), "bytes": path.stat().st_size}
    if entry["bytes"] <= LARGEST_HASHED_BYTES:
        entry["sha256"] = sha256(path)
    return entry
