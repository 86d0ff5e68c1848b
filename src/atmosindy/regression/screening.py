"""Find the columns that the data cannot tell apart from earlier ones."""

from __future__ import annotations

import numpy as np

# Above the rounding of single-precision files, far below any difference that physics makes.
COLLINEAR_TOLERANCE = 2e-6
VANISHING_TOLERANCE = 1e-12


def vanishing(factor: np.ndarray, magnitudes: np.ndarray, windows: int) -> np.ndarray:
    """Columns that are only the rounding error of their own cancelling parts."""
    rms = np.linalg.norm(factor[:, : len(magnitudes)], axis=0) / np.sqrt(windows)
    return rms <= VANISHING_TOLERANCE * magnitudes


def screen_columns(units: np.ndarray, vanishes: np.ndarray) -> dict[int, list[int]]:
    """The columns of unit norm that earlier ones add up to, each with those: none, if it is zero."""
    dropped: dict[int, list[int]] = {}
    kept: list[int] = []
    basis = np.zeros((len(units), 0))
    for column in range(units.shape[1]):
        new = units[:, column]
        for _ in range(2):  # Gram-Schmidt needs a second pass to stay orthogonal.
            new = new - basis @ (basis.T @ new)
        if vanishes[column]:
            dropped[column] = []
        elif np.linalg.norm(new) < COLLINEAR_TOLERANCE:
            weights = np.abs(np.linalg.lstsq(units[:, kept], units[:, column])[0])
            dropped[column] = [kept[index] for index in np.flatnonzero(weights > 1e-3 * weights.max())]
        else:
            kept.append(column)
            basis = np.column_stack([basis, new / np.linalg.norm(new)])
    return dropped
