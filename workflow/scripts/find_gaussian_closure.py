"""Coarsen a case under a Gaussian filter, and fit the closure of its vorticity."""

from typing import TYPE_CHECKING

from atmosindy import coarsen, discover
from atmosindy.experiments.workflow.jobs import logged

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    coarse = coarsen(snakemake.input[0], filter="gaussian", subgrid=["zeta"], **snakemake.params.options)
    discover(coarse.compute(), closure="zeta").save(snakemake.output[0])
