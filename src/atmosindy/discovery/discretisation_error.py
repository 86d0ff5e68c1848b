"""Measure what the grid, the time step and the width of the windows do to the selected terms.

`terms.grid_errors` gives, for any term, expressions that estimate its errors. They are integrated like the
terms themselves, on the subsample. Combined with the fitted coefficients, each gives the error in the balance
G w − b, and so the part of the residual for which no missing physics need be blamed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from atmosindy.discovery.preparation import Prepared
from atmosindy.discovery.rows import Assembled
from atmosindy.discovery.targets import Law, by_law
from atmosindy.discovery.width_choice import ChosenWindows
from atmosindy.discovery.widths.comparison import DRIFT_BY_CHANCE
from atmosindy.grids.geometry import Curvilinear
from atmosindy.grids.grid import Grid
from atmosindy.regression.best_subset import Objective
from atmosindy.regression.linear_model import EquationModel, LinearModel
from atmosindy.regression.moments import Residual, estimate, standard_errors
from atmosindy.regression.problem import Problem
from atmosindy.regression.selector import Selector
from atmosindy.terms import grid_errors
from atmosindy.terms.algebra import Expression, Observed
from atmosindy.terms.vocabulary import Vocabulary
from atmosindy.weak.form import ColumnSet
from atmosindy.weak.windows import Layout, windows_needed

# A grid can excuse no larger share of the left-hand side. Beyond it, the data do not resolve the equation.
LARGEST_GRID_ERROR = 0.03
# Our rules are of second order at least, so halving the step cuts their error this many times or more.
CONVERGENCE = 4.0
# The largest plausible factor on h² ∂² in a solver's truncation error. The usual schemes have 1/6 or 1/12.
LARGEST_TRUNCATION = 0.5
# A misfit is put down to a solver's truncation if that explains this share of it. The rest is higher order.
EXPLAINED_BY_TRUNCATION = 0.8
# An axis needs this many points for the stencils that estimate the errors of differencing along it.
SHORTEST_DIFFERENCED_AXIS = 10

# Turns a term into the estimate of one kind of its error.
ErrorOf = Callable[[Expression], Expression]


@dataclass(frozen=True)
class DiscretisationError:
    """What was measured for one law. Errors are squared shares of the signal in the left-hand side.

    Attributes:
        aliasing: By axis, the change in the balance on using every second sample.
        rules: The error of our own finite differences, and of integrating from level to level.
        truncation: What the errors of a second-order solver on this grid would explain.
        reading: The error of bringing the data onto this grid.
        drifts: How far each selected parameter moves with the width of the windows, beyond chance.
        residuals: The relative residual on the subsample, at the fit's width and then at a wider one.
        plain: The selected terms on the subsample, or None if that had too few windows.
        means: For each equation, the integrals of 1 and of each of its variables in the same windows.
    """

    aliasing: dict[str, float] = field(default_factory=dict)
    rules: float = 0.0
    truncation: float = 0.0
    reading: float = 0.0
    drifts: np.ndarray | None = None
    residuals: list[Residual] = field(default_factory=list)
    plain: Problem | None = None
    means: list[Assembled] = field(default_factory=list)

    @property
    def largest(self) -> float:
        """The most that one error of the grid was seen to explain, and so what a spurious term could gain."""
        return max(self.truncation, self.rules, self.reading)

    @property
    def total(self) -> float:
        """The squared residual that the grid can excuse.

        Aliasing was measured at twice the step, so it is scaled down. The other estimates give only the
        leading order of their errors, so they are scaled up.
        """
        aliasing = sum(self.aliasing.values()) / CONVERGENCE**2
        total = aliasing + CONVERGENCE * self.rules + 2 * self.truncation + self.reading
        return min(total, LARGEST_GRID_ERROR**2)


class _SelectedTerms:
    """The columns that a law's selected parameters use, and those that estimate their errors.

    The system of errors has a block of columns for each kind: one for each term, and one for the left-hand
    side. The block "plain" holds the terms themselves.
    """

    def __init__(self, law: Law, selector: Selector, grid: Grid, layout: Layout) -> None:
        self.law = law
        active = selector.active
        model = selector.problem.model
        self.used = [equation.terms_of(active) for equation in model.equations]
        restricted = [
            each.restricted(used, active) for each, used in zip(model.equations, self.used, strict=True)
        ]
        self.model = LinearModel(restricted, model.complexity[list(active)])
        self.loses_windows = any(system.undefined for system in selector.problem.systems)

        spanned = [windows.axis for windows in layout if windows.radius]
        self.roles = [axis.role for axis in spanned]
        self.kinds: dict[str, ErrorOf] = {"plain": lambda term: term}
        self.kinds |= {role: partial(grid_errors.aliasing, role=role) for role in self.roles}
        if grid.levels and law.targets[0].layers.order:
            self.kinds["layers"] = partial(grid_errors.layer_error, role=grid.levels.role)
        # The steps of a curvilinear grid are not along the directions that terms differentiate in.
        is_nearly_exact = selector.problem.relative_residual(active).least_excess < LARGEST_GRID_ERROR**2
        if is_nearly_exact and not isinstance(grid.geometry, Curvilinear):
            differenced = [axis for axis in spanned if len(axis) >= SHORTEST_DIFFERENCED_AXIS]
            steps = {axis.role: axis.step for axis in differenced if axis.role in "xyz"}
            self.kinds["stencils"] = partial(grid_errors.stencil_error, steps=steps)
            self.kinds["outer"] = lambda term: grid_errors.truncation(term, steps).outer
            self.kinds["inner"] = lambda term: grid_errors.truncation(term, steps).inner

    def columns(self, vocabulary: Vocabulary, with_errors: bool) -> list[ColumnSet]:
        """Each equation's blocks, and then any candidates that cost the fit windows, to lose the same."""
        column_sets = []
        for target, used in zip(self.law.targets, self.used, strict=True):
            every_column = target.columns(vocabulary)
            columns = [every_column[term] for term in (*used, -1)]
            layers = target.layers
            if with_errors:
                columns = [error_of(term) for error_of in self.kinds.values() for term in columns]
                columns += [
                    Expression.known(1),
                    *(Expression.of(Observed(name)) for name in target.variables),
                ]
                layers = replace(layers, with_error=True)
            if self.loses_windows:
                columns += map(vocabulary.expand, target.library.with_functions)
            column_sets.append(ColumnSet(columns, layers))
        return column_sets

    def problem(self, systems: Sequence[Assembled], *kinds: str, norms: np.ndarray | None = None) -> Problem:
        """The regression on the terms of some blocks, with the left-hand side of the last."""
        parts = []
        models = []
        for assembled, used, model in zip(systems, self.used, self.model.equations, strict=True):
            starts = [list(self.kinds).index(kind) * (len(used) + 1) for kind in kinds]
            terms = [start + term for start in starts for term in range(len(used))]
            parts.append(assembled.system.of_columns([*terms, starts[-1] + len(used)]))
            models.append(_repeated(model, len(kinds)))
        return Problem(parts, LinearModel(models, np.tile(self.model.complexity, len(kinds))), norms)

    def suffice(self, systems: Sequence[Assembled]) -> bool:
        """Whether these `systems` have enough windows to measure anything."""
        pairs = zip(systems, self.used, strict=True)
        return all(used and each.system.windows > windows_needed(len(used)) for each, used in pairs)


