"""Step 3. Select the terms of each law, and then make sure that the grid is not their cause.

`regression.best_subset` ranks the sets of terms. This module lets coefficients vary with level or latitude,
measures the discretisation error of the winner, and selects again if that error could pay for a term.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from atmosindy.discovery.discretisation_error import (
    LARGEST_GRID_ERROR,
    DiscretisationError,
    measure_discretisation_error,
)
from atmosindy.discovery.preparation import Prepared
from atmosindy.discovery.rows import Assembled
from atmosindy.discovery.steady_terms import SteadyTerms, find_steady_terms
from atmosindy.discovery.targets import Coefficients, Law, by_law
from atmosindy.discovery.verdict import LARGEST_ERROR, MAJOR_SHARE
from atmosindy.discovery.width_choice import ChosenWindows
from atmosindy.regression.beam_search import ROUNDING
from atmosindy.regression.linear_model import LinearModel, Shape
from atmosindy.regression.moments import Residual, standard_errors
from atmosindy.regression.profiles import StratifiedFit, VaryingCoefficient, fit_strata
from atmosindy.regression.selector import Selector
from atmosindy.weak.grouping import Strata

# No residual below this share is called left over. It is ten times the detail that rounding loses.
SMALLEST_LIMIT = 10 * ROUNDING
# Each new selection costs a pass over the subsample. This bounds them.
MOST_RESELECTIONS = 3
# Weighing the levels changes the fit, and so their misfits. A second round allows for that.
REWEIGHTINGS = 2
# Aliasing shows only the last octave that the grid holds. The error from all finer scales, and from the
# interpolation to levels, is up to this many times larger in variance on the simulated atmosphere.
UNRESOLVED_PER_ALIASING = 10


@dataclass(frozen=True)
class Selection:
    """The terms selected for one law.

    Attributes:
        law: The equations to fit.
        assembled: The system of each.
        selector: The ranking of sets of parameters. Its problem's model holds the profiles and the weights.
        profiles: The parameters that vary with level or latitude.
        discretisation: What the grid and the width of the windows do to the selected terms.
        steady: The parameters that were found in time means, and so are kept however little they explain.
        forcing: The σ of a random forcing, if there is one. The selector then works on single time steps.
    """

    law: Law
    assembled: list[Assembled]
    selector: Selector
    profiles: dict[int, VaryingCoefficient] = field(default_factory=dict)
    discretisation: DiscretisationError = field(default_factory=DiscretisationError)
    steady: tuple[int, ...] = ()
    forcing: float | None = None

    @property
    def model(self) -> LinearModel:
        """The law's model, with the profiles and the weights that were found."""
        return self.selector.problem.model

    @cached_property
    def terms(self) -> list[Coefficients]:
        """The selected terms of each equation, by least squares."""
        return self.law.terms(self.selector.problem, self.selector.active)

    @cached_property
    def residuals(self) -> list[Residual]:
        """The relative residual at several widths of window, the fit's own first."""
        problem = self.selector.problem
        checked = self.discretisation.residuals
        # The fit's own says nothing about missing physics if it holds noise that was not measured.
        if problem.noise is None and any(residual.noise for residual in checked):
            return checked
        return [problem.relative_residual(self.selector.active), *checked]

    @property
    def left_over(self) -> float:
        """The share of the left-hand side that is left beyond noise and grid, or 0 if none is."""
        excused = self.discretisation.total + SMALLEST_LIMIT**2
        return next((math.sqrt(each.excess) for each in self.residuals if each.least_excess > excused), 0.0)

    @property
    def unresolved_share(self) -> float:
        """The share of the squared residual that scales beyond the grid or the frames could account for."""
        aliasing = UNRESOLVED_PER_ALIASING * sum(self.discretisation.aliasing.values())
        return min(1.0, aliasing / self.left_over**2) if self.left_over else 0.0

    @property
    def hidden_limit(self) -> float:
        """The largest share that a missing term could have, if nothing is left over."""
        unseen = min(residual.most_excess for residual in self.residuals)
        return math.sqrt(unseen + self.discretisation.total + SMALLEST_LIMIT**2)


def select(prepared: Prepared, windows: ChosenWindows, systems: Sequence[Assembled]) -> list[Selection]:
    """Select the terms of each law.

    Args:
        prepared: The laws, and the subsample on which the discretisation error is measured.
        windows: The test functions.
        systems: The assembled system of each equation.
    """
    selections = list(map(first_selection, prepared.laws, by_law(prepared.laws, systems)))
    unmeasured = list(range(len(selections)))
    for reselections in range(MOST_RESELECTIONS + 1):
        fits = [(selections[index].law, selections[index].selector) for index in unmeasured]
        changed = []
        for index, error in zip(
            unmeasured, measure_discretisation_error(prepared, windows, fits), strict=True
        ):
            measured = selections[index] = replace(selections[index], discretisation=error)
            if reselections < MOST_RESELECTIONS:
                selections[index] = _above_grid_error(measured, prepared.damage.timing)
            if selections[index].selector.active != measured.selector.active:
                changed.append(index)
        if not changed:
            break
        unmeasured = changed
    return selections


