"""`atmosindy forecast`."""

from __future__ import annotations

import argparse
import itertools
from pathlib import Path

from atmosindy.cli import options
from atmosindy.cli.options import check_destination
from atmosindy.runtime.errors import InputError
from atmosindy.settings import kinds
from atmosindy.settings.fit import FileHints
from atmosindy.settings.forecast import FORECAST_GROUPS, ForecastSettings

SUMMARY = "run equations forward and score them against persistence"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s EQUATION.json... FILE... [options]"
    parser.add_argument("paths", nargs="+", metavar="PATH", help="equation files or a system, then the data")
    options.add_runs(parser)
    options.add_options(parser, FORECAST_GROUPS)
    group, path = parser.add_argument_group("Output"), kinds.text("PATH")
    options.add_flag(
        group, "-o", "--output", kind=path, help="NetCDF. Default: forecast.nc, numbered if taken."
    )
    options.add_flag(group, "--json", kind=path, help="Write the scores.")


def run(arguments: argparse.Namespace) -> None:
    from atmosindy.forecast.integration import integrate
    from atmosindy.io.opening import expand_paths, open_fields
    from atmosindy.runtime.atomic import write_json

    equations = [path for path in arguments.paths if _is_equation(Path(path))]
    files = [path for path in arguments.paths if path not in equations]
    if not equations or not files:
        raise InputError("Give equation files from `discover --json`, then the data: forecast u.json data.nc")
    names = (f"forecast{f'-{count}' if count > 1 else ''}.nc" for count in itertools.count(1))
    output = arguments.output or next(name for name in names if not Path(name).exists())
    inputs = expand_paths(arguments.paths)
    check_destination("--output", output, inputs)
    check_destination("--json", arguments.json, [*inputs, output])
    hints = options.given(arguments, FileHints)
    forecast = integrate(
        equations,
        [open_fields(file, **hints) for file in files] if arguments.runs else files,
        **options.given(arguments, ForecastSettings),
    )
    forecast.save(output)
    if arguments.json:
        write_json(arguments.json, forecast.to_dict())
    print(f"{forecast}\nWrote {output}")


def _is_equation(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            looks_like_json = file.read(64).lstrip(b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n").startswith(b"{")
    except OSError:
        looks_like_json = False
    return looks_like_json or path.suffix.lower() == ".json"
