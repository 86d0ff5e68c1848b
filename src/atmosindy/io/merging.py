"""Join datasets that split one record by variable, time, level or member, in any order."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from atmosindy.cf.authority import common_attributes
from atmosindy.cf.axes import kind_of, level_kind, main_variable
from atmosindy.cf.hints import Hints
from atmosindy.cf.units import parse_unit
from atmosindy.runtime.errors import InputError, separate_runs

# Parts that are together larger than this are joined lazily, by Dask.
IN_MEMORY_BYTES = 64 * 2**20
# Dask's chunks are about this large: enough that its overhead is small, and little beside a tile.
CHUNK_BYTES = 16 * 2**20
_SPLIT_KINDS = ("member", "level", "time")

# The name of the coordinate of each of those kinds.
Names = dict[str, Hashable]


@dataclass(frozen=True)
class _Part:
    """One file's dataset, with its own names for the coordinates along which a record can be split."""

    dataset: xr.Dataset
    names: Names


def merge_parts(parts: list[xr.Dataset], hints: Hints) -> xr.Dataset:
    """Join the datasets of several files into one record. Large ones are not read.

    Args:
        parts: The datasets, in any order.
        hints: What the user said about them.

    Raises:
        InputError: If their grids or units differ, or their times overlap.
    """
    if len(parts) == 1:
        return parts[0]
    unordered = [_Part(part, _split_coordinates(part, hints)) for part in parts]
    attributes = common_attributes(
        records=[part.dataset for part in unordered if "time" in part.names],
        grids=[part.dataset for part in unordered if "time" not in part.names],
    )
    named = _on_one_vertical(sorted(unordered, key=_place_in_record), hints)
    _require_fixed_places([part.dataset for part in named], hints)
    names: Names = {}
    for own in reversed(named):  # The first part's names win.
        names.update(own.names)
    parts = []
    for own in named:
        renames = {name: names[kind] for kind, name in own.names.items() if name != names[kind]}
        parts.append(own.dataset.rename(renames))

    split = [names[kind] for kind in _SPLIT_KINDS if kind in names and _varies(parts, names[kind])]
    is_large = sum(part.nbytes for part in parts) > IN_MEMORY_BYTES
    pieces: dict[Hashable, list[xr.DataArray]] = defaultdict(list)
    for part in parts:
        if is_large:
            part = _chunked(part, names)
        part = _on_grid_of(parts[0], part, names)
        for name, piece in _conform(part, split, names).data_vars.items():
            pieces[name].append(piece)
    try:
        variables = [_join(same, split) for same in pieces.values()]
        merged = xr.merge(variables, join="outer", compat="override", combine_attrs="override")
    except InputError:
        raise
    except (ValueError, TypeError) as error:
        raise InputError(
            f"The files do not form one record ({error}). Fit them as {separate_runs()}."
        ) from None
    merged.attrs = attributes
    return merged


def _place_in_record(part: _Part) -> tuple[bool, list[str], list[str]]:
    """An order of the files that does not depend on the one in which they were named."""
    labels = [
        min(map(str, np.ravel(part.dataset[name].values)[[0, -1]]))
        for name in part.names.values()
        if part.dataset[name].size
    ]
    return "time" not in part.names, sorted(map(str, part.dataset.data_vars)), labels


def _require_fixed_places(parts: list[xr.Dataset], hints: Hints) -> None:
    """Refuse files whose points lie elsewhere, by a quarter of the distance from one point to the next."""
    known: dict[Hashable, np.ndarray] = {}
    for part in parts:
        for name, coordinate in part.coords.items():
            is_place = kind_of(coordinate, hints) in ("latitude", "longitude", "x", "y")
            if name in part.dims or not is_place or coordinate.size < 2:
                continue
            values = coordinate.values
            first = known.setdefault(name, values)
            step = max(np.nanmedian(np.abs(np.diff(first, axis=axis))) for axis in range(first.ndim))
            if first.shape != values.shape or np.nanmedian(np.abs(values - first)) > step / 4:
                raise InputError(
                    f"The files differ in '{name}', so their points move, as those of a moving nest do. Put "
                    f"them on one fixed grid, or fit them as {separate_runs()}."
                )


