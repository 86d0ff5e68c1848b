"""Make one fine run of the closure benchmark."""

from typing import TYPE_CHECKING

from atmosindy.experiments.studies.closures import fine_run
from atmosindy.experiments.workflow.jobs import logged
from atmosindy.runtime.netcdf import write_netcdf

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    run = fine_run(snakemake.wildcards.regime, seed=int(snakemake.wildcards.seed), **snakemake.params)
    write_netcdf(snakemake.output[0], run)
