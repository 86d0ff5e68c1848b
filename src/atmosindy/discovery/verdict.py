"""How far an equation can be trusted, and why."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from atmosindy.discovery.discretisation import Audit
from atmosindy.equation.parts import Term, Verdict
from atmosindy.regression.fitting import Fit
from atmosindy.regression.moments import Residual
from atmosindy.regression.selection import ROUNDING
from atmosindy.runtime.errors import setting

LEAST_EXPLAINED = 2 / 3  # of held-out data, less their noise
LARGEST_ERROR = 1 / 3  # of a coefficient, for its term to count as stable
MAJOR_SHARE = 0.1  # of the left-hand side. A smaller term may be unsure without unsettling the equation.
# Where a term of this share could hide, the data cannot show an equation to be complete.
LARGEST_HIDDEN = 0.15
SMALLEST_LIMIT = 10 * ROUNDING
LEAST_RESELECTED, SURE_REFIT = 0.5, 0.95
NOTABLE = 0.01
BINS = 10


Rivals = list[dict[str, float]]


@dataclass(frozen=True)
class Judgement:
    verdict: Verdict
    doubts: list[str]
    alternatives: Rivals
    left_over: float | None = None  # the share of the left-hand side beyond noise and grid
    limit: float | None = None  # the largest share that a missing term could add


def judge_fit(
    fit: Fit,
    terms: Sequence[Term],
    residuals: Sequence[Residual],
    audit: Audit,
    rivals: Rivals,
    caveats: Sequence[str],
) -> Judgement:
    """`residuals` are at several sizes of window, the fit's own first. `caveats` rule out completeness."""
    if not terms:
        return Judgement("none", ["no candidate explains the left-hand side"], [])
    allowed = audit.grid_error + SMALLEST_LIMIT**2
    left_over = next((math.sqrt(one.excess) for one in residuals if one.least_excess > allowed), 0.0)
    if doubts := _instability(fit, terms, residuals):
        return Judgement("none", doubts, [], left_over)
    if left_over:
        # An equation that is admittedly incomplete is not rivalled by a little more or less of itself.
        own = {term.name for term in terms}
        rivals = [one for one in rivals if not (one.keys() > own or one.keys() < own)]
    if rivals:
        return Judgement("ambiguous", ["other equations describe these data as well"], rivals, left_over)
    if left_over or caveats:
        return Judgement("approximate", [], [], left_over)
    limit = math.sqrt(min(one.most_excess for one in residuals) + allowed)
    if limit > LARGEST_HIDDEN:
        doubt = f"the noise could hide a further term as large as {limit:.0%} of the left-hand side"
        return Judgement("ambiguous", [doubt], [], 0.0, limit)
    return Judgement("complete", [], [], 0.0, limit)


def systematic_error(coefficient: float, drift: float, shift: float, residual: Residual) -> float:
    """The drift across sizes of window, and the shrinking that errors in the terms could still cause.

    That is what it would be if they were all that is left over, less the `shift` that has undone some.
    """
    shrinking = abs(coefficient) * min(residual.least_excess, 1)
    return math.hypot(drift, max(abs(shift) / 2, shrinking - abs(shift)))


def _instability(fit: Fit, terms: Sequence[Term], residuals: Sequence[Residual]) -> list[str]:
    explained = None if fit.unexplained is None else 1 - fit.unexplained
    if explained is None or not residuals:
        return [
            f"there are too few windows to test it on held-out data (lower {setting('support')} or "
            f"{setting('stride')})"
        ]
    # Half of the data can be too dull to choose terms from, as where a lone soliton never goes.
    afresh = fit.heldout_r2 if fit.heldout_signal_r2 is None else fit.heldout_signal_r2
    if afresh is not None and afresh < LEAST_RESELECTED and explained < SURE_REFIT:
        explained = afresh
    if explained < LEAST_EXPLAINED:
        return [
            f"it explains {max(explained, 0):.0%} of held-out data, so the library may lack the physics or "
            f"the data may not resolve it (try {setting('terms')}, {setting('max_degree')} or "
            f"{setting('max_order')})"
        ]
    unsure = [
        term.name
        for term in terms
        if (term.share or 0) >= MAJOR_SHARE
        and math.hypot(term.stderr or 0, term.systematic or 0) > LARGEST_ERROR * abs(term.coefficient)
    ]
    return (
        [
            f"the coefficients of {', '.join(unsure)} change too much with the part of the data or the size "
            "of the windows"
        ]
        if unsure
        else []
    )


