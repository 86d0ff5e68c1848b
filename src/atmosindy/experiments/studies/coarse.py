"""What a coarse model would resolve of a doubly periodic flow."""

from __future__ import annotations

import math

import xarray as xr

from atmosindy.closure.coarsening import coarsen
from atmosindy.runtime.errors import InputError


def coarse_grain(fields: xr.Dataset, width: float, thin: int) -> xr.Dataset:
    """Smooth every field with a Gaussian filter, exp(−σ² |k|² / 2) in Fourier space, and then subsample it.

    Args:
        fields: Fields on doubly periodic axes y and x.
        width: σ, in the units of x and y.
        thin: Every `thin`-th point along x and y is kept.
    """
    if not {"y", "x"} <= fields.indexes.keys():
        raise InputError("Coarse-graining needs a doubly periodic case with axes y and x.")
    cell = thin * float(fields["x"][1] - fields["x"][0])
    coarse = coarsen(fields, thin, filter="gaussian", width=math.sqrt(12) * width / cell, periodic=["x", "y"])
    title = fields.attrs.get("title", "Fields")
    return coarse.drop_vars("delta").compute().assign_attrs(title=f"{title}, coarse-grained")
