"""Solve one known equation, to give its trials their data."""

from typing import TYPE_CHECKING

from atmosindy.experiments.trials.equations import solve
from atmosindy.experiments.workflow.jobs import logged
from atmosindy.runtime.netcdf import write_netcdf

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    write_netcdf(snakemake.output[0], solve(snakemake.wildcards.name))
