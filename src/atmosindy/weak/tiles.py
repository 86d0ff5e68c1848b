"""Cut the windows into tiles that fit in memory and can be assembled independently."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from atmosindy.runtime.errors import InputError, setting
from atmosindy.weak.windows import Layout, Windows

TILE_BYTES = 600 * 2**20
STEPS_PER_TILE = 8  # Steps through time share their frames; tiles, which can run anywhere, read them twice.
STEP_POINTS = 12_000_000
LARGEST_WINDOW_BYTES = 4 * 2**30


@dataclass(frozen=True)
class Span:
    """Some consecutive windows of one axis and the samples that they need, stencils included."""

    windows: range
    samples: range
    step: int  # how many windows are held in memory at once


Tile = tuple[Span, ...]


def plan_tiles(
    layout: Layout, halos: Sequence[int], point_bytes: float, frame_bytes: float, window_bytes: float
) -> list[Tile]:
    """Shorten whichever axis repeats the least work until a step of a tile fits in `TILE_BYTES`.

    The sizes are for each point of one frame, for each window in space of every frame, and for each window.
    """
    counts = [max(len(centres) for _, centres in windows.runs) for windows in layout]
    margins = [2 * (windows.radius + halo) + 1 for windows, halo in zip(layout, halos, strict=True)]

    def lengths(counts: Sequence[int]) -> list[int]:
        spans = [(n - 1) * w.stride + margin for n, w, margin in zip(counts, layout, margins, strict=True)]
        return [n if w.axis.period else min(n, len(w.axis)) for n, w in zip(spans, layout, strict=True)]

    def size(counts: Sequence[int]) -> float:
        frames, *space = lengths(counts)
        return math.prod(space) * point_bytes + math.prod(counts[1:]) * (
            frames * frame_bytes + counts[0] * window_bytes
        )

    def work(option: list[int]) -> float:
        tile = [STEPS_PER_TILE * option[0], *option[1:]]
        frames = (tile[0] - 1) * layout[0].stride + margins[0]
        # Files are laid out in whole frames, so space is the dearest to cut.
        return (
            frames * math.prod(lengths(tile)[1:]) / math.prod(tile) * (1.2 if option[0] == counts[0] else 1)
        )

    while size(counts) > TILE_BYTES and max(counts) > 1:
        counts = min(
            ([*counts[:i], n * 4 // 5, *counts[i + 1 :]] for i, n in enumerate(counts) if n > 1), key=work
        )
    if size(counts) > LARGEST_WINDOW_BYTES:
        raise InputError(
            f"One window needs {size(counts) / 2**30:.1f} GB of memory; the limit is "
            f"{LARGEST_WINDOW_BYTES / 2**30:.0f} GB. Lower {setting('support')}, or use fewer terms."
        )
    # A long record is cut even if it would fit, for progress and for a cluster.
    frame = math.prod(lengths(counts)[1:])
    counts[0] = min(
        counts[0], max(STEP_POINTS // (frame * layout[0].stride), 2 * margins[0] // layout[0].stride, 1)
    )
    return list(
        itertools.product(*map(_spans, layout, halos, [STEPS_PER_TILE * counts[0], *counts[1:]], counts))
    )


def _spans(windows: Windows, halo: int, most: int, step: int) -> list[Span]:
    spans, first, margin = [], 0, windows.radius + halo
    for segment, centres in windows.runs:
        for part in np.array_split(centres, math.ceil(len(centres) / most)):
            low, high = int(part[0]) - margin, int(part[-1]) + margin + 1
            if not windows.axis.period:
                # Keeping a short unused tail lets data in memory be read without a copy.
                high = segment.stop if segment.stop - high < windows.stride else high
                low = max(low, segment.start)
            spans.append(Span(range(first, first + len(part)), range(low, high), step))
            first += len(part)
    return spans
