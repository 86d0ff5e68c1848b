"""`atmosindy inspect`."""

from __future__ import annotations

import argparse
import shlex
from typing import TYPE_CHECKING, Any

from atmosindy.cli import options
from atmosindy.runtime.errors import InputError, setting
from atmosindy.settings.fit import FileHints, WindowSizes

if TYPE_CHECKING:
    from atmosindy.grids.trajectory import Trajectory
    from atmosindy.io.summary import Summary
    from atmosindy.terms.vocabulary import Vocabulary

SUMMARY = "show the axes, fields, units and gaps in files, and a command to try next"

# The command suggested for a remote store takes its last frames: few enough to fetch in a first try.
REMOTE_FRAMES = 12
FEWEST_FRAMES = 5  # that a derivative in time needs
# Whether a field changes is judged from at most this many samples along each axis, which bounds the cost.
SAMPLES_PER_AXIS = 16


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this command to its `parser`."""
    parser.add_argument("files", nargs="+", metavar="FILE", help=options.FORMATS)
    options.add_runs(parser)
    options.add_options(parser, [FileHints])


def run(arguments: argparse.Namespace) -> None:
    """Print a summary of each run, and then a `discover` command that suits the first.

    Args:
        arguments: The parsed command line.
    """
    from atmosindy.equation.display import aligned
    from atmosindy.io.opening import open_fields, without_secrets
    from atmosindy.io.summary import summarise

    records = arguments.files if arguments.runs else [arguments.files]
    hints = options.chosen(arguments, FileHints)
    summaries = [summarise(open_fields(record, **hints)) for record in records]
    for record, summary in zip(records, summaries, strict=True):
        if arguments.runs:
            print(f"Run {without_secrets(record)}")
        print(f"Geometry: {summary.geometry}\n")
        print(aligned([("axis", "meaning", "size", "extent"), *summary.axes], numbers=False), end="\n\n")
        headings = ("field", "recognised as", "unit", "missing (sampled)")
        print(aligned([headings, *summary.fields], numbers=False), end="\n\n")
        print("\n".join(summary.remarks), end="\n\n")
    print(_next_step(summaries[0], arguments))


def _next_step(summary: Summary, arguments: argparse.Namespace) -> str:
    """Suggest a `discover` command for these data, or say why they cannot be fitted."""
    import numpy as np

    from atmosindy.discovery.widths.first_guess import choose_layouts
    from atmosindy.grids.coordinates import label_text
    from atmosindy.terms.library import build_library
    from atmosindy.terms.vocabulary import Vocabulary
    from atmosindy.weak.windows import require_a_large_enough_grid

    trajectory = summary.trajectories[0]
    settings = options.chosen(arguments, FileHints)
    vocabulary = Vocabulary(trajectory, examines=False)
    try:
        lhs = _left_hand_side(trajectory, vocabulary)
        library = build_library(vocabulary, lhs)
        if _is_remote(trajectory):
            time = trajectory.grid.time
            first_frame = max(len(time) - REMOTE_FRAMES, 0)
            first, last = trajectory.coordinate(time, np.array([first_frame, -1])).values
            settings["time"] = f"{label_text(first)}/{label_text(last)}"
        else:
            layouts = choose_layouts(summary.trajectories, library.lhs, library.columns, WindowSizes())
            require_a_large_enough_grid(layouts, len(library.candidates))
    except InputError as error:
        balance = _hydrostatic_fit(trajectory) if len(trajectory.grid.time) < FEWEST_FRAMES else []
        if not balance:
            return f"These data cannot be fitted as they are. {error}"
        opening = "These are too few times for a tendency, but a balance needs only one.\n"
        return opening + _suggested(arguments, balance, settings)

    fit = ["--lhs", lhs, "--library", str(library.preset)]
    if summary.level is not None:
        fit += ["--level", f"{summary.level:.7g}"]
    return _suggested(arguments, fit, settings)


def _hydrostatic_fit(trajectory: Trajectory) -> list[str]:
    """The flags that fit hydrostatic balance, or none if the data lack what it needs."""
    import numpy as np

    grid = trajectory.grid
    readings = trajectory.readings
    if not grid.levels or len(grid.levels) < 3 or not {"Phi", "T"} <= readings.keys():
        return []
    flags = ["--lhs", "dp(Phi)", "--level", "all"]
    if grid.levels.role == "p":
        return flags
    if "pressure" not in readings:
        return []
    first_frame = [np.zeros(1, int), *(np.arange(len(axis)) for axis in grid.axes[1:])]
    stored = trajectory.read_levels(readings["pressure"].variable, first_frame, range(len(grid.levels)))
    hectopascals = stored * readings["pressure"].factor / 100
    # Levels that the typical column reaches, clear of its ends, which move with the ground and the weather.
    top, bottom = np.nanmedian(hectopascals.min(axis=0)), np.nanmedian(hectopascals.max(axis=0))
    levels = np.linspace(top, bottom, 7)[1:-1]
    return [*flags, "--to-pressure", ",".join(f"{level:.0f}" for level in levels)]


def _suggested(arguments: argparse.Namespace, fit: list[str], settings: dict[str, Any]) -> str:
    """Write the command for the user's files, with the flags of a `fit` and the `settings` that read them."""
    from atmosindy.io.opening import without_secrets

    command = ["atmosindy", "discover"]
    for file in arguments.files:
        if file.startswith("-"):
            command.append(f"./{file}")  # so that it is not taken for a flag
        else:
            command.append(without_secrets(file))

    parts = [shlex.join(command + fit)]
    for name, value in settings.items():
        if name == "mask" and "*" in value:
            value = value["*"]  # A mask for every field is typed as a bare number.
        parts.append(setting(name, value))
    if arguments.runs:
        parts.append("--runs")
    return "Try next:\n  " + " ".join(parts)


