"""Our own NetCDF files. Naming an engine would make xarray import every plug-in, Dedalus among them."""

from __future__ import annotations

import json
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr
from xarray.backends import NetCDF4BackendEntrypoint, NetCDF4DataStore
from xarray.backends.common import ArrayWriter

from atmosindy.runtime.atomic import PathLike, atomic_path
from atmosindy.runtime.errors import InputError
from atmosindy.runtime.outputs import OutputKind

# The global attribute by which a file is known to be ours. Its value is the kind of output.
_MARK = "atmosindy_output"


def _global_attributes(path: Path) -> dict[str, Any]:
    with NetCDF4DataStore.open(path) as store:
        return dict(store.get_attrs())


def _is_marked(kind: str, path: Path) -> bool:
    return _global_attributes(path).get(_MARK) == kind


def _is_forecast_file(path: Path) -> bool:
    """Forecasts of every release carry their scores, so they need no mark."""
    attributes = _global_attributes(path)
    scores = json.loads(str(attributes.get("skill", "{}")))
    return _MARK not in attributes and isinstance(scores, dict) and {"fields", "leads"} <= scores.keys()


DATASET_FILE = OutputKind("a dataset that atmosindy wrote", partial(_is_marked, "dataset"))
BUDGET_FILE = OutputKind("a budget", partial(_is_marked, "budget"))
COARSE_FILE = OutputKind("a record that atmosindy coarsened", partial(_is_marked, "coarse"))
FORECAST_FILE = OutputKind("a forecast", _is_forecast_file)
_MARKS = {DATASET_FILE: "dataset", BUDGET_FILE: "budget", COARSE_FILE: "coarse"}


def write_netcdf(
    path: PathLike, dataset: xr.Dataset, overwrite: bool = False, kind: OutputKind = DATASET_FILE
) -> None:
    """Write a NetCDF-4 file, whole or not at all.

    Args:
        path: The file to write.
        dataset: Its content.
        overwrite: Whether to replace a file that is not our own output of the same kind.
        kind: One of the kinds of this module.
    """
    kind.require_replaceable(path, overwrite)
    if kind in _MARKS:
        dataset = dataset.assign_attrs({_MARK: _MARKS[kind]})
    # No one else knows the scratch file. To choose a lock for it, xarray would import Dask's cluster.
    try:
        with atomic_path(path) as scratch, NetCDF4DataStore.open(scratch, mode="w", lock=False) as store:
            writer = ArrayWriter()  # Variables in Dask's chunks are computed and written one at a time.
            dataset.dump_to_store(store, writer=writer)
            writer.sync(chunkmanager_store_kwargs={"scheduler": "synchronous"})
    except RuntimeError as error:  # This is all that the library says of a full disk.
        if not str(error).startswith("NetCDF: HDF error"):
            raise
        raise InputError(
            f"Cannot write '{path}' ({error}). Is the disk full? Nothing was replaced."
        ) from None


def without_mark(dataset: xr.Dataset) -> xr.Dataset:
    """Take our mark off a dataset that was just opened, so that a user's copy will not pass for ours."""
    dataset.attrs.pop(_MARK, None)
    return dataset


def open_netcdf(path: PathLike, dates: bool = True) -> xr.Dataset:
    """Open a NetCDF file lazily. Durations stay plain numbers.

    Args:
        path: The file to open.
        dates: Whether to decode times as dates.
    """
    dataset = xr.open_dataset(
        path, engine=NetCDF4BackendEntrypoint, decode_times=dates, decode_timedelta=False
    )
    return without_mark(dataset)
