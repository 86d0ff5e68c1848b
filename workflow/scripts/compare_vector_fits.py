"""Fit one system as a vector law, and component by component."""

from typing import TYPE_CHECKING

from atmosindy.experiments.trials.vectors import compare_fits
from atmosindy.experiments.workflow.jobs import logged
from atmosindy.runtime.atomic import write_json

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    write_json(snakemake.output[0], compare_fits(snakemake.wildcards.name))
