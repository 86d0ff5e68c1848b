"""What a coarse model would resolve of a doubly periodic flow."""

from __future__ import annotations

import numpy as np
import xarray as xr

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
    steps = {axis: float(fields[axis][1] - fields[axis][0]) for axis in ("y", "x")}
    ky = 2 * np.pi * np.fft.fftfreq(fields.sizes["y"], steps["y"])[:, None]
    kx = 2 * np.pi * np.fft.rfftfreq(fields.sizes["x"], steps["x"])
    response = np.exp(-(width**2) * (kx**2 + ky**2) / 2)

    def filtered(field: xr.DataArray) -> xr.DataArray:
        field = field.transpose(..., "y", "x")
        smooth = np.fft.irfft2(response * np.fft.rfft2(field.values), field.shape[-2:])
        return field.copy(data=smooth).thin(y=thin, x=thin).copy()

    title = fields.attrs.get("title", "Fields")
    return fields.map(filtered).drop_encoding().assign_attrs(title=f"{title}, coarse-grained")
