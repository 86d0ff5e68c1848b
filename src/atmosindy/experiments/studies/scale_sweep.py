"""Refit an equation with windows of several sizes in space."""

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
    """The window in time stays that of `fitted`. A scale is the bump's full width at half maximum."""
    time, *space = fitted.data.axes
    in_time = {
        key: {time["name"]: fitted.settings[key][time["name"]]} for key in ("support", "degree", "stride")
    }
    across, sphere = space[0], fitted.data.sphere
    step, unit = across["step"], across["unit"]
    if sphere:
        step, unit = (step * sphere["radius"] / 1000, "km") if time["unit"] == "s" else (step, "radii")
    records = []
    for radius in track(supports, len(supports), "Scales"):
        windows = {
            key: in_time[key] | {axis["name"]: value for axis in space}
            for key, value in (("support", radius), ("degree", DEGREE))
        }
        equation = discover(fields, **{**options, **in_time, **windows, "resamples": 0})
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
