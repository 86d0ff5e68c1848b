"""Score a forecast with the true equations."""

from typing import TYPE_CHECKING

from atmosindy import Equation, integrate
from atmosindy.equation import Term
from atmosindy.equation.parts import StoredSettings
from atmosindy.experiments.workflow.jobs import logged
from atmosindy.io.files import Files
from atmosindy.runtime.atomic import write_json

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    runs = Files(list(snakemake.input.data), **snakemake.params.reading).open()
    equations = []
    for lhs, truth, level in snakemake.params.equations:
        terms = [Term(name, coefficient) for name, coefficient in truth.items()]
        equations.append(Equation(lhs, terms, settings=StoredSettings(level=level)))
    write_json(snakemake.output[0], integrate(equations, runs, **snakemake.params.options).to_dict())
