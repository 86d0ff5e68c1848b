"""Totals that run on from frame to frame, as in ERA5-Land and forecasts, turned into totals over a step."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from atmosindy.cf import marks
from atmosindy.cf.lazy import Cuts, lazy_variable, read_cuts

# A running total of rain never falls, but for this share of its largest value, which packing may take from
# it.
PACKING_ERROR = 1e-3
# So many frames and points along each other axis are looked at, and they must hold so many rises.
EXAMINED_FRAMES = 120
EXAMINED_POINTS = 16
FEWEST_RISES = 20
_METHODS = {"avg": "mean", "accum": "sum", "max": "maximum", "min": "minimum"}


def with_step_types(dataset: xr.Dataset) -> xr.Dataset:
    """Turn GRIB's `stepType` into CF's `cell_methods`, and difference a `dataset`'s running totals."""
    statistics = {
        name: field.assign_attrs(cell_methods=f"time: {method}")
        for name, field in dataset.data_vars.items()
        if (method := _METHODS.get(field.attrs.get("GRIB_stepType", "")))
        and "cell_methods" not in field.attrs
    }
    dataset = dataset.assign(statistics)
    time = next((name for name in dataset.indexes if dataset[name].dtype.kind == "M"), None)
    if not statistics or time is None:
        return dataset
    if not marks.PLACE_IN_BOUNDS.of(dataset[time]):  # GRIB labels a step by its end.
        dataset = dataset.assign_coords({time: marks.PLACE_IN_BOUNDS.set(dataset[time], "preceding")})
    totals = {
        name: field.variable
        for name, field in statistics.items()
        if field.attrs["GRIB_stepType"] == "accum" and time in field.dims
    }
    dates = dataset[time].values
    after_midnight = np.append(False, dates[:-1] == dates[:-1].astype("M8[D]"))
    for since, restarts in (("the start", np.zeros(len(dates), bool)), ("00 UTC", after_midnight)):
        # Evaporation changes its sign, but is summed as the rain beside it is.
        if any(_runs_on(total, time, restarts) for total in totals.values()):
            steps = {
                name: lazy_variable(
                    total.sizes, float, partial(_step, total, time, restarts), total.attrs, total
                )
                for name, total in totals.items()
            }
            note = (
                f"{', '.join(map(str, totals))}: accumulated since {since}, and so differenced to give the "
                "total over each step. With the attribute cell_methods, a field is taken as it is."
            )
            return marks.with_note(dataset.assign(steps), note)
    return dataset


def _runs_on(total: xr.Variable, time: Hashable, restarts: np.ndarray) -> bool:
    """Whether the size of a total only grows, but where it `restarts`."""
    cuts = {name: slice(None, None, size // EXAMINED_POINTS + 1) for name, size in total.sizes.items()}
    sizes = np.abs(total.isel(cuts | {time: slice(EXAMINED_FRAMES)}).transpose(time, ...).values)
    changes = np.diff(sizes, axis=0)[~restarts[1:EXAMINED_FRAMES]]
    least = PACKING_ERROR * np.fmax.reduce(sizes, axis=None)
    return bool((changes > least).sum() >= FEWEST_RISES and not (changes < -least).any())


def _step(total: xr.Variable, time: Hashable, restarts: np.ndarray, cuts: Cuts) -> np.ndarray:
    frames = np.arange(len(restarts))[cuts[time]]
    first = max(frames.min() - 1, 0)
    axis = list(cuts).index(time)
    values = np.moveaxis(read_cuts(total, cuts | {time: slice(first, frames.max() + 1)}), axis, 0)
    earlier = values[frames - 1 - first].astype(float)
    earlier[restarts[frames]] = 0
    earlier[frames == 0] = np.nan
    return np.moveaxis(values[frames - first] - earlier, 0, axis)
