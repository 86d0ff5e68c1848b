"""Run the trials of one geophysical system."""

from typing import TYPE_CHECKING

from atmosindy.experiments.trials.geophysical_fits import run_system
from atmosindy.experiments.workflow.jobs import logged
from atmosindy.runtime.atomic import write_json

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    write_json(snakemake.output[0], run_system(snakemake.wildcards.name))
