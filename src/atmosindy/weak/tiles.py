"""Cut the windows into tiles that fit in memory and can be assembled independently."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from atmosindy.runtime.errors import InputError, setting
from atmosindy.weak.windows import Layout, Windows

TILE_BYTES = 800 * 2**20
LARGEST_WINDOW_BYTES = 4 * 2**30


@dataclass(frozen=True)
class Span:
    """Some consecutive windows of one axis and the samples that they need, stencils included."""

    windows: range
    samples: range


Tile = tuple[Span, ...]


def plan_tiles(layout: Layout, halos: Sequence[int], sample_bytes: float, window_bytes: float) -> list[Tile]:
    """Shorten whichever axis repeats the least work until a tile fits in `TILE_BYTES`."""
    counts = [max(len(centres) for _, centres in windows.runs) for windows in layout]
    margins = [2 * (windows.radius + halo) + 1 for windows, halo in zip(layout, halos, strict=True)]

    def samples(counts: Sequence[int]) -> int:
        lengths = [(n - 1) * w.stride + margin for n, w, margin in zip(counts, layout, margins, strict=True)]
        return math.prod(
            n if w.axis.period else min(n, len(w.axis)) for n, w in zip(lengths, layout, strict=True)
        )

    def size(counts: Sequence[int]) -> float:
        return samples(counts) * sample_bytes + math.prod(counts) * window_bytes

    while size(counts) > TILE_BYTES and max(counts) > 1:
        options = [[*counts[:i], n * 4 // 5, *counts[i + 1 :]] for i, n in enumerate(counts) if n > 1]
        # Files are laid out in whole rows, so the last axis is the dearest to cut.
        counts = min(options, key=lambda o: samples(o) / math.prod(o) * (1.2 if o[-1] != counts[-1] else 1))
    if size(counts) > LARGEST_WINDOW_BYTES:
        raise InputError(
            f"One window needs {size(counts) / 2**30:.1f} GB of memory; the limit is "
            f"{LARGEST_WINDOW_BYTES / 2**30:.0f} GB. Lower {setting('support')}, or use fewer terms."
        )
    return list(itertools.product(*map(_spans, layout, halos, counts)))


def _spans(windows: Windows, halo: int, most: int) -> list[Span]:
    spans, first, margin = [], 0, windows.radius + halo
    for segment, centres in windows.runs:
        for part in np.array_split(centres, math.ceil(len(centres) / most)):
            low, high = int(part[0]) - margin, int(part[-1]) + margin + 1
            if not windows.axis.period:
                # Keeping a short unused tail lets data in memory be read without a copy.
                high = segment.stop if segment.stop - high < windows.stride else high
                low = max(low, segment.start)
            spans.append(Span(range(first, first + len(part)), range(low, high)))
            first += len(part)
    return spans