def sampling_advice(audit: Audit, terms: Sequence[Term], left_over: float | None) -> list[str]:
    """Name the axes whose steps are coarse enough to cause much of what is left over."""
    assert audit.assembled is not None
    advice = []
    for role, error in audit.aliasing.items():
        if not left_over or left_over < NOTABLE or math.sqrt(error) < left_over:
            continue
        axis = audit.assembled.forms[0].grid.axis(role)
        change = f"using every second sample would change the balance by {math.sqrt(error):.0%}"
        if role != "t":
            advice.append(f"The grid is coarse along '{axis.name}': {change}.")
            continue
        step = f"{axis.step / 3600:g} h" if axis.unit == "s" and axis.step >= 3600 else f"{axis.step:.3g}"
        moved = max(abs(audit.shift.get(term.name, 0) / term.coefficient) for term in terms)
        undone = f" Up to {moved:.0%} of that was undone." * (moved >= NOTABLE / 2)
        advice.append(
            f"The time step of {step} is coarse for this flow: {change}. That shrinks coefficients.{undone} "
            "More frequent frames would help most."
        )
    return advice


def locate_residual(audit: Audit, terms: Sequence[Term], variables: Sequence[str]) -> list[str]:
    """The range of a field, and of a coordinate, that holds most residual for its number of windows."""
    assert audit.assembled is not None
    system, forms, first = audit.assembled.system, audit.assembled.forms, 1 + len(variables)
    rows, positions = np.concatenate(system.kept_rows, axis=1), np.concatenate(system.kept_positions, axis=1)
    columns = rows[first : first + len(terms) + 1]
    squares = (columns[-1] - np.array([term.coefficient for term in terms]) @ columns[:-1]) ** 2
    fields = {name: (rows[1 + index] / rows[0], None) for index, name in enumerate(variables)}
    own = positions[0] == 0  # Coordinates differ between trajectories.
    places = {}
    for windows, at in zip(forms[0].layout, positions[1:-1], strict=True):
        labels = forms[0].trajectory.coordinate(windows.axis, windows.centres).values
        places[windows.axis.name] = (at[own], labels)
    if forms[0].grid.stacked and (levels := forms[0].grid.levels):
        places[levels.name] = (positions[-1][own], audit.assembled.layers.labels)
    found = [_densest(fields, squares), _densest(places, squares[own])]
    return [sentence for sentence in found if sentence]


def _densest(keys: Mapping[str, tuple[np.ndarray, np.ndarray | None]], squares: np.ndarray) -> str:
    """Each key is a value for every window, with the labels that the values index, if any."""
    best, sentence = 0.25, ""  # the least excess of share that is worth a sentence
    for name, (values, labels) in keys.items():
        if not len(values):
            continue
        edges = np.unique(np.quantile(values, np.linspace(0, 1, BINS + 1), method="nearest"))
        for low, high in ((a, b) for i, a in enumerate(edges) for b in edges[i + 1 : i + 4]):
            inside = (values >= low) & (values <= high)
            share = squares[inside].sum() / max(squares.sum(), 1e-300)
            if share - inside.mean() > best:
                best = share - inside.mean()
                ends = [_label(end if labels is None else labels[end]) for end in (low, high)]
                sentence = (
                    f"{share:.0%} of the squared residual lies where {name} is from {ends[0]} to {ends[1]}, "
                    f"in {inside.mean():.0%} of the windows."
                )
    return sentence


def _label(value: object) -> str:
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, "m"))
    return f"{value:.3g}" if isinstance(value, np.floating) else str(value)
