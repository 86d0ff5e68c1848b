"""Fit one known equation with more and more of its data missing."""

from typing import TYPE_CHECKING

from atmosindy.experiments.trials.damage import sweep_missing
from atmosindy.experiments.workflow.jobs import logged
from atmosindy.runtime.atomic import write_json
from atmosindy.runtime.netcdf import open_netcdf

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    clean = open_netcdf(snakemake.input[0]).load()
    write_json(snakemake.output[0], sweep_missing(snakemake.wildcards.name, clean))
