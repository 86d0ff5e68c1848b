"""Values as the CF conventions define them: masked, unpacked, and without cell bounds."""

from __future__ import annotations

import re
import warnings
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from atmosindy.cf import marks
from atmosindy.cf.lazy import Cuts, lazy_variable, read_cuts
from atmosindy.cf.parametric import with_log_pressure_resolved

_FILLS = ("_FillValue", "missing_value")
_PACKING = ("scale_factor", "add_offset")
_LIMITS = ("valid_range", "valid_min", "valid_max")
_ENCODING = (*_FILLS, *_PACKING, *_LIMITS, "_Unsigned")
_BOUNDS = re.compile(r"(?i).*_(bnds?|bounds|edges|vertices)")
# A cell has two ends or four corners, so a variable of bounds has one axis that is no longer than this.
MOST_VERTICES = 4


def decode(dataset: xr.Dataset, default_fills: bool = False) -> xr.Dataset:
    """Mask and unpack every variable, split complex ones in two, and drop cell bounds. No field is read.

    Args:
        dataset: The data as stored, or as xarray has already decoded them.
        default_fills: Whether NetCDF's mark of an unwritten cell is missing too.
    """
    dataset = with_log_pressure_resolved(_without_cell_bounds(dataset))
    decoded: dict[Any, xr.Variable] = {}
    for name, variable in dataset.variables.items():
        is_axis = name in dataset.dims
        if is_axis and not variable.attrs.keys() & set(_PACKING):
            continue
        if _is_complex(variable.dtype):
            decoded[f"{name}_re"] = _part(variable, 0)
            decoded[f"{name}_im"] = _part(variable, 1)
        elif variable.dtype.kind in "fiu" and variable.ndim:
            unpacked = _unpacked(variable, default_fills and not is_axis)
            if unpacked is not variable:
                decoded[name] = unpacked
    if not decoded:
        return dataset
    complex_names = [name for name, variable in dataset.data_vars.items() if _is_complex(variable.dtype)]
    return dataset.drop_vars(complex_names).assign(decoded)


def _without_cell_bounds(dataset: xr.Dataset) -> xr.Dataset:
    """Drop the bounds, and note on each coordinate whether it labels the start or the end of its cell."""
    names = _cell_bounds(dataset)
    labelled = {}
    for name in names:
        bounds = dataset.variables[name]
        dimension = bounds.dims[0] if bounds.ndim == 2 else None
        if (
            dimension not in dataset.coords
            or bounds.dtype.kind != dataset[dimension].dtype.kind
            or not bounds.size
        ):
            continue
        coordinate = dataset.variables[dimension]
        ends = bounds[0].values
        place = "instant"
        if coordinate.values[0] in (ends.min(), ends.max()):
            place = "held" if coordinate.values[0] == ends.min() else "preceding"
        labelled[dimension] = coordinate.copy()
        labelled[dimension].attrs[marks.PLACE_IN_BOUNDS.key] = place
    return dataset.drop_vars(names).assign_coords(labelled)


def _cell_bounds(dataset: xr.Dataset) -> list[Any]:
    """The variables that hold cell bounds, whether or not their coordinate still names them."""
    named = set()
    for variable in dataset.variables.values():
        for key in ("bounds", "climatology"):
            named |= {str(variable.attrs.get(key)), str(variable.encoding.get(key))}
    bounds = []
    for name, variable in dataset.variables.items():
        has_vertices = variable.ndim > 0 and min(variable.shape) <= MOST_VERTICES
        if name not in dataset.dims and (name in named or (_BOUNDS.fullmatch(str(name)) and has_vertices)):
            bounds.append(name)
    return bounds


def _is_complex(dtype: np.dtype) -> bool:
    return dtype.kind == "c" or dtype.names in (("r", "i"), ("real", "imag"), ("re", "im"))


def _part(variable: xr.Variable, index: int) -> xr.Variable:
    """The real part for the index 0, and the imaginary part for 1."""

    def compute(cuts: Cuts) -> np.ndarray:
        values = read_cuts(variable, cuts)
        if values.dtype.names:
            return values[values.dtype.names[index]]
        return values.imag if index else values.real

    return lazy_variable(variable.sizes, float, compute, variable.attrs, variable)


def _numbers(value: Any) -> np.ndarray:
    """An attribute's numbers, or none if it holds other text."""
    array = np.atleast_1d(value)
    if array.dtype.kind in "fiu":
        return array
    try:
        return np.array(str(value).replace(",", " ").split(), float)
    except ValueError:
        return np.zeros(0)


