"""The `atmosindy` command."""

from __future__ import annotations

import argparse
import gc
import io
import logging
import os
import re
import sys
from collections.abc import Sequence

from atmosindy import __version__
from atmosindy.cli import budget, coarsen, couple, discover, forecast, inspect, sample
from atmosindy.runtime.errors import InputError, speaking

BAD_INPUT = 2  # the exit status that argparse gives for a bad command line
INTERRUPTED = 130  # 128 + SIGINT, as shells report Ctrl-C


def build_parser() -> argparse.ArgumentParser:
    """Build the parser, with a subcommand for each module that has SUMMARY, `add_arguments` and `run`."""
    parser = argparse.ArgumentParser(
        prog="atmosindy",
        description="Gridded atmospheric data in, the governing PDE out.",
        epilog="Start with: atmosindy inspect FILE",
    )
    parser.add_argument("--version", action="version", version=f"atmosindy {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (inspect, discover, budget, forecast, coarsen, couple, sample):
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(name, help=module.SUMMARY, description=module.SUMMARY)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _with_negative_values(arguments: Sequence[str]) -> list[str]:
    """argparse takes the value in `--box -60,60,0,90` for a flag, unless it is joined on."""
    joined: list[str] = []
    for argument in arguments:
        follows_flag = joined and re.fullmatch(r"--[\w-]+", joined[-1])
        starts_with_negative_number = re.fullmatch(r"-[\d.]+[,:/e].*", argument)
        if follows_flag and starts_with_negative_number:
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    return joined


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status. Bad input gives a message and no traceback.

    Args:
        argv: The arguments after the program's name. By default, those of the process.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # for terminals that cannot show R²
    if argv is None:
        argv = sys.argv[1:]
    arguments = build_parser().parse_args(_with_negative_values(argv))

    logger = logging.getLogger("atmosindy")
    progress = logging.StreamHandler()
    logger.addHandler(progress)
    logger.setLevel(logging.INFO)
    try:
        with speaking("shell"):
            arguments.run(arguments)
        sys.stdout.flush()
    except InputError as error:
        print(f"atmosindy: {error}", file=sys.stderr)
        return BAD_INPUT
    except MemoryError:
        print(
            "atmosindy: Out of memory. Use fewer terms or --frames, or a smaller --support.", file=sys.stderr
        )
        return BAD_INPUT
    except BrokenPipeError:  # The reader, such as `head`, has all it wants.
        # Python flushes stdout once more as it exits, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return INTERRUPTED
    finally:
        logger.removeHandler(progress)
    return 0


def run_as_process() -> int:
    """`main`, for a process that does nothing else, and so can be spared two costs of its start and end."""
    # xarray would import Pint, if it is installed, only to see that our arrays are not Pint's.
    sys.modules.setdefault("pint", None)  # type: ignore[arg-type]
    # The libraries make a million objects that never die. Searching them for cycles takes a tenth of a fit.
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    return status
