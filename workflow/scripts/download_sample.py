"""Download the ERA5 sample."""

from typing import TYPE_CHECKING

from atmosindy.experiments.workflow.jobs import logged
from atmosindy.io.era5_sample import fetch_sample

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    fetch_sample(snakemake.output[0])
