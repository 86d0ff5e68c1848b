"""How like the fine run a coarse one is, by the measures of Ross et al. (2023).

A similarity is 1 − d(closure, fine) / d(no closure, fine), so 0 is no gain and 1 is perfect. Two layers have
18. Ten are Wasserstein distances between distributions, against the unfiltered fine run. Eight are root mean
square differences of isotropic spectra, below the wavenumber at which the coarse model's filter begins.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from atmosindy.closure.filters import SHARP_CUTOFF

# A distribution is kept as the means of so many equal shares of its sorted values, from at most so many along
# a side.
QUANTILES = 512
SAMPLED_SIDE = 64


def statistics(model: Any, states: Iterable[np.ndarray]) -> xr.Dataset:
    """Return the distributions, mean spectra and last vorticity of some `states` of q in a PyQG `model`."""
    ik, il, k2 = 1j * model.k, 1j * model.l, model.wv2
    depths = (np.asarray(model.Hi) / np.sum(model.Hi))[:, None, None]
    background = np.reshape(model.Ubg, (-1, 1, 1))
    inversion = np.asarray(model.a).real
    rings = (np.sqrt(k2) / np.hypot(model.dk, model.dl)).astype(int).ravel()
    counts = np.where(model.k > 0, 2.0, 1.0).ravel() / (model.nx * model.ny) ** 2
    layers = range(model.nz)
    points: dict[str, list[np.ndarray]] = {}
    spectra: dict[str, list[np.ndarray]] = {}

    def inverted(spectrum: np.ndarray) -> np.ndarray:
        return np.asarray(np.einsum("ijyx,jyx->iyx", inversion, spectrum))

    def energy_gain(psi: np.ndarray, tendency: np.ndarray) -> np.ndarray:
        return np.asarray(-(depths * (psi.conj() * tendency).real).sum(axis=0))

    for state in states:
        q = np.asarray(state, float)
        q_hat = model.fft(q)
        psi = inverted(q_hat)
        u, v, zeta = (model.ifft(factor * psi) for factor in (-il, ik, -k2))
        step = max(model.nx // SAMPLED_SIDE, 1)
        fields = {"q": q, "u": u + background, "v": v, "KE": (u + background) ** 2 + v**2, "Ens": zeta**2}
        for name, field in fields.items():
            for layer in layers:
                points.setdefault(f"{name}{layer + 1}", []).append(
                    field[layer, ::step, ::step].astype(np.float32)
                )

        of_zeta, of_stretching = (
            -ik * model.fft(u * part) - il * model.fft(v * part) for part in (zeta, q - zeta)
        )
        if model.q_parameterization is not None:
            closure = model.q_parameterization.spectrum(model, q_hat, psi)
            of_zeta = of_zeta - k2 * inverted(closure)
            of_stretching = of_stretching + closure + k2 * inverted(closure)
        kinetic = k2 * np.abs(psi) ** 2
        waves = {f"KEspec{layer + 1}": kinetic[layer] for layer in layers}
        waves |= {f"Ensspec{layer + 1}": np.abs(q_hat[layer]) ** 2 / 2 for layer in layers}
        waves["KEflux"] = energy_gain(psi, of_zeta)
        if model.nz > 1:
            waves["APEflux"] = energy_gain(psi, of_stretching)
            waves["APEgenspec"] = energy_gain(psi, -ik * background * (q_hat + k2 * psi))
            waves["KEfrictionspec"] = -model.rek * depths[-1] * kinetic[-1]
        for name, values in waves.items():
            spectra.setdefault(name, []).append(np.bincount(rings, counts * values.ravel()))

    ordered = (np.sort(samples, axis=None) for samples in points.values())
    quantiles = [
        [share.mean(dtype=float) for share in np.array_split(each, min(QUANTILES, each.size))]
        for each in ordered
    ]
    variables = {
        "distributions": (("distribution", "quantile"), quantiles),
        "spectra": (("spectrum", "ring"), [np.mean(each, axis=0) for each in spectra.values()]),
        "vorticity": (("y", "x"), zeta[0]),
    }
    wavenumbers = np.hypot(model.dk, model.dl) * (np.arange(rings.max() + 1) + 0.5)
    return xr.Dataset(
        variables,
        {"distribution": list(points), "spectrum": list(spectra), "ring": wavenumbers},
        {"step": model.dx},
    )


def pooled(runs: Sequence[xr.Dataset]) -> xr.Dataset:
    """Return the mean distributions and spectra of several `runs`, with the first one's vorticity."""
    return runs[0].assign(
        {
            name: xr.concat([run[name] for run in runs], "run").mean("run")
            for name in ("distributions", "spectra")
        }
    )


def distances(run: xr.Dataset, fine: xr.Dataset, step: float) -> dict[str, float]:
    """Return each measure's distance from a `run` to the `fine` one, for a coarse grid of this `step`."""
    rings = int((run["ring"].values < SHARP_CUTOFF / step).sum())
    apart = np.abs(run["distributions"].values - fine["distributions"].values).mean(axis=1)
    differences = run["spectra"].values[:, :rings] - fine["spectra"].values[:, :rings]
    names = [*run["distribution"].values.tolist(), *run["spectrum"].values.tolist()]
    return dict(
        zip(names, [*apart.tolist(), *np.sqrt(np.mean(differences**2, axis=1)).tolist()], strict=True)
    )


def similarities(run: xr.Dataset, without: Sequence[xr.Dataset], fine: xr.Dataset) -> dict[str, float] | None:
    """Return each similarity of a `run` to the `fine` one, or None if it blew up.

    The distance of no closure is the mean over the runs `without` one, since a single run's is partly chance.
    """
    stable = [each for each in without if "blow_up" not in each.attrs]
    if "blow_up" in run.attrs or not stable:
        return None
    step = stable[0].attrs["step"]
    baselines = [distances(each, fine, step) for each in stable]
    return {
        name: 1 - distance / max(float(np.mean([each[name] for each in baselines])), 1e-300)
        for name, distance in distances(run, fine, step).items()
    }
