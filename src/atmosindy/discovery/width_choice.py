"""Step 2. Try several widths of test function on the subsample, and assemble the record at the best."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from atmosindy.discovery.preparation import Prepared
from atmosindy.discovery.rows import Assembled
from atmosindy.discovery.targets import Target, by_law
from atmosindy.discovery.widths.comparison import can_be_tested, coefficient_errors
from atmosindy.discovery.widths.first_guess import (
    NARROWER,
    WIDTH_FACTORS,
    bump_sizes,
    open_roles,
    rescaled,
    with_own_strides,
)
from atmosindy.regression.selector import Selector
from atmosindy.settings.fit import WindowSizes
from atmosindy.weak.cluster import cluster_client
from atmosindy.weak.windows import (
    Layout,
    count_windows,
    require_a_large_enough_grid,
    require_windows,
    windows_needed,
)

# Where windows are too few, they are moved this many times closer before they are made narrower.
CLOSER = 3
# The coefficients are fitted again on windows that are this much wider, to see whether they drift.
CHECKED_WIDENING = 1.7

# The system of each equation, at one width.
Systems = list[Assembled]


@dataclass(frozen=True)
class ChosenWindows:
    """The windows of a fit, and those on which it is checked.

    Attributes:
        layout: The fit's own.
        neighbours: Wider and narrower ones.
        narrower_fits: For each law, the selection on each narrower width that was tried.
    """

    layout: Layout
    neighbours: list[Layout]
    narrower_fits: list[list[Selector]]


def choose_test_functions(prepared: Prepared) -> ChosenWindows:
    """Choose the width, along each axis that the user left open, that gives the most accurate coefficients.

    Raises:
        InputError: If the grid is too small for the library at any width.
    """
    settings = prepared.settings
    layouts = prepared.record.layouts_like(prepared.first_guess)
    for target in prepared.targets:
        require_a_large_enough_grid(layouts, len(target.names), len(target.layers))
    roles = open_roles(prepared.record.grid, settings)
    if settings.vary == "latitude" and "y" in roles:  # Wide windows would blur the profile.
        layouts = rescaled(layouts, {"y": NARROWER}, prepared.expressions, settings)
        roles.remove("y")
    tried, selectors, best = _try_widths(prepared, layouts[0], roles)
    ladder = [systems[0].layouts[0] for systems in tried] or layouts[:1]

    chosen = prepared.subsample.layouts_like(ladder[best])
    neighbours = []
    for factor in (CHECKED_WIDENING, NARROWER):
        other = rescaled(
            chosen, dict.fromkeys(prepared.record.grid.roles, factor), prepared.expressions, WindowSizes()
        )
        if factor == NARROWER and best:
            neighbours.append(ladder[best - 1])  # It has been assembled already.
        elif bump_sizes(other) != bump_sizes(chosen):
            neighbours.append(other[0])
    layouts = prepared.record.layouts_like(ladder[best])
    if tried and prepared.enlargement > 1:
        layouts = with_own_strides(layouts, settings)
    return ChosenWindows(layouts[0], neighbours, [at_each_width[:best] for at_each_width in selectors])


def assemble_record(prepared: Prepared, layout: Layout) -> Systems:
    """Return Gₖⱼ = ∫ ψₖ gⱼ and bₖ = ∫ ψₖ lhs for each equation, with the windows of this `layout`.

    Raises:
        InputError: If too few windows are free of missing values.
    """
    record = prepared.record
    layouts = record.layouts_like(layout)
    for target in prepared.targets:
        require_windows(count_windows(layouts), layouts, len(target.names), len(target.layers))
    with cluster_client(prepared.settings.scheduler) as client:
        if prepared.enlargement == 1 and client is None:
            systems = prepared.subsample.assemble(prepared.columns, layout)
        else:
            systems = record.integrate(prepared.columns, layout, record.corrects_noise, client)

    for target, assembled in zip(prepared.targets, systems, strict=True):
        if assembled.system.windows < windows_needed(len(target.names)):
            layers = len(assembled.layers)
            cause = _cause_of_lost_windows(prepared, target, assembled)
            require_windows(assembled.system.windows / layers, layouts, len(target.names), layers, cause)
    return systems


def _try_widths(
    prepared: Prepared, first_guess: Layout, roles: Sequence[str]
) -> tuple[list[Systems], list[list[Selector]], int]:
    """Widen the windows along these `roles` for as long as that helps.

    Returns:
        The systems at each usable width, each law's selection at those, and which width is best.
    """
    usable: list[Systems] = []
    selectors: list[list[Selector]] = [[] for _ in prepared.laws]
    best = 0
    if not roles:
        return usable, selectors, best
    guess = prepared.subsample.layouts_like(first_guess)

    def scaled(layouts: list[Layout], factor: float) -> list[Layout]:
        return rescaled(layouts, dict.fromkeys(roles, factor), prepared.expressions, prepared.settings)

    factors = WIDTH_FACTORS if prepared.settings.refine else (1,)  # The paper has the spectral rule alone.
    for factor in factors:
        layouts = scaled(guess, factor)
        if usable and bump_sizes(layouts) == bump_sizes(usable[-1][0].layouts):
            continue
        systems = _with_enough_windows(prepared, layouts)
        if systems is None and factor < 1:
            continue
        if systems is None or (
            usable and _testable(prepared, usable[0]) and not _testable(prepared, systems)
        ):
            break
        usable.append(systems)
        if len(factors) > 1:
            for at_each_width, law, own in zip(
                selectors, prepared.laws, by_law(prepared.laws, systems), strict=True
            ):
                at_each_width.append(law.selector(own))
            errors = [coefficient_errors(each, prepared.enlargement) for each in selectors]
            best = int(np.argmin(np.sum(errors, axis=0)))
        if factor > 1 and best < len(usable) - 1:
            break

    layouts = guess
    while not usable and bump_sizes(narrower := scaled(layouts, NARROWER)) != bump_sizes(layouts):
        layouts = narrower
        if systems := _with_enough_windows(prepared, layouts):
            usable.append(systems)
    return usable, selectors, best


def _testable(prepared: Prepared, systems: Systems) -> bool:
    return all(can_be_tested(assembled.system, prepared.enlargement) for assembled in systems)


def _with_enough_windows(prepared: Prepared, layouts: list[Layout]) -> Systems | None:
    """Assemble the subsample at one width, with closer windows if need be, or return None if too few fit."""
    if not count_windows(layouts):
        return None
    attempts = [layouts[0]]
    if prepared.settings.stride is None:
        attempts.append(tuple(replace(each, stride=max(1, each.stride // CLOSER)) for each in layouts[0]))
    for layout in attempts:
        systems = prepared.subsample.assemble(prepared.columns, layout)
        # Neighbouring layers are alike, so n of them count as √n.
        if all(
            each.system.by_layer.max() * len(each.layers) ** 0.5 >= windows_needed(len(target.names))
            for target, each in zip(prepared.targets, systems, strict=True)
        ):
            return systems
    return None


def _cause_of_lost_windows(prepared: Prepared, target: Target, assembled: Assembled) -> str:
    """A sentence that names the function or the variable to blame, or nothing if none stands out."""
    if assembled.system.undefined:
        terms = target.library.with_functions or [target.lhs]
        return (
            f"A function or divisor is undefined in {assembled.system.undefined:,}: see {', '.join(terms)}."
        )
    trajectory = prepared.subsample.first.trajectory
    everywhere = [np.arange(len(axis)) for axis in trajectory.grid.axes]
    missing = {}
    for name in target.variables:
        missing[name] = np.isnan(trajectory.read_levels(name, everywhere, trajectory.grid.fitted)).mean()
    worst = max(missing, key=missing.__getitem__)
    if missing[worst] <= 2 * min(missing.values()):
        return ""
    return (
        f"'{worst}' is missing at {missing[worst]:.0%} of the points: leave it out, or choose another level."
    )
