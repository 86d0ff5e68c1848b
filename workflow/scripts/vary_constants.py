"""Fit the trials of one known equation with each constant of the method halved and doubled."""

from typing import TYPE_CHECKING

from atmosindy.experiments.trials.sensitivity import vary_constants
from atmosindy.experiments.workflow.jobs import logged
from atmosindy.runtime.atomic import write_json
from atmosindy.runtime.netcdf import open_netcdf

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    clean = open_netcdf(snakemake.input[0]).load()
    write_json(snakemake.output[0], vary_constants(snakemake.wildcards.name, clean))
