"""Download the sample orography."""

from typing import TYPE_CHECKING

from atmosindy.experiments.workflow.jobs import logged
from atmosindy.io.packaged import OROGRAPHY

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    OROGRAPHY.fetch(snakemake.output[0])
