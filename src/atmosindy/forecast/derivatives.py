"""Derivatives in space for a forecast: spectral on periodic axes, Savitzky–Golay on the others."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from atmosindy.grids.grid import Axis, Grid, is_even
from atmosindy.runtime.errors import InputError
from atmosindy.terms.banded import Banded

WINDOW = 7
POLYNOMIAL_DEGREE = 3
SEAM_DIFFERENCE_ORDER = 4


def spectral_symbol(size: int, period: float, order: int, real: bool = True) -> np.ndarray:
    """(ik)ⁿ. The Nyquist mode of a real field has no odd derivative."""
    modes = (np.fft.rfftfreq if real else np.fft.fftfreq)(size, 1 / size).round()
    if order % 2:
        modes[2 * np.abs(modes) == size] = 0
    return (2j * np.pi / period * modes) ** order


def spectral_derivative(values: np.ndarray, axis: int, period: float, order: int) -> np.ndarray:
    size = values.shape[axis]
    spectrum = np.fft.rfft(values, axis=axis)
    spectrum *= spectral_symbol(size, period, order).reshape(-1, *[1] * (values.ndim - 1 - axis))
    return np.fft.irfft(spectrum, size, axis=axis)


def savitzky_golay(axis: Axis, order: int) -> Banded:
    """The value (order 0) or slope (order 1) of a local least-squares cubic, on any spacing."""
    size = len(axis)
    if size <= WINDOW:
        raise InputError(f"A forecast needs more than {WINDOW} points along '{axis.name}', which has {size}.")
    starts = np.clip(np.arange(size) - WINDOW // 2, 0, size - WINDOW)
    offsets = (axis.values[starts[:, None] + np.arange(WINDOW)] - axis.values[:, None]) / axis.step
    fits = np.linalg.pinv(offsets[..., None] ** np.arange(POLYNOMIAL_DEGREE + 1))
    return Banded(starts, fits[None, :, order] / axis.step**order)


def looks_periodic(values: np.ndarray, position: int) -> bool:
    """Whether the values are as smooth across the ends of an axis as they are inside it."""
    order = SEAM_DIFFERENCE_ORDER
    lines = np.moveaxis(values, position, -1)
    if lines.shape[-1] <= 4 * order:
        return False
    rough = np.diff(np.concatenate([lines, lines[..., :order]], axis=-1), order)
    levels = np.sqrt(np.mean(np.square(rough).reshape(-1, rough.shape[-1]), axis=0))
    return bool(levels[-order:].max() <= 1.5 * levels[:-order].max())


class SpatialDerivatives:
    """Differentiates arrays shaped like one frame of the grid, (1, space...)."""

    def __init__(self, grid: Grid, periodic: Collection[str]) -> None:
        self.grid = grid
        self.periods = {
            axis.role: axis.period or axis.step * len(axis)
            for axis in grid.axes[1:]
            if axis.role in periodic and is_even(axis.values)
        }
        self.bounded = [axis for axis in grid.axes[1:] if axis.role not in self.periods]
        self.filters = {a.role: (savitzky_golay(a, 0), savitzky_golay(a, 1)) for a in self.bounded}

    def __call__(self, values: np.ndarray, role: str, order: int) -> np.ndarray:
        roles = self.grid.roles
        if role in self.periods:
            return spectral_derivative(values, roles.index(role), self.periods[role], order)
        # The filter's own second derivative amplifies short waves, so it would make diffusion unstable.
        for _ in range(order):
            values = self.filters[role][1].apply_around_holes(values, roles.index(role))
        for other, (smoothing, _) in self.filters.items():
            if other != role:
                values = smoothing.apply_around_holes(values, roles.index(other))
        return values

    def edges(self, orders: dict[str, int]) -> np.ndarray:
        """True where a filter would be off centre, given the highest derivative along each axis."""
        edges = np.zeros(self.grid.shape[1:], bool)
        for axis in self.bounded:
            width = WINDOW // 2 * orders.get(axis.role, 0)
            index = np.arange(len(axis))
            edges |= self.grid.along(axis.role, (index < width) | (index >= len(axis) - width))[0]
        return edges
