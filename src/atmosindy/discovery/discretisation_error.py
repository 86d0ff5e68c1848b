"""Measure what the grid, the time step and the width of the windows do to the selected terms.

`terms.grid_errors` gives, for any term, expressions that estimate its errors. They are integrated like the
terms themselves, on the subsample. Combined with the fitted weights, each gives the error in the balance
G w − b, and so the part of the residual for which no missing physics need be blamed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from atmosindy.discovery.data import Assembled, FitData
from atmosindy.discovery.widths.comparison import DRIFT_BY_CHANCE
from atmosindy.discovery.widths.first_guess import other_widths
from atmosindy.grids.geometry import Curvilinear
from atmosindy.regression.best_subset import Objective
from atmosindy.regression.moments import Residual, estimate, standard_errors
from atmosindy.regression.problem import Problem
from atmosindy.terms import grid_errors
from atmosindy.terms.algebra import Expression, Observed
from atmosindy.terms.vocabulary import Vocabulary
from atmosindy.weak.form import ColumnSet, Shape
from atmosindy.weak.layers import Layers
from atmosindy.weak.windows import WINDOWS_PER_CANDIDATE, Layout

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


@dataclass(frozen=True)
class SelectedTerms:
    """An equation whose discretisation error is to be measured.

    Attributes:
        lhs: Its left-hand side.
        terms: Its terms.
        variables: The variables of its library, whose means in each window help to locate the residual.
        layers: Its test functions across levels.
        shapes: The shape of each coefficient that varies, by its position among the terms.
        partly_undefined: Candidates that cost the fit some windows, which must be skipped here too.
        nearly_exact: Whether its residual is small enough for errors of differencing to be the cause.
    """

    lhs: str
    terms: list[str]
    variables: list[str]
    layers: Layers
    shapes: dict[int, Shape]
    partly_undefined: list[str]
    nearly_exact: bool

    @property
    def columns(self) -> list[str]:
        """The terms, and then the left-hand side."""
        return [*self.terms, self.lhs]


@dataclass(frozen=True)
class ColumnBlocks:
    """Where each kind of column lies in the system that measures the errors of one equation.

    Apart from the first two, each block has one column for each term and then one for the left-hand side.

    Attributes:
        one: The integral of 1.
        fields: The integral of each variable.
        plain: The terms themselves.
        aliasing: By axis, their change on using every second sample.
        layers: The error of integrating from level to level.
        stencils: The error of our own finite differences.
        outer_truncation, inner_truncation: The two forms of a second-order solver's error.
    """

    one: int
    fields: list[int]
    plain: list[int]
    aliasing: dict[str, list[int]]
    layers: list[int]
    stencils: list[int]
    outer_truncation: list[int]
    inner_truncation: list[int]

    @classmethod
    def of(cls, equation: SelectedTerms, roles: Sequence[str]) -> ColumnBlocks:
        """Number the columns in the order of the attributes, given the axes that the windows span."""
        taken = 1

        def take(count: int) -> list[int]:
            nonlocal taken
            taken += count
            return list(range(taken - count, taken))

        size = len(equation.columns)
        return cls(
            one=0,
            fields=take(len(equation.variables)),
            plain=take(size),
            aliasing={role: take(size) for role in roles},
            layers=take(size),
            stencils=take(size),
            outer_truncation=take(size),
            inner_truncation=take(size),
        )


@dataclass(frozen=True)
class DiscretisationError:
    """What was measured for one equation. Errors are squared shares of the signal in the left-hand side.

    Attributes:
        aliasing: By axis, the change in the balance on using every second sample.
        layers: The error of integrating from level to level.
        stencils: The error of our own finite differences.
        truncation: What the errors of a second-order solver on this grid would explain.
        drift: For each term, how far its coefficient moves with the width of the windows, beyond chance.
        residuals: The relative residual on the subsample, at the fit's width and then at a wider one.
        assembled: The system behind these numbers, or None if the subsample had too few windows.
        blocks: The places of its columns.
    """

    aliasing: dict[str, float] = field(default_factory=dict)
    layers: float = 0.0
    stencils: float = 0.0
    truncation: float = 0.0
    drift: dict[str, float] = field(default_factory=dict)
    residuals: list[Residual] = field(default_factory=list)
    assembled: Assembled | None = None
    blocks: ColumnBlocks | None = None

    @property
    def largest(self) -> float:
        """The most that one error of the grid was seen to explain, and so what a spurious term could gain."""
        return max(self.truncation, self.layers, self.stencils)

    @property
    def total(self) -> float:
        """The squared residual that the grid can excuse.

        Aliasing was measured at twice the step, so it is scaled down. The other estimates give only the
        leading order of their errors, so they are scaled up.
        """
        aliasing = sum(self.aliasing.values()) / CONVERGENCE**2
        our_rules = CONVERGENCE * (self.stencils + self.layers)
        return min(aliasing + our_rules + 2 * self.truncation, LARGEST_GRID_ERROR**2)


def measure_discretisation_error(
    subsample: FitData, layouts: Sequence[Layout], equations: Sequence[SelectedTerms]
) -> list[DiscretisationError]:
    """Measure the errors of each equation, in one pass over the subsample and one for each other width.

    Args:
        subsample: The data to measure on.
        layouts: The windows of the fit.
        equations: The selected terms of each equation.
    """
    with_noise = subsample.noisy or subsample.corrects_noise
    spanned = [windows.axis for windows in layouts[0] if windows.radius]
    roles = [axis.role for axis in spanned]
    steps = {}
    for axis in spanned:
        # The steps of a curvilinear grid are not along the directions that terms differentiate in.
        is_along_axis = not isinstance(subsample.grid.geometry, Curvilinear)
        if axis.role in "xyz" and is_along_axis and len(axis) >= SHORTEST_DIFFERENCED_AXIS:
            steps[axis.role] = axis.step

    def with_errors(vocabulary: Vocabulary) -> list[ColumnSet]:
        return [_columns_with_errors(equation, vocabulary, roles, steps) for equation in equations]

    def without_errors(vocabulary: Vocabulary) -> list[ColumnSet]:
        return [_plain_columns(equation, vocabulary) for equation in equations]

    systems = subsample.assemble(with_errors, layouts, with_noise)
    expressions: list[Expression] = []
    for column_set in without_errors(subsample.vocabularies[0]):
        expressions.extend(column_set.expressions)
    systems_by_width = []
    for other_layouts in other_widths(systems[0].layouts, expressions):
        systems_by_width.append(subsample.assemble(without_errors, other_layouts, with_noise))

    errors = []
    for index, equation in enumerate(equations):
        at_other_widths = [other_systems[index] for other_systems in systems_by_width]
        errors.append(_measure(equation, ColumnBlocks.of(equation, roles), systems[index], at_other_widths))
    return errors


def _plain_columns(equation: SelectedTerms, vocabulary: Vocabulary) -> ColumnSet:
    expressions = [vocabulary.expand(text) for text in equation.columns + equation.partly_undefined]
    return ColumnSet(expressions, equation.layers, equation.shapes)


def _columns_with_errors(
    equation: SelectedTerms, vocabulary: Vocabulary, roles: Sequence[str], steps: dict[str, float]
) -> ColumnSet:
    """The columns that `ColumnBlocks` lists. An error that does not apply is an empty expression."""
    blocks = ColumnBlocks.of(equation, roles)
    expressions = {blocks.one: Expression.known(1)}
    for column, name in zip(blocks.fields, equation.variables, strict=True):
        expressions[column] = Expression.of(Observed(name))

    levels = vocabulary.grid.levels
    shapes = {}
    for position, text in enumerate(equation.columns):
        term = vocabulary.expand(text)
        layer_error = Expression()
        if levels and equation.layers.order:
            layer_error = grid_errors.layer_error(term, levels.role)
        stencil_error = Expression()
        truncation = grid_errors.Truncation(Expression(), Expression())
        if equation.nearly_exact:
            stencil_error = grid_errors.stencil_error(term, steps)
            truncation = grid_errors.truncation(term, steps)
        of_this_term = {
            blocks.plain[position]: term,
            blocks.layers[position]: layer_error,
            blocks.stencils[position]: stencil_error,
            blocks.outer_truncation[position]: truncation.outer,
            blocks.inner_truncation[position]: truncation.inner,
        }
        for role, block in blocks.aliasing.items():
            of_this_term[block[position]] = grid_errors.aliasing(term, role)
        expressions.update(of_this_term)
        if position in equation.shapes:
            shapes.update(dict.fromkeys(of_this_term, equation.shapes[position]))

    columns = [expressions[column] for column in sorted(expressions)]
    columns += [vocabulary.expand(text) for text in equation.partly_undefined]
    return ColumnSet(columns, replace(equation.layers, with_error=True), shapes)


def _measure(
    equation: SelectedTerms, blocks: ColumnBlocks, assembled: Assembled, at_other_widths: Sequence[Assembled]
) -> DiscretisationError:
    too_few_windows = WINDOWS_PER_CANDIDATE * len(equation.columns)
    if not (equation.terms or assembled.system.reference > 1) or assembled.system.windows <= too_few_windows:
        return DiscretisationError()
    plain = Problem(assembled.system, blocks.plain)
    problems = [plain]
    for other in at_other_widths:
        if other.system.windows > too_few_windows:
            problems.append(Problem(other.system, range(len(equation.columns))))
    active = tuple(range(len(equation.terms)))
    residuals = [problem.relative_residual(active) for problem in problems]

    errors = _ErrorColumns(assembled, blocks, plain)
    aliasing = {role: errors.in_balance(block) for role, block in blocks.aliasing.items()}
    return DiscretisationError(
        aliasing=aliasing,
        layers=min(errors.in_balance(blocks.layers), LARGEST_GRID_ERROR**2),
        stencils=errors.in_balance(blocks.stencils),
        truncation=errors.explained_by_truncation() if equation.nearly_exact else 0.0,
        drift=dict(zip(equation.terms, _drift(problems, residuals).tolist(), strict=True)),
        # Narrower windows see more of the grid's error than was measured, so they serve only for the drift.
        residuals=[residual for residual in residuals if residual.independent <= residuals[0].independent],
        assembled=assembled,
        blocks=blocks,
    )


def _drift(problems: Sequence[Problem], residuals: Sequence[Residual]) -> np.ndarray:
    """The largest change of each coefficient from its value at the first width, less that due to chance."""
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
    return np.sqrt(beyond_chance.max(axis=0).clip(0))


class _ErrorColumns:
    """The moments of the error columns, each scaled like its own term, so that the same weights serve all."""

    def __init__(self, assembled: Assembled, blocks: ColumnBlocks, plain: Problem) -> None:
        self.blocks = blocks
        self.plain = plain
        self.active = tuple(range(plain.moments.size))
        self.weights = plain.weights(self.active)

        # The plain block goes last, so that the left-hand side is the last column.
        error_blocks = [blocks.layers, blocks.stencils, blocks.outer_truncation, blocks.inner_truncation]
        every_block = [*blocks.aliasing.values(), *error_blocks, blocks.plain]
        self.columns = [column for block in every_block for column in block]
        problem = Problem(assembled.system, self.columns)
        self.moments = problem.moments
        norms = np.where(problem.vanishes, 0, problem.norms)
        # A column that vanishes has an infinite norm, so no error is measured against it.
        plain_norms = problem.norms[self._places(blocks.plain)]
        self.scale = norms / np.tile(plain_norms, len(every_block))

    def _places(self, block: Sequence[int]) -> list[int]:
        return [self.columns.index(column) for column in block]

    def _rescaled(self, moments: np.ndarray | None, block: Sequence[int]) -> np.ndarray:
        places = self._places(block)
        if moments is None:
            return np.zeros((len(places), len(places)))
        scale = self.scale[places]
        return moments[np.ix_(places, places)] * np.outer(scale, scale)

    def in_balance(self, block: Sequence[int]) -> float:
        """‖δG w − δb‖² / ‖b‖² for one kind of error δ, as far as it surely exceeds the noise."""
        balance = np.append(self.weights, -1)
        total = float(balance @ self._rescaled(self.moments.gram, block) @ balance)
        noise = float(balance @ self._rescaled(self.moments.noise, block) @ balance)
        residual = Residual(total, noise, self.moments.independent)
        return self.plain.moments.relative_to_signal(residual).least_excess

    def explained_by_truncation(self) -> float:
        """The largest misfit that a solver's truncation mostly explains, as the weakest terms go in turn.

        A spurious term may have been selected to stand for those errors, so the equation is tried without it.
        """
        blocks = self.blocks
        places = self._places([*blocks.outer_truncation, *blocks.inner_truncation, *blocks.plain])
        objective = Objective(self.moments.of_columns(places), complexity=np.ones(0))
        gram = objective.gram * np.outer(self.scale[places], self.scale[places])
        outer, inner, plain = np.arange(len(places)).reshape(3, -1)

        terms = list(self.active)
        largest = 0.0
        while terms:
            own_columns = tuple(plain[terms].tolist())
            misfit = objective.misfit(own_columns)
            if misfit > LARGEST_GRID_ERROR**2 * self.moments.reference:
                break
            # Regress on the terms and their errors. A ridge makes the largest plausible error cost half of
            # the misfit.
            largest_weights = LARGEST_TRUNCATION * np.abs(estimate(self.plain.moments, tuple(terms)))
            ridge = misfit / 2 / np.maximum(largest_weights, 1e-100) ** 2
            ridges = np.concatenate([np.zeros(len(terms)), ridge, ridge]) + 1e-15
            columns = np.concatenate([plain[terms], outer[terms], inner[terms]])
            normal = gram[np.ix_(columns, columns)] + np.diag(ridges)
            left = gram[-1, -1] - gram[columns, -1] @ np.linalg.solve(normal, gram[columns, -1])
            if left < (1 - EXPLAINED_BY_TRUNCATION) * misfit:
                largest = max(largest, misfit / EXPLAINED_BY_TRUNCATION)

            without_each = [
                tuple(other for other in own_columns if other != column) for column in own_columns
            ]
            del terms[int(np.argmin(objective.misfits(without_each)))]
        return self.plain.moments.relative_to_signal(Residual(largest, 0, 1)).total
