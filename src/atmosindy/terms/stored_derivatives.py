"""Compare a file's own vorticity or divergence with that of its winds.

Differencing schemes disagree at the scale of the grid, and noise makes any two fields disagree. So both
fields are smoothed, and only a difference that follows the winds counts: another sign or scale, or missing
metric terms.
"""

from __future__ import annotations

import numpy as np

from atmosindy.grids.plausibility import middle_block
from atmosindy.grids.trajectory import Trajectory
from atmosindy.terms.algebra import Expression
from atmosindy.terms.frames import values_on_frames

# The smoothing's σ in samples. It leaves scales at which second-order differences err by a few per cent.
SMOOTHING = 2.0
# The fields disagree if the winds explain this share of their squared difference ...
SYSTEMATIC_SHARE = 0.5
# ... and the stored one has the field itself, or the metric term, wrong by this share.
LARGEST_ERROR = 0.25


def is_empty(trajectory: Trajectory, variable: str) -> bool:
    """Whether a variable, by its name in the dataset, is missing everywhere in the middle of the record."""
    return bool(np.isnan(trajectory.read(variable, middle_block(trajectory))).all())


def disagreement(
    trajectory: Trajectory, stored: Expression, derived: Expression, metric_term: Expression
) -> str | None:
    """Regress stored − derived = α derived + β metric term, and describe the fault if α or β is far from 0.

    Args:
        trajectory: Data on the sphere.
        stored: The file's field.
        derived: The same field from the winds.
        metric_term: The part of `derived` that has the factor tan(lat).
    """
    from scipy.ndimage import gaussian_filter

    grid = trajectory.grid
    frame = np.array([len(grid.time) // 2])
    fields = np.stack([values_on_frames(trajectory, one, frame)[0] for one in (stored, derived, metric_term)])
    present = np.isfinite(fields).all(axis=0)
    if present.sum() <= len(fields):
        return None
    weighted = np.where(present, fields * grid.area_weights, 0)
    ours, *regressors = (gaussian_filter(field, SMOOTHING)[present] for field in weighted)
    columns = np.column_stack(regressors)
    difference = ours - regressors[0]
    scale_error, metric_error = np.linalg.lstsq(columns, difference)[0]

    explained = np.sum((columns @ (scale_error, metric_error)) ** 2)
    if explained <= SYSTEMATIC_SHARE * np.sum(difference**2):
        return None
    if abs(scale_error) > LARGEST_ERROR:
        return f"is about {1 + scale_error:.2g} times that of the winds"
    if abs(metric_error) > LARGEST_ERROR and np.sum((metric_error * regressors[1]) ** 2) > explained / 2:
        return "lacks the sphere's metric terms"
    return None