def _repeated(model: EquationModel, times: int) -> EquationModel:
    """The model of several blocks of the same terms, each with parameters of its own. The last has w₀."""
    count = len(model.offset)
    shapes = {block * count + term: shape for block in range(times) for term, shape in model.shapes.items()}
    offset = np.pad(model.offset, ((times - 1) * count, 0))
    return replace(model, matrix=np.kron(np.eye(times), model.matrix), offset=offset, shapes=shapes)


def measure_discretisation_error(
    prepared: Prepared, windows: ChosenWindows, fits: Sequence[tuple[Law, Selector]]
) -> list[DiscretisationError]:
    """Measure the errors of some laws in one pass over the subsample. Other widths are mostly at hand.

    Args:
        prepared: The data.
        windows: The test functions of the fit.
        fits: Each law, with its selected terms.
    """
    subsample = prepared.subsample
    selected = [_SelectedTerms(law, selector, subsample.grid, windows.layout) for law, selector in fits]

    def assemble(layout: Layout, with_errors: bool) -> list[list[Assembled]]:
        def columns(vocabulary: Vocabulary) -> list[ColumnSet]:
            return [each for terms in selected for each in terms.columns(vocabulary, with_errors)]

        return by_law([law for law, _ in fits], subsample.assemble(columns, layout, for_verdict=True))

    by_width = [assemble(windows.layout, True), *(assemble(layout, False) for layout in windows.neighbours)]
    reading = min(prepared.record.first.trajectory.reading_error, LARGEST_GRID_ERROR) ** 2
    return [_measure(terms, systems, reading) for terms, *systems in zip(selected, *by_width, strict=True)]


