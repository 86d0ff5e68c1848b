"""The twin of the noise: a fresh draw like the data's own, which measures what noise does to a fit."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from atmosindy.grids.trajectory import Block
from atmosindy.noise.gaussian import Noise, colouring, keyed_generator
from atmosindy.terms.banded import Banded

STREAM_LENGTH = 8192


@dataclass(frozen=True)
class Twins:
    """Fresh noise like each variable's own. Draws are keyed by frame, so any cut of a record agrees."""

    noise: Mapping[str, Noise]
    variables: Sequence[str]
    shape: tuple[int, ...]
    seed: tuple[int, ...]

    def draw(self, variable: str, block: Block, level: int) -> np.ndarray:
        filters = [colouring(width) for width in self.noise[variable].widths or [0.0] * len(block)]
        first, *rest = (
            np.arange(indices[0] - len(one) // 2, indices[-1] + len(one) // 2 + 1)
            for indices, one in zip(block, filters, strict=True)
        )
        space = self.shape[1:]
        # Short rows share a stream, which is dearer to start than to draw from.
        together = max(1, STREAM_LENGTH // math.prod(space))
        streams, places = np.divmod(first % self.shape[0], together)
        draws = np.empty((len(first), *space), np.float32)
        for stream in np.unique(streams).tolist():
            generator = keyed_generator(*self.seed, self.variables.index(variable), level, stream)
            rows = generator.standard_normal((together, *space), dtype=np.float32)
            draws[streams == stream] = rows[places[streams == stream]]
        for axis, indices in enumerate(rest, start=1):
            inside = indices[0] >= 0 and indices[-1] < self.shape[axis]
            cut = (slice(None),) * axis + (slice(indices[0], indices[-1] + 1),)
            draws = draws[cut] if inside else draws.take(indices % self.shape[axis], axis)
        for axis, weights in enumerate(filters):
            if len(weights) > 1:
                count = len(block[axis])
                draws = Banded(np.arange(count), np.tile(weights, (1, count, 1))).apply(
                    draws.astype(float), axis
                )
        return draws
