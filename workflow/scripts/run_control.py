from typing import TYPE_CHECKING

from atmosindy import Equation, integrate
from atmosindy.equation import Term
from atmosindy.equation.parts import StoredSettings
from atmosindy.experiments.workflow.jobs import logged
from atmosindy.io.loading import Files
from atmosindy.runtime.atomic import write_json

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with logged(snakemake.log[0]):
    runs = Files(list(snakemake.input.data), **snakemake.params.reading).open()
    equations = [
        Equation(lhs, [Term(*term) for term in truth.items()], settings=StoredSettings(level=level))
        for lhs, truth, level in snakemake.params.equations
    ]
    write_json(snakemake.output[0], integrate(equations, runs, **snakemake.params.options).to_dict())