def _measure(
    terms: _SelectedTerms, by_width: Sequence[Sequence[Assembled]], reading: float
) -> DiscretisationError:
    systems = by_width[0]
    if not terms.suffice(systems):
        return DiscretisationError(reading=reading)
    problems = [terms.problem(each, "plain") for each in by_width if terms.suffice(each)]
    plain = problems[0]
    active = tuple(range(plain.moments.size))
    residuals = [problem.relative_residual(active) for problem in problems]

    def in_balance(kind: str) -> float:
        """‖δG w − δb‖² / ‖b‖² for one kind of error δ, as far as it surely exceeds the noise."""
        if kind not in terms.kinds:
            return 0.0
        residual = terms.problem(systems, kind, norms=plain.norms).moments.residual(
            active, plain.weights(active)
        )
        return plain.moments.relative_to_signal(residual).least_excess

    means = []
    for target, used, assembled in zip(terms.law.targets, terms.used, systems, strict=True):
        first = len(terms.kinds) * (len(used) + 1)
        of_fields = assembled.system.of_columns(range(first, first + 1 + len(target.variables)))
        means.append(replace(assembled, system=of_fields))
    return DiscretisationError(
        aliasing={role: in_balance(role) for role in terms.roles},
        rules=in_balance("stencils") + min(in_balance("layers"), LARGEST_GRID_ERROR**2),
        truncation=_explained_by_truncation(terms, systems, plain) if "outer" in terms.kinds else 0.0,
        reading=reading,
        drifts=_drifts(problems, residuals),
        # Narrower windows see more of the grid's error than was measured, so they serve only for the drift.
        residuals=[residual for residual in residuals if residual.independent <= residuals[0].independent],
        plain=plain,
        means=means,
    )


def _drifts(problems: Sequence[Problem], residuals: Sequence[Residual]) -> np.ndarray:
    """The largest change of each parameter from its value at the first width, less that due to chance."""
    active = tuple(range(problems[0].moments.size))
    coefficients = np.array([problem.coefficients(active) for problem in problems])  # (width, term)
    variances = []
    for problem, residual in zip(problems, residuals, strict=True):
        errors = np.nan_to_num(standard_errors(problem.moments, active) * problem.to_units)
        # Only the noise's part of the scatter excuses a drift: the rest is the same misfit at every width.
        noise_share = min(residual.noise / max(residual.total, 1e-300), 1)
        variances.append(noise_share * errors**2)
    by_chance = DRIFT_BY_CHANCE**2 * np.maximum(variances, variances[0])
    beyond_chance = (coefficients - coefficients[0]) ** 2 - by_chance
    return np.asarray(np.sqrt(beyond_chance.max(axis=0).clip(0)))


def _explained_by_truncation(selected: _SelectedTerms, systems: Sequence[Assembled], plain: Problem) -> float:
    """The largest misfit that a solver's truncation mostly explains, as the weakest terms go in turn.

    A spurious term may have been selected to stand for those errors, so the equation is tried without it.
    """
    problem = selected.problem(systems, "outer", "inner", "plain")
    objective = Objective(problem.moments, complexity=np.ones(0))
    # Each error is scaled like its own term, so that a weight means the same for both.
    like_plain = np.append(np.tile(plain.norms[:-1], 3), plain.norms[-1])
    scale = np.where(np.isfinite(problem.norms), problem.norms, 0) / like_plain
    gram = objective.gram * np.outer(scale, scale)
    outer, inner, own = np.arange(problem.moments.size).reshape(3, -1)

    terms = list(range(len(own)))
    largest = 0.0
    while terms:
        own_columns = tuple(own[terms].tolist())
        misfit = objective.misfit(own_columns)
        if misfit > LARGEST_GRID_ERROR**2:
            break
        # Regress on the terms and their errors. A ridge makes the largest plausible error cost half of the
        # misfit.
        largest_weights = LARGEST_TRUNCATION * np.abs(estimate(plain.moments, tuple(terms)))
        ridge = misfit / 2 / np.maximum(largest_weights, 1e-100) ** 2
        ridges = np.concatenate([np.zeros(len(terms)), ridge, ridge]) + 1e-15
        columns = np.concatenate([own[terms], outer[terms], inner[terms]])
        normal = gram[np.ix_(columns, columns)] + np.diag(ridges)
        left = gram[-1, -1] - gram[columns, -1] @ np.linalg.solve(normal, gram[columns, -1])
        if left < (1 - EXPLAINED_BY_TRUNCATION) * misfit:
            largest = max(largest, misfit / EXPLAINED_BY_TRUNCATION)

        without_each = [tuple(other for other in own_columns if other != column) for column in own_columns]
        del terms[int(np.argmin(objective.misfits(without_each)))]
    return plain.moments.relative_to_signal(Residual(largest, 0, 1)).total
