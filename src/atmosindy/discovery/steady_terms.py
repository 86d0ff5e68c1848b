"""Find weak, steady physics beside strong dynamics.

Drag and relaxation explain little of a tendency, and less than the dynamics leave unexplained. But what the
dynamics leave comes and goes with the weather, while the physics always pulls the same way. So the physics is
selected on time means of the residual, where it has the field to itself.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from atmosindy.discovery.data import Assembled
from atmosindy.regression.errors_in_variables import shrinkage
from atmosindy.regression.problem import Problem
from atmosindy.regression.profiles import fit_strata
from atmosindy.regression.selector import Selector
from atmosindy.weak.fast.factors import triangular
from atmosindy.weak.grouping import Group
from atmosindy.weak.system import System

# The means are taken in this many sectors of longitude. A zonal mean alone cannot tell a rate of relaxation
# from the temperature that it relaxes to.
SECTORS = 8
# A mean cancels nothing unless it holds this many independent windows in time.
FEWEST_INDEPENDENT_TIMES = 3
# In pascals. A level above it does not feel the ground.
TOP_OF_BOUNDARY_LAYER = 8e4


@dataclass(frozen=True)
class SteadyTerms:
    """The candidates that time means call for, and those among them that must vary with level."""

    columns: tuple[int, ...] = ()
    varying: tuple[int, ...] = ()


def find_steady_terms(
    assembled: Assembled,
    selector: Selector,
    physics: Sequence[int],
    complexity: np.ndarray,
    has_given_dynamics: bool,
) -> SteadyTerms:
    """Select among the physics, on means over time and over sectors of longitude.

    Args:
        assembled: A system on several levels of the globe.
        selector: The selection on it, which gives the dynamics.
        physics: The candidates that may be weak and steady.
        complexity: That of every candidate.
        has_given_dynamics: Whether they are on the left-hand side already. Any record will then do, since its
            own errors cannot have shaped them.
    """
    form = assembled.forms[0]
    times, latitudes, longitudes = form.independent
    dynamics = [column for column in selector.active if column not in physics]
    is_long_enough = times * len(assembled.forms) >= FEWEST_INDEPENDENT_TIMES
    if not physics or not (has_given_dynamics or (dynamics and is_long_enough)):
        return SteadyTerms()
    system = assembled.system
    problem = selector.problem
    coefficients = np.zeros(problem.moments.size)
    coefficients[list(selector.active)] = problem.coefficients(selector.active)
    coefficients *= 1 + shrinkage(problem, selector.active)

    rows = np.concatenate(system.kept_rows, axis=1)
    _, _, latitude, longitude, layer = np.concatenate(system.kept_positions, axis=1)
    residual = rows[-1] - coefficients[dynamics] @ rows[dynamics]
    sector = longitude * SECTORS // len(form.layout[-1].centres)
    shape = (len(assembled.layers), SECTORS, latitude.max() + 1)
    cells = np.ravel_multi_index((layer, sector, latitude), shape)
    counts = np.bincount(cells, minlength=np.prod(shape))
    # Each mean is weighed by the root of its count, since mountains leave some cells few windows.
    columns = [*rows[list(physics)], residual, np.ones(len(residual))]
    sums = np.array([np.bincount(cells, column, len(counts)) for column in columns])
    means = (sums / np.sqrt(np.maximum(counts, 1) * counts.max())).reshape(len(columns), *shape)
    filled = counts.reshape(shape) > 0
    means[-1] = filled

    averaged = System(
        magnitudes=system.magnitudes[[*physics, -1]],
        by_layer=filled.sum(axis=(1, 2)),
        independent=latitudes * min(longitudes, SECTORS),
        strata=system.strata,
        reference=system.reference,
    )
    for stratum, block in np.argwhere(filled.any(axis=2)).tolist():
        group = Group(block, half=2 * block // SECTORS, stratum=stratum)
        averaged.factors[group] = triangular(np.ascontiguousarray(means[:, stratum, block].T))
    found = _select_on_means(averaged, physics, complexity)
    if found.columns:
        return found
    # Friction acts in a thin layer, and a sum over many levels dilutes it. So the lowest is asked alone.
    lowest = max(group.stratum for group in averaged.factors)
    if system.strata is None or system.strata.positions[lowest] < TOP_OF_BOUNDARY_LAYER:
        return found
    factors = {group: factor for group, factor in averaged.factors.items() if group.stratum == lowest}
    by_layer = np.where(np.arange(shape[0]) == lowest, filled.sum(axis=(1, 2)), 0)
    near_ground = _select_on_means(replace(averaged, factors=factors, by_layer=by_layer), physics, complexity)
    return SteadyTerms(columns=near_ground.columns, varying=near_ground.columns)


def _select_on_means(averaged: System, physics: Sequence[int], complexity: np.ndarray) -> SteadyTerms:
    of_means = Problem(averaged, range(len(physics) + 1))
    if of_means.vanishes[-1] or of_means.vanishes[:-1].all():
        return SteadyTerms()
    on_means = Selector.of(of_means, complexity[list(physics)], refine=True)
    on_means = replace(on_means, objective=replace(on_means.objective, only_chance_left=True))
    stratified = fit_strata(on_means, range(len(physics)), independent_strata=1.0)
    return SteadyTerms(
        columns=tuple(physics[position] for position in stratified.terms),
        varying=tuple(physics[position] for position in stratified.profiles),
    )
