"""Paths to one lazy dataset that remembers where it came from."""

from __future__ import annotations

import glob
import hashlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr

from atmosindy.fields.formats import open_file
from atmosindy.fields.hints import Hints, remember_reading
from atmosindy.fields.merging import merge_parts
from atmosindy.runtime.atomic import PathLike
from atmosindy.runtime.errors import InputError
from atmosindy.settings.fit import FileHints
from atmosindy.settings.options import takes

LARGEST_HASHED_BYTES = 64 * 2**20


@takes(FileHints)
def open_fields(paths: PathLike | Iterable[PathLike] | xr.Dataset, **options: Any) -> xr.Dataset:
    """Open files as one dataset, under their own names. Nothing large is read.

    Args:
        paths: NetCDF, Zarr, GRIB or zip files, or patterns, that together hold one record.
        **options
    """
    hints = Hints().updated(FileHints.of(options))
    if isinstance(paths, xr.Dataset):
        return remember_reading(paths, hints, [])
    files = expand_paths(paths)
    dataset = merge_parts([part for file in files for part in open_file(file)], hints)
    hints.check(dataset)
    return remember_reading(dataset, hints, [_fingerprint(file) for file in files])


def expand_paths(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """Expand patterns, but never reinterpret the name of a file that exists."""
    files: dict[Path, Path] = {}
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        text = os.path.expanduser(path)
        for match in [text] if os.path.exists(text) else sorted(glob.glob(text)) or [text]:
            files.setdefault(Path(match).resolve(), Path(match))
    if not files:
        raise InputError("No files were given. Name at least one.")
    return list(files.values())


def _fingerprint(path: Path) -> dict[str, Any]:
    if path.is_dir():
        return {"path": str(path)}
    entry: dict[str, Any] = {"path": str(path), "bytes": path.stat().st_size}
    if entry["bytes"] <= LARGEST_HASHED_BYTES:
        with path.open("rb") as file:
            entry["sha256"] = hashlib.file_digest(file, "sha256").hexdigest()
    return entry
