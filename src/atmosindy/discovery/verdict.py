"""Step 7. How far an equation can be trusted, and why.

The questions are asked in this order, and the first that is answered with yes decides.

1. Does it fail on held-out data, or is a major coefficient unstable? The verdict is `none`.
2. Does another set of terms fit as well, or are the data one travelling wave? It is `ambiguous`.
3. Is more left over than noise and grid explain, or does a wider dictionary do better? It is `approximate`.
4. Could the noise hide a sizeable term? It is `ambiguous`.
5. Do the data carry a caveat? It is `approximate`.

Otherwise it is `complete`. A caveat comes last, so that it can only lower trust.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

from atmosindy.discovery.caveats import find_caveats
from atmosindy.discovery.estimates import Estimates
from atmosindy.discovery.firmness import firm_terms
from atmosindy.discovery.preparation import Prepared
from atmosindy.discovery.selection import LARGEST_ERROR, Selection
from atmosindy.discovery.wider_fit import Coefficients, WiderFit
from atmosindy.equation.parts import VerdictName
from atmosindy.runtime.errors import setting

# The share of held-out signal that an equation must explain: twice as much as it leaves.
LEAST_EXPLAINED = 2 / 3
# A term with less than this share of the left-hand side may be unsure without unsettling the equation.
MAJOR_SHARE = 0.1
# Where a term of this share could hide in the noise, the data cannot show an equation to be complete.
LARGEST_HIDDEN = 0.15
# Terms that are chosen afresh on each half of the data must explain this share of the other half ...
LEAST_RESELECTED = 0.5
# ... unless the selected terms explain this much of it. A half can be too dull to choose terms from, as where
# a lone soliton never goes.
SURE_REFIT = 0.95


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
        firm: For each term, whether it and its coefficient stand whatever is missing.
    """

    name: VerdictName
    caveats: list[str]
    doubts: list[str] = field(default_factory=list)
    alternatives: list[Coefficients] = field(default_factory=list)
    left_over: float | None = None
    hidden_limit: float | None = None
    firm: dict[str, bool] = field(default_factory=dict)

    @property
    def trustworthy(self) -> bool:
        """Whether the equation is complete, or is approximate and all its terms are firm."""
        return self.name == "complete" or (self.name == "approximate" and all(self.firm.values()))


def judge(prepared: Prepared, selection: Selection, estimates: Estimates, wider: WiderFit) -> Verdict:
    """Reach the verdict on one equation, and say which of its terms are firm."""
    caveats = find_caveats(prepared, selection)
    if not estimates.terms and not selection.target.given:
        return Verdict("none", caveats, ["no candidate explains the left-hand side"])

    left_over = estimates.left_over
    unsure = Verdict("ambiguous", caveats, left_over=left_over, firm=dict.fromkeys(selection.names, False))
    if doubt := _instability(estimates, selection):
        return replace(unsure, name="none", doubts=[doubt])
    alternatives = _alternatives(selection, incomplete=left_over > 0)
    if wider.is_one_wave:
        doubt = (
            "the data are one travelling wave, which many equations share (add a run with another amplitude "
            "or shape)"
        )
        return replace(unsure, doubts=[doubt], alternatives=alternatives)

    for name in selection.constants_among(prepared.constants).keys() & prepared.rival_constants.keys():
        doubt = (
            f"{name} = {prepared.rival_constants[name]:.3g} fits as well, with other coefficients (if you "
            f"can rule that out, narrow the range in {setting('constants')})"
        )
        return replace(unsure, doubts=[doubt], alternatives=alternatives)

    firm = firm_terms(selection, estimates, wider, alternatives)
    if alternatives:
        doubt = "other equations describe these data as well"
        return replace(unsure, doubts=[doubt], alternatives=alternatives, firm=firm)
    if left_over or wider.better:
        doubts = []
        if not_firm := [name for name, is_firm in firm.items() if not is_firm]:
            doubts.append(f"what is missing could change or replace {', '.join(not_firm)}")
        return Verdict("approximate", caveats, doubts, left_over=left_over, firm=firm)

    limit = math.sqrt(min(residual.most_excess for residual in estimates.residuals) + estimates.excused)
    if limit > LARGEST_HIDDEN:
        doubt = f"the noise could hide a further term as large as {limit:.0%} of the left-hand side"
        return replace(unsure, doubts=[doubt], hidden_limit=limit, firm=firm)
    firm = dict.fromkeys(selection.names, True)
    if caveats:
        return Verdict("approximate", caveats, left_over=0.0, firm=firm)
    return Verdict("complete", caveats, left_over=0.0, hidden_limit=limit, firm=firm)


def _instability(estimates: Estimates, selection: Selection) -> str | None:
    """Say why the equation does not hold on other parts of the data, or return None if it does."""
    explained = _explained_when_held_out(estimates)
    if explained is None or not estimates.residuals:
        return (
            f"there are too few windows to test it on held-out data (lower {setting('support')} or "
            f"{setting('stride')})"
        )
    if explained < LEAST_EXPLAINED and selection.target.given:
        doubt = (
            f"with the given terms it explains {max(explained, 0):.0%} of held-out data, so they are wrong "
            "or these data are too coarse to show them"
        )
        if steady := [selection.target.names[column] for column in selection.steady]:
            doubt += f" (the evidence for {', '.join(steady)} is in the time means alone)"
        return doubt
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
    afresh = 1 - (1 - afresh) / reselected.reference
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
