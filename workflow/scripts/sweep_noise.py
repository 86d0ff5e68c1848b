"""Repeat fits with added noise, at one batch of noise levels."""

from typing import TYPE_CHECKING

from atmosindy import load_equation
from atmosindy.experiments.studies.noise_sweep import KnownFit, sweep_noise
from atmosindy.experiments.workflow.jobs import logged
from atmosindy.io.files import Files
from atmosindy.runtime.atomic import write_json

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    runs = Files(list(snakemake.input.data), **snakemake.params.reading).open()
    fits = {}
    for name, path in zip(snakemake.params.fits, snakemake.input.equations, strict=True):
        options, truth = snakemake.params.fits[name]
        fits[name] = KnownFit(options, truth, load_equation(path))
    records = sweep_noise(
        runs[0], snakemake.wildcards.case, fits, levels=snakemake.params.levels, **snakemake.params.sweep
    )
    write_json(snakemake.output[0], records)
