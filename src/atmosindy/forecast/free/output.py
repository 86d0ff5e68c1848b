"""What a free forecast writes: at which lead times, and on which labels."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from atmosindy.forecast.free.coupling import Coupling
from atmosindy.forecast.restart import lead_time, require_memory
from atmosindy.forecast.result import DAY
from atmosindy.grids.grid import Axis
from atmosindy.runtime.errors import InputError, setting
from atmosindy.settings.forecast import ForecastSettings
from atmosindy.terms.units import coefficient_unit

# Six hours, the usual spacing of the analyses that a forecast is scored against.
OUTPUT_INTERVAL = DAY / 4
# Beyond this many values, which take 512 MB, frames are a day apart in place of six hours.
MOST_OUTPUT_VALUES = 2**27
# Times that differ by no more than this share of the whole forecast are the same, but for rounding.
SAME_TIME_TOLERANCE = 1e-6


def output_leads(time: Axis, start: int, settings: ForecastSettings, values_per_frame: int) -> np.ndarray:
    """Choose the lead times to write: by default every six hours, and the end.

    A forecast of less than a day, or on data whose time has no unit, is also written at the data's frames.

    Args:
        time: The data's time axis.
        start: The position of the initial state.
        settings: The lead or the number of steps. With neither, the forecast ends with the data.
        values_per_frame: The size of one frame of output, over all fields.
    """
    data_leads = time.values[start:] - time.values[start]
    if settings.lead and settings.steps:
        raise InputError(f"Give {setting('lead')} or {setting('steps')}, not both.")
    if settings.lead:
        end = lead_time(settings.lead, time)
    elif settings.steps and len(time) > 1:
        end = settings.steps * time.step
    else:
        end = data_leads[-1]
    if not end:
        raise InputError(f"No frame follows the start. Say how far to go, as with {setting('lead', '48h')}.")

    if settings.every:
        interval = lead_time(settings.every, time, "every")
    elif time.unit != "s":
        interval = end
    elif values_per_frame * end / OUTPUT_INTERVAL < MOST_OUTPUT_VALUES:
        interval = OUTPUT_INTERVAL
    else:
        interval = DAY
    value_count = int(values_per_frame * (end / interval + 1))
    require_memory(value_count // 2)  # These are in single precision.

    candidates = [*np.arange(0, end, interval), end]
    if not settings.every and (time.unit != "s" or end < DAY):
        candidates.extend(data_leads[data_leads < end])
    leads = np.unique(candidates)
    is_distinct = np.diff(leads, append=np.inf) > SAME_TIME_TOLERANCE * end
    return leads[is_distinct]


def frames_at_leads(time: Axis, start: int, leads: np.ndarray) -> dict[int, int]:
    """Map the index of each lead that the data hold to the position of their frame at that time.

    Args:
        time: The data's time axis.
        start: The position of the initial state.
        leads: The lead times of the output.
    """
    data_leads = time.values - time.values[start]
    frames = {}
    for index, lead in enumerate(leads):
        matches = np.flatnonzero(np.abs(data_leads - lead) <= SAME_TIME_TOLERANCE * leads[-1])
        if len(matches):
            frames[index] = int(matches[0])
    return frames


def as_dataset(fields: dict[str, np.ndarray], coupling: Coupling, times: xr.Variable) -> xr.Dataset:
    """Label the output as the input is labelled, with its dimensions and their values in the input's order.

    Args:
        fields: Arrays by name, each shaped (lead, level, latitude, longitude).
        coupling: Gives the input and its units.
        times: The label of each lead.
    """
    trajectory = coupling.trajectory
    grid = trajectory.grid
    axes = list(grid.axes[1:])
    if grid.levels:
        axes.insert(0, grid.levels)
    labels: dict[Any, xr.Variable] = {grid.time.name: times}
    stored_orders = []
    for axis in axes:
        used = np.array(grid.fitted) if axis is grid.levels else np.arange(len(axis))
        stored_order = np.argsort(axis.stored[used])
        labels[axis.name] = trajectory.coordinate(axis, used[stored_order])
        stored_orders.append(stored_order)

    variables = {}
    for name, values in fields.items():
        field = name.removesuffix("_data")
        unit = coefficient_unit(field, "1", coupling.vocabulary)
        if not unit and field == "Phi":  # A balance gives Φ even if the data lack it.
            unit = "m2 s-2"
        dimensions = list(labels)
        orders = stored_orders
        if name == "ps" and grid.levels:  # the only field without levels
            unit = "Pa"
            dimensions.remove(grid.levels.name)
            orders = stored_orders[1:]
        if len(dimensions) < values.ndim:
            values = values[:, 0]
        for position, order in enumerate(orders, start=1):
            if (np.diff(order) != 1).any():
                values = values.take(order, position)
        attributes = {"units": unit} if unit else {}
        variables[name] = (dimensions, values, attributes)
    as_stored = max((variable.dims for variable in trajectory.dataset.values()), key=len)
    return xr.Dataset(variables, labels).transpose(..., *as_stored, missing_dims="ignore")