def _is_remote(trajectory: Trajectory) -> bool:
    return trajectory.is_remote


def _left_hand_side(trajectory: Trajectory, vocabulary: Vocabulary) -> str:
    """Choose the left-hand side that is most likely to have an equation in these data."""
    readings = vocabulary.readings
    grid = vocabulary.grid
    for name in ("u", "v"):
        wind = readings.get(name)
        if wind is not None and wind.problem and not wind.elsewhere:
            raise InputError(wind.problem)

    fields = _usable_fields(trajectory, vocabulary)
    if not fields:
        raise InputError("No field has a name that a term can spell. Give one with --map q=NAME.")
    flat = not grid.geometry.angles
    if len(grid.time) == 1 and flat and len(grid.axes) > 1:
        return f"lap({fields[0]})"
    if len(grid.time) > 1 and not _is_remote(trajectory):
        changing = [name for name in fields if _changes_in_time(trajectory, readings[name].variable)]
        if changing:
            fields = changing

    has_horizontal_wind = {"u", "v"} <= set(fields) and {"x", "y"} <= set(grid.roles)
    if not has_horizontal_wind:
        return f"dt({fields[0]})"
    # Without a pressure gradient the momentum budget cannot close, but a tracer's and vorticity's need none.
    if "Phi" in fields or "h" in fields:
        return "dt(u)"
    if "theta" in fields and flat:
        return "dt(theta)"
    return "dt(zeta)"


def _usable_fields(trajectory: Trajectory, vocabulary: Vocabulary) -> list[str]:
    """The fields that can be read, that a term can spell, and that extend along every axis of the grid."""
    from atmosindy.terms.syntax import is_name

    dimensions = {axis.name for axis in vocabulary.grid.axes if len(axis) != 1}
    spanning = {name for name, variable in trajectory.dataset.items() if dimensions <= set(variable.dims)}
    return [
        name
        for name, reading in vocabulary.readings.items()
        if not reading.problem and is_name(name) and reading.variable in spanning
    ]


def _changes_in_time(trajectory: Trajectory, variable: str) -> bool:
    """Whether a subsample of a variable differs between the first frame and the middle one."""
    import numpy as np

    time, *space = trajectory.grid.axes
    block = [np.array([0, len(time) // 2])]
    for axis in space:
        block.append(np.arange(0, len(axis), len(axis) // SAMPLES_PER_AXIS + 1))
    return bool(np.diff(trajectory.read(variable, block), axis=0).any())
