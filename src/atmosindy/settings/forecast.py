"""The options of a forecast. The docstring of each group in `FORECAST_GROUPS` is its heading in `--help`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from atmosindy.settings import kinds
from atmosindy.settings.fit import Computing, FileHints, Region
from atmosindy.settings.options import Options, option


@dataclass(frozen=True)
class Run(Options):
    """The forecast"""

    start: int | str | None = option(
        kinds.START,
        "The date of the initial state, or its position along time. By default the last frame that the fit "
        "saw, if the data go on beyond it, or else the first.",
    )
    steps: int | None = option(
        kinds.count(1, kinds.MOST_SAMPLES), "Frames to forecast. By default, up to the end or a gap."
    )
    lead: str | None = option(
        kinds.DURATION, "How far to forecast, such as 48h. Closed equations may pass the data's end."
    )
    every: str | None = option(
        kinds.DURATION, "The interval of the output, such as 3h. By default each frame, or 6h in a free run."
    )
    area_weighted: bool = option(kinds.SWITCH, "Weigh the scores by area. The paper's are not.", True)
    member: int = option(kinds.count(0, kinds.MOST_SAMPLES), "Which ensemble member or run, from 0.", 0)
    integrator: str = option(
        kinds.text("NAME"), "rk4 takes any equation; pyqg and dedalus suit the workflow's simulations.", "rk4"
    )


@dataclass(frozen=True)
class FreeRun(Options):
    """A whole model on the globe"""

    free: bool = option(
        kinds.SWITCH, "Integrate a closed system from one frame, in spherical harmonics.", False
    )
    truncation: int | None = option(
        kinds.count(5, 255),
        "The highest total wavenumber. By default 42, or less on a coarse grid.",
        needs="free",
    )
    layers: int = option(
        kinds.count(2, 100), "The model's own layers, evenly spaced in pressure.", 16, needs="free"
    )
    lower_boundary: str = option(
        kinds.choice("surface", "rigid"),
        "A surface pressure that moves, or a rigid lid.",
        "surface",
        needs="free",
    )
    orography: str | None = option(
        kinds.PATH,
        "Mountains, on any global grid, or none. By default those of the data, if they have any.",
    )
    threads: int | None = Computing.like("threads", needs="free")


@dataclass(frozen=True)
class ForecastRegion(Options):
    """The part of the data to use, by default as in the fit"""

    level: float | str | None = Region.like("level")
    time: str | None = option(
        kinds.TIMES, "The dates to read, from the first of which positions count. By default all."
    )
    box: Sequence[float] | None = Region.like("box")
    periodic: Sequence[str] | None = option(
        kinds.AXES,
        "The axes that wrap round, or none. By default, those across whose ends the data are smooth.",
    )
    max_latitude: float | None = Region.like("max_latitude")


@dataclass(frozen=True)
class ForecastSettings(FileHints, ForecastRegion, FreeRun, Run):
    """Everything about a forecast but its equations and its data."""


FORECAST_GROUPS = (Run, FreeRun, ForecastRegion, FileHints)
