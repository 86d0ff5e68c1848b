"""b, G w and their difference, window by window."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from atmosindy.grids.trajectory import plain_variable
from atmosindy.weak.form import WeakForm
from atmosindy.weak.layers import Layers
from atmosindy.weak.system import System


def residual_table(
    system: System, forms: Sequence[WeakForm], layers: Layers, lhs: np.ndarray, fitted: np.ndarray
) -> xr.Dataset:
    """`lhs`, `fitted` and `residual` in each window, labelled by its centre. A long record keeps a sample.

    Args:
        system: The system whose kept rows these are.
        forms: The weak form on each trajectory, which knows where the windows lie.
        layers: The test functions across levels.
        lhs: b in each kept row.
        fitted: G w in each.
    """
    trajectory, window_numbers, layer = system.places_of_kept_rows()

    coordinates = {"trajectory": plain_variable("window", trajectory)}
    for axis, numbers in enumerate(window_numbers):
        centres = []
        for form in forms:
            windows = form.layout[axis]
            centres.append(form.trajectory.coordinate(windows.axis, windows.centres))
        first_of_trajectory = np.cumsum([0, *map(len, centres)])
        all_centres = np.concatenate([labels.values for labels in centres])
        values = all_centres[first_of_trajectory[trajectory] + numbers]
        attributes = {key: value for key, value in centres[0].attrs.items() if key == "units"}
        coordinates[forms[0].layout[axis].axis.name] = plain_variable("window", values, attributes)

    grid = forms[0].grid
    if grid.stacked and grid.levels:
        unit = grid.levels.unit or "1"
        if layers.in_pressure:
            unit = "hPa"
        coordinates[grid.levels.name] = plain_variable("window", layers.labels[layer], {"units": unit})

    columns = {"lhs": lhs, "fitted": fitted, "residual": lhs - fitted}
    return xr.Dataset(
        {name: plain_variable("window", values) for name, values in columns.items()}, coordinates
    )
