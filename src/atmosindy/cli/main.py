"""The `atmosindy` command."""

from __future__ import annotations

import argparse
import io
import logging
import os
import re
import sys
from collections.abc import Sequence

from atmosindy import __version__
from atmosindy.cli import discover, forecast, inspect, sample
from atmosindy.runtime.errors import InputError, speaking

BAD_INPUT = 2
INTERRUPTED = 130


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="atmosindy",
        description="Gridded atmospheric data in, the governing PDE out.",
        epilog="Start with: atmosindy inspect FILE",
    )
    parser.add_argument("--version", action="version", version=f"atmosindy {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (inspect, discover, forecast, sample):
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(name, help=module.SUMMARY, description=module.SUMMARY)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _with_negative_values(arguments: Sequence[str]) -> list[str]:
    """argparse takes the value in `--box -60,60,0,90` for a flag, unless it is joined on."""
    joined: list[str] = []
    for argument in arguments:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.fullmatch(r"-[\d.]+[,:/e].*", argument):
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    return joined


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # for terminals that cannot show R²
    arguments = build_parser().parse_args(_with_negative_values(sys.argv[1:] if argv is None else argv))
    logger, progress = logging.getLogger("atmosindy"), logging.StreamHandler()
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
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return INTERRUPTED
    finally:
        logger.removeHandler(progress)
    return 0
