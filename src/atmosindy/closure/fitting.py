"""`discover(..., closure="q")`: the few generated candidates that best give a subgrid forcing."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from atmosindy.cf import marks
from atmosindy.closure.candidates import closure_candidates
from atmosindy.closure.coarsening import forcing_name
from atmosindy.closure.rows import POINTS, WINDOWS, ClosureRows
from atmosindy.closure.snapshots import as_the_model_holds_them, sampled
from atmosindy.discovery import provenance
from atmosindy.discovery.verdict import Caveat, Evidence, Refit, judge
from atmosindy.equation.equation import Equation
from atmosindy.equation.parts import Candidate, Profile, StoredSettings, Term, plain
from atmosindy.grids.grid import PASCALS_PER_HECTOPASCAL, Grid
from atmosindy.io.loading import Fields, load
from atmosindy.regression.beam_search import BEAM_WIDTH, ROUNDING
from atmosindy.regression.best_subset import least_misfits
from atmosindy.regression.moments import RIDGE, ActiveTerms, restrict, solve_normal, squared_residual
from atmosindy.runtime.errors import InputError, setting
from atmosindy.settings.fit import Computing, DataSettings, FitSettings
from atmosindy.terms.units import coefficient_unit
from atmosindy.terms.vocabulary import Vocabulary

# A closure is evaluated at every step of a model, and more terms would cost more than the model itself.
MOST_TERMS = 8
# A further term must take away this share of the misfit, and of the forcing itself.
LEAST_GAIN = 0.03
LEAST_SHARE = 0.005
NOT_RUN = (
    "it has not been run, and snapshots cannot show whether a model stays stable with it or gets better "
    "(`atmosindy couple` does)"
)


@dataclass(frozen=True)
class _Regression:
    """All the kinds of row that are used, as one regression for each layer, with columns of unit norm."""

    rows: ClosureRows
    rows_used: Collection[str] | None

    @property
    def blocks(self) -> list[int]:
        """Every block of snapshots."""
        return list(range(self.rows.blocks))

    def joined(self, blocks: Sequence[int]) -> np.ndarray:
        """The moments over some `blocks`, with ‖b‖ = 1. All the widths count as much as one transfer."""
        kinds = self.rows.moments(blocks)
        used = [name for name in kinds if not self.rows_used or name in self.rows_used]
        widths = [name for name in used if name in WINDOWS]
        total = np.sum([kinds[name] / (len(widths) if name in widths else 1) for name in used], axis=0)
        return np.asarray(total / np.maximum(total[:, -1:, -1:], 1e-300))

    @cached_property
    def norms(self) -> np.ndarray:
        """The norm of each column over the whole record, as (layer, column)."""
        return np.sqrt(np.maximum(np.diagonal(self.joined(self.blocks), axis1=1, axis2=2), 1e-300))

    def scaled(self, moments: np.ndarray) -> np.ndarray:
        """Any `moments`, for the columns divided by their `norms`."""
        ridge = RIDGE * np.eye(moments.shape[-1])
        return np.asarray(moments / self.norms[:, :, None] / self.norms[:, None, :] + ridge)

    def of_terms(self, active: ActiveTerms, blocks: Sequence[int]) -> np.ndarray:
        """The scaled moments of the `active` terms over some `blocks`, or over all if there are none."""
        return restrict(self.scaled(self.joined(blocks or self.blocks)), active)

    def standard_errors(self, active: ActiveTerms) -> np.ndarray:
        """Those of the weights, as (layer, term). A transfer is no sum over blocks, so each is refitted."""
        replicas = [
            solve_normal(self.of_terms(active, [block for block in self.blocks if block != left_out]))
            for left_out in self.blocks
        ]
        return np.asarray(np.sqrt(len(replicas) - 1) * np.std(replicas, axis=0))

    def held_out_r2(self, active: ActiveTerms) -> float:
        """The R² on the later half of the blocks, of weights that were fitted on the earlier."""
        half = max(len(self.blocks) // 2, 1)
        early = solve_normal(self.of_terms(active, self.blocks[:half]))
        return 1 - float(squared_residual(self.of_terms(active, self.blocks[half:]), early).mean())

    def r2_by_kind(self, active: ActiveTerms, weights: np.ndarray) -> dict[str, np.ndarray]:
        """Each layer's R² on each kind of row, whether or not that was used."""
        return {
            name: 1 - squared_residual(restrict(self.scaled(moments), active), weights)
            for name, moments in self.rows.moments(self.blocks).items()
        }


