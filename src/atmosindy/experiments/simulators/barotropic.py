"""Decaying two-dimensional turbulence (McWilliams 1984) in PyQG."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyqg

from atmosindy.experiments.simulators.recording import Frame, record, steps_between_frames
from atmosindy.runtime.atomic import PathLike


def barotropic_model(size: int, time_step: float, kind: Any = pyqg.BTModel) -> Any:
    """A doubly periodic 2π box with no beta, no drag and no diagnostics."""
    # PyQG inverts vorticity wrongly for any deformation radius but None, zero included.
    return kind(
        L=2 * np.pi, nx=size, beta=0.0, H=1.0, rek=0.0, rd=None, dt=time_step,
        tavestart=np.inf, twrite=10**12, ntd=1, log_level=0,
    )  # fmt: skip


def mcwilliams_vorticity(size: int, seed: int) -> np.ndarray:
    """Random vorticity with |ψ̂|² ∝ 1 / (k² (1 + (k/6)⁴)) and mean kinetic energy 1/2."""
    kx = np.fft.rfftfreq(size, 1 / size)
    ky = np.fft.fftfreq(size, 1 / size)[:, None]
    k2 = kx**2 + ky**2
    amplitude = np.divide(1, np.sqrt(k2 * (1 + (k2 / 36) ** 2)), out=np.zeros_like(k2), where=k2 > 0)
    spectrum = amplitude * np.fft.rfft2(np.random.default_rng(seed).standard_normal((size, size)))
    stream, vorticity = np.fft.irfft2(spectrum), np.fft.irfft2(-k2 * spectrum)
    return vorticity / np.sqrt(-np.mean(stream * vorticity))


def current_fields(model: Any) -> dict[str, np.ndarray]:
    model._invert()  # PyQG's stored winds lag its vorticity by one step.
    return {"zeta": model.q[0].copy(), "u": model.u[0].copy(), "v": model.v[0].copy()}


def simulate_barotropic(
    path: PathLike, *, size: int, time_step: float, interval: float, frames: int, seed: int
) -> None:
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
    record(path, run(), axes, {}, attributes)
