"""Files of bare arrays (MATLAB, .npz, plain HDF5), whose axes are told by the lengths of their vectors."""

from __future__ import annotations

import itertools
import zipfile
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from atmosindy.cf.axes import kind_of
from atmosindy.cf.decoding import decode, with_dates
from atmosindy.cf.hints import Hints
from atmosindy.runtime.errors import InputError, setting, suggest

Arrays = dict[str, tuple[np.ndarray, dict[str, Any]]]  # by name: the values and their attributes
ROUNDING = 1e-6  # A smaller imaginary part is what a spectral solver left of a real field.


def read_npz(path: Path, shown: str) -> Arrays:
    """Empty for any other zip."""
    with zipfile.ZipFile(path) as archive:
        if not all(name.endswith(".npy") for name in archive.namelist()):
            return {}
    arrays: Arrays = {}
    with np.load(path, allow_pickle=False) as file:
        for name in file:
            try:
                arrays[name] = (file[name], {})
            except ValueError as error:
                if "pickle" not in str(error):
                    raise
        if not arrays:
            raise _pickled(shown)
    return arrays


def _pickled(shown: str) -> InputError:
    return InputError(
        f"'{shown}' holds pickled objects, which could run code and are never read. Save plain arrays with "
        "numpy.savez."
    )


def read_array_file(path: Path, head: bytes, shown: str) -> Arrays:
    if head.startswith(b"\x93NUMPY"):
        raise InputError(
            f"'{shown}' is one array with no coordinates. Save it beside them: numpy.savez(file, u=u, t=t, "
            "x=x)."
        )
    if not head.startswith(b"MATLAB"):
        raise _pickled(shown)
    if b"\x89HDF" in head:  # Version 7.3, in which the axes are stored in reverse.
        return {name: (values.T, {}) for name, (values, _) in read_hdf5(path).items()}
    from scipy.io import loadmat

    def flat(content: Mapping[str, Any]) -> Arrays:
        arrays: Arrays = {}
        for name, value in content.items():
            arrays |= (
                flat(value)
                if isinstance(value, dict)
                else {name: (value, {})}
                if isinstance(value, np.ndarray)
                else {}
            )
        return arrays

    return flat(loadmat(path, simplify_cells=True))


def read_hdf5(path: Path) -> Arrays:
    """Names lose their groups, unless two would then clash."""
    import h5py

    found: Arrays = {}

    def visit(name: str, item: Any) -> None:
        if (
            not isinstance(item, h5py.Dataset)
            or name.startswith("#")
            or item.attrs.get("MATLAB_class") == b"char"
        ):
            return
        if b"not a netCDF variable" not in np.bytes_(item.attrs.get("NAME", b"")) and item.shape:
            texts = {key: item.attrs[key] for key in _ATTRIBUTES if key in item.attrs}
            found[name] = (item[()], {k: v.decode() if isinstance(v, bytes) else v for k, v in texts.items()})

    with h5py.File(path) as file:
        file.visititems(visit)
    uses = Counter(name.rpartition("/")[2] for name in found)
    return {
        (last if uses[last := name.rpartition("/")[2]] == 1 else name.replace("/", "_")): one
        for name, one in found.items()
    }


_ATTRIBUTES = (
    "units",
    "long_name",
    "standard_name",
    "_FillValue",
    "missing_value",
    "scale_factor",
    "add_offset",
)


def label_arrays(arrays: Arrays, shown: str, hints: Hints) -> xr.Dataset:
    """The largest array sets the axes. Every array that fits some of them, in their order, is a field."""
    values = {
        name: _simplified(name, one, hints)
        for name, (one, _) in arrays.items()
        if one.dtype.kind in "fiucV" and one.size > 1
    }
    if not values:
        raise InputError(f"'{shown}' holds no numeric arrays. Check how it was saved.")
    largest = max(values, key=lambda name: values[name].size)
    vectors = {
        name: one for name, one in values.items() if _is_monotonic(one) and (name != largest or one.ndim == 1)
    }
    meshed = {
        name: _varying_axes(np.squeeze(arrays[name][0]))[0]
        for name in vectors
        if np.squeeze(arrays[name][0]).shape == values[largest].shape != values[name].shape
    }
    axes, notes = _match_axes(largest, values[largest].shape, vectors, meshed, hints)
    sizes = dict(zip(axes, values[largest].shape, strict=True))
    fields = {}
    for name, one in values.items():
        if name not in sizes and (dimensions := _dimensions(one.shape, sizes)):
            fields[name] = (dimensions, one, arrays[name][1])
    labels = {name: (name, values[name], arrays[name][1]) for name in axes}
    return with_dates(decode(xr.Dataset(fields, labels, {"atmosindy_notes": "\n".join(notes)})))


