"""Reasons not to believe a fit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from atmosindy.regression.fitting import Fit
from atmosindy.regression.moments import FEWEST_BLOCKS
from atmosindy.runtime.errors import setting

LEAST_HELDOUT_R2 = 0.8
# Half of the data can be too dull to select from, as where a lone soliton never goes. The terms then get a
# second chance with only their coefficients refitted, against a higher bar since they have seen both halves.
LEAST_REFIT_R2 = 0.95
# A term this large a part of the balance must be both clearly non-zero and reliably selected.
MAJOR_SHARE = 0.25
LEAST_FREQUENCY = 0.5
LEAST_STANDARD_ERRORS = 2.0


def find_doubts(fit: Fit, names: Sequence[str]) -> list[str]:
    selected = np.flatnonzero(fit.weights).tolist()
    if not selected:
        return ["no candidate explains the left-hand side"]
    doubts = []
    explained = fit.heldout_r2 if fit.heldout_signal_r2 is None else fit.heldout_signal_r2
    if explained is None or fit.blocks < FEWEST_BLOCKS:
        doubts.append(
            f"there are too few windows to test it on held-out data (lower {setting('support')} or "
            f"{setting('stride')})"
        )
    elif explained < LEAST_HELDOUT_R2 and (fit.refit_r2 or 0) < LEAST_REFIT_R2:
        if_noisy = f", or {setting('correct_noise')}" if fit.heldout_signal_r2 is None else ""
        doubts.append(
            f"it explains {max(explained, 0):.0%} of held-out data, short of {LEAST_HELDOUT_R2:.0%}, "
            "so the library may lack the physics or the data may not resolve it "
            f"(try {setting('terms')}, {setting('max_degree')} or {setting('max_order')}{if_noisy})"
        )
    shaky = [
        names[index]
        for index in selected
        if fit.shares[index] >= MAJOR_SHARE
        and (
            fit.frequencies[index] < LEAST_FREQUENCY
            or abs(fit.weights[index]) < LEAST_STANDARD_ERRORS * fit.errors[index]
        )
    ]
    if shaky:
        doubts.append(f"resampling the data does not confirm {', '.join(shaky)}")
    return doubts
