"""A second look at the chosen terms: what the noise, the grid and the time step do to them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from atmosindy.discovery.data import Assembled, Survey
from atmosindy.discovery.widths.first_guess import rescaled
from atmosindy.regression.moments import Moments, Residual, corrected_weights, estimate, standard_errors
from atmosindy.regression.problem import Problem
from atmosindy.regression.selection import Objective
from atmosindy.settings.fit import WindowSizes
from atmosindy.terms import grid_errors
from atmosindy.terms.algebra import Expression, Observed
from atmosindy.terms.vocabulary import Vocabulary
from atmosindy.weak.form import ColumnSet, Shape
from atmosindy.weak.layers import Layers
from atmosindy.weak.windows import Layout

OTHER_SCALES = (1.7, 0.6)
# A grid can excuse no larger share of the left-hand side. Beyond it, the data do not resolve the equation.
LARGEST_GRID_ERROR = 0.03
# Halving the step cuts the error of our rules at least this much once the data are resolved.
CONVERGENCE = 4.0
LARGEST_TRUNCATION = 0.5  # as a factor of h² ∂²; the usual schemes have 1/6 or 1/12
MOSTLY = 0.8


@dataclass(frozen=True)
class Audit:
    """Errors are squared shares of the left-hand side. Arrays follow the terms."""

    residuals: list[Residual] = field(default_factory=list)  # at each size of window, over the signal in b
    drift: dict[str, float] = field(default_factory=dict)  # of each coefficient, across sizes
    # By axis: the change on using every second sample.
    aliasing: dict[str, float] = field(default_factory=dict)
    stencils: float = 0.0
    layers: float = 0.0  # of integrating between levels
    truncation: float = 0.0  # what a second-order solver would explain
    shift: dict[str, float] = field(default_factory=dict)  # what undoes the shrinking that coarse steps cause
    assembled: Assembled | None = (
        None  # its columns start with 1, the fields, the terms and the left-hand side
    )

    @property
    def grid_error(self) -> float:
        own = sum(self.aliasing.values()) / CONVERGENCE**2 + CONVERGENCE * (self.stencils + self.layers)
        return min(own + 2 * self.truncation, LARGEST_GRID_ERROR**2)


@dataclass(frozen=True)
class Subject:
    """An equation to audit. `fine` says that its residual is small enough for the grid to be the cause."""

    lhs: str
    terms: list[str]
    fine: bool
    variables: list[str]
    layers: Layers
    shapes: dict[int, Shape]  # by position among the terms
    guards: list[str]  # candidates that cost the fit some windows, which the audit must then skip too

    @property
    def texts(self) -> list[str]:
        return [*self.terms, self.lhs]


def audit(survey: Survey, layouts: Sequence[Layout], subjects: Sequence[Subject]) -> list[Audit]:
    """One pass over the pilot with probes of the grid, and one for each other size of window."""
    grid, with_noise = survey.trajectories[0].grid, survey.noisy or survey.corrects_noise
    spanned = [windows.axis for windows in layouts[0] if windows.radius]
    roles = [axis.role for axis in spanned]
    steps = {axis.role: axis.step for axis in spanned if axis.role in "xyz" and len(axis) > 9}

    def plain(vocabulary: Vocabulary) -> list[ColumnSet]:
        return [
            ColumnSet(list(map(vocabulary.expand, one.texts + one.guards)), one.layers, one.shapes)
            for one in subjects
        ]

    def probes(vocabulary: Vocabulary) -> list[ColumnSet]:
        return [_probes(one, vocabulary, roles, steps) for one in subjects]

    probed = survey.assemble(probes, layouts, with_noise)
    expressions = [expression for one in plain(survey.vocabularies[0]) for expression in one.expressions]
    resized = (
        rescaled(probed[0].layouts, dict.fromkeys(grid.roles, f), expressions, WindowSizes())
        for f in OTHER_SCALES
    )
    others = [survey.assemble(plain, one, with_noise) for one in resized if sizes(one) != sizes(layouts)]
    audits = []
    for subject, own, *at_other_sizes in zip(subjects, probed, *others, strict=True):
        size = len(subject.texts)
        if not subject.terms or own.system.windows <= 2 * size:
            audits.append(Audit())
            continue
        layers = 1 + len(subject.variables) + np.arange(size * (len(roles) + 5)).reshape(-1, size)
        problems = [Problem(own.system, layers[0].tolist())]
        problems += [
            Problem(one.system, range(size)) for one in at_other_sizes if one.system.windows > 2 * size
        ]
        whole = Problem(own.system, np.roll(layers, -1, axis=0).ravel().tolist())
        found = _probe(whole, subject, roles, problems[0])
        audits.append(replace(found, **_across_scales(problems, subject), assembled=own))
    return audits


def _probes(
    subject: Subject, vocabulary: Vocabulary, roles: Sequence[str], steps: dict[str, float]
) -> ColumnSet:
    """1 and the fields; then the terms: plain, aliased by axis, across levels, and differenced."""
    terms = list(map(vocabulary.expand, subject.texts))
    differencing = [
        (grid_errors.stencil_error(term, steps), *grid_errors.truncation(term, steps))
        if subject.fine
        else (Expression(),) * 3
        for term in terms
    ]
    levels = vocabulary.grid.levels
    across = [
        grid_errors.layer_error(t, levels.role) if levels and subject.layers.order else Expression()
        for t in terms
    ]
    fields = [Expression.known(1), *(Expression.of(Observed(name)) for name in subject.variables)]
    layers = [
        terms,
        *([grid_errors.aliasing(term, role) for term in terms] for role in roles),
        across,
        *zip(*differencing, strict=True),
    ]
    shapes = {
        len(fields) + layer * len(terms) + place: shape
        for layer in range(len(layers))
        for place, shape in subject.shapes.items()
    }
    return ColumnSet(
        [*fields, *(column for layer in layers for column in layer), *map(vocabulary.expand, subject.guards)],
        replace(subject.layers, probed=True),
        shapes,
    )


def sizes(layouts: Sequence[Layout]) -> list[tuple[int, int]]:
    return [(windows.radius, windows.degree) for windows in layouts[0]]


def over_signal(moments: Moments, residual: Residual) -> Residual:
    """As shares of the left-hand side less its noise."""
    total = moments.gram[-1, -1]
    signal = total if moments.noise is None else max(total - moments.noise[-1, -1], 0.01 * total)
    return replace(residual, total=residual.total / signal, noise=residual.noise / signal)


def _across_scales(problems: Sequence[Problem], subject: Subject) -> dict[str, Any]:
    support = tuple(range(len(subject.terms)))
    residuals, values, variances = [], [], []
    for problem in problems:
        weights = problem.weights(support)
        residuals.append(over_signal(problem.moments, problem.moments.residual(support, weights)))
        values.append(weights * problem.to_units)
        variances.append(np.nan_to_num(standard_errors(problem.moments, support) * problem.to_units) ** 2)
    # Only the noise's part of the scatter excuses a drift: the rest is the same misfit at every size.
    by_noise = (
        np.array([min(one.noise / max(one.total, 1e-300), 1) for one in residuals])[:, None] * variances
    )
    beyond = (np.array(values) - values[0]) ** 2 - 4 * np.maximum(by_noise, by_noise[0])
    # Narrower windows see more of the grid's error than was probed, so they serve only for the drift.
    wide = [one for one in residuals if one.independent <= residuals[0].independent]
    return {
        "residuals": wide,
        "drift": dict(zip(subject.terms, np.sqrt(beyond.max(axis=0).clip(0)).tolist(), strict=True)),
    }


def _probe(whole: Problem, subject: Subject, roles: Sequence[str], plain: Problem) -> Audit:
    """`whole` has columns for each axis, then for levels, stencils, truncation (two) and the terms."""
    size, moments = len(subject.texts), whole.moments
    support, scale = (
        tuple(range(size - 1)),
        np.where(np.isfinite(whole.norms), whole.norms, 0).reshape(-1, size),
    )
    # Each layer in the units of the plain columns, so that one vector of weights serves them all.
    rescale = (scale / np.maximum(scale[-1], 1e-300)).ravel()
    clean = (moments.gram - (0 if moments.noise is None else moments.noise)) * np.outer(rescale, rescale)
    layers = [clean[at : at + size, at : at + size] for at in range(0, len(clean), size)]
    weights = plain.weights(support)
    signed = np.append(weights, -1)
    noise = np.zeros_like(clean) if moments.noise is None else moments.noise * np.outer(rescale, rescale)
    errors = []
    for at, layer in zip(range(0, len(clean), size), layers, strict=True):
        by_noise = float(signed @ noise[at : at + size, at : at + size] @ signed)
        probe = Residual(float(signed @ layer @ signed) + by_noise, by_noise, moments.independent)
        errors.append(over_signal(plain.moments, probe).least_excess)
    shift = np.zeros(size - 1)
    # Frames can be too far apart to follow anything small, but a field is smoother than its grid in space.
    aliased = [
        layer / (1 if role == "t" else CONVERGENCE**2)
        for role, layer, error in zip(roles, layers, errors, strict=False)
        if error
    ]
    if aliased and plain.moments.residual(support, weights).least_excess:
        # Aliased detail acts as noise in G. It is removed like noise, but never more than the residual holds.
        shift = (
            corrected_weights(_definite(layers[-1]), _definite(np.sum(aliased, axis=0))) - weights
        ) * plain.to_units
    return Audit(
        aliasing=dict(zip(roles, errors, strict=False)),
        layers=min(errors[len(roles)], LARGEST_GRID_ERROR**2),
        stencils=errors[len(roles) + 1],
        truncation=_truncation(moments, rescale[-3 * size :], size, plain.moments) if subject.fine else 0.0,
        shift=dict(zip(subject.terms, shift.tolist(), strict=True)),
    )


def _definite(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-13)) @ vectors.T


def _truncation(moments: Moments, rescale: np.ndarray, size: int, plain: Moments) -> float:
    """The largest misfit that truncation errors mostly explain, as the weakest terms go in turn."""
    columns = list(range(moments.size + 1 - 3 * size, moments.size + 1))
    objective = Objective(moments.of_columns(columns), np.ones(0))
    gram, terms, largest = objective.gram * np.outer(rescale, rescale), list(range(size - 1)), 0.0
    while terms:
        own = [2 * size + term for term in terms]
        weights = estimate(plain, tuple(terms))
        misfit = objective.misfit(tuple(own))
        if misfit > LARGEST_GRID_ERROR**2:
            break
        index = [*own, *terms, *(size + term for term in terms)]
        # A ridge that makes the largest plausible factor cost half of the misfit.
        ridge = misfit / 2 / np.maximum(LARGEST_TRUNCATION * np.abs(weights), 1e-100) ** 2
        normal = (
            gram[np.ix_(index, index)] + np.diag([*0 * ridge, *ridge, *ridge]) + 1e-15 * np.eye(len(index))
        )
        left = gram[-1, -1] - gram[index, -1] @ np.linalg.solve(normal, gram[index, -1])
        if left < (1 - MOSTLY) * misfit:
            largest = max(largest, misfit / MOSTLY)
        del terms[int(np.argmin(objective.misfits([tuple(c for c in own if c != one) for one in own])))]
    return over_signal(plain, Residual(largest, 0, 1)).total
