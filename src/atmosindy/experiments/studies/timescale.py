"""T₀, the time over which a flow stays correlated, by which the paper measures lead times."""

from __future__ import annotations

import numpy as np

from atmosindy.equation import Equation
from atmosindy.io.loading import Fields, load
from atmosindy.settings.fit import Region
from atmosindy.terms.syntax import names_in

MOST_FRAMES = 1000
MOST_POINTS = 2**15


def flow_timescale(fields: Fields, equation: Equation) -> float:
    """From u, or else the equation's first field, over the longest stretch that it was fitted on."""
    region = Region.picked(equation.settings)
    wanted = [equation.data.fields["u"].variable] if "u" in equation.data.fields else names_in(equation.lhs)
    trajectory = load(fields, region, wanted=wanted).trajectories[0]
    time, *space = trajectory.grid.axes
    wind = trajectory.readings.get("u")
    variable = wind.variable if wind else next(iter(equation.data.fields.values()))["variable"]
    most = int(MOST_POINTS ** (1 / max(len(space), 1)))
    block = [
        np.array(time.longest_segment)[:MOST_FRAMES],
        *(np.arange(0, len(a), -(-len(a) // most)) for a in space),
    ]
    return integral_timescale(trajectory.read(variable, block), time.step)


def integral_timescale(series: np.ndarray, step: float) -> float:
    """T₀: the normalised autocorrelation integrated over lags −N/2..N/2, averaged over points.

    `series` is (time, space...). Over every lag the integral of the usual estimator would be zero.
    """
    count = len(series)
    anomalies = series.reshape(count, -1) - series.reshape(count, -1).mean(axis=0)
    lags = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    trapezoid = (lags < count // 2) + 0.5 * (lags == count // 2)
    variances = np.square(anomalies).sum(axis=0)
    varying = variances > 0
    return step * float(
        np.mean(((trapezoid @ anomalies) * anomalies).sum(axis=0)[varying] / variances[varying])
    )
