"""Variables that are computed from others only where they are read."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

Cuts = dict[Hashable, slice]


class _Computed(BackendArray):
    def __init__(
        self, sizes: Mapping[Hashable, int], dtype: Any, compute: Callable[[Cuts], np.ndarray]
    ) -> None:
        self.names, self.shape, self.dtype, self.compute = (
            list(sizes),
            tuple(sizes.values()),
            np.dtype(dtype),
            compute,
        )

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._basic
        )

    def _basic(self, key: tuple[Any, ...]) -> np.ndarray:
        cuts = [one if isinstance(one, slice) else slice(one, one + 1 or None) for one in key]
        values = np.asarray(self.compute(dict(zip(self.names, cuts, strict=True))), self.dtype)
        return values[tuple(slice(None) if isinstance(one, slice) else 0 for one in key)]


def lazy_variable(
    sizes: Mapping[Hashable, int],
    dtype: Any,
    compute: Callable[[Cuts], np.ndarray],
    attributes: Mapping[Any, Any],
    source: xr.Variable,
) -> xr.Variable:
    """`compute` gets a slice for each dimension. The result keeps the chunks of its `source`."""
    kept = {
        key: value for key, value in source.encoding.items() if key in ("preferred_chunks", "stored_itemsize")
    }
    data = indexing.LazilyIndexedArray(_Computed(sizes, dtype, compute))
    return xr.Variable(list(sizes), data, attributes, {"stored_itemsize": source.dtype.itemsize} | kept)


def read_cuts(variable: xr.Variable, cuts: Cuts) -> np.ndarray:
    """In the order of `cuts`, with length 1 along the dimensions that the variable lacks."""
    part = variable.to_base_variable().isel(cuts, missing_dims="ignore").compute(scheduler="synchronous")
    return part.set_dims(list(cuts)).values if set(part.dims) <= cuts.keys() else part.values
