"""The twin of the noise: a fresh draw like the data's own, which measures what noise does to a fit."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from atmosindy.grids.trajectory import Block
from atmosindy.noise.gaussian import Noise, colouring, keyed_generator
from atmosindy.terms.banded import Banded

# A random stream is dearer to start than to draw from, so small frames share one of about this many values.
STREAM_LENGTH = 8192
# A fit passes over its subsample several times. So the latest streams of small frames are kept, up to 32 MB.
LARGEST_KEPT_FRAME = 16_384
KEPT_STREAMS = 512


def _stream(keys: tuple[int, ...], shape: tuple[int, ...]) -> np.ndarray:
    return keyed_generator(*keys).standard_normal(shape, dtype=np.float32)


_kept_stream = lru_cache(KEPT_STREAMS)(_stream)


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
        is_small = math.prod(space) <= LARGEST_KEPT_FRAME
        draw_stream = _kept_stream if is_small else _stream
        for stream in np.unique(streams).tolist():
            keys = (*self.seed, self.variables.index(variable), level, stream)
            stream_draws = draw_stream(keys, (frames_per_stream, *space))
            in_stream = streams == stream
            draws[in_stream] = stream_draws[places_in_stream[in_stream]]
        return draws
