"""Step 4. Select the terms of each equation, and then make sure that the grid is not their cause.

`regression.best_subset` ranks the sets of terms. This module lets coefficients vary with level or latitude,
measures the discretisation error of the winner, and selects again if that error could pay for a term.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from atmosindy.discovery.data import Assembled
from atmosindy.discovery.discretisation_error import (
    CONVERGENCE,
    LARGEST_GRID_ERROR,
    DiscretisationError,
    SelectedTerms,
    measure_discretisation_error,
)
from atmosindy.discovery.preparation import Prepared, Target
from atmosindy.discovery.steady_terms import SteadyTerms, find_steady_terms
from atmosindy.equation.parts import Constant
from atmosindy.regression.profiles import VaryingCoefficient, fit_strata
from atmosindy.regression.selector import Selector
from atmosindy.settings.fit import FitSettings
from atmosindy.terms.syntax import names_in
from atmosindy.weak.form import Shape

# Each new selection costs three passes over the subsample. This bounds them.
MOST_RESELECTIONS = 3
# Weighing the layers changes the fit, and so their misfits. A second round allows for that.
REWEIGHTINGS = 2
# A coefficient whose error is more than this share of it is within three errors of zero: it is unstable.
LARGEST_ERROR = 1 / 3
# An unstable term that explains less than this share of ‖b‖² is taken for an error of the grid, and dropped.
# If one that explains more is unstable, so is the whole equation, and the verdict says so.
MINOR_GAIN = 0.1


@dataclass(frozen=True)
class Selection:
    """The terms selected for one equation.

    Attributes:
        target: The equation to fit.
        assembled: Its system, with each layer's weight and each profile's shape folded in.
        selector: The ranking of sets of terms on that system.
        profiles: The coefficients that vary with level or latitude, by candidate.
        shapes: The same profiles, scaled to a root mean square of 1.
        discretisation: What the grid and the width of the windows do to the selected terms.
        steady: The candidates that were found in time means, and so are kept however little they explain.
    """

    target: Target
    assembled: Assembled
    selector: Selector
    profiles: dict[int, VaryingCoefficient] = field(default_factory=dict)
    shapes: dict[int, Shape] = field(default_factory=dict)
    discretisation: DiscretisationError = field(default_factory=DiscretisationError)
    steady: tuple[int, ...] = ()

    @property
    def names(self) -> list[str]:
        """The selected terms."""
        return [self.target.names[column] for column in self.selector.active]

    def constants_among(self, constants: Mapping[str, Constant]) -> dict[str, Constant]:
        """Those of the fit's `constants` that the left-hand side or a selected term holds."""
        held = {name for text in (self.target.lhs, *self.names) for name in names_in(text)}
        return {name: constant for name, constant in constants.items() if name in held}

    def mean_shape(self, name: str) -> float:
        """The factor that turns the amplitude of a term's shape into its mean coefficient."""
        shape = self.shapes.get(self.target.names.index(name))
        if shape is None:
            return 1.0
        return float(shape.values.mean())


def select(prepared: Prepared, systems: Sequence[Assembled]) -> list[Selection]:
    """Select the terms of each target.

    Args:
        prepared: The targets, and the subsample on which the discretisation error is measured.
        systems: The assembled system of each target.
    """
    selections = []
    for target, assembled in zip(prepared.targets, systems, strict=True):
        selections.append(first_selection(target, assembled, prepared.settings))

    unmeasured = list(range(len(selections)))
    for reselections in range(MOST_RESELECTIONS + 1):
        terms = [selected_terms(selections[index]) for index in unmeasured]
        errors = measure_discretisation_error(prepared.subsample, systems[0].layouts, terms)
        changed = []
        for index, error in zip(unmeasured, errors, strict=True):
            reading_error = min(prepared.data.trajectories[0].reading_error, LARGEST_GRID_ERROR)
            error = replace(error, stencils=max(error.stencils, reading_error**2 / CONVERGENCE))
            measured = replace(selections[index], discretisation=error)
            selections[index] = measured
            if reselections < MOST_RESELECTIONS:
                selections[index] = select_above_grid_error(measured, prepared.damage.timing)
            if selections[index].names != measured.names:
                changed.append(index)
        if not changed:
            break
        unmeasured = changed
    return selections


