"""Undo the shrinking that errors in the columns cause, where those errors are not white noise.

Least squares puts the whole residual down to b, and so shrinks the right-hand side. Regressing the right-hand
side on b puts it all down to the columns, and errs the other way. These are the classical bounds for errors
in variables (Frisch 1934). The estimate here lies between them, and knows nothing of the expected values.
"""

from __future__ import annotations

from atmosindy.regression.moments import ActiveTerms
from atmosindy.regression.problem import Problem

# Beyond this squared residual the reverse regression is no bound worth having, and the verdict is `none`.
LARGEST_RESIDUAL = 1 / 3


def shrinkage(problem: Problem, active: ActiveTerms) -> float:
    """Return the share by which every coefficient must grow, if all k + 1 columns share the residual equally.

        k/(k + 1) × r/(1 − r)

    Here r is the squared residual beyond the noise, as a share of b. The reverse regression has r/(1 − r).

    Args:
        problem: The regression.
        active: Its k selected terms.
    """
    residual = min(problem.relative_residual(active).least_excess, LARGEST_RESIDUAL)
    share_in_columns = len(active) / (len(active) + 1)
    return share_in_columns * residual / (1 - residual)
