"""`atmosindy forecast`."""

from __future__ import annotations

import argparse
import itertools
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from atmosindy.cli import options
from atmosindy.cli.options import check_destination
from atmosindy.runtime.errors import InputError
from atmosindy.runtime.outputs import SCORES_FILE
from atmosindy.settings import kinds
from atmosindy.settings.fit import FileHints
from atmosindy.settings.forecast import FORECAST_GROUPS, ForecastSettings

SUMMARY = "run equations forward and score them against persistence"

# What may come before the opening brace of a JSON file: byte order marks, UTF-16's zeros, and white space.
_BEFORE_JSON = b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n"
# Enough of a file to find that brace, without reading much of a large data file.
_BYTES_TO_EXAMINE = 64


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this command to its `parser`."""
    parser.usage = "%(prog)s EQUATION.json... FILE... [options]"
    parser.add_argument("paths", nargs="+", metavar="PATH", help="equation files or a system, then the data")
    options.add_runs(parser)
    options.add_options(parser, FORECAST_GROUPS)
    group = parser.add_argument_group("Output")
    path = kinds.text("PATH")
    options.add_flag(
        group, "-o", "--output", kind=path, help="NetCDF. Default: forecast.nc, numbered if taken."
    )
    options.add_flag(group, "--json", kind=path, help="Write the scores.")
    options.add_flag(group, "--report", kind=kinds.text("DIR"), help="Write maps, an animation and a page.")
    options.add_overwrite(group)


def run(arguments: argparse.Namespace) -> None:
    """Make the forecast, write it, and print its scores.

    Args:
        arguments: The parsed command line.
    """
    from atmosindy.forecast.integration import integrate
    from atmosindy.io.opening import expand_paths, open_fields
    from atmosindy.runtime.atomic import write_json
    from atmosindy.runtime.netcdf import FORECAST_FILE

    equations = [path for path in arguments.paths if _is_equation(Path(path))]
    files = [path for path in arguments.paths if path not in equations]
    if not equations or not files:
        raise InputError("Give equation files from `discover --json`, then the data: forecast u.json data.nc")
    output = arguments.output or next(name for name in _default_names() if not os.path.lexists(name))
    inputs = expand_paths([*arguments.paths, *filter(None, [arguments.orography])])
    check_destination("--output", output, inputs)
    check_destination("--json", arguments.json, [*inputs, output])
    FORECAST_FILE.require_replaceable(output, arguments.overwrite)
    if arguments.json:
        SCORES_FILE.require_replaceable(arguments.json, arguments.overwrite)
    check_destination("--report", arguments.report, [*inputs, output], folder=True)
    if arguments.report:
        try:
            from atmosindy.report.forecast_report import require_replaceable_report, write_forecast_report

            require_replaceable_report(arguments.report, arguments.overwrite)
        except ImportError:
            raise InputError("--report needs the plot extra: pip install matplotlib cartopy jinja2") from None

    data: list[Any] = files
    if arguments.runs:
        hints = options.chosen(arguments, FileHints)
        data = [open_fields(file, **hints) for file in files]
    forecast = integrate(equations, data, **options.chosen(arguments, ForecastSettings))
    if arguments.output:
        forecast.save(output, arguments.overwrite)
    else:
        with _reserved_name() as output:
            forecast.save(output)
    if arguments.json:
        write_json(arguments.json, forecast.to_dict())
    print(f"{forecast}\nWrote {output}", flush=True)
    if arguments.report:
        print(f"Wrote {write_forecast_report(forecast, arguments.report, arguments.overwrite)}")


def _default_names() -> Iterator[str]:
    yield "forecast.nc"
    yield from (f"forecast-{number}.nc" for number in itertools.count(2))


@contextmanager
def _reserved_name() -> Iterator[str]:
    """Take the first free name by creating its file, so that no other forecast can take it too."""
    for name in _default_names():
        with suppress(FileExistsError):
            Path(name).touch(exist_ok=False)
            break
    try:
        yield name
    except BaseException:
        Path(name).unlink()
        raise


def _is_equation(path: Path) -> bool:
    """Whether a path is an equation file and not data: it starts as JSON does, or is named so."""
    try:
        with path.open("rb") as file:
            looks_like_json = file.read(_BYTES_TO_EXAMINE).lstrip(_BEFORE_JSON).startswith(b"{")
    except OSError:
        looks_like_json = False
    return looks_like_json or path.suffix.lower() == ".json"
