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
from atmosindy.io.loading import Loaded
from atmosindy.settings.fit import Computing, FitSettings
from atmosindy.terms.syntax import Name, parse, walk
from atmosindy.weak.windows import Layout


def finite(value: float) -> float | None:
    """JSON has no NaN."""
    return float(value) if math.isfinite(value) else None


def versions() -> dict[str, str]:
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
    trajectory = loaded.trajectories[0]
    grid, readings = trajectory.grid, trajectory.readings
    named = [node.name for term in terms for node in walk(parse(term)) if isinstance(node, Name)]
    fields = {name: readings[name] for name in named if name in readings}
    spelled = {reading.variable for reading in fields.values()}
    fields |= {variable: readings[variable] for variable in variables if variable not in spelled}
    axes = [
        {"name": axis.name, "role": axis.role, "size": len(axis), "step": axis.step, "unit": axis.unit}
        for axis in grid.axes
    ]
    levels = (
        (grid.levels.values[grid.fitted] / (100 if grid.levels.role == "p" else 1)).tolist()
        if grid.levels
        else []
    )
    first, last = trajectory.coordinate(grid.time, np.array([0, len(grid.time) - 1])).values
    return DataRecord(
        inputs=loaded.inputs,
        title=str(trajectory.dataset.attrs.get("title", "")),
        trajectories=len(loaded.trajectories),
        geometry=grid.geometry.name,
        sphere=vars(grid.geometry) or None,
        axes=axes,
        times=[str(first), str(last)],
        **({"levels": levels} if grid.stacked else {}),
        fields={
            name: {"variable": r.variable, "unit": r.unit, "factor": r.factor} for name, r in fields.items()
        },
    )
