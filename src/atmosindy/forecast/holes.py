"""A trajectory whose frames have no holes, for a forecast to start from and to be driven by."""

from __future__ import annotations

from dataclasses import dataclass, field, fields

import numpy as np

from atmosindy.grids.trajectory import Block, Trajectory
from atmosindy.noise.repair import find_obstacles

# Draws a hole that no known value constrains towards the frame's mean. It is too small to move any other.
FILL_RIDGE = 1e-9


@dataclass(frozen=True, eq=False)
class Filled(Trajectory):
    """Fills each whole frame from that frame alone, so that no later observation reaches the start."""

    _obstacles: dict[str, dict[int, np.ndarray]] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, trajectory: Trajectory) -> Filled:
        """Wrap a `trajectory`."""
        return cls(**{item.name: getattr(trajectory, item.name) for item in fields(Trajectory)})

    @property
    def as_observed(self) -> Trajectory:
        """The same data with their holes."""
        return Trajectory(**{item.name: getattr(self, item.name) for item in fields(Trajectory)})

    def read_levels(self, variable: str, block: Block, levels: range) -> np.ndarray:
        """Read as `Trajectory` does. Only whole frames of the fitted level are filled.

        Args:
            variable: The variable's name in the dataset.
            block: The indices along each axis of the grid.
            levels: Positions along `grid.levels`.
        """
        values = super().read_levels(variable, block, levels)
        space = self.grid.axes[1:]
        is_whole = values.shape[2:] == self.grid.shape[1:] and levels == self.grid.fitted
        if not space or not is_whole or np.isfinite(values).all():
            return values
        if variable not in self._obstacles:
            self._obstacles[variable] = find_obstacles(self.as_observed, variable)
        obstacles = np.zeros(values.shape[1:], bool)
        if (always := self._obstacles[variable].get(levels.start)) is not None:
            obstacles |= always[np.ix_(*(axis.stored for axis in space))]
        if (below_ground := self.below_ground(variable, block, levels)) is not None:
            obstacles |= below_ground[0]
        return np.array([[filled(*pair) for pair in zip(values[0], obstacles, strict=True)]])


def filled(frame: np.ndarray, obstacles: np.ndarray) -> np.ndarray:
    """Fill the holes of one frame with the smoothest surface, that of least Σ (second differences)².

    Args:
        frame: The values over space, with NaN where they are missing.
        obstacles: The places that stay missing, such as land.
    """
    holes = np.isnan(frame) & ~obstacles
    if not holes.any() or np.isnan(frame).all():
        return frame
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    blocks = []
    for axis, length in enumerate(frame.shape):
        if length > 2:
            second = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (length - 2, length))
            before = sparse.identity(int(np.prod(frame.shape[:axis])))
            after = sparse.identity(int(np.prod(frame.shape[axis + 1 :])))
            blocks.append(sparse.kron(sparse.kron(before, second), after))
    differences = sparse.vstack(blocks).tocsr()
    touched = abs(differences) @ np.column_stack([holes.ravel(), (np.isnan(frame) & obstacles).ravel()])
    differences = differences[(touched[:, 0] > 0) & (touched[:, 1] == 0)].tocsc()
    mean = np.nanmean(frame)
    of_holes = differences[:, holes.ravel()]
    known_part = differences @ np.nan_to_num(frame - mean).ravel()
    normal = of_holes.T @ of_holes + FILL_RIDGE * sparse.identity(of_holes.shape[1])
    result = frame.copy()
    result[holes] = mean - spsolve(normal.tocsc(), of_holes.T @ known_part)
    return result
