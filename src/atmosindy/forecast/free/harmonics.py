"""Spherical harmonics with triangular truncation, through ducc0. Grids run from south to north.

Values on a grid are in single precision, which halves the time and is far finer than any truncation.
"""

from __future__ import annotations

from functools import cached_property

import ducc0
import numpy as np
from scipy.interpolate import CubicSpline

# Where each of ducc0's evenly spaced geometries puts its first and last ring, in steps from the pole.
_EVEN = {"CC": (0, 0), "F1": (0.5, 0.5), "F2": (1, 1), "DH": (0, 1), "MW": (0.5, 0), "MWflip": (0, 0.5)}


def highest_truncation(latitudes: int, longitudes: int) -> int:
    return min(latitudes - 2, (longitudes - 1) // 2)


class Harmonics:
    """A spectrum is (level, coefficient). A wind's is (level, 2, coefficient): divergent, then rotational."""

    def __init__(self, truncation: int, threads: int = 1) -> None:
        self.truncation, self.threads = truncation, threads
        self.degrees = np.concatenate([np.arange(m, truncation + 1) for m in range(truncation + 1)])
        self.wavenumbers = np.sqrt(self.degrees * (self.degrees + 1.0))
        # With this many points, a product of two fields is not aliased.
        rows = 2 * -(-(3 * truncation + 1) // 4)
        sines, weights = np.polynomial.legendre.leggauss(rows)
        self.latitudes, self.longitudes = np.arcsin(sines), np.pi / rows * np.arange(2 * rows)
        self.areas = weights * np.pi / rows

    def _rings(self, latitudes: np.ndarray, longitudes: np.ndarray) -> dict[str, object]:
        count = np.ones(len(latitudes), np.uint64)
        return {
            "theta": np.clip(np.pi / 2 - latitudes, 0, np.pi),
            "nphi": count * np.uint64(len(longitudes)),
            "phi0": np.full(len(latitudes), longitudes[0]),
            "ringstart": (np.cumsum(count) - count) * np.uint64(len(longitudes)),
            "lmax": self.truncation,
            "nthreads": self.threads,
        }

    @cached_property
    def _own_rings(self) -> dict[str, object]:
        return self._rings(self.latitudes, self.longitudes)

    def to_grid(self, spectrum: np.ndarray, grid: tuple[np.ndarray, np.ndarray] | None = None) -> np.ndarray:
        """(level, latitude, longitude), or for a wind (2, level, ...), eastward first."""
        rings, shape = (
            self._rings(*grid) if grid else self._own_rings,
            map(len, grid or (self.latitudes, self.longitudes)),
        )
        spin = spectrum.ndim - 2
        spectrum = spectrum.astype(np.complex64)
        values = ducc0.sht.synthesis(alm=spectrum if spin else spectrum[:, None], spin=spin, **rings)
        values = values.reshape(len(spectrum), -1, *shape)
        if spin:
            values[:, 0] *= -1
        return values.swapaxes(0, 1)[::-1] if spin else values[:, 0]

    def to_spectrum(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `to_grid`, on the model's grid."""
        maps = _as_maps(values)
        flat = maps.reshape(*maps.shape[:2], -1)
        spectrum = ducc0.sht.adjoint_synthesis(
            map=flat, spin=maps.shape[1] - 1, ringfactor=self.areas, **self._own_rings
        )
        return spectrum if values.ndim == 4 else spectrum[:, 0]

    def from_data(self, values: np.ndarray, latitudes: np.ndarray, first_longitude: float) -> np.ndarray:
        """The same from any global grid. Latitudes that ducc0 has no rule for are first interpolated."""
        count, colatitudes = len(latitudes), np.pi / 2 - latitudes[::-1]
        known = {name: np.pi * (np.arange(count) + a) / (count - 1 + a + b) for name, (a, b) in _EVEN.items()}
        known["GL"] = np.arccos(np.polynomial.legendre.leggauss(count)[0][::-1])
        geometry = next(
            (
                name
                for name, rings in known.items()
                if np.abs(rings - colatitudes).max() < 2e-3 / count
                and ducc0.sht.maximum_safe_l(name, count) >= self.truncation
            ),
            None,
        )
        maps = _as_maps(values)[:, :, ::-1]
        if geometry is None:
            geometry, maps = (
                "F1",
                CubicSpline(colatitudes, maps, axis=2)(known["F1"].clip(*colatitudes[[0, -1]])),
            )
        options = {
            "spin": maps.shape[1] - 1,
            "lmax": self.truncation,
            "geometry": geometry,
            "phi0": first_longitude,
        }
        spectrum = np.stack([ducc0.sht.analysis_2d(map=np.ascontiguousarray(one), **options) for one in maps])
        return spectrum if values.ndim == 4 else spectrum[:, 0]

    @cached_property
    def _slopes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Matrices for d/dλ, and for d/dφ of a polynomial in sin φ and of cos φ times one."""
        size = len(self.longitudes)
        waves = np.arange(size // 2 + 1) % (size // 2)
        eastward = np.fft.irfft(1j * waves * np.fft.rfft(np.eye(size)), size)
        sines, cosines, legendre = np.sin(self.latitudes), np.cos(self.latitudes), np.polynomial.legendre
        fitted = np.linalg.inv(legendre.legvander(sines, len(sines) - 1))
        even = cosines[:, None] * legendre.legval(sines, legendre.legder(fitted)).T
        odd = cosines[:, None] * even / cosines - np.diag(sines / cosines)
        return eastward.astype(np.float32), even.astype(np.float32), odd.astype(np.float32)

    def eastward(self, values: np.ndarray) -> np.ndarray:
        """∂/∂λ."""
        return (values.reshape(-1, values.shape[-1]) @ self._slopes[0]).reshape(values.shape)

    def northward(self, values: np.ndarray, flips: bool) -> np.ndarray:
        """∂/∂φ, exact for any resolved field. One that `flips` changes sign across a pole, as a wind does."""
        west, east = np.split(values, 2, axis=-1)
        _, even, odd = self._slopes
        same, opposite = (
            (odd if flips else even) / 2 @ (west + east),
            (even if flips else odd) / 2 @ (west - east),
        )
        return np.concatenate([same + opposite, same - opposite], axis=-1)


def _as_maps(values: np.ndarray) -> np.ndarray:
    """ducc0's vector components are southward and eastward."""
    return (
        np.stack([-values[1], values[0]], axis=1)
        if values.ndim == 4
        else np.ascontiguousarray(values)[:, None]
    )
