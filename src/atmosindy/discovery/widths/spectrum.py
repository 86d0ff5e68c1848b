"""The scales at which a field is signal: above its noise, and slow enough for its frames to follow."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from atmosindy.grids.trajectory import Trajectory

# The most frames that are looked at. Frames are dear to read, since each may be a separate chunk of a file.
LONGEST_LINE_IN_TIME = 256
# The most samples along any other line, or along time when there is no other axis.
LONGEST_LINE = 4096
# A spectrum is the mean over about this many lines. More would make it smoother, and cost more to read.
SAMPLED_LINES = 1024
# The most variables whose spectra are averaged, which also bounds the reading.
SAMPLED_VARIABLES = 2
# A spectrum with fewer wavenumbers than this is too short to show two straight pieces.
FEWEST_WAVENUMBERS = 4
# The most points of a frame that are compared with the next frame, which bounds the cost of their FFT.
SAMPLED_FRAME_POINTS = 2**19
# The most pairs of frames that are compared.
SAMPLED_FRAME_PAIRS = 4
# The largest mean square change from frame to frame, over the mean square. Unrelated frames give 2.
LARGEST_CHANGE = 0.5
# The factors by which the bump may be widened: steps of 15%, up to about fourfold.
WIDENINGS = 1.15 ** np.arange(11)


def corner_wavenumber(trajectory: Trajectory, variables: Sequence[str], position: int) -> float:
    """Return the wavenumber at which signal gives way to noise along one axis, in radians per sample.

    It is the break in the best fit of two straight pieces to the cumulative mean spectrum.

    Args:
        trajectory: The data.
        variables: The fields to look at, of which only the first two are used.
        position: The index of the axis in the grid.
    """
    spectra = [_mean_spectrum(trajectory, variable, position) for variable in variables[:SAMPLED_VARIABLES]]
    combined = np.zeros(len(spectra[0]))
    for spectrum in spectra:
        if spectrum.sum() > 0:
            combined += spectrum / spectrum.sum()
    if len(combined) < FEWEST_WAVENUMBERS or not combined.any():
        return math.pi
    cumulative = np.concatenate([[0.0], np.cumsum(combined)])
    wavenumbers = np.arange(len(cumulative))
    corners = wavenumbers[1:-1]
    misfits = []
    for corner in corners:
        knots = [0, corner, -1]
        two_pieces = np.interp(wavenumbers, wavenumbers[knots], cumulative[knots])
        misfits.append(np.sum((two_pieces - cumulative) ** 2))
    best_corner = int(corners[np.argmin(misfits)])
    return math.pi * best_corner / len(combined)


def widen_until_resolved(trajectory: Trajectory, variable: str, spreads: Sequence[float]) -> list[float]:
    """Scale the spreads in space until the smoothed field's gradient changes little between frames.

    A feature that crosses the bump in one time step is aliased in time, and shrinks every coefficient.

    Args:
        trajectory: The data.
        variable: The field to look at.
        spreads: The bump's standard deviation along each axis of space, in samples.

    Returns:
        The spreads, all multiplied by the least of `WIDENINGS` that is enough, or else by the greatest.
    """
    if len(trajectory.grid.axes) == 1:
        return []
    change, power = _change_and_power(trajectory, variable)
    squares_by_axis = []
    for length, spread in zip(power.shape, spreads, strict=True):
        wavenumbers = 2 * np.pi * np.fft.fftfreq(length)
        squares_by_axis.append((wavenumbers * spread) ** 2)
    squared = reduce(np.add.outer, squares_by_axis)  # |k s|²
    for factor in WIDENINGS:
        # This is the power that passes through a gradient and a Gaussian of the widened spread.
        response = squared * np.exp(-(factor**2) * squared)
        if np.sum(response * change) <= LARGEST_CHANGE * np.sum(response * power):
            break
    return [spread * factor for spread in spreads]


def _change_and_power(trajectory: Trajectory, variable: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the power spectra in space of the change from one frame to the next, and of the field."""
    time, *space = trajectory.grid.axes
    longest_side = int(SAMPLED_FRAME_POINTS ** (1 / len(space)))
    block = [np.arange(min(len(axis), longest_side)) for axis in space]
    taper = reduce(np.multiply.outer, (np.hanning(len(samples) + 2)[1:-1] for samples in block))
    first_frames = np.array(time.longest_segment)[:-1][:LONGEST_LINE_IN_TIME]
    step = max(1, math.ceil(len(first_frames) / SAMPLED_FRAME_PAIRS))
    change = np.zeros(taper.shape)
    power = np.zeros(taper.shape)
    for frame in first_frames[::step]:
        pair = trajectory.read(variable, [np.array([frame, frame + 1]), *block])
        present = np.isfinite(pair).all(axis=0)
        if not present.any():
            continue
        anomalies = [np.where(present, values - values[present].mean(), 0) for values in pair]
        before = np.fft.fftn(taper * anomalies[0])
        after = np.fft.fftn(taper * anomalies[1])
        change += np.abs(after - before) ** 2
        power += np.abs(before) ** 2
    return change, power


def _mean_spectrum(trajectory: Trajectory, variable: str, position: int) -> np.ndarray:
    """Return the mean amplitude at wavenumbers 1, 2, ..., over a bounded sample of lines along an axis."""
    axes = trajectory.grid.axes
    lines_per_axis = math.ceil(SAMPLED_LINES ** (1 / max(len(axes) - 1, 1)))
    block = []
    for index, axis in enumerate(axes):
        if axis.role == "t" and len(axes) > 1:
            samples = np.array(axis.longest_segment)[:LONGEST_LINE_IN_TIME]
        else:
            samples = np.array(axis.longest_segment)[:LONGEST_LINE]
        if index != position:
            step = math.ceil(len(samples) / lines_per_axis)
            samples = samples[step // 2 :: step]
        block.append(samples)
    line_length = len(block[position])
    lines = np.moveaxis(trajectory.read(variable, block), position, -1).reshape(-1, line_length)
    lines = _bridge_holes(lines)
    if not len(lines):
        return np.zeros(line_length // 2)
    return np.abs(np.fft.rfft(lines))[:, 1:].mean(axis=0)


def _bridge_holes(lines: np.ndarray) -> np.ndarray:
    """Return the complete lines if there are any, and otherwise the lines with holes filled linearly."""
    present = np.isfinite(lines)
    complete = present.all(axis=1)
    if complete.any():
        return lines[complete]
    index = np.arange(lines.shape[1])
    filled = []
    for line, known in zip(lines, present, strict=True):
        if known.any():
            filled.append(np.interp(index, index[known], line[known]))
    return np.array(filled)
