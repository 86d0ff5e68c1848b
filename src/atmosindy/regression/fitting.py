"""Everything that is learnt from an assembled system."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from atmosindy.regression.groups import Groups, explained
from atmosindy.regression.moments import FEWEST_BLOCKS, Moments, estimate, standard_errors
from atmosindy.regression.screening import screen_columns, vanishing
from atmosindy.regression.selection import Rule, rivals, select
from atmosindy.runtime.errors import InputError
from atmosindy.weak.system import System, triangular


@dataclass(frozen=True)
class Fit:
    """Arrays have an entry for every candidate, zero where it was not selected."""

    weights: np.ndarray
    errors: np.ndarray
    shares: np.ndarray  # ‖w_j G_j‖ / ‖b‖
    frequencies: np.ndarray
    dropped: dict[str, str]
    rivals: list[tuple[str, str]]  # (a selected term, a candidate that would serve as well)
    r2: float
    heldout_r2: float | None
    heldout_signal_r2: float | None  # the same with the noise's share taken from both residual and b
    refit_r2: float | None  # held out too, but with the terms fixed and only their coefficients refitted
    loss: float
    threshold: float
    threshold_losses: np.ndarray
    condition: float
    blocks: int


def fit_system(
    system: System, degrees: Mapping[str, int], lhs: str, refine: bool, resamples: int, seed: int
) -> Fit:
    """The system's columns are the candidates in the order of `degrees`, then b, then ones."""
    names = list(degrees)
    factor = triangular(np.vstack(list(system.factors.values())))
    vanishes = vanishing(factor, system.magnitudes, system.windows)
    if vanishes[-1]:
        raise InputError(
            f"The left-hand side {lhs!r} is zero everywhere: its field is constant along that derivative. "
            "Choose a field that changes."
        )
    partners = screen_columns(factor, names, vanishes)
    kept = np.array([index for index, name in enumerate(names) if name not in partners], int)
    if not len(kept):
        raise InputError("Every candidate is zero on these data. Add other terms.")
    used = np.append(kept, len(names))
    norms = np.linalg.norm(factor[:, used], axis=0)
    scaled = factor[:, used] / norms
    groups = Groups(system, used, norms)
    moments = groups.moments(np.ones(len(groups.blocks), bool))

    rule = Rule(len(names), refine, [degrees[names[index]] for index in kept])
    selection = select(moments, rule)
    support = list(selection.support)
    weights = np.zeros(len(kept))
    if moments.noise is None:
        # The factor has the square root of the moments' condition number, so it gives the last digits.
        weights[support] = np.linalg.lstsq(scaled[:, support], scaled[:, -1])[0]
    else:
        weights[support] = estimate(moments, selection.support)
    errors = np.zeros(len(kept))
    errors[support] = standard_errors(moments, selection.support)
    residual = scaled[:, :-1] @ weights - scaled[:, -1]
    variance = 1 - (factor[:, -1] @ scaled[:, -1]) ** 2 / system.windows

    def per_candidate(values: np.ndarray) -> np.ndarray:
        spread = np.zeros(len(names))
        spread[kept] = values
        return spread

    selected = [names[kept[column]] for column in support]
    alike = [(names[kept[old]], names[kept[new]]) for old, new in rivals(moments, selection.support)]
    alike += [(own, name) for own in selected for name, others in partners.items() if others == [own]]
    to_units = norms[-1] / norms[:-1]
    heldout, heldout_signal = groups.held_out(lambda half: select(half, rule).support)
    return Fit(
        weights=per_candidate(weights * to_units),
        errors=per_candidate(errors * to_units),
        shares=per_candidate(np.abs(weights)),
        frequencies=per_candidate(selection_frequencies(moments, rule, resamples, seed)),
        dropped={
            name: f"is collinear with {', '.join(others)}" if others else "is zero on these data"
            for name, others in partners.items()
        },
        rivals=alike,
        r2=explained(float(residual @ residual), float(variance), 1.0),
        heldout_r2=heldout,
        heldout_signal_r2=heldout_signal,
        refit_r2=groups.held_out(lambda _: selection.support)[0],
        loss=float(selection.loss.of_weights(weights)),
        threshold=selection.scan.threshold,
        threshold_losses=selection.scan.losses,
        condition=float(np.linalg.cond(scaled[:, :-1])),
        blocks=len(moments.counts),
    )


def selection_frequencies(moments: Moments, rule: Rule, resamples: int, seed: int) -> np.ndarray:
    """How often the whole selection keeps each term when blocks are drawn with replacement."""
    blocks = len(moments.counts)
    if not resamples or blocks < FEWEST_BLOCKS:
        return np.full(moments.size, np.nan)
    tally = np.zeros(moments.size)
    for counts in np.random.default_rng(seed).multinomial(blocks, np.full(blocks, 1 / blocks), resamples):
        tally[list(select(moments.weighted(counts.astype(float)), rule).support)] += 1
    return tally / resamples
