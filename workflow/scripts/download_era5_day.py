"""Download one day of ERA5 from the Climate Data Store."""

from typing import TYPE_CHECKING

from atmosindy.experiments.downloads.cds import download_day
from atmosindy.experiments.workflow.jobs import logged

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    download_day(
        snakemake.output[0],
        snakemake.wildcards.day,
        **snakemake.params.source,
        retries=int(snakemake.resources.retries),
        retry_seconds=float(snakemake.resources.retry_seconds),
        queue_seconds=float(snakemake.resources.queue_seconds),
    )
