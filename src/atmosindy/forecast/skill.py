"""How well a forecast follows the data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# The relative error at which a forecast counts as lost. Printed tables call it "10% error".
TOLERANCE = 0.1
# A floor on denominators, so that data that are zero or constant cause no division by zero.
TINY = 1e-300


@dataclass(frozen=True)
class Skill:
    """Scores over every lead time but zero. They are None after a blow-up, or without data."""

    rmse: float | None  # ‖forecast − data‖ / ‖data‖
    r2: float | None  # 1 − MSE / (the data's variance over space and time)
    final_error: float | None  # the last of `errors`
    time_to_tolerance: float | None  # the first lead time with an error of 10%, if there is one
    errors: list[float | None]  # mean |forecast − data| / mean |data|, at each lead time


def score(forecast: np.ndarray, data: np.ndarray, weights: np.ndarray, leads: np.ndarray) -> Skill:
    """Compare the forecast of one field with the data, by weighted means over space.

    Args:
        forecast: The forecast, shaped (lead, space...). Its first frame is the initial state.
        data: What the data did, in the same shape. A missing value is not scored.
        weights: The weight of each cell, which is zero on those that are not scored.
        leads: The lead time of each frame.
    """
    all_weights = weights
    has_data = np.empty(len(data), bool)
    absolute_errors = np.empty(len(data))
    squared_errors = np.empty(len(data))
    magnitudes = np.empty(len(data))
    means = np.empty(len(data))
    variances = np.empty(len(data))
    for index, (predicted, observed) in enumerate(zip(forecast, data, strict=True)):
        scored = (all_weights > 0) & ~np.isnan(observed)
        weights = all_weights[scored] / all_weights[scored].sum()
        has_data[index] = scored.any()
        truth = observed[scored]
        error = predicted[scored] - truth
        absolute_errors[index] = weights @ np.abs(error)
        squared_errors[index] = weights @ error**2
        magnitudes[index] = weights @ np.abs(truth)
        means[index] = weights @ truth
        variances[index] = weights @ (truth - means[index]) ** 2

    relative_errors = absolute_errors / np.maximum(magnitudes, TINY)
    lost = np.flatnonzero(~(relative_errors < TOLERANCE))  # Written so that NaN counts as lost.
    time_to_tolerance = float(leads[lost[0]]) if len(lost) else None
    errors = [
        float(error) if is_scored and np.isfinite(error) else None
        for error, is_scored in zip(relative_errors, has_data, strict=True)
    ]
    later = 1 + np.flatnonzero(has_data[1:])
    if not len(later) or errors[later[-1]] is None:
        return Skill(None, None, None, time_to_tolerance, errors)

    # The variance over space and time is the mean variance of a frame plus the variance of the frames' means.
    variance = max(variances[later].mean() + means[later].var(), TINY)
    mean_square = variance + means[later].mean() ** 2
    mean_squared_error = squared_errors[later].mean()
    return Skill(
        rmse=float(np.sqrt(mean_squared_error / mean_square)),
        r2=float(1 - mean_squared_error / variance),
        final_error=errors[later[-1]],
        time_to_tolerance=time_to_tolerance,
        errors=errors,
    )
