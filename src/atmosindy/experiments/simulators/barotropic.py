"""Decaying two-dimensional turbulence (McWilliams 1984) in PyQG."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyqg

from atmosindy.experiments.simulators.recording import Frame, record, steps_between_frames
from atmosindy.runtime.atomic import PathLike

# k₀ of the initial spectrum. The kinetic energy of the start is greatest near this wavenumber.
PEAK_WAVENUMBER = 6
# Steps between PyQG's status reports: more than any run takes, so that it makes none.
STEPS_BETWEEN_REPORTS = 10**12


def barotropic_model(size: int, time_step: float, kind: Any = pyqg.BTModel) -> Any:
    """Build a PyQG model of a doubly periodic 2π box, with no beta, no drag and no diagnostics.

    Args:
        size: The number of grid points along each side.
        time_step: The model's time step.
        kind: The class to build: PyQG's barotropic model, or a subclass of it.
    """
    return kind(
        L=2 * np.pi,
        nx=size,
        beta=0.0,
        H=1.0,
        rek=0.0,
        rd=None,  # PyQG inverts vorticity wrongly for any other deformation radius, zero included.
        dt=time_step,
        tavestart=np.inf,
        twrite=STEPS_BETWEEN_REPORTS,
        ntd=1,
        log_level=0,
    )


def mcwilliams_vorticity(size: int, seed: int) -> np.ndarray:
    """Draw random vorticity with |ψ̂|² ∝ 1 / (k² (1 + (k/k₀)⁴)) and mean kinetic energy 1/2.

    Args:
        size: The number of grid points along each side of the 2π box.
        seed: The seed of the random field.
    """
    kx = np.fft.rfftfreq(size, 1 / size)
    ky = np.fft.fftfreq(size, 1 / size)[:, None]
    k_squared = kx**2 + ky**2
    falloff = np.sqrt(k_squared * (1 + (k_squared / PEAK_WAVENUMBER**2) ** 2))
    amplitude = np.divide(1, falloff, out=np.zeros_like(k_squared), where=k_squared > 0)

    white_noise = np.random.default_rng(seed).standard_normal((size, size))
    spectrum = amplitude * np.fft.rfft2(white_noise)
    streamfunction = np.fft.irfft2(spectrum)
    vorticity = np.fft.irfft2(-k_squared * spectrum)
    # Integration by parts gives mean |∇ψ|² = −mean(ψ ζ).
    mean_square_speed = -np.mean(streamfunction * vorticity)
    return vorticity / np.sqrt(mean_square_speed)


def current_fields(model: Any) -> dict[str, np.ndarray]:
    """Return copies of the vorticity and the winds at the model's present time.

    Args:
        model: A PyQG model. Its stored winds lag its vorticity by one step, so they are updated first.
    """
    model._invert()
    return {"zeta": model.q[0].copy(), "u": model.u[0].copy(), "v": model.v[0].copy()}


def simulate_barotropic(
    path: PathLike, *, size: int, time_step: float, interval: float, frames: int, seed: int
) -> None:
    """Simulate decaying turbulence, and record its vorticity and winds.

    Args:
        path: The NetCDF file to write.
        size: The number of grid points along each side.
        time_step: The model's time step.
        interval: The time between frames. The first frame comes one interval after the start.
        frames: The number of frames to record.
        seed: The seed of the initial vorticity.
    """
    model = barotropic_model(size, time_step)
    model.q = mcwilliams_vorticity(size, seed)[None]
    steps = steps_between_frames(interval, time_step)

    def run() -> Iterator[Frame]:
        for _ in range(frames):
            for _ in range(steps):
                model._step_forward()
            yield current_fields(model)

    axes = {"time": interval * np.arange(1, frames + 1), "y": model.y[:, 0], "x": model.x[0]}
    attributes = {"title": "Barotropic turbulence (PyQG)", "time_step": time_step, "seed": seed}
    record(path, run(), axes, units={}, attributes=attributes)
