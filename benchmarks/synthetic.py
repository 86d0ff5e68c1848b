"""Large stand-ins for ERA5: smooth random patterns that drift east by one column an hour."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import netCDF4
import numpy as np
from scipy.ndimage import gaussian_filter

from atmosindy.experiments.simulators.recording import record

# The drifting record has a half-degree grid from 85°S to 85°N.
LATITUDES = np.linspace(-85, 85, 341)
LONGITUDES = 0.5 * np.arange(720)
DRIFT = np.radians(0.5) / 3600  # so every field obeys dt(q) = −DRIFT × dlon(q)
SMOOTHING = 6  # σ of the Gaussian filter that turns white noise into a pattern, in grid points
AMPLITUDE = 200  # The filter leaves a standard deviation of 1 / (2√π σ), which this raises to about 10.

# The packed month has WeatherBench's pressure levels, in hPa.
LEVELS = (50, 100, 150, 200, 250, 300, 400, 500, 600, 700, 850, 925, 1000)
COUNTS_PER_DEVIATION = 3000  # A 16-bit integer then holds ten standard deviations either way.
_MEAN_AND_DEVIATION = {"u": (10, 10), "v": (0, 10), "omega": (0, 0.1), "Phi": (5e4, 1e3), "T": (250, 5)}

_UNITS = {
    "u": "m s-1",
    "v": "m s-1",
    "omega": "Pa s-1",
    "div": "s-1",
    "pv": "K m2 kg-1 s-1",
    "Phi": "m2 s-2",
    "T": "K",
}


def write_drifting_record(path: Path, names: Sequence[str], hours: int) -> None:
    """Write an hourly record on one level, in single precision.

    Args:
        path: The NetCDF file to write.
        names: The fields to write.
        hours: The number of frames.
    """
    rng = np.random.default_rng(0)
    patterns = {}
    for name in names:
        white_noise = rng.standard_normal((len(LATITUDES), len(LONGITUDES)), np.float32)
        patterns[name] = AMPLITUDE * gaussian_filter(white_noise, SMOOTHING, mode="wrap")

    def frame_at(hour: int) -> dict[str, np.ndarray]:
        return {name: np.roll(pattern, hour, axis=1) for name, pattern in patterns.items()}

    frames = map(frame_at, range(hours))
    axes = {"time": np.arange(hours), "latitude": LATITUDES, "longitude": LONGITUDES}
    units = {"time": "hours", "latitude": "degrees_north", "longitude": "degrees_east", **_UNITS}
    record(path, frames, axes, units, {"title": "Synthetic drifting pattern"})


def write_packed_month(path: Path, frames: int) -> None:
    """Write a record on WeatherBench's grid and levels, as compressed 16-bit integers in chunks of one time.

    Args:
        path: The NetCDF file to write.
        frames: The number of frames, six hours apart. The patterns drift by one column in each.
    """
    rng = np.random.default_rng(0)
    shape = (len(LEVELS), 121, 240)
    axes = {
        "time": (6 * np.arange(frames), "hours since 2020-01-01"),
        "level": (np.array(LEVELS), "hPa"),
        "latitude": (np.linspace(-90, 90, 121), "degrees_north"),
        "longitude": (1.5 * np.arange(240), "degrees_east"),
    }
    with netCDF4.Dataset(path, "w") as file:
        for name, (values, unit) in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
            file[name].units = unit
        for name, (mean, deviation) in _MEAN_AND_DEVIATION.items():
            pattern = gaussian_filter(rng.standard_normal(shape), (1, 3, 3), mode="wrap")
            packed = np.round(COUNTS_PER_DEVIATION * pattern / pattern.std()).astype("i2")
            variable = file.createVariable(
                name, "i2", tuple(axes), zlib=True, complevel=1, chunksizes=(1, *shape)
            )
            variable.setncatts(
                {
                    "units": _UNITS[name],
                    "scale_factor": deviation / COUNTS_PER_DEVIATION,
                    "add_offset": float(mean),
                }
            )
            variable.set_auto_maskandscale(False)
            for frame in range(frames):
                variable[frame] = np.roll(packed, frame, axis=-1)
