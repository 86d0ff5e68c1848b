"""Coarsen a fine run and fit its closure, and then again without each of two steps of the method."""

from typing import TYPE_CHECKING

from atmosindy import coarsen
from atmosindy.closure.fitting import find_closure
from atmosindy.closure.rows import POINTS
from atmosindy.experiments.workflow.jobs import logged
from atmosindy.runtime.netcdf import write_netcdf
from atmosindy.settings.fit import FitSettings

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    write_netcdf(snakemake.output.coarse, coarsen(snakemake.input[0], snakemake.params.factor, subgrid=["q"]))
    settings = FitSettings(closure="q")
    find_closure(snakemake.output.coarse, settings).save(snakemake.output.weak)
    find_closure(snakemake.output.coarse, settings, [POINTS]).save(snakemake.output.points)
    find_closure(snakemake.output.coarse, FitSettings(closure="q", refine=False)).save(snakemake.output.once)
