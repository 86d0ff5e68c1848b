"""Find weak, steady physics beside strong dynamics.

Drag and relaxation explain little of a tendency, and less than the dynamics leave unexplained. But what the
dynamics leave comes and goes with the weather, while the physics always pulls the same way. So the physics is
selected with other test functions, which are means over time, where it has the field to itself.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from atmosindy.discovery.rows import Assembled
from atmosindy.regression.errors_in_variables import shrinkage
from atmosindy.regression.linear_model import LinearModel
from atmosindy.regression.problem import Problem
from atmosindy.regression.profiles import fit_strata
from atmosindy.regression.selector import Selector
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
    assembled: Sequence[Assembled], selector: Selector, physics: Sequence[int], has_given_dynamics: bool
) -> SteadyTerms:
    """Select among the physics, on means over time and over sectors of longitude.

    Args:
        assembled: The system of each equation of a law, on several levels of the globe.
        selector: The selection on them, which gives the dynamics.
        physics: The parameters that may be weak and steady.
        has_given_dynamics: Whether a given model holds the dynamics. Any record will then do, since its own
            errors cannot have shaped them.
    """
    forms = assembled[0].forms
    times, latitudes, longitudes = forms[0].independent
    dynamics = [column for column in selector.active if column not in physics]
    if not physics or not (
        has_given_dynamics or (dynamics and times * len(forms) >= FEWEST_INDEPENDENT_TIMES)
    ):
        return SteadyTerms()
    problem = selector.problem
    coefficients = np.zeros(problem.moments.size)
    coefficients[list(selector.active)] = problem.coefficients(selector.active)
    coefficients *= 1 + shrinkage(problem, selector.active)

    means = []
    groups = []
    for number, each in enumerate(assembled):
        _, rows = problem.kept_rows(number)
        residual = rows[-1] - coefficients[dynamics] @ rows[dynamics]
        latitude, longitude = each.system.places_of_kept_rows().windows[1:]
        sector = longitude * SECTORS // len(forms[0].layout[-1].centres)
        shape = (len(each.layers), SECTORS, latitude.max() + 1)
        cell_of_row = np.ravel_multi_index((each.system.strata_of_kept_rows(), sector, latitude), shape)
        cells, numbers, counts = np.unique(cell_of_row, return_inverse=True, return_counts=True)
        # Each mean is weighed by the root of its count, since mountains leave some cells few windows.
        sums = [np.bincount(numbers, column) for column in (*rows[list(physics)], residual)]
        means.append(np.transpose(sums / np.sqrt(counts * counts.max())))
        stratum, block, _ = np.unravel_index(cells, shape)
        groups.append(np.column_stack([block, 2 * block // SECTORS, stratum]))
    rows, labels = np.concatenate(means), np.concatenate(groups)
    strata = assembled[0].system.strata
    assert strata is not None

    def select_on(chosen: np.ndarray) -> SteadyTerms:
        independent = latitudes * min(longitudes, SECTORS) * len(assembled)
        system = System.of_rows(rows[chosen], labels[chosen], independent)
        of_means = Problem([system], LinearModel.free(problem.model.complexity[list(physics)]))
        if of_means.vanishes[-1] or of_means.vanishes[:-1].all():
            return SteadyTerms()
        on_means = Selector.of(of_means)
        on_means = replace(on_means, objective=replace(on_means.objective, only_chance_left=True))
        stratified = fit_strata(on_means, range(len(physics)), independent_strata=1.0)
        return SteadyTerms(
            columns=tuple(physics[position] for position in stratified.terms),
            varying=tuple(physics[position] for position in stratified.profiles),
        )

    found = select_on(np.ones(len(rows), bool))
    # Friction acts in a thin layer, and a sum over many levels dilutes it. So the lowest is asked alone.
    lowest = labels[:, 2].max()
    if found.columns or strata.positions[lowest] < TOP_OF_BOUNDARY_LAYER:
        return found
    near_ground = select_on(labels[:, 2] == lowest)
    return SteadyTerms(columns=near_ground.columns, varying=near_ground.columns)
