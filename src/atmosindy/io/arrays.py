"""Files of bare arrays (MATLAB, .npz, plain HDF5), whose axes are told by the lengths of their vectors."""

from __future__ import annotations

import itertools
import zipfile
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from atmosindy.cf import marks
from atmosindy.cf.axes import kind_of
from atmosindy.cf.dates import with_dates
from atmosindy.cf.decoding import decode
from atmosindy.cf.hints import Hints
from atmosindy.cf.marks import with_note
from atmosindy.runtime.errors import InputError, setting, suggest

# A smaller imaginary part, relative to the real one, is what a spectral solver left of a real field.
ROUNDING = 1e-6
_ATTRIBUTES = (
    "units",
    "long_name",
    "standard_name",
    "_FillValue",
    "missing_value",
    "scale_factor",
    "add_offset",
)


# Array files are read whole, and a small compressed one can declare any size.
LARGEST_ARRAY_FILE_BYTES = 8 * 10**9


class Array(NamedTuple):
    """An array as a file stores it."""

    values: np.ndarray
    attributes: dict[str, Any]


Arrays = dict[str, Array]


def read_npz(path: Path, shown: str) -> Arrays:
    """Read the arrays of a NumPy archive. The result is empty for any other zip."""
    with zipfile.ZipFile(path) as archive:
        if not all(name.endswith(".npy") for name in archive.namelist()):
            return {}
        _require_small_enough(sum(member.file_size for member in archive.infolist()), shown)
    arrays: Arrays = {}
    with np.load(path, allow_pickle=False) as file:
        for name in file:
            try:
                arrays[name] = Array(file[name], {})
            except ValueError as error:
                if "pickle" not in str(error):
                    raise
        if not arrays:
            raise _pickled(shown)
    return arrays


def _require_small_enough(size: int, shown: str) -> None:
    if size > LARGEST_ARRAY_FILE_BYTES:
        raise InputError(
            f"'{shown}' declares {size / 1e9:,.1f} GB, and a file of bare arrays is read whole, up to "
            f"the limit of {LARGEST_ARRAY_FILE_BYTES / 1e9:g} GB. Write it as NetCDF or Zarr."
        )


def _pickled(shown: str) -> InputError:
    return InputError(
        f"'{shown}' holds pickled objects, which could run code and are never read. Save plain arrays with "
        "numpy.savez."
    )


def read_array_file(path: Path, head: bytes, shown: str) -> Arrays:
    """Read a MATLAB file, or refuse a lone NumPy array or a pickle. `head` is the file's first bytes."""
    if head.startswith(b"\x93NUMPY"):
        raise InputError(
            f"'{shown}' is one array with no coordinates. Save it beside them: numpy.savez(file, u=u, t=t, "
            "x=x)."
        )
    if not head.startswith(b"MATLAB"):
        raise _pickled(shown)
    if b"\x89HDF" in head:  # Version 7.3, in which the axes are stored in reverse.
        return {name: Array(values.T, {}) for name, (values, _) in read_hdf5(path).items()}
    from scipy.io import loadmat

    def flat(content: Any, place: str) -> Arrays:
        if isinstance(content, dict | list):  # a struct, or an array of them
            parts = content.items() if isinstance(content, dict) else enumerate(content, start=1)
            return {key: one for name, part in parts for key, one in flat(part, f"{place}/{name}").items()}
        return {place[1:]: Array(content, {})} if isinstance(content, np.ndarray) else {}

    return _with_short_names(flat(loadmat(path, simplify_cells=True), ""))


def _with_short_names(by_path: Arrays) -> Arrays:
    """Name each array by the end of its path. Different arrays that would clash add what tells them apart."""
    by_name = defaultdict(list)
    for path in by_path:
        by_name[path.rpartition("/")[2]].append(path)
    arrays = {}
    for name, paths in by_name.items():
        first = by_path[paths[0]]
        name = name.removesuffix("-coordinate")  # as PDEBench calls its axes
        if all(np.array_equal(by_path[path].values, first.values) for path in paths[1:]):
            arrays[name] = first
            continue
        shared = set.intersection(*(set(path.split("/")) for path in paths))
        for path in paths:
            own = [part for part in path.split("/") if part not in shared]
            # Simulink keeps each signal in a structure of its name, as signals.values.
            is_signal = name == "values" and own
            arrays["_".join(own if is_signal else [*own, name])] = by_path[path]
    return arrays


