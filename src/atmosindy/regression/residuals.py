"""b, G w and their difference, window by window."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from atmosindy.weak.form import WeakForm
from atmosindy.weak.layers import Layers
from atmosindy.weak.system import System


def residual_table(
    system: System, forms: Sequence[WeakForm], layers: Layers, weights: np.ndarray
) -> xr.Dataset:
    """One entry for each kept window, labelled by its centre. A long record keeps an even sample."""
    left = np.concatenate([rows[-1] for rows in system.kept_rows])
    fitted = np.concatenate([weights @ rows[:-1] for rows in system.kept_rows])
    trajectory, *positions, layer = np.concatenate(system.kept_positions, axis=1)
    coordinates = {"trajectory": xr.Variable("window", trajectory)}
    for axis, windows in enumerate(positions):
        labels = [
            form.trajectory.coordinate(form.layout[axis].axis, form.layout[axis].centres) for form in forms
        ]
        offsets = np.cumsum([0, *map(len, labels)])
        values = np.concatenate([one.values for one in labels])[offsets[trajectory] + windows]
        attributes = {key: value for key, value in labels[0].attrs.items() if key == "units"}
        coordinates[forms[0].layout[axis].axis.name] = xr.Variable("window", values, attributes)
    if forms[0].grid.stacked and (levels := forms[0].grid.levels):
        unit = "hPa" if layers.in_pressure else levels.unit or "1"
        coordinates[levels.name] = xr.Variable("window", layers.labels[layer], {"units": unit})
    columns = {"lhs": left, "fitted": fitted, "residual": left - fitted}
    return xr.Dataset({name: ("window", values) for name, values in columns.items()}, coordinates)