def find_closure(fields: Fields, settings: FitSettings, rows_used: Collection[str] | None = None) -> Equation:
    """Fit the subgrid forcing of `settings.closure`. Layers share terms, but not coefficients.

    Args:
        fields: What `coarsen` made.
        settings: The options. `terms` adds candidates and `exclude` removes some. Without `refine`, the
            snapshots are taken as they are, and not as the coarse model would hold them.
        rows_used: The kinds of row to fit on, if not all of them.
    """
    field = str(settings.closure)
    forcing = forcing_name(field)
    if settings.level is None:
        settings = replace(settings, level="all")
    loaded = load(fields, settings, settings, [field])
    vocabulary = Vocabulary(loaded.trajectories[0])
    names = _candidates(field, vocabulary, settings)
    snapshots = sampled(loaded.trajectories)
    notes = list(loaded.trajectories[0].notes)
    if settings.refine:
        snapshots, on_the_filter = as_the_model_holds_them(snapshots, field)
        notes += on_the_filter

    texts = [*names, forcing, field, "zeta"]
    runs = [(run, list(map(Vocabulary(run).expand, texts))) for run in snapshots]
    regression = _Regression(ClosureRows(runs, _is_vorticity(field, vocabulary)), rows_used)
    moments = regression.joined(regression.blocks)
    if not np.isfinite(moments).all() or not moments[:, -1, -1].all():
        raise InputError(
            f"'{forcing}' is zero or missing on a whole level. Choose others with {setting('level')}."
        )
    active = _select(regression.scaled(moments))
    chosen = [names[column] for column in active]
    weights = solve_normal(regression.of_terms(active, regression.blocks))  # (layer, term)
    errors = regression.standard_errors(active)
    evidence = _evidence(regression, active, chosen, weights, errors)
    verdict = judge(evidence)

    norms = regression.norms[:, list(active)]
    terms = []
    for name, coefficients, stderr in zip(chosen, (weights / norms).T, (errors / norms).T, strict=True):
        is_typed = name in (settings.terms or ())
        term = Term(
            name,
            **_by_layer(coefficients, stderr, vocabulary.grid),
            share=evidence.shares[name],
            unit=coefficient_unit(forcing, name, vocabulary) if is_typed else "1",
            firm=verdict.firm[name],
        )
        terms.append(term)
    by_kind = regression.r2_by_kind(active, weights)
    stored = {name: value for name, value in vars(settings).items() if name not in Computing.options()}
    return Equation(
        forcing,
        terms,
        verdict=verdict.name,
        trustworthy=verdict.trustworthy,
        doubts=sorted(verdict.doubts, key=lambda doubt: doubt != NOT_RUN),
        left_over=evidence.left_over,
        r2=1 - evidence.left_over**2,
        heldout_r2=evidence.explained,
        pointwise_r2=float(by_kind[POINTS].mean()),
        candidates=[Candidate(name=name, frequency=None) for name in names],
        notes=[*_scores(by_kind, regression.rows.snapshots, len(names)), *notes, *_without_effect(settings)],
        settings=StoredSettings(**plain({"lhs": None, **stored, **vars(loaded.hints)})),
        data=provenance.describe_data(loaded, [forcing, field, "u", "v"], []),
        versions=provenance.versions(),
    )


def _evidence(
    regression: _Regression, active: ActiveTerms, names: list[str], weights: np.ndarray, errors: np.ndarray
) -> Evidence:
    """What the snapshots show of the selected terms, as means over the layers."""
    moments = regression.of_terms(active, regression.blocks)
    inverse = np.linalg.inv(moments[:, :-1, :-1])
    unique_shares = np.abs(weights) / np.sqrt(np.diagonal(inverse, axis1=1, axis2=2))
    changes = np.linalg.norm(errors, axis=0) / np.linalg.norm(weights, axis=0)
    residual = float(squared_residual(moments, weights).mean())

    def by_name(values: np.ndarray) -> dict[str, float]:
        return dict(zip(names, values.tolist(), strict=True))

    return Evidence(
        shares=by_name(np.abs(weights).mean(axis=0)),
        unique_shares=by_name(unique_shares.mean(axis=0)),
        explained=regression.held_out_r2(active),
        left_over=max(residual, ROUNDING**2) ** 0.5,
        hidden_limit=None,
        refits=[Refit("sample", by_name(changes))],
        caveats=[Caveat("dispute", NOT_RUN)],
    )


