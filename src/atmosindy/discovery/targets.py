"""What is fitted: each equation with its candidates and given terms, and the laws that join equations."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from atmosindy.discovery.rows import Assembled
from atmosindy.equation.equation import Equation, equations_in
from atmosindy.equation.expressions import weighted_term, with_values_of_constants
from atmosindy.equation.parts import Term
from atmosindy.equation.reading import from_content, load_equation
from atmosindy.regression.constraints import ROUNDING, Constraint, eliminate
from atmosindy.regression.linear_model import EquationModel, LinearModel
from atmosindy.regression.moments import ActiveTerms
from atmosindy.regression.problem import Problem
from atmosindy.regression.selector import Selector
from atmosindy.runtime.errors import InputError, setting
from atmosindy.settings.fit import FitSettings
from atmosindy.terms.algebra import Expression
from atmosindy.terms.library import Library
from atmosindy.terms.redundancy import are_proportional
from atmosindy.terms.syntax import parse
from atmosindy.terms.vocabulary import Vocabulary
from atmosindy.weak.form import ColumnSet
from atmosindy.weak.layers import Layers
from atmosindy.weak.windows import windows_needed

# An equation, as the coefficient of each of its terms.
Coefficients = dict[str, float]
# What the constraints that tie a vector's components are called.
SYMMETRY = "the symmetry of a vector law"
# No equation is weighed as if it left less than this squared share, or it would drown those beside it.
LEAST_RESIDUAL = 1e-4


@dataclass(frozen=True)
class Target:
    """One equation to fit.

    Attributes:
        lhs: Its left-hand side, as text.
        library: Its candidates.
        layers: Its test functions across levels.
        variables: The variables that its columns read.
        given: The terms that it keeps from a given model.
        offset_fields: The variables that stay far from zero, as a temperature in kelvin does.
    """

    lhs: str
    library: Library
    layers: Layers
    variables: list[str]
    given: list[Term] = field(default_factory=list)
    offset_fields: Collection[str] = ()

    @cached_property
    def names(self) -> list[str]:
        """The candidates, in the order of G's columns."""
        return list(self.library.candidates)

    def columns(self, vocabulary: Vocabulary) -> list[Expression]:
        """The candidates, each given term times its coefficient, and the left-hand side, on one run."""
        given = [weighted_term(term, vocabulary) for term in self.given]
        return [*map(vocabulary.expand, self.names), *given, vocabulary.expand(self.lhs)]


