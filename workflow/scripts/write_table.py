"""Write one table of a report in every format."""

from typing import TYPE_CHECKING

from atmosindy.experiments.workflow.jobs import logged
from atmosindy.report.table import save_table

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    save_table(snakemake.params.item.make(), snakemake.params.caption, snakemake.output)
