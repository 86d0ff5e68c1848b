"""`atmosindy couple`."""

from __future__ import annotations

import argparse

from atmosindy.cli import options
from atmosindy.runtime.drawing import drawing
from atmosindy.runtime.errors import InputError
from atmosindy.runtime.outputs import SCORES_FILE
from atmosindy.settings import kinds
from atmosindy.settings.closure import CoupledRuns

SUMMARY = "run a closure in a coarse PyQG model, and score that against the fine run"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this command to its `parser`."""
    parser.add_argument(
        "closure", metavar="CLOSURE.json", help="an equation file, whose terms are added to dt(q)"
    )
    parser.add_argument("files", nargs="+", metavar="FINE", help="the fine run, as PyQG wrote it")
    options.add_runs(parser)
    options.add_options(parser, (CoupledRuns,))
    group = parser.add_argument_group("Output")
    options.add_flag(group, "--json", kind=kinds.text("PATH"), help="Write the scores.")
    options.add_flag(group, "--report", kind=kinds.text("DIR"), help="Write pictures and a page.")
    options.add_overwrite(group)


def run(arguments: argparse.Namespace) -> None:
    """Make the runs, print their scores, and write what the parsed `arguments` ask for."""
    from atmosindy.closure.comparison import couple
    from atmosindy.equation import Equation, load_equation
    from atmosindy.io.files import Files
    from atmosindy.io.opening import expand_paths
    from atmosindy.runtime.atomic import write_json

    inputs = expand_paths([arguments.closure, *arguments.files])
    options.check_destination("--json", arguments.json, inputs)
    options.check_destination("--report", arguments.report, inputs, folder=True)
    if arguments.json:
        SCORES_FILE.require_replaceable(arguments.json, arguments.overwrite)
    if arguments.report:
        drawing("closure_report").require_replaceable_report(arguments.report, arguments.overwrite)
    closure = load_equation(arguments.closure)
    if not isinstance(closure, Equation):
        raise InputError(
            f"'{arguments.closure}' is a system. A closure is one equation, with a profile by layer."
        )

    comparison = couple(
        closure,
        Files(arguments.files, arguments.runs).open(),
        CoupledRuns.of(options.chosen(arguments, CoupledRuns)),
    )
    print(comparison, flush=True)
    if arguments.json:
        write_json(arguments.json, comparison.to_dict())
        print(f"Wrote {arguments.json}")
    if arguments.report:
        page = drawing("closure_report").write_closure_report(closure, comparison, arguments.report)
        print(f"Wrote {page}")
