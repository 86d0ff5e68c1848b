"""Five days on 16 layers, by our command and by Dinosaur: python -m benchmarks.five_days DATA."""

from __future__ import annotations

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from atmosindy.runtime.netcdf import write_netcdf
from benchmarks.measuring import in_new_process

# The pressure levels of the output, in hPa.
LEVELS = ",".join(map(str, range(150, 901, 50)))
_FORECAST = ["--free", "--lead", "5d", "--layers", "16", "--to-pressure", LEVELS, "--overwrite"]
EQUATIONS = Path(__file__).parents[1] / "config/held-suarez.json"
# Truncation → Dinosaur's longitudes, its step in minutes, and the hours of it that are timed.
DINOSAUR = {42: (128, 20, 48), 85: (256, 10, 6)}
# The first stretch compiles the steps, and is not timed.
_STEPPING = """
import sys, timeit, jax
from atmosindy.experiments.simulators.held_suarez import HeldSuarez
size, minutes, hours = map(int, sys.argv[1:])
model = HeldSuarez.of(size, layers=16, time_step=minutes / 60, interval=hours, seed=0)
state = jax.block_until_ready(model.advance(model.start))
print(timeit.timeit(lambda: jax.block_until_ready(model.advance(state)), number=1) * 120 / hours)
"""


def _write_mountain(path: Path) -> None:
    latitudes = np.arange(-89.5, 90)
    longitudes = np.arange(0.0, 360)
    heights = 2000 * np.exp(-((latitudes[:, None] - 35) ** 2 + (longitudes - 90) ** 2) / 15**2)
    ground = xr.DataArray(heights, {"lat": latitudes, "lon": longitudes}, attrs={"units": "m"})
    write_netcdf(path, ground.to_dataset(name="orog"))


def _write_finer(data: str, path: Path) -> None:
    """The record's first frame on a grid of 1°, since its own cannot hold T85."""
    from atmosindy import open_fields

    frame = open_fields(data).isel(time=[0]).load().drop_encoding()
    wrapped = xr.concat([frame, frame.isel(longitude=[0]).assign_coords(longitude=[360.0])], "longitude")
    latitudes = np.arange(-89.5, 90)
    inside = latitudes.clip(float(frame.latitude.min()), float(frame.latitude.max()))
    finer = wrapped.interp(latitude=inside, longitude=np.arange(0.0, 360))
    write_netcdf(path, finer.assign_coords(latitude=latitudes, sigma=frame.sigma))


def main(data: str) -> dict[str, dict[str, float]]:
    """Time our whole command, start-up and output included, and Dinosaur's stepping alone.

    Every step of Dinosaur's costs the same, so a part of the five days is timed and scaled.

    Args:
        data: The Held–Suarez record to start from.
    """
    results = {}
    with tempfile.TemporaryDirectory() as folder:
        mountain = Path(folder, "mountain.nc")
        _write_mountain(mountain)
        starts = {42: Path(data), 85: Path(folder, "finer.nc")}
        _write_finer(data, starts[85])
        for truncation, stepping in DINOSAUR.items():
            command = ["-m", "atmosindy", "forecast", EQUATIONS, starts[truncation], *_FORECAST]
            command += ["--truncation", truncation, "-o", Path(folder, "out.nc")]
            results[f"T{truncation}"] = {
                "flat": _seconds_of_a_whole_run(command),
                "dinosaur": float(in_new_process(["-c", _STEPPING, *stepping]).printed),
                "mountains": _seconds_of_a_whole_run([*command, "--orography", mountain]),
            }
    return results


def _seconds_of_a_whole_run(command: list[object]) -> float:
    run = in_new_process(command)
    if "blew up" in run.printed:
        raise SystemExit(f"The forecast blew up, so its time means nothing: {command}")
    return run.seconds


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
