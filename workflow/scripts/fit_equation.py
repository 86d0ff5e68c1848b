"""Fit one equation or system, and store it with its residuals."""

from typing import TYPE_CHECKING

from atmosindy import discover
from atmosindy.equation.display import number, one_line
from atmosindy.equation.equation import equations_in
from atmosindy.experiments.report.results import joined_residuals
from atmosindy.experiments.workflow.jobs import logged
from atmosindy.io.files import Files
from atmosindy.runtime.atomic import write_text
from atmosindy.runtime.netcdf import write_netcdf

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    runs = Files(list(snakemake.input.data), **snakemake.params.reading).open()
    options = dict(snakemake.params.options)
    if snakemake.input.given:
        options["given"] = snakemake.input.given[0]
    equation = discover(runs, **options, threads=snakemake.threads)
    write_netcdf(snakemake.output.residuals, joined_residuals(equation))
    equation.save(snakemake.output.equation)
    lines = [
        f"{one_line(member)}   [{member.verdict or 'given'}, R² {number(member.r2, '.3f')}]\n"
        for member in equations_in(equation)
    ]
    write_text(snakemake.output.lines, "".join(lines))
    with open(snakemake.log[0], "a", encoding="utf-8") as log:
        print(equation, file=log)
