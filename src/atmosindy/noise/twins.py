"""The twin of the noise: a fresh draw like the data's own, which measures what noise does to a fit."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from atmosindy.grids.trajectory import Block
from atmosindy.noise.gaussian import Noise, colouring, pooled_normals
from atmosindy.terms.banded import Banded

# Small frames are read from the pool together, in stretches of about this many values.
STREAM_LENGTH = 8192


@dataclass(frozen=True)
class Twins:
    """Fresh noise like that in each variable.

    Draws are keyed by frame, so a point gets the same value however the record is cut into blocks.

    Attributes:
        noise: The noise of each variable.
        variables: The variables. Draws are keyed by their place here, so renaming one changes nothing.
        shape: The shape of the whole grid, with time first.
        seed: Further keys for the draws.
    """

    noise: Mapping[str, Noise]
    variables: Sequence[str]
    shape: tuple[int, ...]
    seed: tuple[int, ...]

    def draw(self, variable: str, block: Block, level: int) -> np.ndarray:
        """Return noise of unit variance, coloured as the variable's noise is.

        Args:
            variable: The name of the variable.
            block: The consecutive indices of the samples along each axis, with time first.
            level: The index of the level.
        """
        filters = [colouring(width) for width in self.noise[variable].widths or [0.0] * len(block)]
        # The filters need white noise beyond the block. At the edges of the grid it wraps around.
        padded_block = []
        for indices, weights in zip(block, filters, strict=True):
            reach = len(weights) // 2
            padded_block.append(np.arange(indices[0] - reach, indices[-1] + reach + 1))

        draws = self._white_frames(variable, padded_block[0], level)
        for axis, indices in enumerate(padded_block[1:], start=1):
            if indices[0] >= 0 and indices[-1] < self.shape[axis]:
                earlier_axes = (slice(None),) * axis
                draws = draws[(*earlier_axes, slice(indices[0], indices[-1] + 1))]  # This needs no copy.
            else:
                draws = draws.take(indices % self.shape[axis], axis)

        for axis, weights in enumerate(filters):
            if len(weights) > 1:
                length = len(block[axis])
                convolution = Banded(np.arange(length), np.tile(weights, (1, length, 1)))
                draws = convolution.apply(draws.astype(float), axis)
        return draws

    def _white_frames(self, variable: str, frames: np.ndarray, level: int) -> np.ndarray:
        """Return white noise over the whole of space, for these frames."""
        space = self.shape[1:]
        frames_per_stream = max(1, STREAM_LENGTH // math.prod(space))
        streams, places_in_stream = np.divmod(frames % self.shape[0], frames_per_stream)
        draws = np.empty((len(frames), *space), np.float32)
        for stream in np.unique(streams).tolist():
            keys = (*self.seed, self.variables.index(variable), level, stream)
            stream_draws = pooled_normals(keys, frames_per_stream * math.prod(space)).reshape(-1, *space)
            in_stream = streams == stream
            draws[in_stream] = stream_draws[places_in_stream[in_stream]]
        return draws
