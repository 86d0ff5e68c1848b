"""`atmosindy discover`."""

from __future__ import annotations

import argparse

from atmosindy.cli import options
from atmosindy.cli.options import check_destination
from atmosindy.runtime.errors import InputError
from atmosindy.runtime.outputs import EQUATION_FILE
from atmosindy.settings import kinds
from atmosindy.settings.fit import FIT_GROUPS, FileHints, FitSettings

SUMMARY = "find the equation that governs a field"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this command to its `parser`."""
    parser.add_argument("files", nargs="+", metavar="FILE", help=options.FORMATS)
    options.add_flag(parser, "--lhs", kind=kinds.TERMS, help="Such as 'dt(u)'. Repeat it for a system.")
    options.add_runs(parser)
    options.add_options(parser, FIT_GROUPS)
    group = parser.add_argument_group("Output")
    options.add_flag(group, "--json", kind=kinds.text("PATH"), help="Write the equation file.")
    group.add_argument("--verbose", action="store_true", help="Print each equation of a system in full.")
    group.add_argument("--latex", action="store_true", help="Print the equation as LaTeX too.")
    options.add_flag(group, "--report", kind=kinds.text("DIR"), help="Write diagnostic figures and a page.")
    options.add_overwrite(group)


def run(arguments: argparse.Namespace) -> None:
    """Fit the equation, print it, and write the files that were asked for.

    Args:
        arguments: The parsed command line.
    """
    from atmosindy.discovery.steps import discover
    from atmosindy.equation import EquationSystem
    from atmosindy.io.files import Files
    from atmosindy.io.opening import expand_paths

    inputs = expand_paths([*arguments.files, *filter(None, [arguments.hybrid_coefficients, arguments.given])])
    check_destination("--json", arguments.json, inputs)
    check_destination("--report", arguments.report, inputs, folder=True, holding=["equation.json"])
    if arguments.json:
        EQUATION_FILE.require_replaceable(arguments.json, arguments.overwrite)
    if arguments.report:
        try:
            from atmosindy.report.fit_report import require_replaceable_report, write_fit_report

            require_replaceable_report(arguments.report, arguments.overwrite)
        except ImportError:
            raise InputError("--report needs the plot extra: pip install matplotlib cartopy jinja2") from None

    runs = Files(arguments.files, arguments.runs, options.chosen(arguments, FileHints)).open()
    lhs = arguments.lhs
    if lhs is not None and len(lhs) == 1:
        lhs = lhs[0]  # A list would ask for a system of equations.
    equation = discover(runs, lhs, **options.chosen(arguments, FitSettings))

    lines = [str(equation)]
    if isinstance(equation, EquationSystem) and not arguments.verbose:
        lines = [
            equation.summary(),
            "Errors, profiles and every note are in --verbose, --report DIR and --json FILE.",
        ]
    if arguments.latex:
        lines += ["", equation.to_latex()]
    if arguments.report:
        lines.append(f"Wrote {write_fit_report(equation, arguments.report, arguments.overwrite)}")
    if arguments.json:
        equation.save(arguments.json, arguments.overwrite)
        lines.append(f"Wrote {arguments.json}")
    print("\n".join(lines))
