"""Large stand-ins for ERA5: smooth random patterns that drift east by one column an hour."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import netCDF4
import numpy as np
from scipy.ndimage import gaussian_filter

from atmosindy.experiments.simulators.recording import record

DRIFT = np.radians(0.5) / 3600  # so every field obeys dt(q) = −DRIFT × dlon(q)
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
    rng = np.random.default_rng(0)
    patterns = {
        name: 200 * gaussian_filter(rng.standard_normal((341, 720), np.float32), 6, mode="wrap")
        for name in names
    }
    frames = (
        {name: np.roll(pattern, hour, axis=1) for name, pattern in patterns.items()} for hour in range(hours)
    )
    axes = {
        "time": np.arange(hours),
        "latitude": np.linspace(-85, 85, 341),
        "longitude": 0.5 * np.arange(720),
    }
    units = {"time": "hours", "latitude": "degrees_north", "longitude": "degrees_east", **_UNITS}
    record(path, frames, axes, units, {"title": "Synthetic drifting pattern"})


LEVELS = (50, 100, 150, 200, 250, 300, 400, 500, 600, 700, 850, 925, 1000)


def write_packed_month(path: Path, frames: int) -> None:
    """WeatherBench's grid and levels, six-hourly, as compressed 16-bit integers in chunks of one time."""
    rng, shape = np.random.default_rng(0), (len(LEVELS), 121, 240)
    sizes = {"u": (10, 10), "v": (0, 10), "omega": (0, 0.1), "Phi": (5e4, 1e3), "T": (250, 5)}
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
        for name, (mean, size) in sizes.items():
            pattern = gaussian_filter(rng.standard_normal(shape), (1, 3, 3), mode="wrap")
            packed = np.round(3000 * pattern / pattern.std()).astype("i2")
            variable = file.createVariable(
                name, "i2", tuple(axes), zlib=True, complevel=1, chunksizes=(1, *shape)
            )
            variable.setncatts(
                {"units": _UNITS[name], "scale_factor": size / 3000, "add_offset": float(mean)}
            )
            variable.set_auto_maskandscale(False)
            for frame in range(frames):
                variable[frame] = np.roll(packed, frame, axis=-1)
