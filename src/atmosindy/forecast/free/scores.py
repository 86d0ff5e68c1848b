"""A free forecast against the data, as WeatherBench scores it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from atmosindy.forecast.free.coupling import Coupling
from atmosindy.forecast.skill import Skill, score
from atmosindy.grids.grid import PASCALS_PER_HECTOPASCAL
from atmosindy.terms.units import coefficient_unit

Fields = Mapping[str, np.ndarray]  # (lead, level, latitude, longitude)


class Headline(NamedTuple):
    """A field on one level, whose error is reported at every lead."""

    field: str
    level: float  # hPa


HEADLINES = {
    "Z500": Headline("Phi", 500),
    "T850": Headline("T", 850),
    "U850": Headline("u", 850),
    "V850": Headline("v", 850),
    "U500": Headline("u", 500),
    "V500": Headline("v", 500),
}
# A level with less weight than this is left out of an interpolation, so that its missing values are too.
NEGLIGIBLE_WEIGHT = 1e-9


def skills(
    fields: Fields, truth: Fields, scored: list[int], area: np.ndarray, leads: np.ndarray
) -> tuple[dict[str, Skill], dict[str, Skill]]:
    """Score each field over all its levels, on the cells that the data hold at every scored lead.

    Args:
        fields: The forecast.
        truth: What the data did, with NaN at the leads that they lack.
        scored: The indices of the leads for which there are data.
        area: The weight of each cell.
        leads: Every lead time.

    Returns:
        The skill of the forecast and the skill of persistence, each by field.
    """

    def skill_of(predicted: np.ndarray, observed: np.ndarray) -> Skill:
        weights = area * np.isfinite(observed[scored]).all(axis=0)
        skill = score(predicted[scored].astype(float), observed[scored].astype(float), weights, leads[scored])
        errors = dict(zip(scored, skill.errors, strict=True))
        return replace(skill, errors=[errors.get(index) for index in range(len(leads))])

    forecast = {}
    persistence = {}
    for name, observed in truth.items():
        forecast[name] = skill_of(fields[name], observed)
        persistence[name] = skill_of(np.broadcast_to(observed[0], observed.shape), observed)
    return forecast, persistence


def headlines(
    fields: Fields, truth: Fields, coupling: Coupling, area: np.ndarray
) -> dict[str, dict[str, Any]]:
    """Compute the weighted RMSE by lead of Z500, T850 and the like, for the forecast and for persistence.

    Args:
        fields: The forecast.
        truth: What the data did, with NaN at the leads that they lack.
        coupling: Gives the data's levels and units.
        area: The weight of each cell.
    """
    levels = coupling.levels / PASCALS_PER_HECTOPASCAL
    table = {}
    for key, (name, level) in _choose_headlines(truth, levels).items():
        predicted = at_level(fields[name], levels, level)
        observed = at_level(truth[name], levels, level)
        weights = area * np.isfinite(observed[0])
        table[key] = {
            "field": name,
            "unit": coefficient_unit(name, "1", coupling.vocabulary) or "own units",
            "rmse": [_rmse(frame, data, weights) for frame, data in zip(predicted, observed, strict=True)],
            "persistence": [_rmse(observed[0], data, weights) for data in observed],
        }
    return table


def _choose_headlines(truth: Fields, levels: np.ndarray) -> dict[str, Headline]:
    """The usual ones that the data can give or, if there are none, every field on the middle level."""
    usual = {
        key: headline
        for key, headline in HEADLINES.items()
        if headline.field in truth and levels[0] <= headline.level <= levels[-1]
    }
    if usual:
        return usual
    middle = levels[len(levels) // 2]
    suffix = f"{middle:g}" if len(levels) > 1 else ""
    return {name + suffix: Headline(name, middle) for name in truth}


def at_level(values: np.ndarray, levels: np.ndarray, level: float) -> np.ndarray:
    """Interpolate to one pressure, linearly in ln p.

    Args:
        values: An array with the levels along its second axis.
        levels: Their pressures, in ascending order.
        level: The pressure to interpolate to, in the same unit.
    """
    weights = np.array([np.interp(np.log(level), np.log(levels), row) for row in np.eye(len(levels))])
    used = weights > NEGLIGIBLE_WEIGHT
    return np.tensordot(values[:, used], weights[used], (1, 0))


def _rmse(predicted: np.ndarray, observed: np.ndarray, weights: np.ndarray) -> float | None:
    """The weighted RMSE of one frame, or None without data or after a blow-up."""
    scored = np.isfinite(observed) & (weights > 0)
    if not scored.any():
        return None
    rmse = np.sqrt(np.average((predicted - observed)[scored] ** 2, weights=weights[scored]))
    return float(rmse) if np.isfinite(rmse) else None
