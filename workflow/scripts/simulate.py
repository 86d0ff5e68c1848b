"""Run the simulation that gives a case its data."""

from typing import TYPE_CHECKING

from atmosindy.experiments.simulators.simulation import simulate
from atmosindy.experiments.workflow.jobs import logged

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    source = dict(snakemake.params.source)
    simulate(snakemake.output[0], source.pop("kind"), source, ranks=snakemake.threads)
