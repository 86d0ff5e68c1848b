"""Open one file lazily, telling its format from its content rather than its name."""

from __future__ import annotations

import atexit
import shutil
import tempfile
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import NetCDF4BackendEntrypoint, ZarrBackendEntrypoint

from atmosindy.fields.grib import open_grib
from atmosindy.runtime.errors import InputError

_ZARR_MARKERS = ("zarr.json", ".zgroup")
_SIGNATURE_BYTES = 2048 + 8
_UNDECODED: dict[str, Any] = {"mask_and_scale": False, "decode_times": False, "decode_timedelta": False}
# NetCDF marks cells that were never written with this value and no attribute.
_UNWRITTEN = 9.969209968386869e36


def open_file(path: Path, label: str | None = None) -> list[xr.Dataset]:
    """The datasets in a NetCDF file, Zarr store, GRIB file or zip of them. `label` is a zip member's name."""
    shown = label or str(path)
    if not path.exists():
        raise InputError(f"There is no file '{shown}'. Check the path.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _open_by_content(path, shown, nested=label is not None)
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"Cannot read '{shown}': permission denied. Check its owner and mode.") from None
    except Exception as error:  # Each reader fails on a damaged file in its own way.
        reason = getattr(error, "strerror", None) or str(error).partition("\n")[0] or type(error).__name__
        raise InputError(f"'{shown}' is truncated or corrupt ({reason}). Fetch or write it again.") from None


def _open_by_content(path: Path, shown: str, nested: bool) -> list[xr.Dataset]:
    if path.is_dir():
        if not _is_zarr(path):
            raise InputError(
                f"'{shown}' is a folder but no Zarr store. Name its files, as in '{shown}/*.nc'."
            )
        return [_open_with(ZarrBackendEntrypoint, path)]
    with path.open("rb") as file:
        head = file.read(_SIGNATURE_BYTES)
    if not head:
        raise InputError(f"'{shown}' is empty. Fetch or write it again.")
    if head.startswith(b"PK") and not nested:
        return _open_zip(path)
    if head.startswith(b"CDF"):
        _check_classic_length(path, version=head[3])
    if head.startswith(b"CDF") or b"\x89HDF" in head:
        return [_open_with(NetCDF4BackendEntrypoint, path)]
    if b"GRIB" in head:
        return open_grib(path, shown, _scratch_folder())
    raise InputError(f"'{shown}' is not NetCDF, Zarr, GRIB or a zip of them. Convert it, or fetch it again.")


def _is_zarr(folder: Path) -> bool:
    return any((folder / marker).exists() for marker in _ZARR_MARKERS)


def _open_with(backend: Any, path: Path) -> xr.Dataset:
    # Naming the backend class keeps xarray from importing every plug-in, Dedalus and its MPI among them.
    raw = xr.open_dataset(path, engine=backend, cache=False, **_UNDECODED)
    for variable in raw.data_vars.values():
        if variable.dtype.kind == "f" and variable.dtype.itemsize > 2 and "_FillValue" not in variable.attrs:
            variable.attrs["_FillValue"] = variable.dtype.type(_UNWRITTEN)
    try:
        return xr.decode_cf(raw, decode_timedelta=False)
    except (ValueError, OverflowError):  # such as "months since", which the user can then restate
        return xr.decode_cf(raw, decode_timedelta=False, decode_times=False)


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


def _scratch_folder() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="atmosindy-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)  # The data are read lazily until then.
    return folder


def _open_zip(path: Path) -> list[xr.Dataset]:
    folder = _scratch_folder()
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > shutil.disk_usage(folder).free:
            raise InputError(f"'{path}' is too large to unpack in {folder.parent}. Point TMPDIR elsewhere.")
        archive.extractall(folder)
    stores = [entry for entry in (folder, *sorted(folder.iterdir())) if entry.is_dir() and _is_zarr(entry)]
    members = [folder] if folder in stores else stores or sorted(filter(_is_data, folder.rglob("*")))
    if not members:
        raise InputError(f"The zip '{path}' holds no NetCDF, Zarr or GRIB data. Fetch it again.")
    return [part for member in members for part in open_file(member, f"{path}:{member.relative_to(folder)}")]


def _is_data(path: Path) -> bool:
    """Leave out the notes and pictures that archives carry beside their data."""
    if not path.is_file() or path.name.startswith("."):
        return False
    with path.open("rb") as file:
        signed = file.read(4).startswith((b"CDF", b"\x89HDF", b"GRIB"))
    return signed or path.suffix.lower().startswith((".nc", ".grib", ".grb"))
