"""An exact solution of Burgers' equation, u_t = −½ (u²)_x + ν u_xx: small data with a known answer."""

from __future__ import annotations

import numpy as np
import xarray as xr

from atmosindy.runtime.atomic import PathLike
from atmosindy.runtime.netcdf import write_netcdf


def burgers_waves(
    size: int = 256, frames: int = 200, interval: float = 0.02, viscosity: float = 0.1
) -> xr.Dataset:
    """Periodic waves that steepen and decay while they drift at unit speed.

    By the Cole–Hopf transform, u = 1 − 2ν φ_x / φ, where φ diffuses in the drifting frame.
    """
    x, time = 2 * np.pi * np.arange(size) / size, interval * np.arange(frames)
    potential = np.cos(x) + 0.3 * np.sin(2 * x) + 0.25 * np.cos(3 * x + 1)
    k = np.fft.rfftfreq(size, 1 / size)
    spectrum = np.fft.rfft(np.exp(0.6 * potential / (2 * viscosity))) * np.exp(
        -np.outer(time, viscosity * k**2 + 1j * k)
    )
    u = 1 - 2 * viscosity * np.fft.irfft(1j * k * spectrum, size) / np.fft.irfft(spectrum, size)
    return xr.Dataset(
        {"u": (("time", "x"), u)}, {"time": time, "x": x}, {"title": "Burgers waves (exact solution)"}
    )


def simulate_burgers(path: PathLike, *, size: int, frames: int, interval: float) -> None:
    write_netcdf(path, burgers_waves(size, frames, interval))
