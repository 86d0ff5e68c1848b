"""Run the coarse model with one closure, or with none."""

from typing import TYPE_CHECKING

from atmosindy import load_equation, open_fields
from atmosindy.experiments.studies.closures import coarse_run, rival
from atmosindy.experiments.workflow.jobs import logged
from atmosindy.runtime.netcdf import write_netcdf

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    closure = rival(snakemake.params.rival) if snakemake.params.rival else None
    if snakemake.input.ours:
        closure = load_equation(snakemake.input.ours[0])
    size, seed = int(snakemake.wildcards.size), int(snakemake.wildcards.seed)
    run = coarse_run(open_fields(snakemake.input.fine), size, closure, snakemake.params.years, seed)
    write_netcdf(snakemake.output[0], run)
