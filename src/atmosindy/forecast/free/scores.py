"""A free forecast against the data, as WeatherBench scores it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from atmosindy.forecast.free.coupling import Coupling
from atmosindy.forecast.skill import Skill, score
from atmosindy.terms.units import coefficient_unit

Fields = Mapping[str, np.ndarray]  # (lead, level, latitude, longitude)
HEADLINES = {
    "Z500": ("Phi", 500), "T850": ("T", 850), "U850": ("u", 850), "V850": ("v", 850), "U500": ("u", 500),
    "V500": ("v", 500),
}  # fmt: skip


def skills(
    fields: Fields, truth: Fields, scored: list[int], area: np.ndarray, leads: np.ndarray
) -> tuple[dict[str, Skill], dict[str, Skill]]:
    """Of the forecast and of persistence, over all levels, at the leads for which there are data."""

    def skill(ours: np.ndarray, theirs: np.ndarray) -> Skill:
        weights = area * np.isfinite(theirs[scored]).all(axis=0)
        found = score(ours[scored].astype(float), theirs[scored].astype(float), weights, leads[scored])
        errors = dict(zip(scored, found.errors, strict=True))
        return replace(found, errors=[errors.get(index) for index in range(len(leads))])

    ours = {name: skill(fields[name], data) for name, data in truth.items()}
    return ours, {name: skill(np.broadcast_to(data[0], data.shape), data) for name, data in truth.items()}


def headlines(
    fields: Fields, truth: Fields, coupling: Coupling, area: np.ndarray
) -> dict[str, dict[str, Any]]:
    """Area-weighted RMSE by lead. Data without the usual levels are scored on their middle one."""
    levels = coupling.levels / 100
    wanted = {
        key: one for key, one in HEADLINES.items() if one[0] in truth and levels[0] <= one[1] <= levels[-1]
    }
    middle = levels[len(levels) // 2]
    wanted = wanted or {name + f"{middle:g}" * (len(levels) > 1): (name, middle) for name in truth}
    table = {}
    for key, (name, level) in wanted.items():
        ours, theirs = (at_level(one[name], levels, level) for one in (fields, truth))
        table[key] = {
            "field": name,
            "unit": coefficient_unit(name, "1", coupling.vocabulary) or "own units",
            "rmse": [
                _rmse(one, data, area * np.isfinite(theirs[0]))
                for one, data in zip(ours, theirs, strict=True)
            ],
            "persistence": [_rmse(theirs[0], data, area * np.isfinite(theirs[0])) for data in theirs],
        }
    return table


def at_level(values: np.ndarray, levels: np.ndarray, level: float) -> np.ndarray:
    """Linear in ln p along the second axis."""
    weights = np.array([np.interp(np.log(level), np.log(levels), one) for one in np.eye(len(levels))])
    return np.tensordot(values[:, weights > 1e-9], weights[weights > 1e-9], (1, 0))


def _rmse(ours: np.ndarray, theirs: np.ndarray, area: np.ndarray) -> float | None:
    scored = np.isfinite(theirs) & (area > 0)
    value = (
        np.sqrt(np.average((ours - theirs)[scored] ** 2, weights=area[scored])) if scored.any() else np.nan
    )
    return float(value) if np.isfinite(value) else None
