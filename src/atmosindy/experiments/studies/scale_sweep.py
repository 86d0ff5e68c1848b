"""Refit an equation with test functions of several widths in space."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from atmosindy.discovery.steps import discover
from atmosindy.equation import Equation
from atmosindy.io.loading import Fields
from atmosindy.runtime.progress import track
from atmosindy.weak.bump import full_width

# One shape at every radius. The paper's rule sharpens small bumps, so their width would lag their support.
DEGREE = 6


def sweep_scales(
    fields: Fields, options: Mapping[str, Any], fitted: Equation, supports: Sequence[int]
) -> list[dict[str, Any]]:
    """Fit an equation again with test functions of each radius in space.

    Args:
        fields: The data.
        options: The options of `discover` that gave `fitted`.
        fitted: The equation as first fitted. Its test functions in time are kept.
        supports: The radii to try, in grid points.

    Returns:
        A record of each fit. Its `length` is the test function's full width at half maximum.
    """
    time_axis, *space_axes = fitted.data.axes
    time_name = time_axis["name"]
    space_names = [axis["name"] for axis in space_axes]
    in_time = {key: {time_name: fitted.settings[key][time_name]} for key in ("support", "degree", "stride")}
    step, unit = _grid_step(fitted)
    records = []
    for radius in track(supports, len(supports), "Scales"):
        changes = {
            "support": in_time["support"] | dict.fromkeys(space_names, radius),
            "degree": in_time["degree"] | dict.fromkeys(space_names, DEGREE),
            "stride": in_time["stride"],
            "resamples": 0,
        }
        equation = discover(fields, **{**options, **changes})
        records.append(
            {
                "support": radius,
                "length": step * full_width(radius, DEGREE),
                "unit": unit,
                "lhs": equation.lhs,
                "r2": equation.r2,
                "heldout_r2": equation.heldout_r2,
                "terms": [asdict(term) for term in equation.terms],
            }
        )
    return records


def _grid_step(fitted: Equation) -> tuple[float, str | None]:
    """Return the grid's step along the first axis in space, as a distance, and its unit."""
    time_axis, first_space_axis, *_ = fitted.data.axes
    step = first_space_axis["step"]
    sphere = fitted.data.sphere
    if not sphere:
        return step, first_space_axis["unit"]
    # On a sphere the step is an angle. If time is in seconds, the radius is in metres.
    if time_axis["unit"] == "s":
        return step * sphere["radius"] / 1000, "km"
    return step, "radii"
