"""Find the drift of a system that is driven by noise:  dq = Σ wⱼ gⱼ dt + σ dW.

The weak form is biased here. A window holds the forcing and also the state's response to it, so the residual
is correlated with the terms, and damping is lost. A single step has no such fault if its terms are predicted
from the frame before it, which the forcing has not yet reached:

    (q(t + h) − q(t)) / h = Σ wⱼ (gⱼ(t) + gⱼ(t + h)) / 2,    with the gⱼ(t − h) as instruments.

Going one more frame back keeps the noise of the measurement out of the instruments too. The trapezoid leaves
an error of order h². In space the terms are integrated against test functions, as ever.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from atmosindy.discovery.firmness import TOLERANCE
from atmosindy.discovery.preparation import Prepared, Target
from atmosindy.equation.equation import Equation
from atmosindy.equation.parts import Alternative, Suggestion, Term
from atmosindy.noise.fine_detail import SAMPLED_POINTS, middle_block
from atmosindy.regression.best_subset import Objective, alternatives, select
from atmosindy.regression.moments import ActiveTerms, Moments
from atmosindy.runtime.threads import thread_map
from atmosindy.terms.algebra import Expression, Observed, Piece
from atmosindy.terms.dictionary import HIGHEST_POWER
from atmosindy.terms.library import Library, widened
from atmosindy.terms.presets import field_of, monomials_of
from atmosindy.terms.units import coefficient_unit
from atmosindy.weak.fast.columns import columns_of
from atmosindy.weak.form import ColumnSet, WeakForm
from atmosindy.weak.windows import Windows

# The variance of a random walk's differences grows in proportion to the lag, and that of a smooth signal's
# third differences as its sixth power. Doubling the lag must multiply the growth by a factor in this range.
GROWTH_OF_A_WALK = (1.4, 2.9)
# The walk must show above the noise of the measurement: this share of the variance at one step.
LEAST_WALK_SHARE = 0.15
# Jumps have the same growth as a walk, but are rare and large. Gaussian steps have a kurtosis of 3.
LARGEST_KURTOSIS = 6
# The frames must follow the state: a step may change it by this share of its variance at most.
LARGEST_STEP = 0.5
# The forcing is white if its successive values correlate by less than this.
LARGEST_CORRELATION = 0.1
FEWEST_FRAMES = 200
# The record is cut into so many stretches of time, for a jackknife.
BLOCKS = 32


def is_randomly_forced(prepared: Prepared, target: Target) -> bool:
    """Tell whether a target is the tendency of a field that moves like a random walk between frames."""
    trajectory = prepared.subsample.trajectories[0]
    (piece, _), *other_pieces = target.library.lhs.pieces
    is_tendency = not other_pieces and piece == Piece(piece.monomial[:1], (("t", 1),))
    if not is_tendency or not isinstance(piece.monomial[0], Observed) or not target.refine:
        return False
    # Rough inputs make a walk too, and weather is never white in time: its frames are only far apart.
    if prepared.damage.state_sigmas or trajectory.grid.levels or prepared.constants:
        return False
    block = middle_block(trajectory, SAMPLED_POINTS)
    block = [
        np.array(trajectory.grid.time.longest_segment),
        *(indices[:: len(indices) // 8 + 1] for indices in block[1:]),
    ]
    if len(block[0]) < FEWEST_FRAMES:
        return False
    values = trajectory.read(piece.monomial[0].variable, block)
    if not np.isfinite(values).any():
        return False

    def third_differences(lag: int) -> np.ndarray:
        differences = values
        for _ in range(3):
            differences = differences[lag:] - differences[:-lag]
        return differences

    one, two, four = (float(np.nanmean(third_differences(lag) ** 2)) for lag in (1, 2, 4))
    if not two - one > LEAST_WALK_SHARE * one:
        return False
    least, most = GROWTH_OF_A_WALK
    kurtosis = np.nanmean(third_differences(2) ** 4) / two**2
    follows = np.nanmean(np.diff(values, axis=0) ** 2) < LARGEST_STEP * np.nanvar(values)
    return bool(least < (four - two) / (two - one) < most and kurtosis < LARGEST_KURTOSIS and follows)


@dataclass(frozen=True)
class _Steps:
    """One row for each time step and window in space, in order of time.

    Attributes:
        terms: The mean of each candidate over the step, as (row, candidate).
        instruments: The candidates one frame before the step.
        rates: The change of the field over the step, divided by its length.
        durations: That length.
        following: How many rows later the next step of the same window comes.
        independent: How many independent rows these are worth.
    """

    terms: np.ndarray
    instruments: np.ndarray
    rates: np.ndarray
    durations: np.ndarray
    following: int
    independent: float


def with_drift(prepared: Prepared, target: Target, equation: Equation) -> Equation:
    """Return the equation of the drift. If what that leaves is not white, the given one is returned.

    Args:
        prepared: The data.
        target: A tendency for which `is_randomly_forced` holds.
        equation: What the weak form made of it.
    """
    vocabulary = prepared.subsample.vocabularies[0]
    field = field_of(target.lhs, vocabulary)
    own = {
        name: term for name, term in target.library.candidates.items() if not _differentiates_in_time(term)
    }
    library = widened(
        replace(target.library, candidates=own), target.lhs, monomials_of([field], HIGHEST_POWER), vocabulary
    )
    names = list(library.candidates)
    steps = _gather_steps(prepared, target, library, field)
    if len(steps.rates) < FEWEST_FRAMES or not own:
        return equation

    objective = _objective(steps, library.complexity, range(len(own)))
    ranking = select(objective)
    active = ranking.best
    coefficients, errors = _estimate(steps, active)
    forcing = steps.rates - steps.terms[:, list(active)] @ coefficients
    # Noise in the measurement makes successive steps anticorrelate, and so the test skips one.
    apart = 2 * steps.following
    if abs(np.corrcoef(forcing[:-apart], forcing[apart:])[0, 1]) > LARGEST_CORRELATION:
        return equation
    variance = np.mean(forcing**2) + 2 * np.mean(forcing[: -steps.following] * forcing[steps.following :])
    size = math.sqrt(max(variance, 0) * steps.durations.mean())

    wide_best = select(_objective(steps, library.complexity, range(len(names)))).best
    rivals = alternatives(objective, ranking, active)
    others = [dict(zip(other, _estimate(steps, other)[0], strict=True)) for other in (wide_best, *rivals)]
    terms = []
    for column, coefficient, error in zip(active, coefficients.tolist(), errors.tolist(), strict=True):
        change = max(error, *(abs(other.get(column, 0) - coefficient) for other in others))
        share = abs(coefficient) * np.linalg.norm(steps.terms[:, column]) / np.linalg.norm(steps.rates)
        unit = coefficient_unit(target.lhs, names[column], vocabulary)
        is_firm = bool(change <= TOLERANCE * abs(coefficient))
        terms.append(Term(names[column], coefficient, error, share=float(share), unit=unit, firm=is_firm))

    where = " of the mean over a window" if len(prepared.data.grid.axes) > 1 else ""
    finding = f"This is the drift. The rest is random forcing, σ dW, with σ = {size:.3g}{where}."
    equation = replace(
        equation,
        terms=terms,
        verdict="approximate",
        trustworthy=all(term.firm for term in terms),
        doubts=[],
        left_over=0.0,
        hidden_limit=None,
        alternatives=[],
        rivals=[],
        suggestions=[],
        advice=[finding],
        r2=float(1 - np.var(forcing) / np.var(steps.rates)),
        heldout_r2=None,
        heldout_signal_r2=None,
        refit_r2=None,
        noise={},
    )
    if not terms:
        return replace(
            equation, verdict="none", trustworthy=False, doubts=["no drift shows beside the random forcing"]
        )
    if added := [names[column] for column in wide_best if column >= len(own)]:
        removed = [names[column] for column in active if column not in wide_best]
        wide_objective = _objective(steps, library.complexity, range(len(names)))
        explains = 1 - wide_objective.misfit(wide_best) / wide_objective.misfit(active)
        equation = replace(equation, suggestions=[Suggestion(add=added, remove=removed, explains=explains)])
    if rivals:
        listed = [
            Alternative(
                terms=[
                    {"name": names[column], "coefficient": float(value)} for column, value in other.items()
                ]
            )
            for other in others[1:]
        ]
        doubts = ["other drifts describe these data as well"]
        return replace(equation, verdict="ambiguous", trustworthy=False, alternatives=listed, doubts=doubts)
    if not_firm := [term.name for term in terms if not term.firm]:
        return replace(equation, doubts=[f"the forcing or a missing term could change {', '.join(not_firm)}"])
    return equation


def _differentiates_in_time(expression: Expression) -> bool:
    return any(piece.order("t") for piece, _ in expression.pieces)


def _gather_steps(prepared: Prepared, target: Target, library: Library, field: str) -> _Steps:
    """Integrate the candidates and the field over space alone, on every frame of the subsample."""
    subsample = prepared.subsample
    pieces = []
    independent = 0.0
    windows_in_space = 1
    for trajectory, vocabulary, layout in zip(
        subsample.trajectories,
        subsample.vocabularies,
        subsample.layouts_like(prepared.first_guess[0]),
        strict=True,
    ):
        time = trajectory.grid.time
        expressions = [vocabulary.expand(text) for text in (*library.candidates, field)]
        every_frame = (Windows(time, radius=0, degree=1, stride=1), *layout[1:])
        form = WeakForm(trajectory, every_frame, [ColumnSet(expressions, target.layers)])
        values = np.empty((len(expressions), *(len(windows.centres) for windows in every_frame)))
        with thread_map(prepared.settings.threads) as run:
            for tile in form.tiles():
                for columns in columns_of(form, tile, run):
                    place = [slice(indices.start, indices.stop) for indices in columns.windows]
                    values[(slice(None), *place)] = np.where(columns.flaws[0], np.nan, columns.values[:, 0])
        values = values.reshape(len(expressions), len(time), -1)
        windows_in_space = values.shape[2]
        independent += len(time) * math.prod(form.independent[1:])
        for segment in time.segments:
            frames = values[:, segment.start : segment.stop]
            durations = np.diff(time.values[segment.start : segment.stop])[1:, None]
            rates = np.diff(frames[-1], axis=0)[1:] / durations
            means = (frames[:-1, 1:-1] + frames[:-1, 2:]) / 2
            rows = [*means, *frames[:-1, :-2], rates, np.broadcast_to(durations, rates.shape)]
            pieces.append(np.reshape(rows, (len(rows), -1)).T)
    table = np.concatenate(pieces)
    table = table[np.isfinite(table).all(axis=1)]
    count = len(library.candidates)
    return _Steps(
        table[:, :count], table[:, count:-2], table[:, -2], table[:, -1], windows_in_space, independent
    )


def _objective(steps: _Steps, complexity: np.ndarray, columns: Sequence[int]) -> Objective:
    """The score of sets of terms, once each is replaced by its prediction from the instruments."""
    instruments = steps.instruments[:, list(columns)]
    instruments = instruments / np.maximum(np.linalg.norm(instruments, axis=0), 1e-300)
    predicted = instruments @ np.linalg.lstsq(instruments, steps.terms[:, list(columns)])[0]
    rows = np.column_stack([predicted, steps.rates])
    rows /= np.maximum(np.linalg.norm(rows, axis=0), 1e-300)
    moments = Moments((rows.T @ rows)[None], None, np.ones(1), steps.independent)
    return Objective(moments, complexity[list(columns)], only_chance_left=True)


def _estimate(steps: _Steps, active: ActiveTerms) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients w = (ZᵀG)⁻¹Zᵀb with the instruments Z, and their errors from a jackknife."""
    norms = np.linalg.norm(steps.terms[:, list(active)], axis=0)
    instruments = steps.instruments[:, list(active)] / norms
    rows = np.column_stack([steps.terms[:, list(active)] / norms, steps.rates])
    blocks = np.array(
        [instruments[part].T @ rows[part] for part in np.array_split(np.arange(len(rows)), BLOCKS)]
    )
    total = blocks.sum(axis=0)
    moments = np.concatenate([total[None], total - blocks])
    solutions = np.linalg.solve(moments[..., :-1], moments[..., -1:])[..., 0] / norms
    return solutions[0], np.sqrt((BLOCKS - 1) * solutions[1:].var(axis=0))
