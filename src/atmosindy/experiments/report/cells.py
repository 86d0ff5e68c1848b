"""How each kind of number is written in a table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from atmosindy.equation import Equation
from atmosindy.equation.display import number, one_line
from atmosindy.report.table import Code

# The heading of each score.
NAMES = {
    "r2": "R²",
    "heldout_r2": "held-out R²",
    "loss": "loss",
    "error": "E∞",
    "tpr": "TPR",
    "coverage": "coverage",
    "terms": "terms",
    "windows": "query points",
    "rmse": "RMSE (%)",
    "final_error": "final error (%)",
    "tolerance_time": "t_tol/T₀",
    "timescale": "T₀",
    "exact_up_to": "noise up to which every draw is exact",
}
# The name of each method of a noise sweep.
METHOD_NAMES = {
    "plain": "plain",
    "refined": "our selection alone",
    "correction_alone": "correction alone",
    "corrected": "both",
}
_FORMATS = {
    "error": ".1e",
    "tpr": ".2f",
    "loss": ".2f",
    "terms": "d",
    "windows": "d",
    "tolerance_time": ".2f",
    "timescale": ".3g",
}
# Smaller errors are rounding error, which differs between runs because FFTW picks its plans by timing them.
SMALLEST_WRITTEN_ERROR = 1e-10


def cell(key: str, value: float | None) -> str:
    """Write the `value` of the score named `key`. The errors of forecasts are written in percent."""
    if key in ("rmse", "final_error") and value is not None:
        if value > SMALLEST_WRITTEN_ERROR:
            return f"{100 * value:.3g}"
        return f"< {100 * SMALLEST_WRITTEN_ERROR:g}"
    if key == "exact_up_to":
        return number(value, ".1%")
    if key == "tolerance_time" and value is None:
        return "never"
    return number(value, _FORMATS.get(key, ".3f"))


def cells(scores: Mapping[str, Any], keys: tuple[str, ...]) -> list[str]:
    """Write those `scores` that `keys` names, in that order."""
    return [cell(key, scores.get(key)) for key in keys]


def headings(keys: tuple[str, ...]) -> list[str]:
    """Return the column headings of the scores that `keys` names."""
    return [NAMES[key] for key in keys]


def equation_cell(equation: Equation) -> Code:
    """Write `equation` on one line, with its LaTeX for the formats that can show it."""
    return Code(one_line(equation), equation.to_latex())
