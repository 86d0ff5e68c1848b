"""HEALPix: cells whose places follow from their index, their order and the resolution."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from atmosindy.cf.axes import kind_of
from atmosindy.cf.hints import Hints
from atmosindy.cf.marks import with_note
from atmosindy.runtime.errors import InputError


def _stated(dataset: xr.Dataset, *keys: str) -> Any:
    """The first of these attributes that the dataset or any variable, such as its grid mapping, has."""
    holders = (dataset.attrs, *(variable.attrs for variable in dataset.variables.values()))
    return next((attributes[key] for attributes in holders for key in keys if key in attributes), None)


def _order(dataset: xr.Dataset) -> str:
    return str(_stated(dataset, "healpix_order", "indexing_scheme")).upper()


def recognises(dataset: xr.Dataset) -> bool:
    """Tell whether a `dataset` states the order of HEALPix cells, and does not say where they lie."""
    if not _order(dataset).startswith(("NEST", "RING", "NUNIQ", "ZUNIQ")):
        return False
    return all(kind_of(dataset[name], Hints()) != "latitude" for name in dataset.variables)


def adapt(dataset: xr.Dataset) -> xr.Dataset:
    """Give a place to each cell of a `dataset`."""
    try:
        from ducc0.healpix import Healpix_Base
    except ImportError:
        raise InputError("HEALPix needs the weather extra: pip install ducc0") from None
    if "UNIQ" in _order(dataset):
        raise InputError(f"HEALPix cells in the scheme {_order(dataset)} are not read. Add their places.")
    unnamed = {name: size for name, size in dataset.sizes.items() if kind_of(dataset[name], Hints()) is None}
    dimension, count = max(unnamed.items() or dataset.sizes.items(), key=lambda item: item[1])
    indices = dataset[dimension].values.astype(np.int64)

    side = _stated(dataset, "healpix_nside")
    if (level := _stated(dataset, "refinement_level", "healpix_level")) is not None:
        side = side or 2 ** int(level)
    if side is None:
        side = round((count / 12) ** 0.5)
        note = (
            f"The cells were taken to cover the globe, with healpix_nside = {side}. That attribute settles "
            "it."
        )
        dataset = with_note(dataset, note)
    whole = 12 * int(side) ** 2
    if indices.max() >= whole or (count != whole and dimension not in dataset.coords):
        raise InputError(
            f"A whole HEALPix grid has 12 n² cells, and '{dimension}' has {count}. For a part of the globe, "
            "store each cell's index as its coordinate, and the attribute healpix_nside. Or add their places."
        )
    colatitude, longitude = np.degrees(Healpix_Base(int(side), _order(dataset)[:4]).pix2ang(indices)).T
    return dataset.assign_coords(
        cell_latitude=(dimension, 90 - colatitude, {"units": "degrees_north"}),
        cell_longitude=(dimension, longitude, {"units": "degrees_east"}),
    )
