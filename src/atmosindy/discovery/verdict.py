"""Step 6. How far an equation can be trusted, and why.

The questions are asked in this order, and the first that is answered with yes decides.

1. Does it fail on held-out data, or is a major coefficient unstable? The verdict is `none`.
2. Does another set of terms fit as well? It is `ambiguous`.
3. Is more left over than noise and grid explain, or do the data carry a caveat? It is `approximate`.
4. Could the noise hide a sizeable term? It is `ambiguous`.

Otherwise it is `complete`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from atmosindy.discovery.caveats import find_caveats
from atmosindy.discovery.estimates import Estimates
from atmosindy.discovery.preparation import Prepared
from atmosindy.discovery.selection import LARGEST_ERROR, Selection
from atmosindy.equation.parts import VerdictName
from atmosindy.regression.beam_search import ROUNDING
from atmosindy.runtime.errors import setting

# The share of held-out signal that an equation must explain: twice as much as it leaves.
LEAST_EXPLAINED = 2 / 3
# A term with less than this share of the left-hand side may be unsure without unsettling the equation.
MAJOR_SHARE = 0.1
# Where a term of this share could hide in the noise, the data cannot show an equation to be complete.
LARGEST_HIDDEN = 0.15
# No residual below this share is called left over. It is ten times the detail that rounding loses.
SMALLEST_LIMIT = 10 * ROUNDING
# Terms that are chosen afresh on each half of the data must explain this share of the other half ...
LEAST_RESELECTED = 0.5
# ... unless the selected terms explain this much of it. A half can be too dull to choose terms from, as where
# a lone soliton never goes.
SURE_REFIT = 0.95

# An equation, as the coefficient of each of its terms.
Coefficients = dict[str, float]


@dataclass(frozen=True)
class Verdict:
    """A verdict with its grounds.

    Attributes:
        name: `complete`, `approximate`, `ambiguous` or `none`.
        caveats: What is known about the data that rules out `complete`.
        doubts: Why the equation is not to be trusted.
        alternatives: The other equations that fit as well.
        left_over: The share of the left-hand side that is left beyond noise and grid, or 0 if none is.
        hidden_limit: The largest share that a missing term could have, if nothing is left over.
    """

    name: VerdictName
    caveats: list[str]
    doubts: list[str] = field(default_factory=list)
    alternatives: list[Coefficients] = field(default_factory=list)
    left_over: float | None = None
    hidden_limit: float | None = None

    @property
    def trustworthy(self) -> bool:
        """Whether the terms can be relied on."""
        return self.name in ("complete", "approximate")


def judge(prepared: Prepared, selection: Selection, estimates: Estimates) -> Verdict:
    """Reach the verdict on one equation."""
    caveats = find_caveats(prepared, selection)
    if not estimates.terms:
        return Verdict("none", caveats, ["no candidate explains the left-hand side"])

    excused = selection.discretisation.total + SMALLEST_LIMIT**2
    left_over = 0.0
    for residual in estimates.residuals:
        if residual.least_excess > excused:
            left_over = math.sqrt(residual.excess)
            break

    if doubt := _instability(estimates):
        return Verdict("none", caveats, [doubt], left_over=left_over)
    if alternatives := _alternatives(selection, incomplete=left_over > 0):
        return Verdict(
            "ambiguous", caveats, ["other equations describe these data as well"], alternatives, left_over
        )
    if left_over or caveats:
        return Verdict("approximate", caveats, left_over=left_over)

    limit = math.sqrt(min(residual.most_excess for residual in estimates.residuals) + excused)
    if limit > LARGEST_HIDDEN:
        doubt = f"the noise could hide a further term as large as {limit:.0%} of the left-hand side"
        return Verdict("ambiguous", caveats, [doubt], left_over=0.0, hidden_limit=limit)
    return Verdict("complete", caveats, left_over=0.0, hidden_limit=limit)


def _instability(estimates: Estimates) -> str | None:
    """Say why the equation does not hold on other parts of the data, or return None if it does."""
    explained = _explained_when_held_out(estimates)
    if explained is None or not estimates.residuals:
        return (
            f"there are too few windows to test it on held-out data (lower {setting('support')} or "
            f"{setting('stride')})"
        )
    if explained < LEAST_EXPLAINED:
        return (
            f"it explains {max(explained, 0):.0%} of held-out data, so the library may lack the physics or "
            f"the data may not resolve it (try {setting('terms')}, {setting('max_degree')} or "
            f"{setting('max_order')})"
        )
    unstable = []
    for term in estimates.terms:
        error = math.hypot(term.stderr or 0, term.systematic or 0)
        if (term.share or 0) >= MAJOR_SHARE and error > LARGEST_ERROR * abs(term.coefficient):
            unstable.append(term.name)
    if unstable:
        return (
            f"the coefficients of {', '.join(unstable)} change too much with the part of the data or the "
            "size of the windows"
        )
    return None


def _explained_when_held_out(estimates: Estimates) -> float | None:
    """The share of held-out signal that the equation explains, or None if nothing could be held out."""
    refitted = estimates.statistics.refitted
    reselected = estimates.statistics.reselected
    if refitted is None or reselected is None:
        return None
    has_constant = any(term.name == "1" for term in estimates.terms)
    explained = 1 - refitted.unexplained(centred=has_constant)
    afresh = reselected.r2 if reselected.signal_r2 is None else reselected.signal_r2
    if afresh < LEAST_RESELECTED and explained < SURE_REFIT:
        return afresh
    return explained


def _alternatives(selection: Selection, incomplete: bool) -> list[Coefficients]:
    """The other equations that fit as well, less those that only spell this one differently."""
    target = selection.target
    selector = selection.selector
    ours = set(selection.names)
    alternatives = []
    for active in selector.alternatives():
        names = [target.names[column] for column in active]
        if target.library.respells(ours, names):
            continue
        # An equation that is admittedly incomplete is not rivalled by a little more or less of itself.
        if incomplete and (set(names) > ours or set(names) < ours):
            continue
        alternatives.append(dict(zip(names, selector.problem.coefficients(active).tolist(), strict=True)))
    return alternatives
