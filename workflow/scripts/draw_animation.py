"""Draw one animation of a report."""

from typing import TYPE_CHECKING

from atmosindy.experiments.workflow.jobs import logged
from atmosindy.report.style import house_style, save_animation

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]), house_style():
    save_animation(snakemake.params.item.make(), snakemake.output[0])
