"""The functions that a term can apply point by point."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

FUNCTIONS: dict[str, Callable[..., np.ndarray]] = {
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "tanh": np.tanh,
    "max": lambda *arrays: reduce(np.maximum, arrays),
    "min": lambda *arrays: reduce(np.minimum, arrays),
}
# These take two or more arguments. Every other function takes exactly one.
SEVERAL_ARGUMENTS = ("max", "min")
# These have no singularity in the complex plane, so the noise correction is exact for them.
ENTIRE = ("sin", "cos", "exp", "lag", "mean")
# A divisor below this share of its mean size is what rounding leaves of a zero, as of f on the equator.
ZERO_DIVISOR = 1e-13


@np.errstate(all="ignore")
def apply_function(function: str, arguments: Sequence[np.ndarray], parameters: Sequence[float]) -> np.ndarray:
    """Apply a function point by point. The result is NaN outside the function's domain.

    Args:
        function: A key of `FUNCTIONS`, or "power", or "table" for linear interpolation in a table.
        arguments: The values of the function's arguments.
        parameters: For "power", the exponent. For "table", all the abscissae and then all the ordinates.
    """
    if function == "mean":  # of a plain number; `Pointwise` takes that of a field
        values = arguments[0]
    elif function == "table":
        abscissae, ordinates = np.reshape(parameters, (2, -1))
        values = np.interp(arguments[0], abscissae, ordinates)
    elif function == "power":
        base = arguments[0]
        exponent = float(parameters[0])
        if exponent < 0 and np.isfinite(base).any():
            mean_size = np.abs(base[np.isfinite(base)]).mean()
            base = np.where(np.abs(base) > ZERO_DIVISOR * mean_size, base, np.nan)
        values = base**exponent
    else:
        values = FUNCTIONS[function](*arguments)
    return np.where(np.isfinite(values), values, np.nan)
