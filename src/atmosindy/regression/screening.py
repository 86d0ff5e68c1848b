"""Find the columns that the data cannot tell apart from earlier ones."""

from __future__ import annotations

import numpy as np

# Above the rounding of single-precision files (1e-7), and far below any difference that physics makes.
COLLINEAR_TOLERANCE = 2e-6
# Above the rounding that a few thousand additions in double precision (1e-16) can gather.
VANISHING_TOLERANCE = 1e-12
# An earlier column is named as part of a sum if it has this share of the largest part's weight.
NAMED_SHARE = 1e-3


def vanishing_columns(norms: np.ndarray, magnitudes: np.ndarray, windows: int) -> np.ndarray:
    """Mark the columns that are only the rounding error of their own cancelling parts.

    Args:
        norms: The norm of each column.
        magnitudes: What each column would reach if nothing in it cancelled.
        windows: The number of rows.
    """
    return np.asarray(norms / np.sqrt(windows) <= VANISHING_TOLERANCE * magnitudes)


def dependent_columns(columns: np.ndarray, vanishes: np.ndarray) -> dict[int, list[int]]:
    """Each column that is a linear combination of earlier ones, with those: none, if it is zero.

    Args:
        columns: A matrix whose columns have unit norm.
        vanishes: Marks the columns that are zero.
    """
    dependent: dict[int, list[int]] = {}
    independent: list[int] = []
    basis = np.zeros((len(columns), 0))
    for column in range(columns.shape[1]):
        remainder = columns[:, column]
        for _ in range(2):  # Gram-Schmidt needs a second pass to stay orthogonal.
            remainder = remainder - basis @ (basis.T @ remainder)
        if vanishes[column]:
            dependent[column] = []
        elif np.linalg.norm(remainder) < COLLINEAR_TOLERANCE:
            weights = np.abs(np.linalg.lstsq(columns[:, independent], columns[:, column])[0])
            parts = np.flatnonzero(weights > NAMED_SHARE * weights.max())
            dependent[column] = [independent[part] for part in parts]
        else:
            independent.append(column)
            basis = np.column_stack([basis, remainder / np.linalg.norm(remainder)])
    return dependent
