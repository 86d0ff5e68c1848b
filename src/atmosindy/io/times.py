"""Give a time axis to files that keep their times as text or in a lone variable, or have none."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from atmosindy.cf import marks
from atmosindy.cf.axes import holds_dates, kind_of
from atmosindy.cf.hints import Hints
from atmosindy.cf.units import parse_unit
from atmosindy.runtime.errors import InputError, setting

_TIMES_AS_TEXT = ("Times", "xtime")  # in WRF and in MPAS
_STAMP = re.compile(r"(\d+)-(\d\d)-(\d\d)[_T ](\d\d):(\d\d):(\d\d)")


def with_time_axis(dataset: xr.Dataset) -> xr.Dataset:
    """Make a coordinate of the times that a `dataset` holds as text, or as one scalar variable."""
    for name in _TIMES_AS_TEXT:
        if name in dataset.variables and dataset[name].dtype.kind in "SUO" and dataset[name].ndim:
            rows = dataset[name].values.reshape(len(dataset[name]), -1)
            stamps = [_STAMP.search("".join(row.astype(str))) for row in rows]
            if all(stamps):
                dates = _dates([list(map(int, stamp.groups())) for stamp in stamps if stamp])
                return dataset.drop_vars(name).assign_coords({dataset[name].dims[0]: dates})
    if any(holds_dates(coordinate) for coordinate in dataset.coords.values()):
        return dataset
    for variable in dataset.data_vars.values():
        if not variable.ndim and holds_dates(variable) and variable.attrs.get("standard_name") == "time":
            return dataset.set_coords(variable.name)
    return dataset


def _dates(stamps: list[list[int]]) -> np.ndarray:
    """Idealised runs start in the year 1, which NumPy's dates in nanoseconds cannot hold."""
    if all(1700 < year < 2250 for year, *_ in stamps):
        return np.array(["{:04}-{:02}-{:02}T{:02}:{:02}:{:02}".format(*stamp) for stamp in stamps], "M8[ns]")
    import cftime

    return np.array([cftime.DatetimeNoLeap(*stamp) for stamp in stamps])  # type: ignore[arg-type]


def with_frame_times(parts: Sequence[xr.Dataset], names: Sequence[str], hints: Hints) -> list[xr.Dataset]:
    """Give times to files that hold one frame each, in the order of the numbers in their names.

    Args:
        parts: The dataset of each file.
        names: The name of each file.
        hints: The user's time step. Without one, frames that are known to form a series are refused.
    """
    if hints.time_step is None:
        if sum(bool(marks.LONE_FRAME.of(part)) for part in parts) > 1:
            raise InputError(
                "Each file holds one frame, and none says when. Give the time between them, as in "
                f"{setting('time_step', '2ms')}."
            )
        return list(parts)
    if any(kind_of(coordinate, hints) == "time" for part in parts for coordinate in part.coords.values()):
        raise InputError(f"The data have times of their own. Leave out {setting('time_step')}.")
    number, unit_name = re.split(r"(?<=[\d.])\s*(?=[^\d\s.e]|$)", hints.time_step, maxsplit=1)
    unit = parse_unit(unit_name)
    if unit_name and (unit is None or unit.powers != {"s": 1}):
        raise InputError(f"{setting('time_step', hints.time_step)} needs a unit of time, such as ms or s.")
    step = float(number) * (unit.factor if unit else 1)

    def in_natural_order(index: int) -> list[tuple[int, str]]:
        return [
            (int(piece), "") if piece.isdigit() else (-1, piece) for piece in re.split(r"(\d+)", names[index])
        ]

    order = sorted(range(len(parts)), key=in_natural_order)
    attributes = {"units": "s"} if unit_name else {}
    return [
        parts[index].assign_coords(time=((), rank * step, attributes)) for rank, index in enumerate(order)
    ]
