"""Run and score one free forecast of a forecast set."""

from typing import TYPE_CHECKING

from atmosindy import integrate, load_equation
from atmosindy.experiments.studies.forecast_set import maps, without_physics
from atmosindy.experiments.workflow.jobs import logged
from atmosindy.io.files import Files
from atmosindy.runtime.atomic import write_json
from atmosindy.runtime.netcdf import write_netcdf
from atmosindy.runtime.progress import logger

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    runs = Files(list(snakemake.input.data), **snakemake.params.reading).open()
    system = load_equation(snakemake.input.equations)
    if snakemake.wildcards.variant == "dynamics":
        system = without_physics(system)
    run = {"free": True, "start": int(snakemake.wildcards.start), "threads": snakemake.threads}
    if snakemake.input.orography:
        run["orography"] = snakemake.input.orography[0]
    forecast = integrate(system, runs, **snakemake.params.options | run)
    write_netcdf(snakemake.output.maps, maps(forecast))
    write_json(snakemake.output.scores, forecast.to_dict())
    logger.info("%s", forecast)
