"""Write a simulation to NetCDF one frame at a time."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import netCDF4
import numpy as np

from atmosindy.runtime.atomic import PathLike, atomic_path
from atmosindy.runtime.errors import InputError
from atmosindy.runtime.progress import track

# The fields at one time, by name.
Frame = Mapping[str, np.ndarray]


def record(
    path: PathLike,
    frames: Iterable[Frame],
    axes: Mapping[str, np.ndarray],
    units: Mapping[str, str],
    attributes: Mapping[str, Any],
    axis_attributes: Mapping[str, Mapping[str, str]] | None = None,
) -> None:
    """Write frames to a file as they are computed, so that only one is in memory at a time.

    Args:
        path: The NetCDF file to write. It appears only once it is complete.
        frames: The fields at each time. A surface field lacks the first axis after time.
        axes: The coordinates along each axis, time first.
        units: The units of fields and axes, by name. Those that are absent get "1".
        attributes: The file's global attributes. Its `title` also labels the progress bar.
        axis_attributes: Further attributes of the axes, by name.

    Raises:
        InputError: If a frame holds a value that is not finite.
    """
    time_axis, *space_axes = axes
    frame_count = len(axes[time_axis])
    if axis_attributes is None:
        axis_attributes = {}
    with atomic_path(path) as scratch, netCDF4.Dataset(scratch, "w") as file:
        file.setncatts(dict(attributes))
        for name, values in axes.items():
            file.createDimension(name, len(values))
            coordinate = file.createVariable(name, "f8", (name,))
            coordinate[:] = values
            coordinate.setncatts({"units": units.get(name, "1"), **axis_attributes.get(name, {})})
        for index, frame in enumerate(track(frames, frame_count, attributes["title"])):
            for name, values in frame.items():
                if not np.isfinite(values).all():
                    raise InputError(f"The simulation blew up at frame {index}. Shorten its time step.")
                if index == 0:
                    absent_axes = len(space_axes) - values.ndim
                    dimensions = (time_axis, *space_axes[absent_axes:])
                    variable = file.createVariable(name, values.dtype, dimensions, fill_value=False)
                    variable.units = units.get(name, "1")
                file[name][index] = values


def steps_between_frames(interval: float, time_step: float) -> int:
    """Count the time steps from one frame to the next.

    Args:
        interval: The time between frames.
        time_step: The solver's time step, in the same units.

    Raises:
        InputError: If the interval is not a whole number of steps.
    """
    steps = round(interval / time_step)
    if steps < 1 or not np.isclose(steps * time_step, interval, rtol=1e-6):
        raise InputError(
            f"The frame interval {interval:g} must be a multiple of the time step {time_step:g}."
        )
    return steps
