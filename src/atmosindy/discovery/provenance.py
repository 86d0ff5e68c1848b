"""What an equation file records so that its fit can be repeated."""

from __future__ import annotations

import math
import platform
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from atmosindy import __version__
from atmosindy.equation.parts import DataRecord, StoredSettings, plain
from atmosindy.grids.geometry import Sphere
from atmosindy.grids.grid import PASCALS_PER_HECTOPASCAL
from atmosindy.io.loading import Loaded
from atmosindy.settings.fit import Computing, FitSettings
from atmosindy.terms.syntax import Name, parse, walk
from atmosindy.weak.windows import Layout


def finite(value: float) -> float | None:
    """JSON has no NaN."""
    return float(value) if math.isfinite(value) else None


def versions() -> dict[str, str]:
    """The versions of the software that the numbers depend on."""
    return {
        "atmosindy": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "xarray": xr.__version__,
    }


def stored_settings(lhs: str | None, settings: FitSettings, layout: Layout, **chosen: Any) -> StoredSettings:
    """The arguments that repeat the fit, with what was `chosen` in place of what was left open."""
    given = {name: value for name, value in vars(settings).items() if name not in Computing.options()}
    windows = {
        "support": {windows.axis.name: windows.radius for windows in layout},
        "degree": {windows.axis.name: windows.degree for windows in layout},
        "stride": {windows.axis.name: windows.stride for windows in layout},
    }
    return StoredSettings(**plain({"lhs": lhs, **given, **windows, **chosen}))


def describe_data(loaded: Loaded, terms: Sequence[str], variables: Sequence[str]) -> DataRecord:
    """Record where the data came from, their grid, and how each field was read.

    Args:
        loaded: The data.
        terms: The left-hand side and the candidates, whose names for the fields are recorded.
        variables: The variables that those terms read.
    """
    trajectory = loaded.trajectories[0]
    grid = trajectory.grid
    geometry = grid.geometry
    readings = trajectory.readings
    names = [node.name for term in terms for node in walk(parse(term)) if isinstance(node, Name)]
    used = {name: readings[name] for name in names if name in readings}
    named_variables = {reading.variable for reading in used.values()}
    used |= {variable: readings[variable] for variable in variables if variable not in named_variables}
    fields = {}
    for name, reading in used.items():
        fields[name] = {"variable": reading.variable, "unit": reading.unit, "factor": reading.factor}

    axes = [
        {"name": axis.name, "role": axis.role, "size": len(axis), "step": axis.step, "unit": axis.unit}
        for axis in grid.axes
    ]
    vertical = {}
    if grid.stacked and grid.levels:
        levels = grid.levels.values[grid.fitted]
        if grid.levels.role == "p":
            levels = levels / PASCALS_PER_HECTOPASCAL
        vertical["levels"] = levels.tolist()
    first, last = trajectory.coordinate(grid.time, np.array([0, len(grid.time) - 1])).values
    return DataRecord(
        inputs=loaded.inputs,
        title=str(trajectory.dataset.attrs.get("title", "")),
        trajectories=len(loaded.trajectories),
        geometry=grid.geometry.name,
        sphere={"radius": geometry.radius, "rotation": geometry.rotation}
        if isinstance(geometry, Sphere)
        else None,
        axes=axes,
        times=[str(first), str(last)],
        **vertical,
        fields=fields,
    )
