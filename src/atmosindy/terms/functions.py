"""The functions that a term can apply point by point."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

FUNCTIONS: dict[str, Callable[..., np.ndarray]] = {
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "exp": np.exp, "log": np.log, "sqrt": np.sqrt, "abs": np.abs,
    "tanh": np.tanh, "max": lambda *all_: reduce(np.maximum, all_),
    "min": lambda *all_: reduce(np.minimum, all_),
}  # fmt: skip
SEVERAL_ARGUMENTS = ("max", "min")
# These have no singularity in the complex plane, so the noise correction is exact for them.
ENTIRE = ("sin", "cos", "exp")
ZERO_DIVISOR = 1e-13  # of the typical divisor: what rounding leaves of a zero, as of f on the equator


@np.errstate(all="ignore")
def apply_function(function: str, arguments: Sequence[np.ndarray], parameters: Sequence[float]) -> np.ndarray:
    """NaN outside the function's domain. Besides FUNCTIONS there are `power`, and `table` of xs then ys."""
    if function == "table":
        values = np.interp(arguments[0], *np.reshape(parameters, (2, -1)))
    elif function == "power":
        base = arguments[0]
        if parameters[0] < 0 and np.isfinite(base).any():
            typical = np.abs(base[np.isfinite(base)]).mean()
            base = np.where(np.abs(base) > ZERO_DIVISOR * typical, base, np.nan)
        values = base ** float(parameters[0])
    else:
        values = FUNCTIONS[function](*arguments)
    return np.where(np.isfinite(values), values, np.nan)
