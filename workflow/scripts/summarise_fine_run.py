"""Take the distributions and spectra of one fine run."""

from typing import TYPE_CHECKING

from atmosindy import open_fields
from atmosindy.experiments.studies.closures import summary_of_fine_run
from atmosindy.experiments.workflow.jobs import logged
from atmosindy.runtime.netcdf import write_netcdf

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    fine = open_fields(snakemake.input[0])
    write_netcdf(snakemake.output[0], summary_of_fine_run(fine, snakemake.params.coarse_size))
