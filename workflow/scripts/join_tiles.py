"""Join the tiles from JHTDB into one file."""

from typing import TYPE_CHECKING

from atmosindy.experiments.downloads.jhtdb import join_tiles
from atmosindy.experiments.workflow.jobs import logged

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    join_tiles(snakemake.output[0], list(snakemake.input))
