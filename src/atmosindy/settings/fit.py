"""The options of a fit.

Each `option` here gives a keyword, a flag, a configuration key and a stored setting. The docstring of each
group in `FIT_GROUPS` is its heading in `--help`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from atmosindy.settings import kinds
from atmosindy.settings.options import Options, option

# One number for all axes, numbers for some axes by name, or None to choose from the data.
PerAxis = int | Mapping[str, int] | None

# The metric's 1/cos(lat) grows without bound towards the poles. At this latitude it is 11.
MAX_LATITUDE = 85.0

PRESETS = ("standard", "transport", "momentum", "vorticity", "hydrostatic", "continuity")

# What some options need in order to have any effect, beside other options.
SPHERE = "latitudes and longitudes"
NUMERIC_TIME = "times that are plain numbers"
TABLE_OF_TIMES = "a table with dates or a clock"
UNLABELLED_FILE = "a table or a file of bare arrays"
PRESET = "a preset library"
STANDARD_PRESET = "the standard library"
NOISE = "noise that is measured or given"


@dataclass(frozen=True)
class Candidates(Options):
    """Candidates"""

    library: str | None = option(
        kinds.text("NAME"),
        "standard, transport, momentum, vorticity, hydrostatic or continuity. By default, one to suit the "
        "left-hand side.",
    )
    terms: Sequence[str] | None = option(
        kinds.TERMS, "Candidates such as 'f*v': alone the whole library, and with a preset additions to it."
    )
    constants: Mapping[str, Sequence[float]] | None = option(
        kinds.RANGES, "A constant inside terms, such as k in 'exp(-k*t)', with the range in which to find it."
    )
    grow: bool = option(
        kinds.SWITCH, "Add the suggested terms and fit again, until nothing more is supported.", False
    )
    exclude: Sequence[str] | None = option(kinds.TERMS, "Candidates to leave out of a preset.", needs=PRESET)
    max_degree: int | None = option(
        kinds.count(1, 8), "The highest power in the standard preset.", needs=STANDARD_PRESET
    )
    max_order: int | None = option(
        kinds.count(0, 8), "The highest derivative in the standard preset.", needs=STANDARD_PRESET
    )
    pure_numbers: bool = option(
        kinds.SWITCH, "Leave out candidates whose coefficient would have a unit.", False
    )
    system: str | None = option(
        kinds.choice("primitive"),
        "Find a whole model: u, v, T, hydrostatic balance and continuity, on all levels.",
    )
    given: Any = option(
        kinds.MODEL, "An equation or a system whose terms are kept, so that only what they lack is found."
    )
    firm_only: bool = option(
        kinds.SWITCH, "Of a given model, leave out the terms that were found but are not firm.", False
    )
    closure: str | None = option(
        kinds.text("FIELD"),
        "Find the subgrid closure of this field in the output of coarsen, from generated candidates.",
    )
    vector: bool | None = option(
        kinds.SWITCH,
        "Find one law for the first two left-hand sides, as components of a vector. A system does so "
        "by default.",
    )
    constraints: Sequence[str] | None = option(
        kinds.CONSTRAINTS,
        "A linear relation among coefficients, such as '[lap(u)] >= 0' or '[dt(T): C] = -2490 [dt(q): C]'.",
    )
    vary: str | None = option(
        kinds.choice("level", "latitude"),
        "Let a coefficient be a profile along this, where the data demand it.",
    )


@dataclass(frozen=True)
class Region(Options):
    """The part of the data to use"""

    level: float | str | None = option(
        kinds.LEVELS, "A level, in hPa for pressure levels. LOW:HIGH or all fits one equation across several."
    )
    frames: tuple[int | None, int | None] | None = option(
        kinds.POSITIONS, "Positions along time, from 0, as in a slice, among any dates chosen."
    )
    time: str | None = option(kinds.TIMES, "The first and last date, both included. Either may be left out.")
    box: Sequence[float] | None = option(kinds.BOX, "A region in degrees, eastward from WEST to EAST.")
    periodic: Sequence[str] | None = option(
        kinds.AXES, "The axes that wrap round, or none. By default only a global longitude does."
    )
    max_latitude: float = option(
        kinds.number("DEGREES"), "Leave out the polar caps beyond this latitude.", MAX_LATITUDE, needs=SPHERE
    )


@dataclass(frozen=True)
class WindowSizes(Options):
    """Windows, chosen from the data where not given"""

    support: PerAxis = option(kinds.per_axis(0), "Each window's radius in samples, by axis or for all axes.")
    degree: PerAxis = option(kinds.per_axis(1), "The exponent p of the test function (1 − s²)ᵖ.")
    stride: PerAxis = option(kinds.per_axis(1), "The samples from one window to the next.")


@dataclass(frozen=True)
class Regression(Options):
    """Regression"""

    correct_noise: bool | None = option(
        kinds.SWITCH, "Remove the bias that noise causes. By default, whenever noise is detected or given."
    )
    noise: Mapping[str, str] | None = option(
        kinds.pairs("FIELD=SIGMA,..."),
        "The noise's standard deviation: a number, or the variable that holds it, such as an ensemble's "
        "spread.",
    )
    noise_correlation: float | Mapping[str, float] | None = option(
        kinds.WIDTHS,
        "For correlated noise: the σ, in samples, of the Gaussian filter that would colour it so.",
        needs=NOISE,
    )
    timing: Mapping[str, str] | None = option(
        kinds.pairs("FIELD=TIMING,..."),
        "What an input's values stand for: held (the step after each time), preceding (the step before) or "
        "instant. By default, what the file or the data show.",
    )
    refine: bool = option(kinds.SWITCH, "Improve on the paper's selection, which is plain MSTLS.", True)
    resamples: int = option(kinds.count(0, 10_000), "Block resamples behind each selection frequency.", 40)
    seed: int = option(kinds.count(0, 2**63), "Seeds the resampling and the noise correction.", 0)


@dataclass(frozen=True)
class FileHints(Options):
    """Reading the files"""

    names: Mapping[str, str] | None = option(
        kinds.pairs("KNOWN=NAME,..."), "Which variable or dimension is a standard one, such as u or time."
    )
    units: Mapping[str, str] | None = option(
        kinds.pairs("NAME=UNIT,..."), "Units to supply or overrule, by the file's own names."
    )
    time_unit: str | None = option(
        kinds.text("UNIT"), "The unit of a numeric time axis, such as hours.", needs=NUMERIC_TIME
    )
    time_step: str | None = option(
        kinds.DURATION, "The time between files that hold one frame each and no time, such as 2ms."
    )
    date_format: str | None = option(
        kinds.text("FORMAT"),
        "How a table writes its dates, such as %d/%m/%Y, if that is in doubt.",
        needs=TABLE_OF_TIMES,
    )
    axes: Sequence[str] | None = option(
        kinds.AXES,
        "For bare arrays, their coordinate vectors in order. For a table, its coordinate columns.",
        needs=UNLABELLED_FILE,
    )
    to_pressure: Sequence[float] | None = option(
        kinds.PRESSURES, "Interpolate sigma or hybrid levels to these pressures, in hPa."
    )
    hybrid_coefficients: str | None = option(
        kinds.text("FILE"),
        "A table of a (Pa) and b from the top down, where the data lack them: p = a + b ps.",
        needs="to_pressure",
    )
    mask: Mapping[str, float] | None = option(
        kinds.VALUES_BY_FIELD, "A value that stands for missing data, such as 0: in all fields, or by field."
    )
    repair: bool | None = option(
        kinds.SWITCH, "Remove spikes and bridge short gaps, as by default, or take the values as they are."
    )


@dataclass(frozen=True)
class Computing(Options):
    """Computing, which never changes the result"""

    threads: int | None = option(kinds.count(1, 1024), "By default OMP_NUM_THREADS, or the available cores.")
    scheduler: str | None = option(
        kinds.text("ADDRESS"), "A Dask scheduler to spread the fit over. An active client is used unnamed."
    )


@dataclass(frozen=True)
class FitSettings(Computing, FileHints, Regression, WindowSizes, Region, Candidates):
    """Everything about a fit but its data and its left-hand side."""


@dataclass(frozen=True)
class DataSettings(FileHints, Region):
    """The options that are needed to read a part of the data."""


FIT_GROUPS = (Candidates, Region, WindowSizes, Regression, FileHints, Computing)
