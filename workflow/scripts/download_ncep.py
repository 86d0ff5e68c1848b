"""Download one file of the NCEP reanalysis."""

from typing import TYPE_CHECKING

from atmosindy.experiments.workflow.jobs import logged
from atmosindy.io.ncep_sample import fetch_ncep

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    fetch_ncep(snakemake.output[0], snakemake.wildcards.file)
