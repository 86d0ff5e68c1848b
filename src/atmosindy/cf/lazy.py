"""Variables that are computed from others only where they are read."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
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
        self.names = list(sizes)
        self.shape = tuple(sizes.values())
        self.dtype = np.dtype(dtype)
        self.compute = compute

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._basic
        )

    def _basic(self, key: tuple[Any, ...]) -> np.ndarray:
        """Compute with slices alone, and then drop the axes that were indexed by a number."""
        cuts = {}
        kept_axes: list[Any] = []
        for name, index in zip(self.names, key, strict=True):
            if isinstance(index, slice):
                cuts[name] = index
                kept_axes.append(slice(None))
            else:
                cuts[name] = slice(index, index + 1 or None)
                kept_axes.append(0)
        return np.asarray(self.compute(cuts), self.dtype)[tuple(kept_axes)]


def lazy_variable(
    sizes: Mapping[Hashable, int],
    dtype: Any,
    compute: Callable[[Cuts], np.ndarray],
    attributes: Mapping[Any, Any],
    source: xr.Variable,
) -> xr.Variable:
    """Make a variable whose values are computed when they are read.

    Args:
        sizes: The length of each dimension.
        dtype: The type of the values.
        compute: Gives the values, from a slice for each dimension.
        attributes: The variable's attributes.
        source: The stored variable behind it, whose chunks decide how it is best read.
    """
    kept = {
        key: value for key, value in source.encoding.items() if key in ("preferred_chunks", "stored_itemsize")
    }
    data = indexing.LazilyIndexedArray(_Computed(sizes, dtype, compute))
    return xr.Variable(list(sizes), data, attributes, {"stored_itemsize": source.dtype.itemsize} | kept)


def read_cuts(variable: xr.Variable, cuts: Cuts) -> np.ndarray:
    """In the order of `cuts`, with length 1 along the dimensions that the variable lacks."""
    part = variable.to_base_variable().isel(cuts, missing_dims="ignore").compute(scheduler="synchronous")
    return part.set_dims(list(cuts)).values if set(part.dims) <= cuts.keys() else part.values


def computed(
    function: Callable[..., np.ndarray], sources: Sequence[xr.Variable], **attributes: Any
) -> xr.Variable:
    """Make a variable that is a function of others at each point, and is computed only where it is read.

    Args:
        function: Takes the values of the sources, which broadcast against one another.
        sources: The variables. The first has all the dimensions.
        **attributes: Those of the new variable.
    """

    def compute(cuts: Cuts) -> np.ndarray:
        return function(*(read_cuts(source, cuts) for source in sources))

    first = sources[0]
    return lazy_variable(first.sizes, np.result_type(first.dtype, np.float32), compute, attributes, first)
