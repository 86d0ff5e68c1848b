"""Derivatives in space for a forecast: spectral on periodic axes, Savitzky–Golay on the others."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from atmosindy.grids.grid import Axis, Grid, is_even
from atmosindy.runtime.errors import InputError
from atmosindy.terms.banded import Banded
from atmosindy.terms.stencils import spectral_derivative

# The points in each local fit. More would smooth more, and widen the edge that must come from the data.
WINDOW = 7
# The degree of the local fit. A cubic gives a slope of fourth order, and leaves points over to smooth with.
POLYNOMIAL_DEGREE = 3
# A difference of this order is nearly zero on smooth data, so a jump or kink at the seam stands out.
SEAM_DIFFERENCE_ORDER = 4
# The seam may be this much rougher than the roughest place inside. More would accept axes that do not wrap.
SEAM_ROUGHNESS_RATIO = 1.5
# A shorter axis has too few differences clear of the seam to compare it with.
FEWEST_PERIODIC_POINTS = 4 * SEAM_DIFFERENCE_ORDER + 1


def savitzky_golay(axis: Axis, order: int) -> Banded:
    """Return the filter that gives the value or the slope of a local least-squares cubic.

    Args:
        axis: The axis to filter along, with any spacing. Near its ends the window is off centre.
        order: 0 for the value, or 1 for the slope.
    """
    size = len(axis)
    if size <= WINDOW:
        raise InputError(f"A forecast needs more than {WINDOW} points along '{axis.name}', which has {size}.")
    starts = np.clip(np.arange(size) - WINDOW // 2, 0, size - WINDOW)
    windows = starts[:, None] + np.arange(WINDOW)
    offsets = (axis.values[windows] - axis.values[:, None]) / axis.step
    vandermonde = offsets[..., None] ** np.arange(POLYNOMIAL_DEGREE + 1)
    # Row n of each pseudo-inverse gives the coefficient of offsetⁿ in that window's fit.
    fits = np.linalg.pinv(vandermonde)
    return Banded(starts, fits[None, :, order] / axis.step**order)


def looks_periodic(values: np.ndarray, position: int) -> bool:
    """Return whether the values are as smooth across the ends of an axis as they are inside it.

    Args:
        values: A sample of the data, without missing values.
        position: The position of the axis in the array.
    """
    order = SEAM_DIFFERENCE_ORDER
    lines = np.moveaxis(values, position, -1)
    size = lines.shape[-1]
    if size < FEWEST_PERIODIC_POINTS:
        return False
    wrapped = np.concatenate([lines, lines[..., :order]], axis=-1)
    differences = np.diff(wrapped, order).reshape(-1, size)
    roughness = np.sqrt(np.mean(np.square(differences), axis=0))
    across_seam = roughness[-order:].max()
    inside = roughness[:-order].max()
    return bool(across_seam <= SEAM_ROUGHNESS_RATIO * inside)


class SpatialDerivatives:
    """Differentiates arrays shaped like one frame of the grid, (1, space...).

    Args:
        grid: The grid.
        periodic: The roles of the axes that wrap round. One that is unevenly spaced is treated as bounded.
    """

    def __init__(self, grid: Grid, periodic: Collection[str]) -> None:
        self.grid = grid
        self.periods = {
            axis.role: axis.period or axis.step * len(axis)
            for axis in grid.axes[1:]
            if axis.role in periodic and is_even(axis.values)
        }
        self.bounded = [axis for axis in grid.axes[1:] if axis.role not in self.periods]
        self.smoothing_filters = {axis.role: savitzky_golay(axis, 0) for axis in self.bounded}
        self.slope_filters = {axis.role: savitzky_golay(axis, 1) for axis in self.bounded}

    def __call__(self, values: np.ndarray, role: str, order: int) -> np.ndarray:
        """Differentiate along one axis. If it is bounded, also smooth along the other bounded axes.

        Args:
            values: One frame.
            role: The role of the axis, such as "x".
            order: The order of the derivative.
        """
        roles = self.grid.roles
        if role in self.periods:
            return spectral_derivative(values, roles.index(role), self.periods[role], order)
        # The filter's own second derivative amplifies short waves, so it would make diffusion unstable.
        for _ in range(order):
            values = self.slope_filters[role].apply_around_holes(values, roles.index(role))
        for other_role, smoothing in self.smoothing_filters.items():
            if other_role != role:
                values = smoothing.apply_around_holes(values, roles.index(other_role))
        return values

    def edges(self, orders: dict[str, int]) -> np.ndarray:
        """Return a mask over space that is True where a filter would be off centre.

        Args:
            orders: The order of the highest derivative along each axis, by the axis's role.
        """
        edges = np.zeros(self.grid.shape[1:], bool)
        for axis in self.bounded:
            width = WINDOW // 2 * orders.get(axis.role, 0)
            index = np.arange(len(axis))
            near_an_end = (index < width) | (index >= len(axis) - width)
            edges |= self.grid.along(axis.role, near_an_end)[0]
        return edges
