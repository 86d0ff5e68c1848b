"""`discover(..., closure="q")`: the few generated candidates that best give a subgrid forcing."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from atmosindy.cf import marks
from atmosindy.closure.candidates import closure_candidates
from atmosindy.closure.coarsening import forcing_name
from atmosindy.closure.rows import POINTS, ClosureRows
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


def find_closure(fields: Fields, settings: FitSettings, rows_used: Collection[str] | None = None) -> Equation:
    """Fit the subgrid forcing of `settings.closure`. Layers share terms, but not coefficients.

    Args:
        fields: What `coarsen` made.
        settings: The options. `terms` adds candidates and `exclude` removes some. Without `refine`, the
            snapshots are taken as they are, and not as the coarse model would hold them.
        rows_used: The kinds of row to fit on, if not all of them.
    """
    field, forcing = str(settings.closure), forcing_name(str(settings.closure))
    region = FitSettings.of(vars(settings) | {"level": "all" if settings.level is None else settings.level})
    loaded = load(fields, region, region, [field])
    vocabulary = Vocabulary(loaded.trajectories[0])
    names = _candidates(field, vocabulary, settings)
    snapshots, notes = sampled(loaded.trajectories), list[str]()
    if settings.refine:
        snapshots, notes = as_the_model_holds_them(snapshots, field)
    is_vorticity = _is_vorticity(field, vocabulary)
    texts = [*names, forcing, field, "zeta"]
    rows = ClosureRows([(run, list(map(Vocabulary(run).expand, texts))) for run in snapshots], is_vorticity)
    blocks = list(range(rows.blocks))

    def combined(chosen: list[int]) -> np.ndarray:
        """The widths together count as much as each transfer."""
        kinds = {
            name: gram for name, gram in rows.moments(chosen).items() if not rows_used or name in rows_used
        }
        widths = [name for name in kinds if "transfer" not in name]
        total = sum(gram / (len(widths) if name in widths else 1) for name, gram in kinds.items())
        return np.asarray(total / np.maximum(total[:, -1:, -1:], 1e-300))  # type: ignore[index]

    grams = combined(blocks)
    if not np.isfinite(grams).all() or not grams[:, -1, -1].all():
        raise InputError(
            f"'{forcing}' is zero or missing on a whole level. Choose others with {setting('level')}."
        )
    norms = np.sqrt(np.maximum(np.diagonal(grams, axis1=1, axis2=2), 1e-300))

    def scaled(moments: np.ndarray) -> np.ndarray:
        return np.asarray(moments / norms[:, :, None] / norms[:, None, :] + RIDGE * np.eye(len(texts) - 2))

    active = _select(scaled(grams))
    weights = solve_normal(restrict(scaled(grams), active))
    others = [[block for block in blocks if block != out] or blocks for out in blocks]
    replicas = np.array([solve_normal(restrict(scaled(combined(chosen)), active)) for chosen in others])
    errors = np.sqrt(len(blocks) - 1) * replicas.std(axis=0)
    half = max(len(blocks) // 2, 1)
    early = solve_normal(restrict(scaled(combined(blocks[:half])), active))
    held_out = 1 - float(
        squared_residual(restrict(scaled(combined(blocks[half:] or blocks)), active), early).mean()
    )
    by_kind = {
        name: 1 - squared_residual(restrict(scaled(gram), active), weights)
        for name, gram in rows.moments(blocks).items()
    }

    shares = {names[column]: float(np.abs(weights[:, place]).mean()) for place, column in enumerate(active)}
    changes = np.linalg.norm(errors, axis=0) / np.linalg.norm(weights, axis=0)
    inverse = np.linalg.inv(restrict(scaled(grams), active)[:, :-1, :-1])
    unique = (np.abs(weights) / np.sqrt(np.diagonal(inverse, axis1=1, axis2=2))).mean(axis=0)
    r2 = 1 - float(squared_residual(restrict(scaled(grams), active), weights).mean())
    evidence = Evidence(
        shares=shares,
        unique_shares=dict(zip(shares, unique.tolist(), strict=True)),
        explained=held_out,
        left_over=float(np.sqrt(max(1 - r2, ROUNDING**2))),
        hidden_limit=None,
        refits=[Refit("sample", dict(zip(shares, changes.tolist(), strict=True)))],
        caveats=[Caveat("dispute", NOT_RUN)],
    )
    verdict = judge(evidence)
    terms = [
        Term(
            name,
            **_by_layer(
                weights[:, place] / norms[:, column], errors[:, place] / norms[:, column], vocabulary.grid
            ),
            share=shares[name],
            unit="1" if name not in (settings.terms or ()) else coefficient_unit(forcing, name, vocabulary),
            firm=verdict.firm[name],
        )
        for place, (column, name) in enumerate(zip(active, shares, strict=True))
    ]
    stored = {name: value for name, value in vars(region).items() if name not in Computing.options()}
    return Equation(
        forcing,
        terms,
        verdict=verdict.name,
        trustworthy=verdict.trustworthy,
        doubts=sorted(verdict.doubts, key=lambda doubt: doubt != NOT_RUN),
        left_over=evidence.left_over,
        r2=r2,
        heldout_r2=held_out,
        pointwise_r2=float(by_kind[POINTS].mean()),
        candidates=[Candidate(name=name, frequency=None) for name in names],
        notes=[
            *_scores(by_kind, rows.snapshots, len(names)),
            *loaded.trajectories[0].notes,
            *notes,
            *_without_effect(settings),
        ],
        settings=StoredSettings(**plain({"lhs": None, **stored, **vars(loaded.hints)})),
        data=provenance.describe_data(loaded, [forcing, field, "u", "v"], []),
        versions=provenance.versions(),
    )


def _is_vorticity(field: str, vocabulary: Vocabulary) -> bool:
    return field == "zeta" or (field == "q" and marks.DIALECT.of(vocabulary.trajectory.dataset) == "PyQG")


def _candidates(field: str, vocabulary: Vocabulary, settings: FitSettings) -> list[str]:
    if field in ("u", "v"):
        raise InputError(f"The winds' closure is that of their vorticity. Use {setting('closure', 'zeta')}.")
    if not {forcing_name(field), "delta"} <= vocabulary.readings.keys():
        raise InputError(
            f"The data lack the subgrid forcing '{forcing_name(field)}' or the grid length 'delta'. "
            "Make them with "
            f"`atmosindy coarsen FILE --factor 4 --subgrid {field}`."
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
        sets = sorted(
            {
                tuple(sorted({*active, column}))
                for active in beam
                for column in distinct
                if column not in active
            }
        )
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
    unit, scale = {"p": ("hPa", PASCALS_PER_HECTOPASCAL), "z": ("m", 1)}.get(grid.levels.role, ("1", 1))
    places = (grid.levels.values[grid.fitted] / scale).tolist()
    return mean | {
        "profile": Profile(
            axis="level", unit=unit, at=places, coefficients=coefficients.tolist(), stderr=errors.tolist()
        )
    }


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