def _split_coordinates(part: xr.Dataset, hints: Hints) -> Names:
    """The name of the time, level and member coordinates, preferring a dimension to a scalar."""
    candidates = [one for one in part.coords.values() if one.name in part.dims or one.ndim == 0]
    candidates.sort(key=lambda coordinate: (coordinate.name in part.dims, coordinate.name == "valid_time"))
    kinds = {kind_of(coordinate, hints): coordinate.name for coordinate in candidates}  # The last one wins.
    return {kind: kinds[kind] for kind in _SPLIT_KINDS if kind in kinds}


def _on_one_vertical(parts: list[_Part], hints: Hints) -> list[_Part]:
    """Give levels of the leading kind one name and unit, so that they merge by value. Others stay apart."""
    coordinates = [part.dataset[part.names["level"]] for part in parts if "level" in part.names]
    if not coordinates:
        return parts
    leader = max(coordinates, key=lambda levels: (levels.size > 1, level_kind(levels, hints) == "pressure"))
    leading_kind = level_kind(leader, hints)
    leading_unit = parse_unit(hints.unit_of(leader))

    seen = np.zeros(0)
    result = []
    for part in parts:
        if "level" not in part.names:
            result.append(part)
            continue
        name = part.names["level"]
        dataset = part.dataset
        levels = dataset[name]
        kind = level_kind(levels, hints)
        if kind != leading_kind:
            if not levels.ndim:
                dataset = dataset.drop_vars([name])
            elif name == leader.name:
                dataset = dataset.rename({name: f"{name}_{kind}"})
            result.append(_Part(dataset, {key: own for key, own in part.names.items() if key != "level"}))
            continue
        unit = parse_unit(hints.unit_of(levels))
        if kind in ("pressure", "height") and unit and leading_unit:
            values = levels.values.astype(float) * (unit.factor / leading_unit.factor)
            for known in seen:  # Single precision leaves the same level a little different from file to file.
                values = np.where(np.isclose(values, known, rtol=1e-6, atol=0), known, values)
            seen = np.union1d(seen, values)
            dataset = dataset.assign_coords({name: (levels.dims, values, leader.attrs)})
        if name != leader.name:
            dataset = dataset.rename({name: leader.name})
        result.append(_Part(dataset, part.names | {"level": leader.name}))
    return result


def _varies(parts: list[xr.Dataset], name: Hashable) -> bool:
    labels = [part[name] for part in parts if name in part.coords]
    return any(label.ndim or label.values != labels[0].values for label in labels)


