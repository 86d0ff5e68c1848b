"""Gaussian noise: how it is described, drawn and added to a dataset."""

from __future__ import annotations

import zlib
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import xarray as xr

FILTER_REACH = 4.0  # widths


@dataclass(frozen=True)
class Noise:
    """Gaussian noise, `detected` if the data's finest detail has the spectrum that it would have."""

    sigma: float
    detected: bool = True
    relative: float = 1.0  # σ over the field's own standard deviation
    widths: tuple[float, ...] = ()  # in samples along each axis, of the Gaussian filter that colours it
    spread: str | None = None  # a variable that multiplies σ at each point
    at_most: bool = False  # whether σ is only an upper bound


def keyed_generator(*keys: object) -> np.random.Generator:
    """A stream that depends on these keys alone."""
    return np.random.Generator(np.random.SFC64([zlib.crc32(str(key).encode()) for key in keys]))


def add_noise(
    dataset: xr.Dataset, ratio: float, seed: Iterable[object], correlation: float = 0.0
) -> xr.Dataset:
    """Give each variable Gaussian noise of σ = ratio × its RMS.

    `correlation` is the width, in samples along every axis, of a Gaussian filter that colours the noise.
    """
    seed = tuple(seed)
    noisy = {}
    for name, variable in dataset.data_vars.items():
        values = variable.values
        noise = keyed_generator(*seed, name).standard_normal(values.shape, dtype=np.float32)
        if correlation:
            from scipy.ndimage import gaussian_filter

            noise = gaussian_filter(noise, correlation, mode="wrap")
            noise /= noise.std()
        rms = np.linalg.norm(values) / np.sqrt(values.size)
        if np.isnan(rms):
            rms = np.sqrt(np.nanmean(np.square(values)))
        noise *= ratio * float(rms)
        noisy[name] = variable.copy(data=np.add(values, noise, dtype=float))
    return dataset.assign(noisy)


def colouring(width: float) -> np.ndarray:
    """The weights of a Gaussian filter that keeps the variance of white noise."""
    reach = int(FILTER_REACH * width + 0.5)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / (width or 1)) ** 2)
    return weights / np.linalg.norm(weights)
