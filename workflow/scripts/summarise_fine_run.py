"""Take the distributions and spectra of one fine run."""

from typing import TYPE_CHECKING

from atmosindy import open_fields
from atmosindy.closure.coupling import Physics
from atmosindy.closure.trial import fine_statistics
from atmosindy.experiments.workflow.jobs import logged
from atmosindy.runtime.netcdf import write_netcdf

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    fine = open_fields(snakemake.input[0])
    write_netcdf(snakemake.output[0], fine_statistics(Physics.of(fine)[0], fine)[0])
