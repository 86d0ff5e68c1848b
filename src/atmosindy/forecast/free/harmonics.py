"""Spherical harmonics with triangular truncation, through ducc0. Grids run from south to north.

Values on a grid are in single precision, which halves the time and is far finer than any truncation.

              On a grid                              As a spectrum
    Scalar    (level, latitude, longitude)           (level, coefficient)
    Wind      (2, level, latitude, longitude)        (level, 2, coefficient)
              eastward, then northward               divergent, then rotational
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import ducc0
import numpy as np
from numpy.polynomial import legendre

# Where each of ducc0's evenly spaced geometries puts its first and last ring, in steps from the pole.
_POLAR_GAPS = {
    "CC": (0, 0),
    "F1": (0.5, 0.5),
    "F2": (1, 1),
    "DH": (0, 1),
    "MW": (0.5, 0),
    "MWflip": (0, 0.5),
}
# Latitudes match a geometry if they are within this many radians, divided by their number. That is under
# a thousandth of their spacing, and leaves room for the rounding of stored latitudes.
LATITUDE_TOLERANCE = 2e-3


class GridPoints(NamedTuple):
    """A global grid in radians, whose longitudes are evenly spaced."""

    latitudes: np.ndarray
    longitudes: np.ndarray


class _DerivativeMatrices(NamedTuple):
    eastward: np.ndarray  # d/dλ, applied from the right
    even: np.ndarray  # d/dφ of a polynomial in sin φ, applied from the left
    odd: np.ndarray  # d/dφ of cos φ times such a polynomial, applied from the left


def highest_truncation(latitudes: int, longitudes: int) -> int:
    """Return the highest total wavenumber that a global grid resolves.

    Args:
        latitudes: The number of its latitudes.
        longitudes: The number of its longitudes.
    """
    return min(latitudes - 2, (longitudes - 1) // 2)


class Harmonics:
    """Transforms and derivatives on the model's Gaussian grid.

    Args:
        truncation: The highest total wavenumber n that is kept.
        threads: The number of threads for each transform.
    """

    def __init__(self, truncation: int, threads: int = 1) -> None:
        self.truncation = truncation
        self.threads = threads
        # The n of each coefficient. ducc0 orders them by zonal wavenumber m, and then by n ≥ m.
        self.degrees = np.concatenate([np.arange(m, truncation + 1) for m in range(truncation + 1)])
        # On the unit sphere, ∇² multiplies each coefficient by minus the square of this.
        self.wavenumbers = np.sqrt(self.degrees * (self.degrees + 1.0))
        # With this many points, a product of two fields is not aliased.
        rows = 2 * math.ceil((3 * truncation + 1) / 4)
        sines, weights = legendre.leggauss(rows)
        self.latitudes = np.arcsin(sines)
        self.longitudes = np.pi / rows * np.arange(2 * rows)
        self.areas = weights * np.pi / rows

    def _rings(self, points: GridPoints) -> dict[str, object]:
        """A grid as ducc0's keyword arguments describe it: as rings of constant latitude."""
        ring_count = len(points.latitudes)
        ring_size = np.uint64(len(points.longitudes))
        return {
            "theta": np.clip(np.pi / 2 - points.latitudes, 0, np.pi),
            "nphi": np.full(ring_count, ring_size),
            "phi0": np.full(ring_count, points.longitudes[0]),
            "ringstart": np.arange(ring_count, dtype=np.uint64) * ring_size,
            "lmax": self.truncation,
            "nthreads": self.threads,
        }

    @cached_property
    def _model_rings(self) -> dict[str, object]:
        return self._rings(GridPoints(self.latitudes, self.longitudes))

    def to_grid(self, spectrum: np.ndarray, points: GridPoints | None = None) -> np.ndarray:
        """Evaluate a spectrum on a grid.

        Args:
            spectrum: The spectrum of a scalar or of a wind.
            points: The grid, which by default is the model's.
        """
        if points is None:
            rings = self._model_rings
            shape = (len(self.latitudes), len(self.longitudes))
        else:
            rings = self._rings(points)
            shape = (len(points.latitudes), len(points.longitudes))
        spectrum = spectrum.astype(np.complex64)
        if spectrum.ndim == 2:
            values = ducc0.sht.synthesis(alm=spectrum[:, None], spin=0, **rings)
            return values.reshape(len(spectrum), *shape)
        wind = ducc0.sht.synthesis(alm=spectrum, spin=1, **rings).reshape(len(spectrum), 2, *shape)
        # ducc0's components are southward and eastward, so negate the first and reverse their order.
        wind[:, 0] *= -1
        return wind.swapaxes(0, 1)[::-1]

    def to_spectrum(self, values: np.ndarray) -> np.ndarray:
        """Transform to a spectrum by Gaussian quadrature. This is the inverse of `to_grid`.

        Args:
            values: A scalar or a wind on the model's grid.
        """
        maps = _as_maps(values)
        level_count, component_count = maps.shape[:2]
        spectrum = ducc0.sht.adjoint_synthesis(
            map=maps.reshape(level_count, component_count, -1),
            spin=component_count - 1,
            ringfactor=self.areas,
            **self._model_rings,
        )
        return spectrum if _is_wind(values) else spectrum[:, 0]

    def from_data(self, values: np.ndarray, points: GridPoints) -> np.ndarray:
        """Transform to a spectrum from any global grid.

        Args:
            values: A scalar or a wind.
            points: Its grid. Latitudes that ducc0 has no quadrature rule for are first interpolated.
        """
        # ducc0's rings run from north to south.
        colatitudes = np.pi / 2 - points.latitudes[::-1]
        maps = _as_maps(values)[:, :, ::-1]
        geometry = self._matching_geometry(colatitudes)
        if geometry is None:
            from scipy.interpolate import CubicSpline  # It is slow to import, and seldom needed.

            geometry = "F1"
            targets = _colatitudes_of(geometry, len(colatitudes)).clip(colatitudes[0], colatitudes[-1])
            maps = CubicSpline(colatitudes, maps, axis=2)(targets)
        spectra = [
            ducc0.sht.analysis_2d(
                map=np.ascontiguousarray(components),
                spin=len(components) - 1,
                lmax=self.truncation,
                geometry=geometry,
                phi0=points.longitudes[0],
            )
            for components in maps
        ]
        spectrum = np.stack(spectra)
        return spectrum if _is_wind(values) else spectrum[:, 0]

    def _matching_geometry(self, colatitudes: np.ndarray) -> str | None:
        """ducc0's name for these rings, if it has a rule for them that is exact at this truncation."""
        count = len(colatitudes)
        for geometry in (*_POLAR_GAPS, "GL"):
            mismatch = np.abs(_colatitudes_of(geometry, count) - colatitudes).max()
            matches = mismatch < LATITUDE_TOLERANCE / count
            if matches and ducc0.sht.maximum_safe_l(geometry, count) >= self.truncation:
                return geometry
        return None

    @cached_property
    def _derivative_matrices(self) -> _DerivativeMatrices:
        size = len(self.longitudes)
        zonal_wavenumbers = np.arange(size // 2 + 1)
        zonal_wavenumbers[-1] = 0  # The Nyquist mode of a real field has no odd derivative.
        eastward = np.fft.irfft(1j * zonal_wavenumbers * np.fft.rfft(np.eye(size)), size)

        sines = np.sin(self.latitudes)
        cosines = np.cos(self.latitudes)
        to_coefficients = np.linalg.inv(legendre.legvander(sines, len(sines) - 1))
        # d/dφ P(sin φ) = cos φ P′(sin φ)
        even = cosines[:, None] * legendre.legval(sines, legendre.legder(to_coefficients)).T
        # For q = cos φ P, dq/dφ = cos φ d(q / cos φ)/dφ − q tan φ.
        odd = cosines[:, None] * even / cosines - np.diag(sines / cosines)
        return _DerivativeMatrices(
            eastward.astype(np.float32), even.astype(np.float32), odd.astype(np.float32)
        )

    def eastward(self, values: np.ndarray) -> np.ndarray:
        """Return ∂/∂λ, the derivative along longitude.

        Args:
            values: A field on the model's grid.
        """
        rows = values.reshape(-1, values.shape[-1])
        return (rows @ self._derivative_matrices.eastward).reshape(values.shape)

    def northward(self, values: np.ndarray, flips: bool) -> np.ndarray:
        """Return ∂/∂φ, the derivative along latitude, which is exact for any resolved field.

        A scalar's even zonal wavenumbers are polynomials in sin φ, and its odd ones are cos φ times such
        polynomials. The sum and the difference of opposite meridians separate the two.

        Args:
            values: A field on the model's grid.
            flips: Whether it changes sign across a pole, as a wind does. That swaps the two forms.
        """
        matrices = self._derivative_matrices
        for_sum = matrices.odd if flips else matrices.even
        for_difference = matrices.even if flips else matrices.odd
        west, east = np.split(values, 2, axis=-1)
        symmetric = (for_sum / 2) @ (west + east)
        antisymmetric = (for_difference / 2) @ (west - east)
        return np.concatenate([symmetric + antisymmetric, symmetric - antisymmetric], axis=-1)


def _colatitudes_of(geometry: str, count: int) -> np.ndarray:
    """The rings of one of ducc0's geometries, from north to south."""
    if geometry == "GL":
        sines, _ = legendre.leggauss(count)
        return np.arccos(sines[::-1])
    north_gap, south_gap = _POLAR_GAPS[geometry]
    return np.pi * (np.arange(count) + north_gap) / (count - 1 + north_gap + south_gap)


def _is_wind(values: np.ndarray) -> bool:
    return values.ndim == 4


def _as_maps(values: np.ndarray) -> np.ndarray:
    """Rearrange as ducc0's (level, component, latitude, longitude), with a wind southward and eastward."""
    if _is_wind(values):
        return np.stack([-values[1], values[0]], axis=1)
    return np.ascontiguousarray(values)[:, None]
