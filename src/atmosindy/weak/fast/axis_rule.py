"""The banded matrices that integrate along one axis of a tile."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from atmosindy.terms.banded import Banded
from atmosindy.weak.bump import Kernel, Quadrature
from atmosindy.weak.tiles import Span
from atmosindy.weak.windows import Windows

# A fit makes many passes with the same windows. The weights of axes with up to so many values are kept.
MOST_SHARED_VALUES = 20_000


def _shared_quadrature(positions: np.ndarray, degree: int) -> tuple[Quadrature, dict[Kernel, np.ndarray]]:
    """The rule for these positions, with the weights that have been computed by it so far."""
    if positions.size > MOST_SHARED_VALUES:
        return Quadrature(positions, degree), {}
    return _kept_quadrature(positions.astype(float).tobytes(), len(positions), degree)


@lru_cache(maxsize=32)
def _kept_quadrature(
    positions: bytes, windows: int, degree: int
) -> tuple[Quadrature, dict[Kernel, np.ndarray]]:
    return Quadrature(np.frombuffer(positions).reshape(windows, -1), degree), {}


class AxisRule:
    """The matrices that take the samples of a span to its windows. Each is computed once.

    Args:
        windows: All the windows along the axis.
        span: Those of them that are wanted, and their samples.
    """

    def __init__(self, windows: Windows, span: Span) -> None:
        self.span = span
        self.centres = windows.centres[span.windows.start : span.windows.stop]
        self.width = 2 * windows.radius + 1
        first_samples = self.centres - windows.radius
        self.starts = first_samples - span.samples.start  # counted from the start of the span
        positions = windows.axis.at(first_samples[:, None] + np.arange(self.width))
        self._quadrature, self._weights = _shared_quadrature(positions, windows.degree)
        self._matrices: dict[tuple[tuple[Kernel, ...], bool], Banded] = {}
        self._gains: dict[Kernel, float] = {}

    def weights(self, kernel: Kernel) -> np.ndarray:
        """Return the quadrature weights, as (window, sample within the window).

        Args:
            kernel: What to integrate against.
        """
        if kernel not in self._weights:
            self._weights[kernel] = self._quadrature.weights(kernel)
        return self._weights[kernel]

    def matrices(self, kernels: tuple[Kernel, ...], single: bool = False) -> Banded:
        """Return a stack of banded matrices, which can be applied in one pass over the data.

        Args:
            kernels: What each matrix integrates against.
            single: Whether to give them in single precision. Each is then divided by its `gain`, so that no
                choice of units can take a product out of range.
        """
        if (kernels, single) not in self._matrices:
            stacked = np.stack([self.weights(kernel) for kernel in kernels])
            if single:
                gains = np.array([self.gain(kernel) or 1.0 for kernel in kernels])
                stacked = (stacked / gains[:, None, None]).astype(np.float32)
            self._matrices[kernels, single] = Banded(self.starts, stacked)
        return self._matrices[kernels, single]

    def gain(self, kernel: Kernel) -> float:
        """Return the largest integral that values within ±1 could give, which is the matrix's ∞-norm.

        Args:
            kernel: What to integrate against.
        """
        if kernel not in self._gains:
            self._gains[kernel] = float(np.abs(self.weights(kernel)).sum(axis=1).max())
        return self._gains[kernel]

    def touched(self, holes: np.ndarray, axis: int, halo: int = 0) -> np.ndarray:
        """Return whether each window touches a hole, in an array with windows in place of samples.

        Args:
            holes: An array that is not zero where a value is unusable.
            axis: Which of its axes this rule belongs to.
            halo: How many samples beyond the window also count, because stencils read them.
        """
        holes_before = np.insert(np.cumsum(holes, axis=axis, dtype=np.int32), 0, 0, axis=axis)
        starts = np.maximum(self.starts - halo, 0)
        stops = np.minimum(self.starts + self.width + halo, holes.shape[axis])
        return holes_before.take(stops, axis) > holes_before.take(starts, axis)
