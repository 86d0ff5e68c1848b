"""HEALPix: cells whose places follow from their number and their order."""

from __future__ import annotations

import numpy as np
import xarray as xr

from atmosindy.runtime.errors import InputError

_ORDER_KEYS = ("healpix_order", "indexing_scheme")


def _order(dataset: xr.Dataset) -> str | None:
    for attributes in (dataset.attrs, *(variable.attrs for variable in dataset.variables.values())):
        for key in _ORDER_KEYS:
            if str(attributes.get(key)).lower().startswith(("nest", "ring")):
                return str(attributes[key])[:4].upper()
    return None


def recognises(dataset: xr.Dataset) -> bool:
    """Tell whether a `dataset` states the order of HEALPix cells."""
    return _order(dataset) is not None


def adapt(dataset: xr.Dataset) -> xr.Dataset:
    """Give a place to each cell of a `dataset`, which must cover the globe."""
    try:
        from ducc0.healpix import Healpix_Base
    except ImportError:
        raise InputError("HEALPix needs the weather extra: pip install ducc0") from None
    dimension, count = max(dataset.sizes.items(), key=lambda item: item[1])
    side = round((count / 12) ** 0.5)
    if 12 * side**2 != count:
        raise InputError(
            f"A whole HEALPix grid has 12 n² cells, and '{dimension}' has {count}. Add their places."
        )
    colatitude, longitude = np.degrees(Healpix_Base(side, _order(dataset)).pix2ang(np.arange(count))).T
    return dataset.assign_coords(
        cell_latitude=(dimension, 90 - colatitude, {"units": "degrees_north"}),
        cell_longitude=(dimension, longitude, {"units": "degrees_east"}),
    )
