from typing import TYPE_CHECKING

from atmosindy.pipeline.jobs import logged
from atmosindy.sources.ncep import fetch_ncep

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    fetch_ncep(snakemake.output[0], snakemake.wildcards.file)
