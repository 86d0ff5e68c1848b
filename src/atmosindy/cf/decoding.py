"""Values as the CF conventions define them: masked, unpacked, dated, and without cell bounds."""

from __future__ import annotations

import datetime
import re
import warnings
from typing import Any

import cftime
import netCDF4
import numpy as np
import xarray as xr

from atmosindy.cf.lazy import Cuts, lazy_variable, read_cuts

_ENCODING = (
    "_FillValue", "missing_value", "valid_range", "valid_min", "valid_max", "scale_factor", "add_offset",
    "_Unsigned",
)  # fmt: skip
_BOUNDS = re.compile(r"(?i).*_(bnds?|bounds|edges|vertices)")
_MONTHS = re.compile(r"(?i)\s*(month|year)s?\s+since\s+(\d+)(?:-(\d+))?(?:-(\d+))?")


def decode(dataset: xr.Dataset, default_fills: bool = False) -> xr.Dataset:
    """Reads no field. With `default_fills`, NetCDF's mark of an unwritten cell is missing too."""
    dataset = dataset.drop_vars(_auxiliary(dataset))
    decoded: dict[Any, xr.Variable] = {}
    for name, variable in dataset.variables.items():
        if name in dataset.dims and not {"scale_factor", "add_offset"} & variable.attrs.keys():
            continue
        if _is_complex(variable.dtype):
            decoded |= {f"{name}_{part}": _part(variable, index) for index, part in enumerate(("re", "im"))}
        elif variable.dtype.kind in "fiu" and variable.ndim:
            unpacked = _unpacked(variable, default_fills and name not in dataset.dims)
            decoded |= {} if unpacked is variable else {name: unpacked}
    complex_ = [name for name, variable in dataset.data_vars.items() if _is_complex(variable.dtype)]
    return dataset.drop_vars(complex_).assign(decoded) if decoded else dataset


def _auxiliary(dataset: xr.Dataset) -> list[Any]:
    """Cell bounds, whether or not their coordinate still names them."""
    named = {
        str(place.get(key))
        for one in dataset.variables.values()
        for place in (one.attrs, one.encoding)
        for key in ("bounds", "climatology")
    }
    return [
        name
        for name, one in dataset.variables.items()
        if name not in dataset.dims
        and (name in named or _BOUNDS.fullmatch(str(name)) and one.ndim > 0 and min(one.shape) <= 4)
    ]


def _is_complex(dtype: np.dtype) -> bool:
    return dtype.kind == "c" or dtype.names in (("r", "i"), ("real", "imag"), ("re", "im"))


def _part(variable: xr.Variable, index: int) -> xr.Variable:
    def compute(cuts: Cuts) -> np.ndarray:
        values = read_cuts(variable, cuts)
        return values[values.dtype.names[index]] if values.dtype.names else (values.real, values.imag)[index]

    return lazy_variable(variable.sizes, float, compute, variable.attrs, variable)


def _numbers(value: Any) -> np.ndarray:
    """An attribute's numbers, or none if it holds other text."""
    try:
        array = np.atleast_1d(value)
        return array if array.dtype.kind in "fiu" else np.array(str(value).replace(",", " ").split(), float)
    except ValueError:
        return np.zeros(0)


