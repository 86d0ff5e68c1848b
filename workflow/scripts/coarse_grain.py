"""Filter and thin the data of another case."""

from typing import TYPE_CHECKING

from atmosindy import open_fields
from atmosindy.experiments.studies.coarse import coarse_grain
from atmosindy.experiments.workflow.jobs import logged
from atmosindy.runtime.netcdf import write_netcdf

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    write_netcdf(snakemake.output[0], coarse_grain(open_fields(snakemake.input), **snakemake.params.source))