def _unpacked(variable: xr.Variable, default_fills: bool) -> xr.Variable:
    """Let xarray mask and unpack a variable, and then apply the valid range, which xarray ignores."""
    attributes = variable.attrs
    # A byte has no value to spare, so NetCDF gives it no default fill.
    default_fills = default_fills and variable.dtype.itemsize > 1 and "_FillValue" not in attributes
    if not default_fills and not attributes.keys() & set(_ENCODING):
        return variable

    encoded = variable.to_base_variable().copy(deep=False)
    encoded.attrs = _encoding_as_numbers(variable, default_fills)
    encoded.encoding = {}
    with warnings.catch_warnings():  # xarray warns of a second fill value, and then obeys it.
        warnings.simplefilter("ignore")
        unpacked = xr.decode_cf(xr.Dataset({"values": encoded}))["values"].variable
    dtype = np.result_type(unpacked.dtype, np.float32)
    least, most = _valid_range(variable, dtype)

    def compute(cuts: Cuts) -> np.ndarray:
        values = read_cuts(unpacked, cuts).astype(dtype, copy=False)
        if least > -np.inf or most < np.inf:
            values = np.where((values < least) | (values > most), np.nan, values)
        return values

    kept = {key: value for key, value in attributes.items() if key not in _ENCODING}
    if str(kept.get("statistic")).lower().startswith("mean"):  # NOAA's older word for it
        kept.setdefault("cell_methods", "time: mean")
    return lazy_variable(variable.sizes, dtype, compute, kept, variable)


def _encoding_as_numbers(variable: xr.Variable, default_fills: bool) -> dict[str, Any]:
    """The attributes that xarray decodes, mended where a writer gave them as text or in another type."""
    attributes = variable.attrs
    stored = variable.dtype
    encoding: dict[str, Any] = {}
    for key in _PACKING:
        if len(numbers := _numbers(attributes.get(key, ""))):
            encoding[key] = numbers[0]
    meant = _meant_type(variable)
    if meant != stored:
        encoding["_Unsigned"] = "true" if meant.kind == "u" else "false"

    fills = [fill for key in _FILLS for fill in _numbers(attributes.get(key, ""))]
    if default_fills and stored.str[1:] in netCDF4.default_fillvals:
        fills.append(netCDF4.default_fillvals[stored.str[1:]])
    if stored.kind == "f" or meant != stored:
        with np.errstate(over="ignore", invalid="ignore"):
            fills = [np.array(fill).astype(meant)[()] for fill in fills]
    if fills := [fill for fill in fills if np.isfinite(fill)]:
        encoding["missing_value"] = np.array(fills)
    return encoding


def _meant_type(variable: xr.Variable) -> np.dtype:
    """NetCDF 3 has no unsigned integers, so an attribute says when a signed one stands for one."""
    kind = {"true": "u", "false": "i"}.get(str(variable.attrs.get("_Unsigned")).lower())
    if kind and variable.dtype.kind in "iu":
        return np.dtype(f"{kind}{variable.dtype.itemsize}")
    return variable.dtype


def _valid_range(variable: xr.Variable, dtype: np.dtype) -> tuple[float, float]:
    """The least and the greatest valid value, after unpacking."""
    ends: list[Any] = [-np.inf, np.inf]
    if len(both := _numbers(variable.attrs.get("valid_range", ""))):
        ends = [both[0], both[-1]]
    for side, key in enumerate(("valid_min", "valid_max")):
        if len(numbers := _numbers(variable.attrs.get(key, ""))):
            ends[side] = numbers[0]

    # xarray may have unpacked the values already, and moved the packing to the encoding.
    still_packed = bool(variable.attrs.keys() & set(_PACKING))
    packing = variable.attrs if still_packed else variable.encoding
    scale = next(iter(_numbers(packing.get("scale_factor", ""))), 1)
    offset = next(iter(_numbers(packing.get("add_offset", ""))), 0)
    meant = _meant_type(variable)
    limits = []
    for end, outwards in zip(np.array(ends, object), (-1, 1), strict=True):
        # CF states limits in the packed type. NCEP states them unpacked, and a float type shows that.
        if isinstance(end, np.integer | int):
            if meant != variable.dtype:
                end = np.array(end).astype(meant)
            # Half a step outwards keeps a value on the limit valid, however its unpacking was rounded.
            margin = outwards / 2 if packing.keys() & set(_PACKING) else 0
            end = (float(end) + margin) * float(scale) + float(offset)
        elif still_packed and meant.kind == "f":
            end = end * scale + offset
        with np.errstate(over="ignore"):
            limits.append(float(np.array(end).astype(dtype)))
    if scale < 0 and limits[0] > limits[1]:
        return limits[1], limits[0]
    return limits[0], limits[1]
