"""HDF5 files that label their axes in a way of their own: those of Dedalus, and those of The Well."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Hashable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from atmosindy.cf import marks
from atmosindy.cf.lazy import Cuts, lazy_variable
from atmosindy.cf.marks import with_note
from atmosindy.runtime.errors import InputError

_VELOCITIES = ("u", "velocity", "vel")
_WINDS = {"x": "u", "y": "v", "z": "w", "phi": "u", "theta": "v"}


def open_known_layout(path: Path) -> xr.Dataset | None:
    """Open the HDF5 file at `path` lazily if Dedalus or The Well wrote it, and otherwise return None."""
    import h5py

    with h5py.File(path, "r") as file:
        if "tasks" in file and "scales/sim_time" in file:
            return _dedalus(path, file)
        if "dimensions" in file and "t0_fields" in file:
            return _the_well(path, file)
    return None


def _lazy(path: Path, array: Any, index: Sequence[Hashable | int], sign: int = 1) -> xr.Variable:
    """A variable that reads an array. `index` names each axis that stays, and gives a position on others."""
    sizes = {name: size for name, size in zip(index, array.shape, strict=True) if not isinstance(name, int)}
    compute = partial(_read, path, array.name, index, sign)
    return lazy_variable(sizes, array.dtype, compute, {}, xr.Variable((), np.zeros((), array.dtype)))


def _read(path: Path, name: str, index: Sequence[Hashable | int], sign: int, cuts: Cuts) -> np.ndarray:
    import h5py

    with h5py.File(path, "r") as file:
        return sign * file[name][tuple(item if isinstance(item, int) else cuts[item] for item in index)]


def _component_name(name: str, axes: Sequence[str]) -> str:
    """u, v and w for a velocity, and otherwise such as B_x or stress_xy."""
    if not axes:
        return name
    if name in _VELOCITIES and len(axes) == 1 and axes[0] in _WINDS:
        return _WINDS[axes[0]]
    return f"{name}_{''.join(axes)}"


def _dedalus(path: Path, file: Any) -> xr.Dataset:
    tasks = {name: task for name, task in file["tasks"].items() if np.all(task.attrs.get("grid_space", True))}
    if not tasks:
        raise InputError(
            f"'{path}' holds Dedalus tasks in coefficient space alone. Write them with layout='g'."
        )

    def grid_of(task: Any) -> tuple[tuple[str, int], ...]:
        rank = len(task.attrs["grid_space"])
        pairs = zip(task.dims, task.shape, strict=True)
        return tuple((scale.label, size) for scale, size in list(pairs)[task.ndim - rank :])

    # Tasks may be written at several resolutions, or reduced along some axes. The fullest common grid is
    # taken.
    counts = Counter(map(grid_of, tasks.values()))
    grid = max(counts, key=lambda grid: (sum(size > 1 for _, size in grid), counts[grid]))
    labels = [label for label, _ in grid]
    full = next(task for task in tasks.values() if grid_of(task) == grid)
    coordinates: dict[Hashable, Any] = {"t": file["scales/sim_time"][()]}
    for position, (label, size) in enumerate(grid, start=full.ndim - len(grid)):
        if size > 1:
            coordinates[label] = full.dims[position][0][()].ravel()

    fields = {}
    for name, task in tasks.items():
        own = grid_of(task)
        if any(size not in (1, whole) for (_, size), (_, whole) in zip(own, grid, strict=True)):
            continue
        space = [label if size > 1 else 0 for label, (_, size) in zip(labels, own, strict=True)]
        for component in itertools.product(*map(range, task.shape[1 : task.ndim - len(own)])):
            axes = [labels[index] if index < len(labels) else str(index) for index in component]
            sign = (-1) ** axes.count("theta")  # Colatitude grows southward.
            fields[_component_name(name, axes)] = _lazy(path, task, ["t", *component, *space], sign)
    dataset = with_note(xr.Dataset(fields, coordinates), "The data are Dedalus output.")
    if labels != ["phi", "theta"]:
        return dataset
    dataset = dataset.rename(phi="longitude", theta="latitude").assign_coords(
        t=("t", coordinates["t"], {"units": "1"}),
        longitude=("longitude", np.degrees(coordinates["phi"]), {"units": "degrees_east"}),
        latitude=("latitude", 90 - np.degrees(coordinates["theta"]), {"units": "degrees_north"}),
    )
    note = "The file does not describe its sphere, so the radius is taken as 1, and f as sin(lat)."
    return with_note(dataset.assign_attrs(sphere_radius=1.0, rotation_rate=0.5), note)


def _the_well(path: Path, file: Any) -> xr.Dataset:
    space = [str(name) for name in file["dimensions"].attrs["spatial_dims"]]
    if (kind := str(file.attrs.get("grid_type", "cartesian")).lower()) != "cartesian":
        raise InputError(
            f"'{path}' is a set of The Well whose grid_type is {kind}, and only cartesian ones are read. It "
            "states neither its radius nor the signs of its components, so write it as NetCDF with those."
        )
    periodic: list[str] = []
    for condition in file.get("boundary_conditions", {}).values():
        if str(condition.attrs.get("bc_type")).upper() == "PERIODIC":
            periodic += np.atleast_1d(condition.attrs["associated_dims"]).tolist()
    coordinates: dict[Hashable, Any] = {}
    for name in ("time", *space):
        values = file["dimensions"][name][()]
        values = values.reshape(-1, values.shape[-1])[0]  # Runs may each repeat the axis.
        coordinates[name] = (name, values, {marks.PERIODIC.key: len(values)} if name in periodic else {})

    fields = {}
    for rank, group in enumerate(("t0_fields", "t1_fields", "t2_fields")):
        for name, array in file.get(group, {}).items():
            leading = _leading_axes(array)
            sizes = array.shape[len(leading) : array.ndim - rank]
            # An axis along which a field is constant has the length 1, or is left out.
            stored = (
                space if len(sizes) == len(space) else itertools.compress(space, array.attrs["dim_varying"])
            )
            kept = [axis if size > 1 else 0 for axis, size in zip(stored, sizes, strict=True)]
            for component in itertools.product(range(len(space)), repeat=rank):
                axes = [space[index] for index in component]
                fields[_component_name(name, axes)] = _lazy(path, array, [*leading, *kept, *component])
    for name, array in file.get("scalars", {}).items():
        if leading := _leading_axes(array):
            fields[name] = xr.Variable(leading, array[()])
    return with_note(xr.Dataset(fields, coordinates), "The data have the layout of The Well.")


def _leading_axes(array: Any) -> list[str]:
    return [
        axis for axis, key in (("member", "sample_varying"), ("time", "time_varying")) if array.attrs.get(key)
    ]