def _unpacked(variable: xr.Variable, default_fills: bool) -> xr.Variable:
    attributes, stored = variable.attrs, variable.dtype
    default_fills = default_fills and stored.itemsize > 1 and "_FillValue" not in attributes
    if not default_fills and not attributes.keys() & set(_ENCODING):
        return variable
    said = {key: found for key in _ENCODING if key in attributes and len(found := _numbers(attributes[key]))}
    if default_fills and stored.str[1:] in netCDF4.default_fillvals:
        said["_FillValue"] = np.array([netCDF4.default_fillvals[stored.str[1:]]], stored)
    signedness = {"true": "u", "false": "i"}.get(str(attributes.get("_Unsigned")).lower())
    meant = np.dtype(f"{signedness}{stored.itemsize}") if signedness and stored.kind in "iu" else stored

    def as_stored(values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            return values.astype(meant) if meant.kind == "f" or meant != stored else values

    fills = [
        fill for key in _ENCODING[:2] for fill in as_stored(said.get(key, np.zeros(0))) if np.isfinite(fill)
    ]
    scale, offset = said.get("scale_factor", [1])[0], said.get("add_offset", [0])[0]
    packing = [said[key].dtype for key in ("scale_factor", "add_offset") if key in said]
    dtype = np.result_type(meant, *packing, np.float32)
    low, high = said["valid_range"][[0, -1]] if "valid_range" in said else (None, None)
    ends: list[Any] = [said.get("valid_min", [low])[0], said.get("valid_max", [high])[0]]
    # CF states limits in the packed type. NCEP states them unpacked, and a float type shows that.
    before: list[Any] = [
        None if end is None or packing and meant.kind != end.dtype.kind == "f" else as_stored(np.array(end))
        for end in ends
    ]
    after = [end if early is None else None for end, early in zip(ends, before, strict=True)]
    # xarray has unpacked it, but not its limits.
    if variable.encoding.keys() & {"scale_factor", "add_offset"}:
        step, zero = variable.encoding.get("scale_factor", 1), variable.encoding.get("add_offset", 0)
        packed = [end is not None and end.dtype.kind in "iu" and step > 0 for end in ends]
        before = [
            (e + side / 2) * step + zero if p else e for e, p, side in zip(ends, packed, (-1, 1), strict=True)
        ]

    def compute(cuts: Cuts) -> np.ndarray:
        raw = read_cuts(variable, cuts).astype(meant, copy=False)
        values = raw.astype(dtype, copy=False) if not packing else np.multiply(raw, scale, dtype=dtype)
        if packing:
            values += offset
        tests = [raw == fill for fill in fills]
        for array, (least, most) in ((raw, before), (values, after)):
            tests += ([] if least is None else [array < least]) + ([] if most is None else [array > most])
        for invalid in (test for test in tests if test.any()):
            values = np.where(invalid, np.nan, values)
        return values

    kept = {key: value for key, value in attributes.items() if key not in _ENCODING}
    if str(kept.get("statistic")).lower().startswith("mean"):  # NOAA's older word for it
        kept.setdefault("cell_methods", "time: mean")
    return lazy_variable(variable.sizes, dtype, compute, kept, variable)


def with_dates(dataset: xr.Dataset) -> xr.Dataset:
    """Decode each time by itself. One that cannot be stays numeric, for the user to restate."""
    for name, variable in list(dataset.variables.items()):
        units = str(variable.attrs.get("units", ""))
        if variable.ndim > 1 and name not in dataset.coords or " since " not in units.lower():
            continue
        try:
            with warnings.catch_warnings(action="ignore"):
                dates = xr.coders.CFDatetimeCoder().decode(_months_as_days(variable), name).load()
        except (ValueError, OverflowError, TypeError):
            continue
        dataset = (
            dataset.assign_coords({name: dates}) if name in dataset.coords else dataset.assign({name: dates})
        )
    return dataset


def _months_as_days(variable: xr.Variable) -> xr.Variable:
    """Writers mean calendar months and years, which UDUNITS and xarray refuse to count."""
    if not (match := _MONTHS.match(variable.attrs["units"])):
        return variable
    calendar, year, month, day = (
        variable.attrs.get("calendar", "standard"),
        *(int(g or 1) for g in match.groups()[1:]),
    )
    months = np.ravel(variable.values) * (12 if match[1].lower() == "year" else 1) + 12 * year + month - 1

    def date(count: float) -> Any:
        whole = int(np.floor(count + 1e-6))
        first, following = (
            cftime.datetime(m // 12, m % 12 + 1, 1, calendar=calendar) for m in (whole, whole + 1)
        )
        return first + (following - first) * round(count - whole, 6) + datetime.timedelta(days=day - 1)

    units = f"days since {year:04}-01-01"
    days = np.reshape(cftime.date2num(list(map(date, months)), units, calendar), variable.shape)
    return xr.Variable(variable.dims, days, variable.attrs | {"units": units})
