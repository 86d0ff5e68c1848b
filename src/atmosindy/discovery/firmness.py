"""Which terms stand, whatever is missing from the equation.

There is one test. A law has the same coefficient however it is measured, and a stand-in for something absent
does not. So a term is firm if its coefficient stays put in each of these:

- in the best equations of the wide dictionary, and in the alternatives from its own library;
- from one block of the data to another, and from one width of window to another.

What is missing may be in no dictionary. So what a firm term alone can explain must also exceed what is left
over. Otherwise it could be the lesser half of the very thing that is missing.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from atmosindy.discovery.estimates import Estimates
from atmosindy.discovery.selection import Selection
from atmosindy.discovery.wider_fit import Coefficients, WiderFit
from atmosindy.regression.moments import restrict

# The share by which a firm coefficient may move.
TOLERANCE = 0.15


def firm_terms(
    selection: Selection, estimates: Estimates, wider: WiderFit, alternatives: Sequence[Coefficients]
) -> dict[str, bool]:
    """Say for each selected term whether it is firm.

    Args:
        selection: The selected terms.
        estimates: Their coefficients and errors.
        wider: The fit with the wide dictionary. If it could not be made, no term is firm.
        alternatives: The equations from the same library that fit as well.
    """
    unique_shares = _unique_shares(selection)
    firm = {}
    for position, term in enumerate(estimates.terms):
        if term.name not in wider.ours:
            firm[term.name] = False
            continue
        fitted = float(estimates.statistics.coefficients[position])
        changes = [abs(other.get(term.name, 0.0) / wider.ours[term.name] - 1) for other in wider.better]
        changes += [abs(other.get(term.name, 0.0) / fitted - 1) for other in alternatives]
        drift = selection.discretisation.drift.get(term.name, 0.0)
        changes.append(math.hypot(term.stderr or 0.0, drift) / abs(fitted))
        firm[term.name] = bool(max(changes) <= TOLERANCE and unique_shares[position] > estimates.left_over)
    return firm


def _unique_shares(selection: Selection) -> np.ndarray:
    """‖wⱼ gⱼ⊥‖ / ‖b‖ for each term, where gⱼ⊥ is the part of its column that the other terms lack."""
    problem = selection.selector.problem
    active = selection.selector.active
    inverse = np.linalg.pinv(restrict(problem.moments.gram, active)[:-1, :-1], hermitian=True)
    return np.asarray(np.abs(problem.weights(active)) / np.sqrt(np.diag(inverse) * problem.system.reference))
