"""Write a simulation to NetCDF one frame at a time."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import netCDF4
import numpy as np

from atmosindy.runtime.atomic import PathLike, atomic_path
from atmosindy.runtime.errors import InputError
from atmosindy.runtime.progress import track

Frame = Mapping[str, np.ndarray]


def record(
    path: PathLike,
    frames: Iterable[Frame],
    axes: Mapping[str, np.ndarray],
    units: Mapping[str, str],
    attributes: Mapping[str, Any],
    described: Mapping[str, Mapping[str, str]] | None = None,
) -> None:
    """Store `frames` on `axes`, whose first entry is time. Names absent from `units` get "1".

    A surface field lacks the second axis. `described` holds further attributes of the axes.
    """
    count = len(next(iter(axes.values())))
    with atomic_path(path) as scratch, netCDF4.Dataset(scratch, "w") as file:
        file.setncatts(dict(attributes))
        for name, values in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
            file[name].setncatts({"units": units.get(name, "1"), **(described or {}).get(name, {})})
        for index, frame in enumerate(track(frames, count, attributes["title"])):
            for name, values in frame.items():
                if not np.isfinite(values).all():
                    raise InputError(f"The simulation blew up at frame {index}. Shorten its time step.")
                if index == 0:
                    time, *space = axes
                    dimensions = (time, *space[len(space) - values.ndim :])
                    variable = file.createVariable(name, values.dtype, dimensions, fill_value=False)
                    variable.units = units.get(name, "1")
                file[name][index] = values


def steps_between_frames(interval: float, time_step: float) -> int:
    steps = round(interval / time_step)
    if steps < 1 or not np.isclose(steps * time_step, interval, rtol=1e-6):
        raise InputError(
            f"The frame interval {interval:g} must be a multiple of the time step {time_step:g}."
        )
    return steps
