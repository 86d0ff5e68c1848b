"""Many noisy copies of one record, made in less time than it takes to integrate them."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr

from atmosindy.noise.gaussian import DRAWS_AT_ONCE, Noise, pooled_normals, root_mean_square

# From this noise ratio up, copies are in single precision, whose rounding is under 1e-5 of the noise.
SINGLE_PRECISION_RATIO = 0.025


class NoisyCopies:
    """Adds white noise to some `clean` fields, again and again. Each copy overwrites the one before."""

    def __init__(self, clean: xr.Dataset) -> None:
        self._clean = clean
        self._values = {str(name): variable.values.reshape(-1) for name, variable in clean.data_vars.items()}
        self._rms = {name: root_mean_square(values) for name, values in self._values.items()}
        self._largest = {
            name: float(max(np.nanmax(values), -np.nanmin(values))) for name, values in self._values.items()
        }
        # Fresh memory would cost more than the arithmetic, because the system must clear it.
        self._copies: dict[str, np.ndarray] = {}

    def noise(self, ratio: float) -> dict[str, Noise]:
        """Describe the noise of each variable in a copy of this `ratio`."""
        return {
            name: Noise(ratio * rms, largest_value=self._largest[name] or math.inf)
            for name, rms in self._rms.items()
        }

    def copy(self, ratio: float, seed: tuple[object, ...]) -> xr.Dataset:
        """Return the fields with noise of σ = `ratio` × RMS. The `seed` and their names alone decide it."""
        dtype = np.dtype(np.float32 if ratio >= SINGLE_PRECISION_RATIO else float)
        noisy = {}
        for name, values in self._values.items():
            if name not in self._copies or self._copies[name].dtype != dtype:
                self._copies[name] = np.empty(len(values), dtype)
            result = self._copies[name]
            normals = pooled_normals((*seed, name), len(values))
            for start in range(0, len(values), DRAWS_AT_ONCE):
                part = slice(start, start + DRAWS_AT_ONCE)
                np.multiply(normals[part], ratio * self._rms[name], out=result[part])
                result[part] += values[part].astype(dtype, copy=False)
            noisy[name] = self._clean[name].copy(data=result.reshape(self._clean[name].shape))
        return self._clean.assign(noisy)