def read_hdf5(path: Path) -> Arrays:
    """Read every array of an HDF5 file. Names lose their groups, unless two would then clash."""
    import h5py

    items = {}

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or not item.shape:
            return
        is_matlab_internal = name.startswith("#") or item.attrs.get("MATLAB_class") == b"char"
        is_bare_dimension = b"not a netCDF variable" in np.bytes_(item.attrs.get("NAME", b""))
        if is_matlab_internal or is_bare_dimension:
            return
        items[name] = item

    by_path: Arrays = {}
    with h5py.File(path) as file:
        file.visititems(visit)
        _require_small_enough(sum(item.nbytes for item in items.values()), path.name)
        for name, item in items.items():
            attributes = {}
            for key in _ATTRIBUTES:
                if key in item.attrs:
                    value = item.attrs[key]
                    attributes[key] = value.decode() if isinstance(value, bytes) else value
            by_path[name] = Array(item[()], attributes)
    return _with_short_names(by_path)


def label_arrays(arrays: Arrays, shown: str, hints: Hints) -> xr.Dataset:
    """Make a dataset. The largest array sets the axes, and every array that fits some of them is a field.

    Args:
        arrays: What the file holds.
        shown: The file's name, for messages.
        hints: What the user said about it, such as the order of the axes.
    """
    values = {}
    for name, array in arrays.items():
        if array.values.dtype.kind in "fiucV" and array.values.size > 1:
            values[name] = _simplified(name, array.values, hints)
    if not values:
        raise InputError(f"'{shown}' holds no numeric arrays. Check how it was saved.")
    largest = max(values, key=lambda name: values[name].size)
    shape = values[largest].shape
    vectors = {name: array for name, array in values.items() if _is_monotonic(array)}

    meshed = {}  # A coordinate that was stored as a mesh shows which axis it runs along.
    for name, vector in vectors.items():
        stored = np.squeeze(arrays[name].values)
        if stored.shape == shape and vector.shape != shape:
            meshed[name] = _varying_axes(stored)[0]
    notes = []
    for name, vector in vectors.items():
        if _kind_of_name(name, hints) == "time" and len(vector) not in shape and len(vector) - 1 in shape:
            vectors[name] = values[name] = vector[:-1]
            notes.append(f"'{name}' has one value more than there are frames, and its last was left out.")
    runs = [
        name for name in hints.axes or () if name not in values and _kind_of_name(name, hints) == "member"
    ]
    spare = shape[0] not in map(len, vectors.values()) and {"time", "x"} <= {
        _kind_of_name(name, hints) for name in vectors
    }
    if not hints.axes and spare and len(shape) > 2:
        runs = ["run"]
        notes.append(f"The first axis of '{largest}' has no vector, and was taken to count separate runs.")
    for name in runs:
        position = hints.axes.index(name) if hints.axes else 0
        vectors[name] = values[name] = np.arange(shape[min(position, len(shape) - 1)])
    if hints.axes:
        _check_given_axes(largest, shape, vectors, hints.axes)
        matched = _Axes(hints.axes)
    else:
        matched = _match_axes(largest, shape, vectors, meshed, hints)

    sizes = dict(zip(matched.names, shape, strict=True))
    fields = {}
    for name, field in values.items():
        if name not in sizes and (dimensions := _dimensions(field.shape, sizes)):
            fields[name] = (dimensions, field, arrays[name].attributes)
    coordinates = {
        name: (name, values[name], {} if name in runs else arrays[name].attributes) for name in matched.names
    }
    if left_out := [name for name in values if name not in fields and name not in coordinates]:
        notes.append(f"Left out, as their shapes do not fit that of '{largest}': {', '.join(left_out)}.")
    dataset = with_note(xr.Dataset(fields, coordinates), "\n".join([matched.note, *notes]).strip())
    return marks.FORMAT.set(with_dates(decode(dataset)), "arrays")


def _kind_of_name(name: str, hints: Hints) -> str | None:
    return kind_of(xr.DataArray([0.0], name=name), hints)


