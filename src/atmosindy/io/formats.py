"""Open one file lazily, telling its format from its content rather than its name."""

from __future__ import annotations

import contextlib
import re
import shutil
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import NetCDF4BackendEntrypoint, ZarrBackendEntrypoint

from atmosindy.cf.dates import with_dates
from atmosindy.cf.decoding import decode
from atmosindy.cf.hints import Hints
from atmosindy.io import tecplot
from atmosindy.io.arrays import label_arrays, read_array_file, read_hdf5, read_npz
from atmosindy.io.grib import open_grib
from atmosindy.io.hdf5_layouts import open_known_layout
from atmosindy.io.spreadsheets import is_workbook
from atmosindy.io.tables import open_table, open_workbook
from atmosindy.runtime.atomic import scratch_folder
from atmosindy.runtime.errors import InputError
from atmosindy.runtime.netcdf import without_mark

_ZARR_MARKERS = ("zarr.json", ".zgroup")
# HDF5's signature of 8 bytes may follow a header, such as MATLAB's, of up to 2,048.
_SIGNATURE_BYTES = 2048 + 8
_UNDECODED: dict[str, Any] = {"mask_and_scale": False, "decode_times": False, "decode_timedelta": False}


def open_file(path: Path, hints: Hints, label: str | None = None) -> list[xr.Dataset]:
    """The datasets in one file or Zarr store. `label` is a zip member's name."""
    shown = label or str(path)
    if not path.exists():
        raise InputError(f"There is no file '{shown}'. Check the path.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _open_by_content(path, shown, hints, nested=label is not None)
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"Cannot read '{shown}': permission denied. Check its owner and mode.") from None
    except Exception as error:  # Each reader fails on a damaged file in its own way.
        reason = getattr(error, "strerror", None) or str(error).partition("\n")[0] or type(error).__name__
        raise InputError(f"'{shown}' is truncated or corrupt ({reason}). Fetch or write it again.") from None


def _open_by_content(path: Path, shown: str, hints: Hints, nested: bool) -> list[xr.Dataset]:
    if path.is_dir():
        if not _is_zarr(path):
            raise InputError(
                f"'{shown}' is a folder but no Zarr store. Name its files, as in '{shown}/*.nc'."
            )
        return [open_with(ZarrBackendEntrypoint, path)]
    with path.open("rb") as file:
        head = file.read(_SIGNATURE_BYTES)
    if not head:
        raise InputError(f"'{shown}' is empty. Fetch or write it again.")
    if head.startswith(b"PK") and not nested:
        if is_workbook(path):
            return [open_workbook(path, shown, hints)]
        arrays = read_npz(path, shown)
        if arrays:
            return [label_arrays(arrays, shown, hints)]
        return _open_zip(path, hints)
    if re.match(rb"MATLAB|\x93NUMPY|\x80[\x02-\x05]", head):
        return [label_arrays(read_array_file(path, head, shown), shown, hints)]
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"'{shown}' is in the old format of Office. Save it as .xlsx or CSV.")
    if head.startswith(b"CDF"):
        _check_classic_length(path, version=head[3])
        return [open_with(NetCDF4BackendEntrypoint, path)]
    if b"\x89HDF" in head:
        return [_open_hdf5(path, shown, hints)]
    if re.search(rb"(?s)^GRIB|GRIB...[\x01\x02]", head):
        return open_grib(path, shown, scratch_folder())
    if tecplot.SIGNATURE.match(head):
        return [tecplot.open_tecplot(path, shown)]
    if (table := open_table(path, shown, hints)) is not None:
        return [table]
    raise InputError(
        f"'{shown}' is not NetCDF, Zarr, GRIB, HDF5, MATLAB, .npz, a table of numbers or a zip of them. "
        "Convert it, or fetch it again."
    )


def _open_hdf5(path: Path, shown: str, hints: Hints) -> xr.Dataset:
    """NetCDF-4 is HDF5 whose axes have names."""
    with contextlib.suppress(OSError):
        if (known := open_known_layout(path)) is not None:
            return decode(known)
    with contextlib.suppress(OSError):
        dataset = open_with(NetCDF4BackendEntrypoint, path)
        if dataset.data_vars and not any(str(name).startswith("phony_dim") for name in dataset.dims):
            return dataset
        dataset.close()
    return label_arrays(read_hdf5(path), shown, hints)


def _is_zarr(folder: Path) -> bool:
    return any((folder / marker).exists() for marker in _ZARR_MARKERS)


def open_with(backend: Any, source: Any, **options: Any) -> xr.Dataset:
    """Open and decode a file or store lazily, with one of xarray's backend classes."""
    # Naming the backend class keeps xarray from importing every plug-in, Dedalus and its MPI among them.
    raw = xr.open_dataset(source, engine=backend, cache=False, **_UNDECODED, **options)
    dataset = with_dates(decode(without_mark(raw), default_fills=True))
    dataset.set_close(raw.close)
    return dataset


def _check_classic_length(path: Path, version: int) -> None:
    """The NetCDF library reads zeros past the end of a cut NetCDF 3 file, so look for the cut first."""
    if version in (1, 2):
        from scipy.io import netcdf_file

        try:
            netcdf_file(path, mmap=True).close()
        except (ValueError, TypeError, IndexError):
            raise EOFError("it is shorter than its header says") from None
        return
    with xr.open_dataset(path, engine=NetCDF4BackendEntrypoint, **_UNDECODED) as raw:
        if np.sum([variable.nbytes for variable in raw.variables.values()]) > path.stat().st_size:
            raise EOFError("it is shorter than its header says")


def _open_zip(path: Path, hints: Hints) -> list[xr.Dataset]:
    folder = scratch_folder()
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > shutil.disk_usage(folder).free:
            raise InputError(f"'{path}' is too large to unpack in {folder.parent}. Point TMPDIR elsewhere.")
        archive.extractall(folder)
    stores = [entry for entry in (folder, *sorted(folder.iterdir())) if entry.is_dir() and _is_zarr(entry)]
    if folder in stores:
        members = [folder]
    else:
        members = stores or sorted(filter(_is_data, folder.rglob("*")))
    if not members:
        raise InputError(f"The zip '{path}' holds no NetCDF, Zarr or GRIB data. Fetch it again.")
    parts = []
    for member in members:
        parts += open_file(member, hints, f"{path}:{member.relative_to(folder)}")
    return parts


def _is_data(path: Path) -> bool:
    """Leave out the notes and pictures that archives carry beside their data."""
    if not path.is_file() or path.name.startswith("."):
        return False
    with path.open("rb") as file:
        signed = file.read(4).startswith((b"CDF", b"\x89HDF", b"GRIB", b"MATL"))
    return signed or path.suffix.lower().startswith((".nc", ".grib", ".grb"))
