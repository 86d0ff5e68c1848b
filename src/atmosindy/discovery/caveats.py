"""What is known about the data, apart from the fit, that rules out calling an equation complete."""

from __future__ import annotations

import numpy as np

from atmosindy.discovery.preparation import Prepared
from atmosindy.discovery.selection import Selection
from atmosindy.grids.trajectory import Trajectory
from atmosindy.runtime.errors import setting

# The frames, spread over the record, in which a patch must have the same value.
PATCH_FRAMES = 5
# A patch has at least the area of a cube with this side. Fewer points may be equal by chance.
PATCH_SIDE = 3
# The jump at a patch's rim is this many times the field's usual one. A field that fades into the value, as
# rain does into zero, has no such cliff.
CLIFF = 2


def find_caveats(prepared: Prepared, selection: Selection) -> list[str]:
    """Return a sentence for each caveat about the variables of one equation."""
    variables = selection.target.variables
    caveats = []
    for variable in variables:
        if caveat := _constant_patch(prepared.subsample.trajectories[0], variable):
            caveats.append(caveat)
    # A mean whose step is known has been brought to instants.
    caveats += prepared.data.trajectories[0].caveats(
        [name for name in variables if name not in prepared.damage.timing]
    )
    for name, constant in selection.constants_among(prepared.constants).items():
        if constant.value in (prepared.settings.constants or {})[name]:
            caveats.append(
                f"The constant {name} is at an end of its range. Widen that in {setting('constants')}."
            )
    if selection.assembled.system.noise_at_most:
        caveats.append(
            "Correlated noise cannot be told from a missing term, so its σ is only a bound. Give it with "
            f"{setting('noise')}."
        )
    return caveats


def _constant_patch(trajectory: Trajectory, variable: str) -> str | None:
    """Name a value that fills a region at all times, as a stand-in for missing data does."""
    grid = trajectory.grid
    frames = np.unique(np.linspace(0, len(grid.time) - 1, PATCH_FRAMES).astype(int))
    space = [np.arange(len(axis)) for axis in grid.axes[1:]]
    if not space or len(frames) <= 2:
        return None
    values = trajectory.read(variable, [frames, *space])
    never_changes = (values == values[0]).all(axis=0)
    if not never_changes.any() or never_changes.mean() > 0.5:
        return None

    distinct, counts = np.unique(values[0][never_changes], return_counts=True)
    commonest = distinct[counts == counts.max()][-1]
    patch = never_changes & (values[0] == commonest)
    jumps = [np.abs(np.diff(values, axis=1 + axis)) for axis in range(len(space))]
    jumps_at_rim = [jump[:, np.diff(patch, axis=axis)].ravel() for axis, jump in enumerate(jumps)]
    has_cliff = np.nanmean(np.concatenate(jumps_at_rim)) > CLIFF * max(np.nanmean(jump) for jump in jumps)
    if patch.sum() < PATCH_SIDE ** len(space) or not has_cliff:
        return None
    return (
        f"'{variable}' is exactly {commonest:g} at all times in a patch of {patch.sum():,} points. If "
        f"that marks missing data, add {setting('mask', {variable: float(f'{commonest:.9g}')})}."
    )