def _chunked(part: xr.Dataset, names: Names) -> xr.Dataset:
    """Back a large part with Dask, so that joining it reads nothing."""
    chunks = {name: 1 for name in names.values() if name in part.dims}
    if names.get("time") in chunks:
        frame = main_variable(part).isel(dict.fromkeys(chunks, 0), missing_dims="ignore")
        stored = main_variable(part).encoding.get("preferred_chunks", {})
        chunks |= {name: stored[name] for name in chunks if name in stored}
        chunks[names["time"]] *= max(1, CHUNK_BYTES // (frame.nbytes * math.prod(chunks.values())))
    return part.chunk(chunks)


def _on_grid_of(first: xr.Dataset, part: xr.Dataset, names: Names) -> xr.Dataset:
    """Give `part` the horizontal labels of `first`, which may differ in order or by rounding."""
    for name in (set(part.indexes) & set(first.indexes)) - {*names.values(), "expver"}:
        ours = first[name].values
        theirs = part[name].values
        if np.array_equal(ours, theirs):
            continue
        if ours.shape != theirs.shape or not np.allclose(np.sort(ours), np.sort(theirs), rtol=1e-6):
            raise InputError(
                f"The files differ along '{name}'. Put them on one grid, or fit them as {separate_runs()}."
            )
        order = np.argsort(theirs)[np.argsort(np.argsort(ours))]
        part = part.isel({name: order}).assign_coords({name: first[name].variable})
    return part


def _conform(part: xr.Dataset, split: list[Hashable], names: Names) -> xr.Dataset:
    """Make every split coordinate a dimension, and shed what only some parts carry."""
    if "expver" in part.dims:
        layers = [part.isel(expver=index, drop=True) for index in range(part.sizes["expver"])]
        part = layers[0]
        for layer in layers[1:]:
            part = part.fillna(layer)
    scalars = [
        name
        for name, variable in part.data_vars.items()
        if not variable.ndim and "grid_mapping_name" in variable.attrs
    ]
    part = part.set_coords(scalars)
    part = part.expand_dims([name for name in split if name in part.coords and name not in part.dims])
    if names.get("time") in part.indexes and not part.indexes[names["time"]].is_unique:
        raise _duplicate_times(str(main_variable(part).name))
    unshared = []
    for name, coordinate in part.coords.items():
        if name in part.dims or name in names.values():
            continue
        is_label = coordinate.ndim == 0 and "grid_mapping_name" not in coordinate.attrs
        if is_label or set(coordinate.dims) & set(split):
            unshared.append(name)
    return part.drop_vars(unshared)


def _join(pieces: list[xr.DataArray], split: list[Hashable]) -> xr.DataArray:
    """Concatenate along the first split dimension, joining equal labels along the rest."""
    dimensions = [name for name in split if name in pieces[0].dims]
    # Files of one variable each may all repeat a series, such as the span of each mean.
    if len(pieces) == 1 or (pieces[0].ndim == 1 and all(map(pieces[0].equals, pieces[1:]))):
        return pieces[0]
    if not dimensions:
        if not pieces[0].ndim:  # A model's own numbers, such as its count of steps, may differ by file.
            return pieces[0]
        # A field without time, such as the orography, may be repeated in every file.
        is_static = not any(name in pieces[0].coords for name in split)
        if (pieces[0].ndim > 1 and not is_static) or not all(map(pieces[0].equals, pieces[1:])):
            raise _duplicate_times(str(pieces[0].name))
        return pieces[0]
    dimension, *rest = dimensions
    groups: dict[tuple[object, ...], list[xr.DataArray]] = defaultdict(list)
    for piece in pieces:
        groups[tuple(sorted(piece[dimension].values))].append(piece)
    if not rest and len(groups) < len(pieces) and pieces[0].ndim > 1:
        raise _duplicate_times(str(pieces[0].name))
    for key in ("standard_name", "cell_methods"):
        if len(stated := sorted({str(piece.attrs[key]) for piece in pieces if key in piece.attrs})) > 1:
            raise InputError(
                f"The files disagree on the {key} of '{pieces[0].name}': {' and '.join(stated)}. Correct one."
            )
    if len({piece.attrs.get("units") for piece in pieces}) > 1 and not _same_unit(pieces):
        raise InputError(f"The files give '{pieces[0].name}' in different units. Convert them to one.")
    joined = [_join(groups[key], rest) for key in sorted(groups)]
    whole = joined[0]
    if len(joined) > 1:
        whole = xr.concat(joined, dimension, join="outer", coords="minimal", compat="override")
    if not whole.indexes[dimension].is_unique:
        raise _duplicate_times(str(whole.name))
    return whole


def _same_unit(pieces: list[xr.DataArray]) -> bool:
    units = [parse_unit(piece.attrs["units"]) for piece in pieces if "units" in piece.attrs]
    return all(unit == units[0] for unit in units)


def _duplicate_times(variable: str) -> InputError:
    return InputError(
        f"The files hold '{variable}' at duplicate times. Remove the overlap, "
        f"or use {separate_runs()} if each file is a separate run."
    )
