"""Fit one equation or system, and store it with its residuals."""

from typing import TYPE_CHECKING

from atmosindy import discover
from atmosindy.experiments.report.results import joined_residuals
from atmosindy.experiments.workflow.jobs import logged
from atmosindy.io.loading import Files
from atmosindy.runtime.netcdf import write_netcdf

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    runs = Files(list(snakemake.input.data), **snakemake.params.reading).open()
    equation = discover(runs, **snakemake.params.options, threads=snakemake.threads)
    write_netcdf(snakemake.output.residuals, joined_residuals(equation))
    equation.save(snakemake.output.equation)
    with open(snakemake.log[0], "a", encoding="utf-8") as log:
        print(equation, file=log)
