"""Write a report as one HTML page."""

from typing import TYPE_CHECKING

from atmosindy.experiments.report.sections import write_sections
from atmosindy.experiments.workflow.jobs import logged

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    write_sections(
        snakemake.output[0], snakemake.params.title, snakemake.params.sections, snakemake.params.results
    )
