"""How well a forecast follows the data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

TOLERANCE = 0.1


@dataclass(frozen=True)
class Skill:
    """Scores over every lead time but zero. They are None after a blow-up, or without data."""

    rmse: float | None  # ‖forecast − data‖ / ‖data‖
    r2: float | None
    final_error: float | None
    time_to_tolerance: float | None  # the first lead time with an error of 10%, if there is one
    errors: list[float | None]  # mean |forecast − data| / mean |data|, at each lead time


def score(forecast: np.ndarray, data: np.ndarray, weights: np.ndarray, leads: np.ndarray) -> Skill:
    """`forecast` and `data` are (time, space...); `weights` is zero on the cells that are not scored."""
    scored = weights > 0
    weights = weights[scored] / weights[scored].sum()
    sums = []
    for predicted, observed in zip(forecast, data, strict=True):
        truth = observed[scored]
        miss = predicted[scored] - truth
        mean = weights @ truth
        sums.append(
            [
                weights @ np.abs(miss),
                weights @ np.abs(truth),
                weights @ miss**2,
                mean,
                weights @ (truth - mean) ** 2,
            ]
        )
    absolute, size, squared, means, spreads = np.array(sums).T
    errors = absolute / np.maximum(size, 1e-300)
    past = np.flatnonzero(~(errors < TOLERANCE))
    until = float(leads[past[0]]) if len(past) else None
    curve = [float(error) if np.isfinite(error) else None for error in errors]
    if curve[-1] is None or len(curve) == 1:
        return Skill(None, None, None, until, curve)
    variance = max(spreads[1:].mean() + means[1:].var(), 1e-300)
    rmse = np.sqrt(squared[1:].mean() / (variance + means[1:].mean() ** 2))
    return Skill(float(rmse), float(1 - squared[1:].mean() / variance), curve[-1], until, curve)
