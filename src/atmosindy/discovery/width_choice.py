"""Step 2. Try several widths of test function on the subsample, and keep the best."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from atmosindy.discovery.data import Assembled
from atmosindy.discovery.preparation import Prepared
from atmosindy.discovery.widths.comparison import can_be_tested, coefficient_errors
from atmosindy.discovery.widths.first_guess import (
    NARROWER,
    WIDTH_FACTORS,
    bump_sizes,
    open_roles,
    rescaled,
    with_own_strides,
)
from atmosindy.weak.windows import Layout, count_windows, require_a_large_enough_grid, windows_needed

# Where windows are too few, they are moved this many times closer before they are made narrower.
CLOSER = 3

# The system of each target, at one width.
Systems = list[Assembled]


@dataclass(frozen=True)
class ChosenWindows:
    """The test functions of a fit.

    Attributes:
        layouts: Their radius, degree and stride along each axis of each trajectory.
        systems: The systems that choosing them has already given, if the subsample was the whole record.
    """

    layouts: list[Layout]
    systems: Systems | None = None


def choose_test_functions(prepared: Prepared) -> ChosenWindows:
    """Choose the width, along each axis that the user left open, that gives the most accurate coefficients.

    Raises:
        InputError: If the grid is too small for the library at any width.
    """
    settings = prepared.settings
    layouts = prepared.first_guess
    for target in prepared.targets:
        require_a_large_enough_grid(layouts, len(target.names), len(target.layers))
    roles = open_roles(prepared.data.grid, settings)
    if settings.vary == "latitude" and "y" in roles:  # Wide windows would blur the profile.
        layouts = rescaled(layouts, {"y": NARROWER}, prepared.expressions, settings)
        roles.remove("y")
    if not roles:
        return ChosenWindows(layouts)
    tried = _try_widths(prepared, layouts[0], roles)
    if not tried:
        return ChosenWindows(layouts)

    best = _most_accurate(prepared, tried)
    layouts = prepared.data.layouts_like(best[0].layouts[0])
    if prepared.enlargement == 1:
        return ChosenWindows(layouts, best)
    return ChosenWindows(with_own_strides(layouts, settings))


def _most_accurate(prepared: Prepared, tried: list[Systems]) -> Systems:
    if len(tried) == 1:
        return tried[0]
    errors = np.zeros(len(tried))
    for index, target in enumerate(prepared.targets):
        selectors = [target.selector(systems[index].system) for systems in tried]
        errors += coefficient_errors(selectors, prepared.enlargement)
    return tried[int(np.argmin(errors))]


def _try_widths(prepared: Prepared, first_guess: Layout, roles: Sequence[str]) -> list[Systems]:
    """Assemble the subsample at each width of which enough windows fit between edges and missing values."""
    tried: dict[tuple[tuple[int, int], ...], Systems] = {}

    def scaled(layouts: list[Layout], factor: float) -> list[Layout]:
        return rescaled(layouts, dict.fromkeys(roles, factor), prepared.expressions, prepared.settings)

    def has_enough_windows(layouts: list[Layout]) -> bool:
        key = bump_sizes(layouts)
        if key not in tried and count_windows(layouts):
            tried[key] = _assemble_subsample(prepared, layouts)
        return key in tried and _suffice(prepared, tried[key])

    def testable(systems: Systems) -> bool:
        return all(can_be_tested(assembled.system, prepared.enlargement) for assembled in systems)

    layouts = prepared.subsample.layouts_like(first_guess)
    factors = WIDTH_FACTORS if prepared.settings.refine else (1,)  # The paper has the spectral rule alone.
    for factor in factors:
        if not has_enough_windows(scaled(layouts, factor)) and factor >= 1:
            break
        if len({testable(systems) for systems in tried.values()}) > 1:
            break  # These were too wide to be tested, and wider ones would be so too.

    while not any(_suffice(prepared, systems) for systems in tried.values()):
        narrower = scaled(layouts, NARROWER)
        if bump_sizes(narrower) == bump_sizes(layouts):
            break
        layouts = narrower
        has_enough_windows(layouts)

    usable = [systems for systems in tried.values() if _suffice(prepared, systems)]
    return [systems for systems in usable if testable(systems)] or usable


def _assemble_subsample(prepared: Prepared, layouts: list[Layout]) -> Systems:
    """Assemble at one width. If that gives too few windows, do so again with closer ones."""
    subsample = prepared.subsample
    settings = prepared.settings
    systems = subsample.assemble(prepared.columns, layouts, subsample.corrects_noise, vary=settings.vary)
    if _suffice(prepared, systems) or settings.stride is not None:
        return systems
    closer = []
    for layout in layouts:
        closer.append(tuple(replace(windows, stride=max(1, windows.stride // CLOSER)) for windows in layout))
    return subsample.assemble(prepared.columns, closer, subsample.corrects_noise, vary=settings.vary)


def _suffice(prepared: Prepared, systems: Systems) -> bool:
    """Whether every target has enough windows. Neighbouring layers are alike, so n count as √n."""
    for target, assembled in zip(prepared.targets, systems, strict=True):
        needed_in_one_layer = windows_needed(len(target.names)) / len(assembled.layers) ** 0.5
        if assembled.system.by_layer.max() < needed_in_one_layer:
            return False
    return True
