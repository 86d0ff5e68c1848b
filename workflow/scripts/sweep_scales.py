"""Repeat a fit with windows of several widths."""

from typing import TYPE_CHECKING

from atmosindy import load_equation
from atmosindy.experiments.studies.scale_sweep import sweep_scales
from atmosindy.experiments.workflow.jobs import logged
from atmosindy.io.files import Files
from atmosindy.runtime.atomic import write_json

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    runs = Files(list(snakemake.input.data), **snakemake.params.reading).open()
    fitted = load_equation(snakemake.input.equation)
    write_json(
        snakemake.output[0], sweep_scales(runs, snakemake.params.options, fitted, snakemake.params.supports)
    )
