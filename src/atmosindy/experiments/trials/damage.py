"""What instruments do to data, for the trials."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from atmosindy.discovery.steps import discover
from atmosindy.experiments.studies.scores import coefficient_error
from atmosindy.experiments.trials.equations import EQUATIONS
from atmosindy.noise.gaussian import add_noise, keyed_generator
from atmosindy.runtime.errors import InputError

# The share of values or frames that each kind of damage affects in the trials. Relative noise has this σ.
DAMAGE = {"holes": 0.25, "clouds": 0.15, "spikes": 0.005, "lost frames": 0.3, "relative noise": 0.05}
# A cloud is about this many samples across, along every axis.
CLOUD_SIZE = 12
# A spike is between these many standard deviations of the field.
SPIKE_SIZES = (3, 8)
# The sweep over the share that is missing: its shares, its draws at each, and its noise.
SHARES_MISSING = (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7)
DRAWS = 3
SWEEP_NOISE = 0.05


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


def sweep_missing(name: str, clean: xr.Dataset) -> list[dict[str, Any]]:
    """Fit a known equation with more and more of its values missing, scattered and in clouds.

    Args:
        name: A key of `EQUATIONS`.
        clean: Its solution.

    Returns:
        For each fit its `kind`, `share` and `draw`, and its `verdict`, whether it is `trusted`, whether it
        has the `exact` terms, and its E∞ as `error`. The verdict is "refused" where too few windows were
        left.
    """
    known = EQUATIONS[name]
    records = []
    for kind, share, draw in itertools.product(("holes", "clouds"), SHARES_MISSING, range(DRAWS)):
        seed = ["missing", name, share, draw]
        data = damaged(add_noise(clean, SWEEP_NOISE, seed), kind, share, seed)
        record: dict[str, Any] = {"kind": kind, "share": share, "draw": draw}
        try:
            equation = discover(data, known.lhs, resamples=0)
        except InputError:
            records.append(record | {"verdict": "refused", "trusted": False, "exact": False, "error": None})
            continue
        record["verdict"] = equation.verdict
        record["trusted"] = equation.trustworthy
        record["exact"] = equation.coefficients.keys() == known.truth.keys()
        record["error"] = coefficient_error(equation.coefficients, known.truth)
        records.append(record)
    return records
