"""Make some figures, animations and tables of a report, each in all its formats."""

from typing import TYPE_CHECKING

from atmosindy.experiments.workflow.jobs import logged
from atmosindy.report.table import save_table

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    for item in snakemake.params.report_items:
        paths = item.outputs(snakemake.params.results)
        if item.kind == "tables":
            save_table(item.make(), item.caption, paths)
            continue
        # A job that writes only tables need not wait for Matplotlib.
        from atmosindy.report.style import house_style, save_animation, save_figure

        with house_style():
            if item.kind == "figures":
                save_figure(item.make(), paths)
            else:
                save_animation(item.make(), paths[0])