def first_selection(law: Law, assembled: list[Assembled]) -> Selection:
    """Select the terms of a `law` by the residual alone. An inequality that they miss becomes binding."""
    selection = _on_weighed_levels(law, assembled)
    violated = law.most_violated(selection.terms)
    if violated is None or violated in law.binding:
        return selection
    return first_selection(replace(law, binding=[*law.binding, violated]), assembled)


def _on_weighed_levels(law: Law, assembled: list[Assembled]) -> Selection:
    """Levels that fit worst are first weighed down."""
    settings = law.settings
    selector = law.selector(assembled)
    strata = assembled[0].system.strata
    if strata is None or not (settings.vary or settings.refine):
        return Selection(law, assembled, selector)

    may_vary = []
    if settings.vary:
        target = law.targets[0]
        variable = [column for column, name in enumerate(target.names) if name in target.library.variable]
        may_vary = np.flatnonzero(law.model.equations[0].matrix[variable].any(axis=0)).tolist()
    independent_strata = 1.0  # Neighbouring levels add no independent windows.
    if strata.along == "latitude":
        independent_strata = assembled[0].forms[0].independent[strata.axis]
    stratified = fit_strata(selector, may_vary, independent_strata)

    model = selector.problem.model
    steady = SteadyTerms()
    if strata.along == "level" and settings.refine:
        for _ in range(REWEIGHTINGS):
            model = _with_level_weights(model, strata, stratified.misfits, assembled[0].system.by_layer)
            selector = law.selector(assembled, model)
            stratified = fit_strata(selector, may_vary, independent_strata)
        if settings.system:
            steady = find_steady_terms(assembled, selector, may_vary, law.has_given_terms)

    def with_profiles(selector: Selector, fit: StratifiedFit, required: tuple[int, ...]) -> Selection:
        shapes = {
            parameter: Shape(strata.positions[profile.strata], profile.values / profile.rms)
            for parameter, profile in fit.profiles.items()
        }
        if shapes:
            selector = law.selector(assembled, model.with_profiles(shapes), required)
        return Selection(law, assembled, selector, fit.profiles, steady=required)

    if steady.columns:
        with_physics = law.selector(assembled, model, steady.columns)
        refitted = fit_strata(with_physics, may_vary, independent_strata, steady.varying)
        selection = with_profiles(with_physics, refitted, steady.columns)
        # The grid's errors are steady too, and a given model has no free coefficient to take them up.
        beats_the_grid = stratified.misfits.sum() - refitted.misfits.sum() >= LARGEST_GRID_ERROR**2
        if not law.has_given_terms or (beats_the_grid and _differs_from_zero(selection)):
            return selection
    return with_profiles(selector, stratified, ())


def _differs_from_zero(selection: Selection) -> bool:
    """Whether any selected parameter is three standard errors from zero."""
    problem = selection.selector.problem
    active = selection.selector.active
    errors = standard_errors(problem.moments, active)
    return not (errors > LARGEST_ERROR * np.abs(problem.weights(active))).all()


def _with_level_weights(
    model: LinearModel, strata: Strata, misfits: np.ndarray, windows: np.ndarray
) -> LinearModel:
    """Weigh the levels that fit worse than the median, as at a tropopause, by √(median / their variance)."""
    earlier = model.equations[0].level_weights
    squared_weights = np.gradient(strata.positions) * (earlier.values**2 if earlier else 1)
    variances = np.pad(misfits, (0, len(windows) - len(misfits))) / squared_weights / np.maximum(windows, 1)
    typical = max(np.median(variances[windows > 0]), 1e-300)
    weights = Shape(strata.positions, np.sqrt(typical / np.maximum(variances, typical)))
    return replace(model, equations=[replace(each, level_weights=weights) for each in model.equations])


def _above_grid_error(selection: Selection, inputs: Collection[str]) -> Selection:
    """Select again, with a penalty that the measured discretisation error alone cannot pay.

    A term stays if it lowers ‖b − Gw‖² / ‖b‖² by more than λ + 3ε. Here λ is the penalty so far, and ε is
    the largest squared share of b that an error of the grid was seen to explain.

    Args:
        selection: The terms, with their measured errors.
        inputs: The variables that jump from sample to sample. The error of integrating across a jump has a
            shape that their powers can mimic, so aliasing then counts too.
    """
    measured = selection.discretisation
    error = max(measured.largest, _gain_of_drifting_term(selection) / 2)
    if any(name in inputs for target in selection.law.targets for name in target.variables):
        error = max(error, measured.total)
    if error <= selection.selector.objective.discretisation_error:
        return selection
    sparser = replace(selection, selector=selection.selector.above_discretisation_error(error))
    return selection if selection.law.most_violated(sparser.terms) else sparser


def _gain_of_drifting_term(selection: Selection) -> float:
    """The most that a minor term explains although its coefficient changes with the width of the windows."""
    selector = selection.selector
    active = selector.active
    drifts = selection.discretisation.drifts
    if drifts is None:
        return 0.0
    misfit = selector.objective.misfit(selector.to_searched(active))
    gains = [0.0]
    for parameter, value, drift in zip(active, selector.problem.coefficients(active), drifts, strict=True):
        if drift > LARGEST_ERROR * abs(value):
            others = tuple(other for other in active if other != parameter)
            gains.append(selector.objective.misfit(selector.to_searched(others)) - misfit)
    return max(gain for gain in gains if gain < MAJOR_SHARE)
