"""Join datasets that split one record by variable, time, level or member, in any order."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable

import numpy as np
import xarray as xr

from atmosindy.cf.axes import kind_of, level_kind, main_variable
from atmosindy.cf.hints import Hints
from atmosindy.cf.units import parse_unit
from atmosindy.runtime.errors import InputError, separate_runs

IN_MEMORY_BYTES = 64 * 2**20
CHUNK_BYTES = 16 * 2**20
_SPLIT_KINDS = ("member", "level", "time")


def merge_parts(parts: list[xr.Dataset], hints: Hints) -> xr.Dataset:
    if len(parts) == 1:
        return parts[0]
    parts, labels = _on_one_vertical(parts, [_split_coordinates(part, hints) for part in parts], hints)
    names = {kind: name for found in reversed(labels) for kind, name in found.items()}
    parts = [
        part.rename({name: names[kind] for kind, name in found.items() if name != names[kind]})
        for part, found in zip(parts, labels, strict=True)
    ]
    split = [names[kind] for kind in _SPLIT_KINDS if kind in names and _varies(parts, names[kind])]
    lazy = sum(part.nbytes for part in parts) > IN_MEMORY_BYTES
    pieces: dict[Hashable, list[xr.DataArray]] = defaultdict(list)
    for part in parts:
        part = _on_grid_of(parts[0], _chunked(part, names) if lazy else part, names)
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
    merged.attrs = {
        key: value
        for part in reversed(parts)
        for key, value in part.attrs.items()
        if str(key).startswith("atmosindy")
    } | parts[0].attrs
    return merged


def _split_coordinates(part: xr.Dataset, hints: Hints) -> dict[str, Hashable]:
    """The name of the time, level and member coordinates, preferring a dimension to a scalar."""
    ranked = sorted(part.coords.values(), key=lambda c: (c.name in part.dims, c.name == "valid_time"))
    kinds = {kind_of(c, hints): c.name for c in ranked if c.name in part.dims or c.ndim == 0}
    return {kind: kinds[kind] for kind in _SPLIT_KINDS if kind in kinds}


def _on_one_vertical(
    parts: list[xr.Dataset], labels: list[dict[str, Hashable]], hints: Hints
) -> tuple[list[xr.Dataset], list[dict[str, Hashable]]]:
    """Levels of the leading kind get one unit, so that they merge by value. Other kinds stay apart."""
    found = {
        index: part[own["level"]]
        for index, (part, own) in enumerate(zip(parts, labels, strict=True))
        if "level" in own
    }
    if not found:
        return parts, labels
    kinds = {index: level_kind(one, hints) for index, one in found.items()}
    first = max(found, key=lambda index: (found[index].size > 1, kinds[index] == "pressure", -index))
    leader, unit = found[first], parse_unit(hints.unit_of(found[first]))
    parts, labels, seen = list(parts), [dict(own) for own in labels], np.zeros(0)
    for index, own in found.items():
        if kinds[index] != kinds[first]:
            name = labels[index].pop("level")
            apart = {name: f"{name}_{kinds[index]}"} if name == leader.name else {}
            parts[index] = parts[index].rename(apart) if own.ndim else parts[index].drop_vars([name])
        elif kinds[index] in ("pressure", "height") and unit and (theirs := parse_unit(hints.unit_of(own))):
            values = own.values.astype(float) * (theirs.factor / unit.factor)
            for known in seen:  # Single precision leaves the same level a little different from file to file.
                values = np.where(np.isclose(values, known, rtol=1e-6, atol=0), known, values)
            seen = np.union1d(seen, values)
            parts[index] = parts[index].assign_coords({own.name: (own.dims, values, leader.attrs)})
    for index in (i for i in found if "level" in labels[i] and labels[i]["level"] != leader.name):
        parts[index] = parts[index].rename({labels[index]["level"]: leader.name})
        labels[index]["level"] = leader.name
    return parts, labels


def _varies(parts: list[xr.Dataset], name: Hashable) -> bool:
    labels = [part[name] for part in parts if name in part.coords]
    return any(label.ndim or label.values != labels[0].values for label in labels)


def _chunked(part: xr.Dataset, names: dict[str, Hashable]) -> xr.Dataset:
    """Back a large part with Dask, so that joining it reads nothing."""
    chunks = {name: 1 for name in names.values() if name in part.dims}
    if names.get("time") in chunks:
        frame = main_variable(part).isel(dict.fromkeys(chunks, 0), missing_dims="ignore")
        stored = main_variable(part).encoding.get("preferred_chunks", {})
        chunks |= {name: stored[name] for name in chunks if name in stored}
        chunks[names["time"]] *= max(1, CHUNK_BYTES // (frame.nbytes * math.prod(chunks.values())))
    return part.chunk(chunks)


def _on_grid_of(first: xr.Dataset, part: xr.Dataset, names: dict[str, Hashable]) -> xr.Dataset:
    """Give `part` the horizontal labels of `first`, which may differ in order or by rounding."""
    for name in (set(part.indexes) & set(first.indexes)) - {*names.values(), "expver"}:
        ours, theirs = first[name].values, part[name].values
        if np.array_equal(ours, theirs):
            continue
        if ours.shape != theirs.shape or not np.allclose(np.sort(ours), np.sort(theirs), rtol=1e-6):
            raise InputError(
                f"The files differ along '{name}'. Put them on one grid, or fit them as {separate_runs()}."
            )
        order = np.argsort(theirs)[np.argsort(np.argsort(ours))]
        part = part.isel({name: order}).assign_coords({name: first[name].variable})
    return part


def _conform(part: xr.Dataset, split: list[Hashable], names: dict[str, Hashable]) -> xr.Dataset:
    """Make every split coordinate a dimension, and shed what only some parts carry."""
    if "expver" in part.dims:
        layers = [part.isel(expver=index, drop=True) for index in range(part.sizes["expver"])]
        part = layers[0]
        for layer in layers[1:]:
            part = part.fillna(layer)
    part = part.expand_dims([name for name in split if name in part.coords and name not in part.dims])
    if names.get("time") in part.indexes and not part.indexes[names["time"]].is_unique:
        raise _duplicate_times(str(main_variable(part).name))
    extra = [
        n
        for n, c in part.coords.items()
        if n not in part.dims
        and n not in names.values()
        and (c.ndim == 0 and "grid_mapping_name" not in c.attrs or set(c.dims) & set(split))
    ]
    return part.drop_vars(extra)


def _join(pieces: list[xr.DataArray], split: list[Hashable]) -> xr.DataArray:
    """Concatenate along the first split dimension, joining equal labels along the rest."""
    if len(pieces) == 1:
        return pieces[0]
    dimensions = [name for name in split if name in pieces[0].dims]
    if not dimensions:
        if any(name in pieces[0].coords for name in split) or not all(
            p.equals(pieces[0]) for p in pieces[1:]
        ):
            raise _duplicate_times(str(pieces[0].name))
        return pieces[0]
    dimension, *rest = dimensions
    groups: dict[tuple[object, ...], list[xr.DataArray]] = defaultdict(list)
    for piece in pieces:
        groups[tuple(sorted(piece[dimension].values))].append(piece)
    if not rest and len(groups) < len(pieces):
        raise _duplicate_times(str(pieces[0].name))
    if len({piece.attrs.get("units") for piece in pieces}) > 1 and not _same_unit(pieces):
        raise InputError(f"The files give '{pieces[0].name}' in different units. Convert them to one.")
    joined = [_join(groups[key], rest) for key in sorted(groups)]
    whole = (
        xr.concat(joined, dimension, join="outer", coords="minimal", compat="override")
        if len(joined) > 1
        else joined[0]
    )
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
