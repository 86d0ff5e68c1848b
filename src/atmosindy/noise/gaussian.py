"""Gaussian noise: how it is described, drawn and added to a dataset."""

from __future__ import annotations

import hashlib
import math
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import xarray as xr

# A Gaussian filter is cut off at this many widths, as SciPy's is, which `add_noise` uses.
FILTER_REACH = 4.0
# White noise is added in pieces of this many values, which stay in cache. The draws do not depend on it.
DRAWS_AT_ONCE = 65_536
# The places at which a stretch of the pool of normal numbers may start.
POOL_STARTS = 2**20


@dataclass(frozen=True)
class Noise:
    """A description of the Gaussian noise in one variable.

    Attributes:
        sigma: Its standard deviation σ.
        detected: Whether the data's finest detail has the spectrum that such noise would have.
        relative: σ over the standard deviation of the field itself.
        widths: The width of the Gaussian filter that colours it, in samples along each axis. White noise
            has none.
        spread: The name of a variable that multiplies σ at each point, if there is one.
        at_most: Whether σ is only an upper bound.
        variance: For noise that follows the signal y, the (a, b, c) in σ² = a + b y + c y². `sigma` is then
            the root mean square.
        twin: The name under which the trajectory serves the twin, if it must be mended as the data are.
        largest_value: The largest absolute value in a sample of the field, or infinity if that is unknown.
    """

    sigma: float
    detected: bool = True
    relative: float = 1.0
    widths: tuple[float, ...] = ()
    spread: str | None = None
    at_most: bool = False
    variance: tuple[float, ...] = ()
    twin: str | None = None
    largest_value: float = math.inf

    @property
    def read_with_it(self) -> list[str]:
        """The further variables that must be read to draw this noise."""
        return [name for name in (self.spread, self.twin) if name]

    def sigma_at(self, values: np.ndarray) -> np.ndarray | float:
        """Return σ where the field has these `values`."""
        if not self.variance:
            return self.sigma
        return np.sqrt(np.maximum(np.polynomial.polynomial.polyval(values, self.variance), 0))


def keyed_generator(*keys: object) -> np.random.Generator:
    """Return a random generator whose draws depend on these keys alone.

    Args:
        *keys: Any values. Each is hashed as its text, so that every process gets the same draws.
    """
    return np.random.Generator(np.random.SFC64([zlib.crc32(str(key).encode()) for key in keys]))


def pooled_normals(keys: tuple[object, ...], count: int) -> np.ndarray:
    """Return so many independent normal numbers, from a place in a pool that the `keys` alone decide.

    Drawing them afresh would take longer than integrating them. Two stretches may overlap, but at a random
    shift, so the same number falls in one window twice only by a chance of its width in `POOL_STARTS`.
    """
    start = (
        int.from_bytes(hashlib.blake2b(repr(keys).encode(), digest_size=8).digest(), "little") % POOL_STARTS
    )
    return _pool(1 + math.ceil(count / POOL_STARTS))[start : start + count]


@lru_cache(maxsize=4)
def _pool(lengths: int) -> np.ndarray:
    pool = keyed_generator("pool").standard_normal(lengths * POOL_STARTS, dtype=np.float32)
    pool.flags.writeable = False
    return pool


def root_mean_square(values: np.ndarray) -> float:
    """Return the RMS of those `values` that are not missing, which a noise ratio refers to."""
    rms = np.linalg.norm(values) / np.sqrt(values.size)
    return float(np.sqrt(np.nanmean(np.square(values))) if np.isnan(rms) else rms)


def add_noise(
    dataset: xr.Dataset, ratio: float, seed: Iterable[object], correlation: float = 0.0
) -> xr.Dataset:
    """Return a copy of a dataset in which each variable has Gaussian noise of σ = ratio × its RMS.

    Args:
        dataset: The clean data.
        ratio: The noise ratio.
        seed: Keys that decide the draws, together with each variable's name.
        correlation: The width, in samples along every axis, of a Gaussian filter that colours the noise.
    """
    seed = tuple(seed)
    noisy = {}
    for name, variable in dataset.data_vars.items():
        values = variable.values
        sigma = ratio * root_mean_square(values)
        generator = keyed_generator(*seed, name)
        result = np.empty(values.shape)
        if correlation:
            from scipy.ndimage import gaussian_filter

            white = generator.standard_normal(values.shape, dtype=np.float32)
            noise = gaussian_filter(white, correlation, mode="wrap")
            np.add(values, noise / noise.std() * sigma, out=result, dtype=float)
        else:
            _add_white_noise(values.reshape(-1), sigma, generator, result.reshape(-1))
        noisy[name] = variable.copy(data=result)
    return dataset.assign(noisy)


def _add_white_noise(
    values: np.ndarray, sigma: float, generator: np.random.Generator, out: np.ndarray
) -> None:
    for start in range(0, len(values), DRAWS_AT_ONCE):
        part = slice(start, start + DRAWS_AT_ONCE)
        noise = generator.standard_normal(len(out[part]), dtype=np.float32)
        noise *= sigma
        np.add(values[part], noise, out=out[part], dtype=float)


def colouring(width: float) -> np.ndarray:
    """Return the weights of a Gaussian filter that keeps the variance of white noise.

    Args:
        width: The filter's standard deviation, in samples. With 0 the filter changes nothing.
    """
    if not width:
        return np.ones(1)
    reach = int(FILTER_REACH * width + 0.5)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return weights / np.linalg.norm(weights)
