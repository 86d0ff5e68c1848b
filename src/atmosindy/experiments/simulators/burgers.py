"""An exact solution of Burgers' equation, u_t = −½ (u²)_x + ν u_xx: small data with a known answer."""

from __future__ import annotations

import numpy as np
import xarray as xr

from atmosindy.runtime.atomic import PathLike
from atmosindy.runtime.netcdf import write_netcdf


def burgers_waves(
    size: int = 256, frames: int = 200, interval: float = 0.02, viscosity: float = 0.1
) -> xr.Dataset:
    """Compute periodic waves that steepen and decay while they drift at unit speed.

    By the Cole–Hopf transform, u = 1 − 2ν φ_x / φ, where φ diffuses in the drifting frame.

    Args:
        size: The number of grid points on the circle of length 2π.
        frames: The number of times.
        interval: The time between frames.
        viscosity: ν.
    """
    x = 2 * np.pi * np.arange(size) / size
    time = interval * np.arange(frames)
    k = np.fft.rfftfreq(size, 1 / size)

    # The start is u = 1 − potential_x, which is made of three waves.
    potential = 0.6 * (np.cos(x) + 0.3 * np.sin(2 * x) + 0.25 * np.cos(3 * x + 1))
    initial_phi = np.exp(potential / (2 * viscosity))
    decay_and_drift = np.exp(-np.outer(time, viscosity * k**2 + 1j * k))
    spectrum = np.fft.rfft(initial_phi) * decay_and_drift
    phi = np.fft.irfft(spectrum, size)
    phi_x = np.fft.irfft(1j * k * spectrum, size)
    u = 1 - 2 * viscosity * phi_x / phi
    return xr.Dataset(
        {"u": (("time", "x"), u)},
        coords={"time": time, "x": x},
        attrs={"title": "Burgers waves (exact solution)"},
    )


def simulate_burgers(path: PathLike, *, size: int, frames: int, interval: float) -> None:
    """Write the waves of `burgers_waves` to a file.

    Args:
        path: The NetCDF file to write.
        size: The number of grid points.
        frames: The number of times.
        interval: The time between frames.
    """
    write_netcdf(path, burgers_waves(size, frames, interval))
