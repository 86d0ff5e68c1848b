"""The description of a forecast."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from atmosindy.settings import kinds
from atmosindy.settings.fit import FileHints, Region
from atmosindy.settings.options import Options, option


@dataclass(frozen=True)
class Run(Options):
    """The forecast"""

    start: int | None = option(
        kinds.count(0, 2**31),
        "The position along time of the initial state. By default the last frame that the fit saw, if the "
        "data go on beyond it, or else the first.",
    )
    steps: int | None = option(
        kinds.count(1, 2**31), "Frames to forecast. By default, up to the end or a gap."
    )
    member: int = option(kinds.count(0, 2**31), "Which ensemble member or run, from 0.", 0)
    integrator: str = option(
        kinds.text("NAME"), "rk4 takes any equation; pyqg and dedalus suit the workflow's simulations.", "rk4"
    )


@dataclass(frozen=True)
class ForecastRegion(Options):
    """The part of the data to use, by default as in the fit"""

    level: float | None = Region.like("level")
    periodic: Sequence[str] | None = option(
        kinds.AXES,
        "The axes that wrap round, or none. By default, those across whose ends the data are smooth.",
    )
    max_latitude: float | None = Region.like("max_latitude")


@dataclass(frozen=True)
class ForecastSettings(FileHints, ForecastRegion, Run):
    """Everything about a forecast but its equations and its data."""


FORECAST_GROUPS = (Run, ForecastRegion, FileHints)
