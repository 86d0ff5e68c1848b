"""The scales at which a field is signal: above its noise, and slow enough for its frames to follow."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from atmosindy.grids.trajectory import Trajectory

LONGEST_LINE = {"t": 256}
LONGEST_LINE_IN_SPACE = 4096
SAMPLED_LINES = 1024
SAMPLED_FRAME_POINTS = 2**19
SAMPLED_FRAME_PAIRS = 4
# The mean square change from frame to frame, over the mean square. Unrelated frames give 2.
LARGEST_CHANGE = 0.5
WIDENINGS = 1.15 ** np.arange(11)


def corner_wavenumber(trajectory: Trajectory, variables: Sequence[str], position: int) -> float:
    """In radians per sample: the break of a two-piece linear fit to the cumulative mean spectrum."""
    spectra = [_mean_spectrum(trajectory, variable, position) for variable in variables[:2]]
    spectrum = sum((one / one.sum() for one in spectra if one.sum() > 0), np.zeros(len(spectra[0])))
    if len(spectrum) < 4 or not spectrum.any():
        return math.pi
    cumulative = np.concatenate([[0.0], np.cumsum(spectrum)])
    index = np.arange(len(cumulative))
    misfits = [
        np.sum((np.interp(index, index[[0, corner, -1]], cumulative[[0, corner, -1]]) - cumulative) ** 2)
        for corner in index[1:-1]
    ]
    return math.pi * (1 + int(np.argmin(misfits))) / len(spectrum)


def widen_until_resolved(trajectory: Trajectory, variable: str, spreads: Sequence[float]) -> list[float]:
    """Scale the spreads in space until the smoothed field's gradient changes little between frames.

    A feature that crosses the bump in one time step is aliased in time, and shrinks every coefficient.
    """
    time, *space = trajectory.grid.axes
    if not space:
        return []
    frames = np.array(time.longest_segment)[:-1][: LONGEST_LINE["t"]]
    block = [np.arange(min(len(axis), int(SAMPLED_FRAME_POINTS ** (1 / len(space))))) for axis in space]
    taper = reduce(np.multiply.outer, (np.hanning(len(samples) + 2)[1:-1] for samples in block))
    change, power = np.zeros(taper.shape), np.zeros(taper.shape)
    for frame in frames[:: max(1, math.ceil(len(frames) / SAMPLED_FRAME_PAIRS))]:
        pair = trajectory.read(variable, [np.array([frame, frame + 1]), *block])
        present = np.isfinite(pair).all(axis=0)
        if present.any():
            before, after = (
                np.fft.fftn(taper * np.where(present, one - one[present].mean(), 0)) for one in pair
            )
            change += np.abs(after - before) ** 2
            power += np.abs(before) ** 2
    wavenumbers = (2 * np.pi * np.fft.fftfreq(len(samples)) for samples in block)
    squared = reduce(np.add.outer, ((k * width) ** 2 for k, width in zip(wavenumbers, spreads, strict=True)))
    for factor in WIDENINGS:
        response = squared * np.exp(-(factor**2) * squared)
        if np.sum(response * change) <= LARGEST_CHANGE * np.sum(response * power):
            break
    return [width * factor for width in spreads]


def _mean_spectrum(trajectory: Trajectory, variable: str, position: int) -> np.ndarray:
    """Mean amplitude at wavenumbers 1, 2, ..., over a bounded sample of lines along the axis."""
    axes = trajectory.grid.axes
    across = math.ceil(SAMPLED_LINES ** (1 / max(len(axes) - 1, 1)))
    block = []
    for index, axis in enumerate(axes):
        samples = np.array(axis.longest_segment)[
            : LONGEST_LINE.get(axis.role * (len(axes) > 1), LONGEST_LINE_IN_SPACE)
        ]
        step = 1 if index == position else math.ceil(len(samples) / across)
        block.append(samples[step // 2 :: step])
    lines = np.moveaxis(trajectory.read(variable, block), position, -1).reshape(-1, len(block[position]))
    lines = _bridge_holes(lines)
    if not len(lines):
        return np.zeros(len(block[position]) // 2)
    return np.abs(np.fft.rfft(lines))[:, 1:].mean(axis=0)


def _bridge_holes(lines: np.ndarray) -> np.ndarray:
    """Whole lines if there are some; otherwise lines with their holes filled linearly."""
    present = np.isfinite(lines)
    if present.all(axis=1).any():
        return lines[present.all(axis=1)]
    index = np.arange(lines.shape[1])
    return np.array(
        [np.interp(index, index[ok], line[ok]) for line, ok in zip(lines, present, strict=True) if ok.any()]
    )
