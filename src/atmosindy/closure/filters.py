"""Filter whole frames and bring them to a coarser grid: by Fourier transform, or by diffusion beside land."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import xarray as xr

from atmosindy.grids.geometry import Sphere
from atmosindy.grids.grid import Grid
from atmosindy.runtime.errors import InputError, setting

# PyQG's own filter spares waves with |k| Δ below the cutoff, and damps by exp(−23.6 (|k| Δ − cutoff)⁴).
SHARP_CUTOFF = 0.65 * np.pi
SHARP_DAMPING = 23.6

# Takes values whose last two axes are y and x to the coarse grid.
Filter = Callable[[np.ndarray], np.ndarray]


def truncated(spectrum: np.ndarray, fine: tuple[int, int], coarse: tuple[int, int]) -> np.ndarray:
    """Return the part of a `spectrum` from `rfft2` on the `fine` shape that the `coarse` shape holds."""
    rows = np.fft.fftfreq(coarse[0], 1 / coarse[0]).round().astype(int)
    kept = spectrum[..., rows, : coarse[1] // 2 + 1] * (np.prod(coarse) / np.prod(fine))
    if coarse != fine:  # The shortest wave has lost its sine, and so cannot be carried along.
        kept[..., 2 * np.abs(rows) == coarse[0], :] = 0
        kept[..., 2 * np.arange(kept.shape[-1]) == coarse[1]] = 0
    return np.asarray(kept)


def spectral_filter(shape: tuple[int, int], kind: str, width: float, repeats: float = 1) -> Filter:
    """Return the filter that truncates a doubly periodic field, and multiplies each wave by a response.

    With κ = |k| Δ × width, that is exp(−κ²/24) for gaussian, and PyQG's own for sharp. For box it is the
    product of sin(κ/2) / (κ/2) along the two axes, which has the same second moment as the Gaussian.

    Args:
        shape: The coarse grid's points along y and x.
        kind: sharp, gaussian or box.
        width: In coarse cells.
        repeats: How many times it is applied.
    """
    ky = 2 * np.pi * width * np.fft.fftfreq(shape[0])[:, None]
    kx = 2 * np.pi * width * np.fft.rfftfreq(shape[1])
    responses = {
        "sharp": np.exp(-SHARP_DAMPING * np.maximum(np.hypot(kx, ky) - SHARP_CUTOFF, 0) ** 4),
        "gaussian": np.exp(-(kx**2 + ky**2) / 24),
        "box": np.sinc(kx / (2 * np.pi)) * np.sinc(ky / (2 * np.pi)),
    }
    response = responses[kind] ** repeats

    def apply(values: np.ndarray) -> np.ndarray:
        spectrum = truncated(np.fft.rfft2(values), (values.shape[-2], values.shape[-1]), shape)
        return np.fft.irfft2(response * spectrum, shape)

    return apply


def diffusive_filter(grid: Grid, factor: int, kind: str, width: float) -> Filter:
    """Return the filter of gcm-filters (Grooms et al. 2021), which lets nothing through land or an edge.

    Args:
        grid: The fine grid. On the sphere the filter's width follows the cells, and so narrows towards the
            poles.
        factor: Every so many points are then kept.
        kind: gaussian, or sharp for its taper.
        width: In coarse cells.
    """
    try:
        import gcm_filters
    except ImportError:
        raise InputError(
            "A sphere, land or an edge needs the filters extra: pip install gcm-filters"
        ) from None
    if kind == "box":
        raise InputError(
            f"{setting('filter', 'box')} needs a doubly periodic grid without land. Use gaussian."
        )
    y, x = grid.axes[-2:]
    # Its grid always wraps round, so a ring of land closes each axis that does not.
    ring = [(0, 0) if axis.period else (1, 1) for axis in (y, x)]
    inside = tuple(
        slice(before, before + len(axis), factor) for (before, _), axis in zip(ring, (y, x), strict=True)
    )
    area = (
        np.cos(y.values)[:, None]
        if isinstance(grid.geometry, Sphere) and grid.geometry.name == "sphere"
        else 1.0
    )
    areas = np.pad(np.maximum(area, 1e-3) * np.ones((len(y), len(x))), ring, "edge")

    def apply(values: np.ndarray) -> np.ndarray:
        padded = np.pad(values, [(0, 0)] * (values.ndim - 2) + ring, constant_values=np.nan)
        frames = xr.DataArray(padded.reshape(-1, *areas.shape), dims=("frame", "y", "x"))
        wet = frames.notnull().astype(float)
        smoother = gcm_filters.Filter(
            filter_scale=(2 if kind == "sharp" else 1) * width * factor,
            dx_min=1,
            filter_shape=gcm_filters.FilterShape["TAPER" if kind == "sharp" else "GAUSSIAN"],
            grid_type=gcm_filters.GridType.REGULAR_WITH_LAND_AREA_WEIGHTED,
            grid_vars={"area": xr.DataArray(areas, dims=("y", "x")), "wet_mask": wet},
        )
        # Uneven areas would distort a constant, so the result is divided by the filter's own weights.
        total, weights = (smoother.apply(each, dims=["y", "x"]) for each in (frames.fillna(0), wet))
        smooth = total / weights.where(frames.notnull())
        return np.asarray(smooth.values.reshape(padded.shape)[(..., *inside)])

    return apply