def first_selection(target: Target, assembled: Assembled, settings: FitSettings) -> Selection:
    """Select by the residual alone. With several levels, first weigh down those that fit worst.

    Args:
        target: The equation to fit.
        assembled: Its system.
        settings: Whether coefficients may vary, and whether a system is fitted, which has weak physics.
    """
    vary = settings.vary
    selector = target.selector(assembled.system)
    strata = assembled.system.strata
    if strata is None or not (vary or target.refine):
        return Selection(target, assembled, selector)

    may_vary = []
    if vary:
        may_vary = [column for column, name in enumerate(target.names) if name in target.library.variable]
    independent_strata = 1.0  # Neighbouring levels add no independent windows.
    if strata.along == "latitude":
        independent_strata = assembled.forms[0].independent[strata.axis]
    stratified = fit_strata(selector, may_vary, independent_strata)

    if strata.along == "level" and target.refine:
        unweighted = assembled.system
        every_column = range(len(target.names) + 1)
        for _ in range(REWEIGHTINGS):
            layers = assembled.layers.against(stratified.misfits, unweighted.by_layer)
            system = unweighted.shaped(dict.fromkeys(every_column, np.array(layers.emphasis)))
            assembled = replace(assembled, system=system, layers=layers)
            selector = target.selector(system)
            stratified = fit_strata(selector, may_vary, independent_strata)
    steady = SteadyTerms()
    if settings.system and strata.along == "level" and target.refine:
        steady = find_steady_terms(
            assembled, selector, may_vary, target.library.complexity, bool(target.given)
        )
    if steady.columns:
        with_physics = target.selector(assembled.system, steady.columns)
        refitted = fit_strata(with_physics, may_vary, independent_strata, steady.varying)
        gain = (stratified.misfits.sum() - refitted.misfits.sum()) / assembled.system.reference
        # The grid's errors are steady too, and a given model has no free coefficient to take them up.
        if target.given and gain < LARGEST_GRID_ERROR**2:
            steady = SteadyTerms()
        else:
            selector, stratified = with_physics, refitted
    if not stratified.profiles:
        return Selection(target, assembled, selector, steady=steady.columns)

    # With its shape folded in, a profile is a column like any other.
    shapes = {}
    factors = {}
    for column, profile in stratified.profiles.items():
        shape = Shape(strata.along, strata.positions[profile.strata], profile.values / profile.rms)
        shapes[column] = shape
        factors[column] = np.interp(strata.positions, shape.positions, shape.values)
    assembled = replace(assembled, system=assembled.system.shaped(factors))
    selector = target.selector(assembled.system, steady.columns)
    return Selection(target, assembled, selector, stratified.profiles, shapes, steady=steady.columns)


def select_above_grid_error(selection: Selection, inputs: Collection[str] = ()) -> Selection:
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
    if any(name in inputs for name in selection.target.variables):
        error = max(error, measured.total)
    if error <= selection.selector.objective.discretisation_error:
        return selection
    return replace(selection, selector=selection.selector.above_discretisation_error(error))


def selected_terms(selection: Selection) -> SelectedTerms:
    """Describe the selected terms so that they can be integrated again on the subsample."""
    target = selection.target
    active = selection.selector.active
    residual = selection.selector.problem.relative_residual(active)
    shapes = {}
    for position, column in enumerate(active):
        if column in selection.shapes:
            shapes[position] = selection.shapes[column]
    partly_undefined = []
    if selection.assembled.system.undefined:
        partly_undefined = target.library.with_functions
    return SelectedTerms(
        lhs=target.lhs,
        terms=selection.names,
        variables=target.variables,
        layers=selection.assembled.layers,
        shapes=shapes,
        partly_undefined=partly_undefined,
        nearly_exact=residual.least_excess < LARGEST_GRID_ERROR**2,
    )


def _gain_of_drifting_term(selection: Selection) -> float:
    """The most that a minor term explains although its coefficient changes with the width of the windows."""
    selector = selection.selector
    active = selector.active
    misfit = selector.objective.misfit(selector.to_searched(active))
    coefficients = selector.problem.coefficients(active)
    largest = 0.0
    for column, name, coefficient in zip(active, selection.names, coefficients, strict=True):
        if selection.discretisation.drift.get(name, 0) <= LARGEST_ERROR * abs(coefficient):
            continue
        others = tuple(other for other in active if other != column)
        gain = selector.objective.misfit(selector.to_searched(others)) - misfit
        if gain < MINOR_GAIN:
            largest = max(largest, gain)
    return largest