def _is_axis_name(name: str, hints: Hints) -> bool:
    return kind_of(xr.DataArray([0.0], name=name), hints) is not None


def _varying_axes(values: np.ndarray) -> list[int]:
    return [axis for axis in range(values.ndim) if np.ptp(values, axis).any()]


def _simplified(name: str, values: np.ndarray, hints: Hints) -> np.ndarray:
    """Without axes of length 1 or an imaginary part of rounding, and a mesh of a coordinate as its vector."""
    values = np.squeeze(values)
    if values.dtype.names == ("real", "imag"):
        values = values["real"] + 1j * values["imag"]
    if values.dtype.kind == "c" and np.nanmax(np.abs(values.imag)) <= ROUNDING * np.nanmax(
        np.abs(values.real)
    ):
        values = values.real
    if (
        values.ndim > 1
        and values.dtype.kind in "fiu"
        and _is_axis_name(name, hints)
        and len(along := _varying_axes(values)) == 1
    ):
        return np.moveaxis(values, along[0], -1).reshape(-1, values.shape[along[0]])[0]
    return values


def _is_monotonic(values: np.ndarray) -> bool:
    return (
        values.ndim == 1
        and values.dtype.kind in "fiu"
        and abs(np.sign(np.diff(values.astype(float))).sum()) == len(values) - 1
    )


def _match_axes(
    field: str, shape: tuple[int, ...], vectors: dict[str, np.ndarray], meshed: dict[str, int], hints: Hints
) -> tuple[list[str], list[str]]:
    """The vector of each axis, and a note on anything that was assumed."""
    described = f"'{field}' has the shape {' × '.join(map(str, shape))}"
    if hints.axes:
        for name in (name for name in hints.axes if name not in vectors):
            raise InputError(
                f"{setting('axes')} names '{name}', which is no ascending or descending vector. "
                f"{suggest(name, vectors)}"
            )
        if tuple(len(vectors[name]) for name in hints.axes) != shape or len(set(hints.axes)) < len(shape):
            raise InputError(
                f"{described}, which {setting('axes', hints.axes)} does not match. Name one vector for each "
                "axis, in order."
            )
        return hints.axes, []
    axes, unsure = [], []
    for position, length in enumerate(shape):
        rivals = [
            n for n in sorted(vectors) if len(vectors[n]) == length and meshed.get(n, position) == position
        ]
        rivals = [name for name in rivals if name in meshed] or rivals
        rivals = [name for name in rivals if _is_axis_name(name, hints)] or rivals
        if len(shape) == 1:  # Then the other vectors are the fields of an ODE.
            rivals = [n for n in rivals if kind_of(xr.DataArray([0.0], name=n), hints) == "time"] or rivals
        if not (free := [name for name in rivals if name not in axes]):
            raise InputError(
                f"{described}, but no coordinate vector is left for its axis of {length}. Save one beside it."
            )
        axes.append(free[0])
        unsure += [rivals] * (len(rivals) > 1)
    if not unsure:
        return axes, []
    same_length, remedy = " and ".join(unsure[0]), setting("axes", axes)
    kinds = {kind_of(xr.DataArray([0.0], name=name), hints) for same in unsure for name in same}
    # Swapping two equal axes of space only swaps their names.
    if kinds <= {"x", "y", "z"} and all(
        np.array_equal(vectors[n], vectors[same[0]]) for same in unsure for n in same
    ):
        return axes, [f"{same_length} are equal, so their order was assumed: {remedy}."]
    raise InputError(
        f"{described}, and {same_length} have the same length. Give the order of the axes, as in {remedy}."
    )


def _dimensions(shape: tuple[int, ...], sizes: dict[str, int]) -> list[str]:
    """The axes that an array spans: all, or the only ones in order that have its lengths."""
    fitting = [
        list(names)
        for names in itertools.combinations(sizes, len(shape))
        if tuple(map(sizes.get, names)) == shape
    ]
    return fitting[0] if len(fitting) == 1 else []
