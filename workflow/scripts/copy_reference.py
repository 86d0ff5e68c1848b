"""Replace the reference tables and figures with those of this run."""

from pathlib import Path
from typing import TYPE_CHECKING

from atmosindy.experiments.report.quotations import refresh_pages
from atmosindy.experiments.workflow.jobs import logged, replace_reference
from atmosindy.runtime.errors import InputError

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    if snakemake.params.reduced:
        raise InputError("The reference holds paper-scale results only. Run ./run paper reference.")
    replace_reference(snakemake.params.destination, list(snakemake.input))
    if Path("docs/results.md").exists():  # Another project that uses the workflow has no manual of ours.
        refresh_pages(Path())
