"""How well a stored equation holds on other data, with nothing refitted."""

from __future__ import annotations

from typing import Any

import numpy as np

from atmosindy.diagnostics.budget import columns_of, runs_like_the_fit
from atmosindy.discovery.rows import Rows, Run
from atmosindy.discovery.widths.first_guess import choose_layouts
from atmosindy.equation.equation import Equation
from atmosindy.io.loading import Fields
from atmosindy.noise.measuring import measure_noise
from atmosindy.regression.problem import Problem
from atmosindy.runtime.threads import one_blas_thread
from atmosindy.settings.fit import FitSettings
from atmosindy.terms.frames import pointwise_r2
from atmosindy.terms.vocabulary import Vocabulary
from atmosindy.weak.form import ColumnSet
from atmosindy.weak.layers import choose_layers
from atmosindy.weak.windows import require_windows


@one_blas_thread()
def score(equation: Equation, fields: Fields, **options: Any) -> dict[str, Any]:
    """Return the scores of an `equation` on some `fields`, read with these `options`."""
    trajectories = runs_like_the_fit(equation, fields, options)
    settings = FitSettings()
    vocabularies = [Vocabulary(trajectory) for trajectory in trajectories]
    by_run = [columns_of(equation, vocabulary) for vocabulary in vocabularies]
    columns = by_run[0]
    variables = list(dict.fromkeys(name for column in columns for name in column.variables()))
    runs = [
        Run(each.trajectory, each, measure_noise(each.trajectory, variables, settings))
        for each in vocabularies
    ]
    layers = choose_layers(trajectories[0].grid, columns)
    layout = choose_layouts(trajectories, columns[-1], columns, settings)[0]
    (assembled,) = Rows(runs, settings).assemble(
        lambda each: [ColumnSet(columns_of(equation, each), layers)], layout
    )
    require_windows(
        assembled.system.windows / len(layers), assembled.layouts, len(equation.terms), len(layers)
    )

    problem = Problem([assembled.system])
    present = tuple(np.flatnonzero(~problem.vanishes[:-1]).tolist())
    # Each column holds its coefficient already, so the equation as it stands is 1 times each.
    factors = dict(zip(present, problem.coefficients(present).tolist(), strict=True))
    return {
        "lhs": equation.lhs,
        "r2": problem.r2(present, 1 / problem.to_units[list(present)]),
        "pointwise_r2": pointwise_r2(list(zip(trajectories, by_run, strict=True))),
        "coefficients": {
            term.name: term.coefficient * factors[number] if number in factors else None
            for number, term in enumerate(equation.terms)
        },
    }
