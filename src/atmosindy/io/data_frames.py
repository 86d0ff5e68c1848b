"""A pandas table as a dataset."""

from __future__ import annotations

import pandas as pd
import xarray as xr

from atmosindy.runtime.errors import InputError


def from_data_frame(table: pd.DataFrame | pd.Series) -> xr.Dataset:
    """Return the numeric columns of a `table` as fields, with its index as time.

    The further levels of a MultiIndex become further axes. An index that only counts the rows gives way to
    a column called time, t or date.
    """
    if isinstance(table, pd.Series):
        table = table.to_frame(table.name or "u")
    table = table.rename(columns=str)
    times = [name for name in table.columns if name.lower() in ("time", "t", "date") and name != "T"]
    if times and isinstance(table.index, pd.RangeIndex) and table.index.name is None:
        table = table.set_index(times[0])
    numbers = table.select_dtypes(["number", "bool"])
    if numbers.empty or not numbers.columns.is_unique or not numbers.index.is_unique:
        raise InputError(
            "A DataFrame needs numeric columns with different names, and an index in which no time repeats."
        )
    numbers = numbers.astype({name: float for name, kind in numbers.dtypes.items() if kind.kind != "c"})
    if isinstance(numbers.index, pd.MultiIndex):
        return xr.Dataset.from_dataframe(numbers)

    index = numbers.index
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif not pd.api.types.is_numeric_dtype(index) and index.dtype.kind not in "Mm":
        try:
            index = pd.to_datetime(index, format="ISO8601")
        except (TypeError, ValueError):
            raise InputError("A DataFrame's index is its time, so it must hold numbers or dates.") from None
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        index = index.tz_convert("UTC").tz_localize(None)
    fields = {name: ("time", column.to_numpy()) for name, column in numbers.items() if name != "time"}
    return xr.Dataset(fields, {"time": index.to_numpy()})