@dataclass(frozen=True, eq=False)
class Law:
    """Equations whose terms are selected together, under one linear model. Most laws are one equation.

    Attributes:
        targets: The equations.
        settings: The options of the fit.
        constraints: What ties their coefficients. An inequality counts only once it is among `binding`.
        binding: The inequalities that the data press against, and that therefore hold as equalities.
        narrow: For a law that was widened, how many candidates each equation had before.
    """

    targets: list[Target]
    settings: FitSettings
    constraints: Sequence[Constraint] = ()
    binding: Sequence[Constraint] = ()
    narrow: Sequence[int] = ()

    @cached_property
    def model(self) -> LinearModel:
        """A parameter for each candidate, less one for each equality. The narrow law's come first.

        A given term's column holds its coefficient, so its w₀ is 1.
        """
        places = [(target.lhs, name) for target in self.targets for name in target.names]
        matrix, offset = np.eye(len(places)), np.zeros(len(places))
        is_free = np.ones(len(places), bool)
        for constraint in (*(each for each in self.constraints if each.is_equality), *self.binding):
            row = np.array([constraint.factors.get(place, 0.0) for place in places])
            if (solved := eliminate(matrix, offset, row, constraint.constant)) is not None:
                is_free[solved] = False
        counts = [len(target.names) for target in self.targets]
        is_added = np.concatenate(
            [np.arange(count) >= own for count, own in zip(counts, self.narrow or counts, strict=True)]
        )
        free = [column for column in np.argsort(is_added, kind="stable") if is_free[column]]

        ends = np.cumsum(counts)[:-1]
        equations = []
        for target, rows, own in zip(
            self.targets, np.split(matrix[:, free], ends), np.split(offset, ends), strict=True
        ):
            given = len(target.given)
            equations.append(
                EquationModel(np.pad(rows, ((0, given), (0, 0))), np.append(own, np.ones(given)))
            )
        return LinearModel(
            equations, np.concatenate([target.library.complexity for target in self.targets])[free]
        )

    def most_violated(self, terms: Sequence[Coefficients]) -> Constraint | None:
        """The inequality that these `terms` of its equations miss by most, if they miss any."""
        pairs = zip(self.targets, terms, strict=True)
        values = {(target.lhs, name): value for target, own in pairs for name, value in own.items()}
        violated = [
            each for each in self.constraints if not each.is_equality and each.slack(values) < -ROUNDING
        ]
        return min(violated, key=lambda each: each.slack(values), default=None)

    @property
    def plain_complexity(self) -> np.ndarray:
        """The complexity of each parameter, without what a search of the dictionary adds."""
        targets = [replace(each, library=replace(each.library, grown=())) for each in self.targets]
        return replace(self, targets=targets).model.complexity

    @property
    def has_given_terms(self) -> bool:
        """Whether it builds on a given model."""
        return any(target.given for target in self.targets)

    def columns(self, vocabulary: Vocabulary) -> list[ColumnSet]:
        """The columns [G b] of each equation, in the names of one run."""
        return [ColumnSet(target.columns(vocabulary), target.layers) for target in self.targets]

    def can_be_fitted(self, systems: Sequence[Assembled]) -> bool:
        """Whether these `systems` of its equations have enough windows."""
        pairs = zip(self.targets, systems, strict=True)
        return all(each.system.windows >= windows_needed(len(target.names)) for target, each in pairs)

    def selector(
        self, systems: Sequence[Assembled], model: LinearModel | None = None, required: Collection[int] = ()
    ) -> Selector:
        """Search for the best parameters.

        Args:
            systems: The system of each equation.
            model: Its own model with profiles or weights, if it has any.
            required: The parameters that every set must hold.
        """
        problem = Problem([assembled.system for assembled in systems], model or self._weighted(systems))
        if np.isinf(problem.norms[-1]):
            raise InputError(
                f"The left-hand side {self.targets[0].lhs!r} is zero everywhere: its field is constant along "
                "that derivative. Choose a field that changes."
            )
        if problem.vanishes[:-1].all():
            raise InputError("Every candidate is zero on these data. Add other terms.")
        return Selector.of(problem, self.settings.refine, required)

    def _weighted(self, systems: Sequence[Assembled]) -> LinearModel:
        """Equations in other units are weighed by what each leaves alone, and a vector's components alike."""
        if len(self.targets) == 1 or (self.is_vector and len(self.targets) == 2):
            return self.model
        weights = []
        for target, assembled in zip(self.targets, systems, strict=True):
            alone = Law([target], self.settings).selector([assembled])
            left = alone.problem.moments.residual(alone.active, alone.problem.weights(alone.active)).total
            weights.append(1 / (alone.problem.norms[-1] * math.sqrt(left + LEAST_RESIDUAL)))
        if self.is_vector:
            weights[1] = weights[0]
        pairs = zip(self.model.equations, weights, strict=True)
        return replace(self.model, equations=[replace(each, weight=weight) for each, weight in pairs])

    @property
    def is_vector(self) -> bool:
        """Whether its first two equations are the components of a vector."""
        return any(constraint.text == SYMMETRY for constraint in self.constraints)

    def terms(self, problem: Problem, active: ActiveTerms) -> list[Coefficients]:
        """The candidates that these `active` parameters give each equation, as fitted on a `problem`."""
        parameters = problem.coefficients(active)
        by_equation = []
        for target, equation in zip(self.targets, problem.model.equations, strict=True):
            values = equation.coefficients(active, parameters).tolist()
            found = [term for term in equation.terms_of(active) if term < len(target.names)]
            by_equation.append({target.names[term]: values[term] for term in found})
        return by_equation


def by_law(laws: Sequence[Law], systems: Sequence[Assembled]) -> list[list[Assembled]]:
    """Deal out the `systems` of one pass over the data to the `laws` whose equations they are."""
    remaining = iter(systems)
    return [[next(remaining) for _ in law.targets] for law in laws]


def read_given(given: Any, sides: Sequence[str], firm_only: bool) -> list[Equation]:
    """Return the equations of the `given` setting, each term marked with its source and its verdict there.

    With `firm_only`, terms that were tested and are not firm are left out.

    Raises:
        InputError: If none of them is for any of the left-hand `sides`.
    """
    if given is None:
        return []
    if isinstance(given, str):
        label, model = given, load_equation(given)
    else:
        label, model = "the given model", from_content(given, "the given model")
    equations = []
    for equation in map(with_values_of_constants, equations_in(model)):
        terms = [
            replace(
                term,
                given=True,
                source=term.source or label,
                verdict=term.verdict if term.given else term.verdict or equation.verdict,
            )
            for term in equation.terms
            if not (firm_only and term.firm is False)
        ]
        equations.append(replace(equation, terms=terms, constants={}))
    if not any(matching(lhs, equations) for lhs in sides):
        raise InputError(
            f"{setting('given')} has equations for {', '.join(equation.lhs for equation in equations)}, but "
            f"none for {', '.join(sides)}. Give one of those as {setting('lhs')}."
        )
    return equations


def matching(lhs: str, given: Sequence[Equation]) -> Equation | None:
    """Return the one of the `given` equations that has this `lhs`, if any has."""
    return next((equation for equation in given if parse(equation.lhs) == parse(lhs)), None)


def without_given(library: Library, given: Equation, vocabulary: Vocabulary) -> Library:
    """Return a `library` less the terms of a `given` equation, as a `vocabulary` reads them."""
    remainder = library.lhs - sum((weighted_term(term, vocabulary) for term in given.terms), Expression())
    if not remainder.variables():
        raise InputError(f"The given terms only repeat {given.lhs}, so they leave nothing to find.")
    kept = [vocabulary.expand(term.name) for term in given.terms]
    candidates = {
        name: candidate
        for name, candidate in library.candidates.items()
        if not any(are_proportional(candidate, term) for term in kept)
    }
    if not candidates:
        raise InputError(
            f"Every candidate is in the given model already. Add others with {setting('terms')}."
        )
    return replace(library, candidates=candidates)
