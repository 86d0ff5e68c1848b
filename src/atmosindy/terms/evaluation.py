"""`evaluate`: the values of a term at every point of the data."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from atmosindy.grids.trajectory import Trajectory
from atmosindy.io.loading import Fields, load
from atmosindy.runtime.progress import logger
from atmosindy.settings.fit import DataSettings
from atmosindy.settings.options import takes
from atmosindy.terms.frames import values_on_frames
from atmosindy.terms.syntax import names_in
from atmosindy.terms.units import coefficient_unit
from atmosindy.terms.vocabulary import Vocabulary


@takes(DataSettings)
def evaluate(fields: Fields, term: str, **options: Any) -> xr.DataArray:
    """Compute the values of a term at every point, with derivatives by centred differences.

    Along evenly spaced periodic axes of a plane, they are spectral.

    Args:
        fields: A dataset, a list of datasets, or paths. Members and runs stack along "trajectory".
        term: Such as "pv" or "advect(T)".
        **options
    """
    settings = DataSettings.of(options)
    trajectories = load(fields, settings, settings, names_in(term)).trajectories
    arrays = [_labelled_values(trajectory, term) for trajectory in trajectories]
    if len(arrays) == 1:
        return arrays[0]
    return xr.concat(arrays, "trajectory", join="outer")


def _labelled_values(trajectory: Trajectory, term: str) -> xr.DataArray:
    """Evaluate a term on one whole trajectory, and attach its coordinates and unit."""
    grid = trajectory.grid
    vocabulary = Vocabulary(trajectory)
    coordinates = {axis.name: trajectory.coordinate(axis, np.arange(len(axis))) for axis in grid.axes}
    expression = vocabulary.expand(term)
    for finding in vocabulary.findings:
        logger.warning(finding)
    frames = np.arange(len(grid.time))
    by_level = [values_on_frames(trajectory, expression, frames, level) for level in grid.fitted]
    if grid.stacked:
        values = np.stack(by_level)
        if grid.levels:
            levels = trajectory.coordinate(grid.levels, np.array(grid.fitted))
            coordinates = {grid.levels.name: levels, **coordinates}
    else:
        values = by_level[0]
    unit = coefficient_unit(term, "1", vocabulary)  # In term = c × 1, c has the term's unit.
    attributes = {"units": unit} if unit else {}
    return xr.DataArray(values, coords=coordinates, dims=list(coordinates), name=term, attrs=attributes)
