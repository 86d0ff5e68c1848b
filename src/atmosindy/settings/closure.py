"""The options of `coarsen` and `couple`. Each group's docstring is its heading in `--help`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from atmosindy.settings import kinds
from atmosindy.settings.fit import DataSettings
from atmosindy.settings.options import Options, option


@dataclass(frozen=True)
class Filtering(Options):
    """The filter"""

    filter: str | None = option(
        kinds.choice("sharp", "gaussian", "box"),
        "By default sharp on a periodic grid, and otherwise gaussian.",
    )
    width: float | None = option(
        kinds.number("CELLS"), "Its width in coarse cells. By default 1 for sharp, and 2 for the others."
    )
    subgrid: Sequence[str] | None = option(
        kinds.AXES,
        "The advected fields whose subgrid forcing to diagnose, such as q, zeta, or u for both winds.",
    )


@dataclass(frozen=True)
class CoarseningSettings(DataSettings, Filtering):
    """Everything about coarsening but the data and the factor."""


@dataclass(frozen=True)
class CoupledRuns(Options):
    """The coarse runs"""

    years: float | None = option(
        kinds.number("YEARS"),
        "Their length, in years of 360 days, of which the second half is scored. By default 10, or for one "
        "layer the length of the fine record.",
    )
    seeds: int = option(kinds.count(1, 100), "How many, with the closure and again without.", 3)
    size: int | None = option(
        kinds.count(8, 4096),
        "Their points along each side. By default those of the closure's fit, or a quarter of the fine "
        "run's.",
    )
