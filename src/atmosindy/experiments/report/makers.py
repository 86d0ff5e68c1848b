"""The modules that draw and tabulate, by name alone.

Snakemake plans the jobs in an environment that need not have NumPy or Matplotlib. So `makers.weather.scores`
is only a reference to that function, which the job imports. Type checkers see the function itself.
"""

from __future__ import annotations

import pkgutil
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any


@dataclass(frozen=True)
class Maker:
    """The function at an `address`, such as "package.module:function"."""

    address: str

    def __call__(self, *arguments: Any) -> Any:
        """Import the function, and call it with these `arguments`."""
        return pkgutil.resolve_name(self.address)(*arguments)


class _Module:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, function: str) -> Maker:
        return Maker(f"{__package__}.{self._name}:{function}")


__all__ = [
    "closure_results",
    "findings",
    "fit_figures",
    "forecast_figures",
    "missing_curves",
    "noise_curves",
    "paper_tables",
    "scale_curves",
    "schematic",
    "scorecard",
    "snapshots",
    "study_tables",
    "trial_tables",
    "weather",
]

if TYPE_CHECKING:
    from atmosindy.experiments.report import (
        closure_results,
        findings,
        fit_figures,
        forecast_figures,
        missing_curves,
        noise_curves,
        paper_tables,
        scale_curves,
        schematic,
        scorecard,
        snapshots,
        study_tables,
        trial_tables,
        weather,
    )
else:
    globals().update({name: _Module(name) for name in __all__})
