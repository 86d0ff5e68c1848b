"""PyQG's `to_dataset()`: layers on a periodic plane, beside their spectra and their background flow."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from atmosindy.cf import marks
from atmosindy.cf.lazy import Cuts, lazy_variable, read_cuts
from atmosindy.cf.marks import with_note

CONVENTIONS = {"u": {"standard_name": "x_wind"}, "v": {"standard_name": "y_wind"}}
_DESCRIPTIONS = {"potential vorticity in real space", "zonal velocity anomaly"}
# If our inversion differs from the stored wind by more than this share, the model is of another kind.
LARGEST_CHANGE_IN_A_STEP = 0.2


def recognises(dataset: xr.Dataset) -> bool:
    """Tell whether a `dataset` has PyQG's attributes, or its words for q or u if those were dropped."""
    has_attributes = any(str(key).startswith("pyqg:") for key in dataset.attrs)
    descriptions = {field.attrs.get("long_name") for field in dataset.data_vars.values()}
    return "lev" in dataset.coords and (has_attributes or bool(descriptions & _DESCRIPTIONS))


def adapt(dataset: xr.Dataset) -> xr.Dataset:
    """Keep what a `dataset` holds on the grid. Its u and v are the departures from the background flow."""
    fields: dict[Hashable, xr.DataArray] = {}
    for name, field in dataset.data_vars.items():
        if name in ("q", "u", "v"):
            fields[name] = field
        elif {"x", "y"} <= set(field.dims):
            # The others are these three over again: with the background, or as their tendency.
            fields[name] = field.assign_attrs({marks.AUXILIARY.key: 1})
    beta = {"beta": dataset.attrs["pyqg:beta"]} if "pyqg:beta" in dataset.attrs else {}
    background = (
        {"pyqg:Ubg": dataset["Ubg"].isel(time=0, missing_dims="ignore").values} if "Ubg" in dataset else {}
    )
    result = xr.Dataset(fields, attrs=beta | background | dataset.attrs)
    # Without the attributes, the numbers of wavenumbers give the size of the whole grid.
    sizes = {"x": 2 * dataset.sizes.get("k", 1) - 2, "y": dataset.sizes.get("l", 0)}
    for axis in "xy":
        attributes = {"units": "m"} | marks.PERIODIC.as_attribute(
            dataset.attrs.get(f"pyqg:n{axis}", sizes[axis])
        )
        result = result.assign_coords({axis: (axis, result[axis].values, attributes)})
    if "lev" in result.dims:
        result = result.assign_coords(
            lev=("lev", result["lev"].values, {"standard_name": "model_level_number", "units": "1"})
        )
    return _with_winds_of_its_own_time(result)


def _with_winds_of_its_own_time(dataset: xr.Dataset) -> xr.Dataset:
    """PyQG inverts q before it steps, so the u and v that it writes are one step older than their q.

    They are inverted afresh for the barotropic and the two-layer model, which is checked on the last frame.
    """
    has_winds = {"u", "v"} <= set(dataset.data_vars)
    if "q" not in dataset or "lev" not in dataset.dims or not (has_winds or "pyqg:nz" in dataset.attrs):
        return dataset
    layers = dataset.sizes["lev"]
    is_whole = all(dataset.sizes[axis] == marks.PERIODIC.of(dataset[axis]) for axis in "xy")
    if not is_whole or layers != dataset.attrs.get("pyqg:nz", 1) or layers > 2:
        return dataset
    radius = float(dataset.attrs.get("pyqg:rd") or np.inf)
    stretching = np.array([[-1.0]]) / radius**2
    if layers == 2:
        depth_ratio = float(dataset.attrs.get("pyqg:delta", 1))
        stretching = np.array([[-1, 1], [depth_ratio, -depth_ratio]]) / (radius**2 * (1 + depth_ratio))
    k = 2 * np.pi * np.fft.rfftfreq(dataset.sizes["x"], float(dataset["x"][1] - dataset["x"][0]))
    m = 2 * np.pi * np.fft.fftfreq(dataset.sizes["y"], float(dataset["y"][1] - dataset["y"][0]))[:, None]
    # q = ∇²ψ + S ψ, for each wavenumber.
    inverse = np.linalg.pinv(stretching - (k**2 + m**2)[..., None, None] * np.eye(layers))
    q = dataset["q"].transpose(..., "lev", "y", "x").variable

    def wind(factor: np.ndarray, cuts: Cuts) -> np.ndarray:
        spectra = np.fft.rfft2(read_cuts(q, cuts | dict.fromkeys(("lev", "y", "x"), slice(None))))
        values = np.fft.irfft2(factor * np.einsum("yxij,...jyx->...iyx", inverse, spectra), q.shape[-2:])
        return values[..., cuts["lev"], cuts["y"], cuts["x"]]

    winds = {
        name: lazy_variable(q.sizes, float, partial(wind, factor), {"units": "m s-1"} | CONVENTIONS[name], q)
        for name, factor in (("u", -1j * m), ("v", 1j * k))
    }
    if not has_winds:
        return with_note(dataset.assign(winds), "u and v were inverted from q.")
    last = dict.fromkeys(q.dims[:-3], -1)
    stored = dataset["u"].variable.isel(last)
    if not float((winds["u"].isel(last) - stored).std()) < LARGEST_CHANGE_IN_A_STEP * float(stored.std()):
        return dataset
    return with_note(
        dataset.assign(winds), "u and v were inverted from q, since PyQG writes those of the step before."
    )
