"""The noise that a fit allows for: what the user gives, or else what is detected."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from atmosindy.grids.trajectory import Trajectory
from atmosindy.noise.estimation import estimate_noise
from atmosindy.noise.gaussian import Noise
from atmosindy.runtime.errors import InputError, setting, suggest
from atmosindy.runtime.threads import thread_map
from atmosindy.settings.fit import FitSettings


def measure_noise(
    trajectory: Trajectory, variables: Sequence[str], settings: FitSettings
) -> dict[str, Noise]:
    """Return the noise of each variable.

    Args:
        trajectory: The data.
        variables: Those whose noise is estimated, unless it is given.
        settings: May give a σ or a correlation length. If they give the latter, or ask for the correction,
            an estimate is used even where the finest detail does not look like noise.
    """
    widths: tuple[float, ...] = ()
    if width_by_role := trajectory.grid.by_role(settings.noise_correlation):
        widths = tuple(width_by_role.get(role, 0.0) for role in trajectory.grid.roles)

    noise = {}
    for name, value in (settings.noise or {}).items():
        if name not in trajectory.readings:
            raise InputError(
                f"{setting('noise')} names '{name}', which the data lack. "
                f"{suggest(name, trajectory.readings)}"
            )
        noise[trajectory.readings[name].variable] = _given_noise(trajectory, value, widths)

    unknown = [variable for variable in variables if variable not in noise]
    with thread_map(settings.threads) as run:
        estimates = run(lambda variable: estimate_noise(trajectory, variable, widths), unknown)
    for variable, estimate in zip(unknown, estimates, strict=True):
        if widths:
            estimate = replace(estimate, detected=True)
        if not estimate.detected and not settings.correct_noise:
            estimate = replace(estimate, sigma=0.0)
        noise[variable] = estimate
    return noise


def _given_noise(trajectory: Trajectory, value: str, widths: tuple[float, ...]) -> Noise:
    """Read a σ, or the name of a variable that holds a σ for every point."""
    if value in trajectory.readings:
        return Noise(1.0, widths=widths, spread=trajectory.readings[value].variable)
    try:
        sigma = float(value)
    except ValueError:
        sigma = math.nan
    if not 0 <= sigma < math.inf:
        raise InputError(
            f"{setting('noise')} takes a σ of 0 or more, or a variable, not '{value}'. "
            f"{suggest(value, trajectory.readings)}"
        )
    return Noise(sigma, detected=sigma > 0, widths=widths)
