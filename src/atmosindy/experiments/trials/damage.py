"""What instruments do to data, for the trials."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import xarray as xr

from atmosindy.noise.gaussian import keyed_generator

# The share of values or frames that each kind of damage affects in the trials. Relative noise has this σ.
DAMAGE = {"holes": 0.25, "clouds": 0.15, "spikes": 0.005, "lost frames": 0.3, "relative noise": 0.05}
# A cloud is about this many samples across, along every axis.
CLOUD_SIZE = 12
# A spike is between these many standard deviations of the field.
SPIKE_SIZES = (3, 8)


def damaged(dataset: xr.Dataset, kind: str, amount: float, seed: Iterable[object]) -> xr.Dataset:
    """Return a damaged copy of a dataset.

    Args:
        dataset: Fields whose first axis is time.
        kind: A key of `DAMAGE`.
        amount: The share that is affected, or the σ of relative noise.
        seed: Keys that decide the draws.
    """
    random = keyed_generator(*seed, kind)
    if kind == "lost frames":
        time = next(iter(dataset.data_vars.values())).dims[0]
        return dataset.isel({time: random.random(dataset.sizes[time]) >= amount})
    fields = {}
    for name, field in dataset.data_vars.items():
        values = np.array(field.values, float)
        if kind == "relative noise":
            values *= 1 + amount * random.standard_normal(values.shape)
        elif kind == "spikes":
            hit = random.random(values.shape) < amount
            values[hit] -= values.std() * random.uniform(*SPIKE_SIZES, hit.sum())
        else:
            cover = random.random(values.shape)
            if kind == "clouds":
                from scipy.ndimage import gaussian_filter

                cover = gaussian_filter(cover, CLOUD_SIZE / 4, mode="wrap")
            values[cover < np.quantile(cover, amount)] = np.nan
        fields[name] = field.copy(data=values)
    return dataset.assign(fields)