def _varying_axes(values: np.ndarray) -> list[int]:
    return [axis for axis in range(values.ndim) if np.ptp(values, axis).any()]


def _simplified(name: str, values: np.ndarray, hints: Hints) -> np.ndarray:
    """Without axes of length 1 or an imaginary part of rounding, and a mesh of a coordinate as its vector."""
    values = np.squeeze(values)
    if values.dtype.names == ("real", "imag"):
        values = values["real"] + 1j * values["imag"]
    if values.dtype.kind == "c":
        largest_imaginary = np.nanmax(np.abs(values.imag))
        if largest_imaginary <= ROUNDING * np.nanmax(np.abs(values.real)):
            values = values.real
    if values.ndim > 1 and values.dtype.kind in "fiu" and _kind_of_name(name, hints):
        along = _varying_axes(values)
        if len(along) == 1:
            return np.moveaxis(values, along[0], -1).reshape(-1, values.shape[along[0]])[0]
    return values


def _is_monotonic(values: np.ndarray) -> bool:
    if values.ndim != 1 or values.dtype.kind not in "fiu":
        return False
    steps = np.diff(values.astype(float))
    return bool((steps > 0).all() or (steps < 0).all())


class _Axes(NamedTuple):
    """The vector of each axis, and a note on anything that was assumed."""

    names: list[str]
    note: str = ""


def _with_shape(field: str, shape: tuple[int, ...]) -> str:
    return f"'{field}' has the shape {' × '.join(map(str, shape))}"


def _check_given_axes(
    field: str, shape: tuple[int, ...], vectors: dict[str, np.ndarray], axes: list[str]
) -> None:
    for name in axes:
        if name not in vectors:
            raise InputError(
                f"{setting('axes')} names '{name}', which is no ascending or descending vector. "
                f"{suggest(name, vectors)}"
            )
    if tuple(len(vectors[name]) for name in axes) != shape or len(set(axes)) < len(shape):
        raise InputError(
            f"{_with_shape(field, shape)}, which {setting('axes', axes)} does not match. Name one vector for "
            "each axis, in order."
        )


def _match_axes(
    field: str, shape: tuple[int, ...], vectors: dict[str, np.ndarray], meshed: dict[str, int], hints: Hints
) -> _Axes:
    """Find the vector of each axis by its length, and refuse a choice that could change the equation."""
    axes: list[str] = []
    ties = []
    for position, length in enumerate(shape):
        rivals = [name for name in sorted(vectors) if len(vectors[name]) == length]
        rivals = [name for name in rivals if meshed.get(name, position) == position]
        rivals = [name for name in rivals if name in meshed] or rivals
        rivals = [name for name in rivals if _kind_of_name(name, hints)] or rivals
        if len(shape) == 1:  # Then the other vectors are the fields of an ODE.
            rivals = [name for name in rivals if _kind_of_name(name, hints) == "time"] or rivals
        free = [name for name in rivals if name not in axes]
        if not free:
            raise InputError(
                f"{_with_shape(field, shape)}, but no coordinate vector is left for its axis of {length}. "
                "Save one beside it."
            )
        axes.append(free[0])
        if len(rivals) > 1:
            ties.append(rivals)
    if not ties:
        return _Axes(axes)

    tied_names = " and ".join(ties[0])
    remedy = setting("axes", axes)
    # Swapping two equal axes of space only swaps their names.
    all_in_space = all(_kind_of_name(name, hints) in ("x", "y", "z") for tie in ties for name in tie)
    all_equal = all(np.array_equal(vectors[name], vectors[tie[0]]) for tie in ties for name in tie)
    if all_in_space and all_equal:
        return _Axes(axes, f"{tied_names} are equal, so their order was assumed: {remedy}.")
    raise InputError(
        f"{_with_shape(field, shape)}, and {tied_names} have the same length. Give the order of the axes, as "
        f"in {remedy}."
    )


def _dimensions(shape: tuple[int, ...], sizes: dict[str, int]) -> list[str]:
    """The axes that an array spans: all, or the only ones in order that have its lengths."""
    choices = itertools.combinations(sizes, len(shape))
    fitting = [list(names) for names in choices if tuple(sizes[name] for name in names) == shape]
    return fitting[0] if len(fitting) == 1 else []
