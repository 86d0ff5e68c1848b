"""Whatever a user passes as data, as a list of trajectories."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from atmosindy.cf import marks
from atmosindy.cf.hints import Hints, recall_reading
from atmosindy.grids.trajectory import Trajectory, split_trajectories
from atmosindy.io.data_frames import from_data_frame
from atmosindy.io.dialects import as_cf
from atmosindy.io.opening import open_fields
from atmosindy.runtime.atomic import PathLike
from atmosindy.runtime.errors import InputError, setting
from atmosindy.runtime.progress import logger
from atmosindy.settings.fit import NUMERIC_TIME, SPHERE, TABLE_OF_TIMES, UNLABELLED_FILE, FileHints, Region

Fields: TypeAlias = (
    xr.Dataset
    | xr.DataArray
    | pd.DataFrame
    | pd.Series
    | Sequence[xr.Dataset | pd.DataFrame]
    | PathLike
    | Sequence[PathLike]
)
# A record of this size takes long enough to read that its size is said first.
LARGE_BYTES = 10**9


@dataclass(frozen=True)
class Loaded:
    """The trajectories of a fit, with the hints by which they were read and a record of their files."""

    trajectories: list[Trajectory]
    hints: Hints
    inputs: list[dict[str, Any]]


def load(
    fields: Fields, region: Region, given: FileHints | None = None, wanted: Sequence[str] = ()
) -> Loaded:
    """Open the data, and split them into trajectories.

    Args:
        fields: A list of datasets is a list of separate runs. A list of paths is one record.
        region: The levels, times and box to keep.
        given: What the user says about the data.
        wanted: The names that will be read. Where the fields lie on several grids, these decide.
    """
    given = given or FileHints()
    items: Any = fields
    if isinstance(fields, xr.Dataset | xr.DataArray | pd.DataFrame | pd.Series | str | os.PathLike):
        items = [fields]
    runs = []
    for item in items:
        if isinstance(item, pd.DataFrame | pd.Series):
            item = from_data_frame(item)
        runs.append(item.to_dataset(name=item.name or "u") if isinstance(item, xr.DataArray) else item)
    if all(isinstance(item, str | os.PathLike) for item in runs):
        runs = [open_fields(runs, **vars(FileHints.picked(vars(given))))]
    if not all(isinstance(item, xr.Dataset) for item in runs):
        raise InputError(
            "Pass an xarray Dataset, a pandas DataFrame, a list of them for separate runs, or file paths."
        )
    trajectories = []
    inputs = []
    for dataset in runs:
        hints, sources = recall_reading(dataset)
        hints = hints.updated(given)
        trajectories += split_trajectories(as_cf(dataset, hints), hints, region, wanted)
        inputs += sources
    first = trajectories[0].grid
    for grid in (trajectory.grid for trajectory in trajectories):
        if (grid.roles, grid.geometry, grid.time.unit) != (first.roles, first.geometry, first.time.unit):
            raise InputError("The runs differ in their axes or geometry. Fit each kind by itself.")
    return Loaded(trajectories, hints, inputs)


def announce_size(trajectories: Sequence[Trajectory], variables: Sequence[str]) -> None:
    """Say how much a fit will read, before it does, if the data are remote or large.

    Args:
        trajectories: The data.
        variables: The names in the dataset of the fields that will be read.
    """
    address = marks.ADDRESS.of(trajectories[0].dataset)
    total = sum(trajectory.chunk_bytes(variables) for trajectory in trajectories)
    if not address and total < LARGE_BYTES:
        return
    size = f"{total / 1e6:,.1f} MB"
    advice = ""
    if total >= LARGE_BYTES:
        size = f"{total / 1e9:,.1f} GB"
        advice = f" {setting('time')}, {setting('frames')} and {setting('box')} choose less."
    source = address or "the files"
    logger.warning("Reading %s (%s bytes before compression) from %s.%s", size, f"{total:,}", source, advice)


def kinds_of_data(trajectory: Trajectory) -> set[str]:
    """Return those needs of the options on reading that a `trajectory` meets."""
    is_numeric = trajectory.dataset[trajectory.grid.time.name].dtype.kind in "fiu"
    file_format = marks.FORMAT.of(trajectory.dataset)
    met = {
        SPHERE: bool(trajectory.grid.geometry.angles),
        NUMERIC_TIME: is_numeric,
        TABLE_OF_TIMES: file_format == "table" and not is_numeric,
        UNLABELLED_FILE: bool(file_format),
    }
    return {need for need, is_met in met.items() if is_met}
