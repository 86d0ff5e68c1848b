"""Replace the reference tables and figures with those of this run."""

from typing import TYPE_CHECKING

from atmosindy.experiments.workflow.jobs import logged, replace_reference
from atmosindy.runtime.errors import InputError

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    if snakemake.params.reduced:
        raise InputError("The reference holds paper-scale results only. Run ./run paper reference.")
    replace_reference(snakemake.params.destination, list(snakemake.input))
