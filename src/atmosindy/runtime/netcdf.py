"""Our own NetCDF files. Naming an engine would make xarray import every plug-in, Dedalus among them."""

from __future__ import annotations

import xarray as xr
from xarray.backends import NetCDF4BackendEntrypoint, NetCDF4DataStore

from atmosindy.runtime.atomic import PathLike, atomic_path


def write_netcdf(path: PathLike, dataset: xr.Dataset) -> None:
    """Write a NetCDF-4 file, whole or not at all.

    Args:
        path: The file to write.
        dataset: Its content.
    """
    with atomic_path(path) as scratch, NetCDF4DataStore.open(scratch, mode="w") as store:
        dataset.dump_to_store(store)


def open_netcdf(path: PathLike, dates: bool = True) -> xr.Dataset:
    """Open a NetCDF file lazily. Durations stay plain numbers.

    Args:
        path: The file to open.
        dates: Whether to decode times as dates.
    """
    return xr.open_dataset(path, engine=NetCDF4BackendEntrypoint, decode_times=dates, decode_timedelta=False)
