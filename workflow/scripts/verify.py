"""Check that the fits which must be exact have selected their true terms."""

from typing import TYPE_CHECKING

from atmosindy.experiments.workflow.jobs import logged
from atmosindy.experiments.workflow.summary import verify
from atmosindy.runtime.atomic import write_text

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    write_text(snakemake.output[0], "\n".join(verify(snakemake.params.fits)) + "\n")
