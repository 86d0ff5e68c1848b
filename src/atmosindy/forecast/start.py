"""Smooth a noisy start, which a forecast would otherwise carry along or amplify."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from atmosindy.forecast.problem import Problem, State
from atmosindy.grids.trajectory import Trajectory
from atmosindy.noise.estimation import FAINT, estimate_noise
from atmosindy.noise.gaussian import Noise
from atmosindy.terms.algebra import Expression, Observed, Stencil
from atmosindy.terms.frames import values_on_frames

# A frame is smoothed if its noise is at least this share of its variation. Less is lost among other errors.
LEAST_NOISE = 0.02
# The smoother penalises differences of this order, and so leaves quadratics alone.
PENALISED_ORDER = 3
# The strengths that are tried. The strongest smooths over about twenty samples.
STRENGTHS = np.geomspace(1e-3, 1e5, 33)
# Each axis is smoothed by a dense matrix, which limits its length.
LONGEST_AXIS = 2048
# The start of a series is fitted to at least and at most so many frames.
FEWEST_FRAMES = 8
MOST_FRAMES = 400
# With so many frames before the start, none after it is used, and the forecast stays a fair test.
ENOUGH_EARLIER_FRAMES = 40


def smoothed_frame(frame: np.ndarray, sigma: float) -> np.ndarray:
    """Smooth a frame by Whittaker's filter, at the strength of least expected error (Stein's estimate).

    Args:
        frame: The values over space. A frame with missing values is returned as it is.
        sigma: Their noise.
    """
    if np.isnan(frame).any() or max(frame.shape) > LONGEST_AXIS:
        return frame
    modes = []
    roughness = np.zeros(frame.shape)
    amplitudes = frame
    for axis, length in enumerate(frame.shape):
        differences = np.diff(np.eye(length), PENALISED_ORDER, axis=0)
        values, vectors = np.linalg.eigh(differences.T @ differences)
        modes.append(vectors)
        roughness += values.clip(0).reshape([-1 if other == axis else 1 for other in range(frame.ndim)])
        amplitudes = np.moveaxis(np.tensordot(vectors.T, amplitudes, (1, axis)), 0, axis)

    def expected_error(strength: float) -> float:
        gains = 1 / (1 + strength * roughness)
        return float(np.sum(((1 - gains) * amplitudes) ** 2) + 2 * sigma**2 * gains.sum())

    result = amplitudes / (1 + min(STRENGTHS, key=expected_error) * roughness)
    for axis, vectors in enumerate(modes):
        result = np.moveaxis(np.tensordot(vectors, result, (1, axis)), 0, axis)
    return result


def starting_state(problem: Problem) -> tuple[State, list[str]]:
    """Return the state from which a `problem` starts, and a sentence for each field that was smoothed."""
    state = problem.observed(problem.frames.start)
    notes = []
    for index, tendency in enumerate(problem.tendencies):
        if not isinstance(tendency.atom, Observed):
            continue
        variable = tendency.atom.variable
        noise = estimate_noise(problem.trajectory, variable)
        if not noise.detected or noise.relative <= FAINT:
            continue
        # An equation of second order has the field's rate of change as a second part of the state.
        rate = Stencil("t", 1, (tendency.atom,))
        places = [index, problem.atoms.index(rate)] if rate in problem.atoms else [index]
        if state.ndim == 1:
            frames = _frames_near(problem.trajectory, problem.frames.start)
            estimates = _start_of_series(problem, places, frames, noise)
            if estimates is not None:
                state[places] = estimates
                source = "later frames too" if frames[-1] > problem.frames.start else "earlier frames"
                notes.append(f"The start of '{variable}' was smoothed, using {source}.")
        elif noise.relative >= LEAST_NOISE:
            state[index] = smoothed_frame(state[index], noise.sigma)
            for place in places[1:]:
                state[place] = smoothed_frame(
                    state[place], noise.sigma * problem.noise_gain_of_rate(problem.frames.start)
                )
            notes.append(f"The start of '{variable}' was smoothed, for noise of σ = {noise.sigma:.3g}.")
    return state, notes


def _frames_near(trajectory: Trajectory, start: int) -> np.ndarray:
    """The frames up to the start. If those are few, later ones join them."""
    segment = next(segment for segment in trajectory.grid.time.segments if start in segment)
    stop = start + 1
    if start - segment.start < ENOUGH_EARLIER_FRAMES:
        stop = min(start + MOST_FRAMES, segment.stop)
    return np.arange(max(start - MOST_FRAMES, segment.start), stop)


def _start_of_series(
    problem: Problem, places: Sequence[int], frames: np.ndarray, noise: Noise
) -> np.ndarray | None:
    """Fit the constants of integration in  q = q₀ + ∫f  or  q = q₀ + r₀ t + ∬f,  with f taken from the data.

    Integration averages the noise in f away. As many frames are used as the equation fits within the noise,
    and the result is None if it does not fit even the fewest.
    """
    from scipy.integrate import cumulative_trapezoid

    if len(frames) < FEWEST_FRAMES:
        return None
    trajectory = problem.trajectory
    start = int(np.searchsorted(frames, problem.frames.start))
    times = trajectory.grid.time.values[frames] - trajectory.grid.time.values[frames[start]]
    values = values_on_frames(trajectory, Expression.of(problem.atoms[places[0]]), frames)
    integral = values_on_frames(trajectory, problem.tendencies[places[-1]].expression, frames)
    known = np.isfinite(values + integral)
    if known.sum() < FEWEST_FRAMES:
        return None
    integral = np.interp(times, times[known], integral[known])
    for _ in places:
        integral = cumulative_trapezoid(integral, times, initial=0)
        integral -= integral[start]

    nearest = np.flatnonzero(known)[np.argsort(np.abs(times[known]), kind="stable")]
    sigmas = np.maximum(noise.sigma_at(values[nearest]), FAINT * noise.sigma) * np.ones(len(nearest))
    design = np.vander(times[nearest], len(places), increasing=True) / sigmas[:, None]
    remainder = (values - integral)[nearest] / sigmas
    fitting = []
    count = FEWEST_FRAMES
    while count <= len(nearest):
        constants = np.linalg.lstsq(design[:count], remainder[:count])[0]
        freedom = count - len(places)
        if np.sum((design[:count] @ constants - remainder[:count]) ** 2) > freedom + 3 * np.sqrt(2 * freedom):
            break
        fitting.append(constants)
        count = count * 5 // 4
    # The integral's own error bends the fit before the residual shows it, so the longest are not used.
    return fitting[len(fitting) * 2 // 3] if fitting else None
