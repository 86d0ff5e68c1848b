"""`atmosindy budget`."""

from __future__ import annotations

import argparse
import re

from atmosindy.cli import options
from atmosindy.cli.options import check_destination
from atmosindy.runtime.drawing import drawing
from atmosindy.runtime.outputs import SCORES_FILE
from atmosindy.settings import kinds
from atmosindy.settings.fit import DataSettings, FileHints, Region

SUMMARY = "map each term of an equation on some data, and score it there"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of this command to its `parser`."""
    parser.add_argument("equation", metavar="EQUATION.json", help="an equation file or a system")
    parser.add_argument("files", nargs="+", metavar="FILE", help=options.FORMATS)
    options.add_runs(parser)
    options.add_options(parser, (Region, FileHints))
    group = parser.add_argument_group("Output")
    options.add_flag(group, "-o", "--output", kind=kinds.text("PATH"), help="Write the fields, as NetCDF.")
    options.add_flag(group, "--json", kind=kinds.text("PATH"), help="Write the scores.")
    options.add_flag(group, "--report", kind=kinds.text("DIR"), help="Write maps, means and a page.")
    options.add_overwrite(group)


def run(arguments: argparse.Namespace) -> None:
    """Print the scores of each equation, and write what the parsed `arguments` ask for."""
    import xarray as xr

    from atmosindy.equation import display, load_equation
    from atmosindy.equation.equation import equations_in
    from atmosindy.io.files import Files
    from atmosindy.io.opening import expand_paths
    from atmosindy.runtime.atomic import write_json
    from atmosindy.runtime.netcdf import BUDGET_FILE, write_netcdf

    inputs = expand_paths([arguments.equation, *arguments.files])
    check_destination("--output", arguments.output, inputs)
    check_destination("--json", arguments.json, [*inputs, *filter(None, [arguments.output])])
    check_destination("--report", arguments.report, inputs, folder=True)
    for kind, path in ((BUDGET_FILE, arguments.output), (SCORES_FILE, arguments.json)):
        if path:
            kind.require_replaceable(path, arguments.overwrite)
    if arguments.report:
        drawing("budget_report").require_replaceable_report(arguments.report, arguments.overwrite)

    data = Files(arguments.files, arguments.runs, options.chosen(arguments, FileHints)).open()
    chosen = options.chosen(arguments, DataSettings)
    equations = equations_in(load_equation(arguments.equation))
    results = [(each, each.budget(data, **chosen), each.score(data, **chosen)) for each in equations]
    for equation, _, scores in results:
        rows = [
            (name, f"{stored:.5g}", display.number(scores["coefficients"][name], ".5g"))
            for name, stored in equation.coefficients.items()
        ]
        print(
            f"{equation.lhs}: R² {scores['r2']:.4f} on windows, "
            f"{display.number(scores['pointwise_r2'], '.4f')} on points"
        )
        print(display.aligned([("term", "coefficient", "on these data"), *rows]))

    if arguments.output:
        budgets = [budget for _, budget, _ in results]
        if len(results) > 1:  # Each equation's names get its left-hand side, as in terms_dt_u.
            endings = ["_".join(re.findall(r"\w+", equation.lhs)) for equation in equations]
            budgets = [
                budget.rename({name: f"{name}_{ending}" for name in ("term", *budget.data_vars)})
                for budget, ending in zip(budgets, endings, strict=True)
            ]
        write_netcdf(
            arguments.output,
            xr.merge(budgets, join="outer", compat="override"),
            arguments.overwrite,
            BUDGET_FILE,
        )
        print(f"Wrote {arguments.output}")
    if arguments.json:
        all_scores = [scores for _, _, scores in results]
        write_json(arguments.json, all_scores[0] if len(results) == 1 else {"scores": all_scores})
        print(f"Wrote {arguments.json}")
    if arguments.report:
        print(f"Wrote {drawing('budget_report').write_budget_report(results, arguments.report)}")
