"""The coefficients of one or more equations, as linear functions of the parameters that are fitted.

    w = C θ + w₀

The rows of the equations are stacked, and b − G w₀ is regressed on the columns G C. Selection chooses among
the parameters θ. An ordinary fit has C = 1 and w₀ = 0, and every other kind is a choice of the two:

- a given term has a row of zeros in C, and its coefficient in w₀;
- terms that share a coefficient have their entries in one column of C;
- a profile is an entry of C that differs from one level, or band of latitude, to the next.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from atmosindy.weak.grouping import Strata


class Shape(NamedTuple):
    """A factor that has these `values` at some levels or latitudes, and is linear between them."""

    positions: np.ndarray
    values: np.ndarray

    def in_each(self, strata: Strata) -> np.ndarray:
        """The factor in each of some `strata`."""
        return np.interp(strata.positions, self.positions, self.values)


@dataclass(frozen=True, eq=False)
class EquationModel:
    """One equation's part of a linear model.

    Attributes:
        matrix: C, as (term, parameter).
        offset: w₀, for each term.
        shapes: The profile of each term that has one, scaled to a root mean square of 1.
        level_weights: A factor on the rows of each level, if some count for less.
        weight: A factor on all its rows, which sets it against the other equations.
    """

    matrix: np.ndarray
    offset: np.ndarray
    shapes: Mapping[int, Shape] = field(default_factory=dict)
    level_weights: Shape | None = None
    weight: float = 1.0

    def coefficients(self, active: Sequence[int], parameters: np.ndarray) -> np.ndarray:
        """w = C θ + w₀, where θ has these `parameters` at the `active` places and is zero elsewhere."""
        return np.asarray(self.matrix[:, list(active)] @ parameters + self.offset)

    def terms_of(self, active: Sequence[int]) -> list[int]:
        """The terms that have a coefficient when these parameters are `active`."""
        return np.flatnonzero(self.matrix[:, list(active)].any(axis=1) | (self.offset != 0)).tolist()

    def restricted(self, terms: Sequence[int], active: Sequence[int]) -> EquationModel:
        """The model of a system that holds these `terms` alone, with only the `active` parameters."""
        shapes = {position: self.shapes[term] for position, term in enumerate(terms) if term in self.shapes}
        matrix = self.matrix[list(terms)][:, list(active)]
        return replace(self, matrix=matrix, offset=self.offset[list(terms)], shapes=shapes)

    def untied(self) -> EquationModel:
        """The same rows and profiles, with every term's coefficient a parameter of its own."""
        count = len(self.offset)
        return replace(self, matrix=np.eye(count), offset=np.zeros(count))

    def transforms(self, strata: Strata | None) -> np.ndarray:
        """For each of the `strata`, the matrix that takes rows [G b 1] to rows [b, G C, b − G w₀, 1]."""
        terms, parameters = self.matrix.shape
        transform = np.zeros((terms + 2, parameters + 3))
        transform[:terms, 1:-2] = self.matrix
        transform[:terms, -2] = -self.offset
        transform[terms, [0, -2]] = 1
        transform *= self.weight
        transform[-1, -1] = 1
        if strata is None:
            return transform[None]
        factors = np.ones((len(strata.positions), terms + 2))
        for term, shape in self.shapes.items():
            factors[:, term] = shape.in_each(strata)
        if self.level_weights is not None:
            factors[:, :-1] *= self.level_weights.in_each(strata)[:, None]
        return factors[:, :, None] * transform


@dataclass(frozen=True, eq=False)
class LinearModel:
    """The model of each equation, and the complexity of each parameter that they draw on."""

    equations: list[EquationModel]
    complexity: np.ndarray

    @classmethod
    def free(cls, complexity: np.ndarray) -> LinearModel:
        """One equation with a parameter for each of its terms, which have this `complexity`."""
        count = len(complexity)
        return cls([EquationModel(np.eye(count), np.zeros(count))], complexity)

    def with_profiles(self, shapes: Mapping[int, Shape]) -> LinearModel:
        """The model in which each term varies as its parameter does, given their `shapes` by parameter."""
        equations = []
        for equation in self.equations:
            of_terms = {
                term: shape
                for parameter, shape in shapes.items()
                for term in np.flatnonzero(equation.matrix[:, parameter]).tolist()
            }
            equations.append(replace(equation, shapes=of_terms))
        return replace(self, equations=equations)

    def weighted_like(self, other: LinearModel) -> LinearModel:
        """This model with the profiles and the weights of an `other`, whose candidates are its first."""
        equations = [
            replace(theirs, matrix=ours.matrix, offset=ours.offset)
            for ours, theirs in zip(self.equations, other.equations, strict=True)
        ]
        return replace(self, equations=equations)