def _is_vorticity(field: str, vocabulary: Vocabulary) -> bool:
    return field == "zeta" or (field == "q" and marks.DIALECT.of(vocabulary.trajectory.dataset) == "PyQG")


def _candidates(field: str, vocabulary: Vocabulary, settings: FitSettings) -> list[str]:
    if field in ("u", "v"):
        raise InputError(f"The winds' closure is that of their vorticity. Use {setting('closure', 'zeta')}.")
    if not {forcing_name(field), "delta"} <= vocabulary.readings.keys():
        raise InputError(
            f"The data lack the subgrid forcing '{forcing_name(field)}' or the grid length 'delta'. "
            f"Make them with `atmosindy coarsen FILE --factor 4 --subgrid {field}`."
        )
    # On one layer without a deformation radius the two are the same, and the search passes over the second.
    scalars = [field, "zeta"] if field != "zeta" and _is_vorticity(field, vocabulary) else [field]
    names = dict.fromkeys([*(settings.terms or ()), *closure_candidates(scalars)])
    return [name for name in names if name not in (settings.exclude or ())]


def _select(grams: np.ndarray) -> ActiveTerms:
    """Grow the best sets by one term at a time, while the best gains enough on the mean over layers."""
    correlations = np.abs(grams[:, :-1, :-1]).min(axis=0)
    distinct = [
        column
        for column in range(len(correlations))
        if not (correlations[column, :column] > 1 - ROUNDING).any()
    ]
    beam: list[ActiveTerms] = [()]
    misfit = 1.0
    while len(beam[0]) < min(MOST_TERMS, len(distinct)):
        larger = {tuple(sorted({*active, column})) for active in beam for column in distinct}
        sets = sorted(active for active in larger if len(active) > len(beam[0]))
        misfits = np.mean([least_misfits(gram, sets) for gram in grams], axis=0)
        if beam[0] and misfit - misfits.min() < max(LEAST_GAIN * misfit, LEAST_SHARE):
            break
        beam, misfit = [sets[index] for index in np.argsort(misfits)[:BEAM_WIDTH]], misfits.min()
    return beam[0]


def _by_layer(coefficients: np.ndarray, errors: np.ndarray, grid: Grid) -> dict[str, Any]:
    """A term's coefficient and error, with a profile if there are several layers."""
    mean = {"coefficient": float(coefficients.mean()), "stderr": float(np.linalg.norm(errors) / len(errors))}
    if not grid.stacked or not grid.levels:
        return mean
    places = grid.levels.values[grid.fitted]
    if grid.levels.role == "p":
        places = places / PASCALS_PER_HECTOPASCAL
    profile = Profile(
        axis="level",
        unit={"p": "hPa", "z": "m"}.get(grid.levels.role, "1"),
        at=places.tolist(),
        coefficients=coefficients.tolist(),
        stderr=errors.tolist(),
    )
    return mean | {"profile": profile}


def _scores(by_kind: Mapping[str, np.ndarray], snapshots: int, candidates: int) -> list[str]:
    lines = [f"Fitted on {snapshots} snapshots, from {candidates} candidates. delta is the grid length."]
    return lines + [
        f"R² on {name}, by layer: {', '.join(f'{each:.2f}' for each in r2)}" for name, r2 in by_kind.items()
    ]


def _without_effect(settings: FitSettings) -> list[str]:
    used = {*DataSettings.options(), *Computing.options(), "closure", "terms", "exclude", "refine"}
    idle = [
        name
        for name, each in settings.options().items()
        if name not in used and getattr(settings, name) != each.default
    ]
    return [f"{setting(name)} had no effect on a closure." for name in idle]
