"""Step 3. Integrate every candidate and left-hand side against the chosen test functions."""

from __future__ import annotations

import numpy as np

from atmosindy.discovery.data import Assembled
from atmosindy.discovery.preparation import Prepared, Target
from atmosindy.discovery.width_choice import ChosenWindows
from atmosindy.weak.cluster import cluster_client
from atmosindy.weak.windows import count_windows, require_windows, windows_needed


def assemble(prepared: Prepared, test_functions: ChosenWindows) -> list[Assembled]:
    """Return Gₖⱼ = ∫ ψₖ gⱼ and bₖ = ∫ ψₖ lhs for each target, from one pass over the whole record.

    Raises:
        InputError: If too few windows are free of missing values.
    """
    settings = prepared.settings
    data = prepared.data
    layouts = test_functions.layouts
    with cluster_client(settings.scheduler) as client:
        if test_functions.systems is not None and client is None:
            return test_functions.systems
        for target in prepared.targets:
            require_windows(count_windows(layouts), layouts, len(target.names), len(target.layers))
        systems = data.assemble(prepared.columns, layouts, data.corrects_noise, client, settings.vary)

    for target, assembled in zip(prepared.targets, systems, strict=True):
        if assembled.system.windows < windows_needed(len(target.names)):
            layers = len(assembled.layers)
            cause = _cause_of_lost_windows(prepared, target, assembled)
            require_windows(assembled.system.windows / layers, layouts, len(target.names), layers, cause)
    return systems


def _cause_of_lost_windows(prepared: Prepared, target: Target, assembled: Assembled) -> str:
    """A sentence that names the function or the variable to blame, or nothing if none stands out."""
    if assembled.system.undefined:
        terms = target.library.with_functions or [target.lhs]
        return (
            f"A function or divisor is undefined in {assembled.system.undefined:,}: see {', '.join(terms)}."
        )
    trajectory = prepared.subsample.trajectories[0]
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
