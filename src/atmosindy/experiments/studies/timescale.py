"""T₀, the time over which a flow stays correlated, by which the paper measures lead times."""

from __future__ import annotations

import math

import numpy as np

from atmosindy.equation import Equation
from atmosindy.io.loading import Fields, load
from atmosindy.settings.fit import Region
from atmosindy.terms.syntax import names_in

# Bounds the matrix of lags, whose size is the square of the number of frames.
MOST_FRAMES = 1000
# Bounds the points in space that are read and averaged over, and so the time and the memory.
MOST_POINTS = 2**15


def flow_timescale(fields: Fields, equation: Equation) -> float:
    """Estimate T₀ from u, or else from the equation's first field.

    It is measured on the longest unbroken stretch of time that the equation was fitted on.

    Args:
        fields: The data that the equation was fitted to.
        equation: The equation, whose settings give the region to use.
    """
    region = Region.picked(equation.settings)
    if "u" in equation.data.fields:
        trajectories = load(fields, region, wanted=[equation.data.fields["u"].variable]).trajectories
    else:
        trajectories = load(fields, region, wanted=names_in(equation.lhs)).trajectories
    trajectory = trajectories[0]

    wind = trajectory.readings.get("u")
    if wind:
        variable = wind.variable
    else:
        first_field = next(iter(equation.data.fields.values()))
        variable = first_field["variable"]

    time_axis, *space_axes = trajectory.grid.axes
    most_per_axis = int(MOST_POINTS ** (1 / max(len(space_axes), 1)))
    indices = [np.array(time_axis.longest_segment)[:MOST_FRAMES]]
    for axis in space_axes:
        stride = math.ceil(len(axis) / most_per_axis)
        indices.append(np.arange(0, len(axis), stride))
    return integral_timescale(trajectory.read(variable, indices), time_axis.step)


def integral_timescale(series: np.ndarray, step: float) -> float:
    """Compute T₀: the normalised autocorrelation, integrated over lags −N/2..N/2 and averaged over points.

    Over every lag the integral of the usual estimator would be zero. Points that never vary are left out.

    Args:
        series: N frames of a field, with axes (time, space...).
        step: The time between frames.
    """
    count = len(series)
    by_point = series.reshape(count, -1)
    anomalies = by_point - by_point.mean(axis=0)
    lags = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    longest_lag = count // 2
    trapezoid_weights = np.zeros(lags.shape)
    trapezoid_weights[lags < longest_lag] = 1.0
    trapezoid_weights[lags == longest_lag] = 0.5

    # Both sums lack the same factor 1/N, which cancels.
    summed_covariances = ((trapezoid_weights @ anomalies) * anomalies).sum(axis=0)
    variances = np.square(anomalies).sum(axis=0)
    varying = variances > 0
    return step * float(np.mean(summed_covariances[varying] / variances[varying]))
