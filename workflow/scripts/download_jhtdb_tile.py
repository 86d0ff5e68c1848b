"""Download one tile of a plane from JHTDB."""

from typing import TYPE_CHECKING

from atmosindy.experiments.downloads.jhtdb import download_tile
from atmosindy.experiments.workflow.jobs import logged

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    download_tile(
        snakemake.output[0],
        int(snakemake.wildcards.row),
        int(snakemake.wildcards.column),
        **snakemake.params.source,
        retries=int(snakemake.resources.retries),
        retry_seconds=float(snakemake.resources.retry_seconds),
    )
