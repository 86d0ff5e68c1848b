"""Run and score a forecast with the discovered equations."""

from typing import TYPE_CHECKING

from atmosindy import Equation, integrate, load_equation
from atmosindy.equation.equation import equations_in
from atmosindy.experiments.studies.timescale import flow_timescale
from atmosindy.experiments.workflow.jobs import logged
from atmosindy.io.files import Files
from atmosindy.runtime.atomic import write_json
from atmosindy.runtime.progress import logger

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    runs = Files(list(snakemake.input.data), **snakemake.params.reading).open()
    equations: list[Equation] = []
    for path in snakemake.input.equations:
        equations += equations_in(load_equation(path))
    forecast = integrate(equations, runs, **snakemake.params.options)
    forecast.save(snakemake.output.fields)
    write_json(snakemake.output.skill, forecast.to_dict() | {"timescale": flow_timescale(runs, equations[0])})
    logger.info("%s", forecast)
