"""Spare a long record the noise correction, which more than doubles the work, where it would do nothing."""

from __future__ import annotations

from dataclasses import replace

from atmosindy.discovery.estimates import SMALLEST_LIMIT
from atmosindy.discovery.preparation import Prepared
from atmosindy.discovery.subsample import SUBSAMPLE_SIZE, middle_of
from atmosindy.discovery.widths.first_guess import NARROWER, open_roles, rescaled
from atmosindy.weak.windows import windows_needed

# Noise below this share of the residual cannot change a verdict. If it is also below the square of this
# share of ‖b‖², it shrinks a coefficient by about a thousandth at most.
FAINT_SHARE = 0.03


def without_faint_noise(prepared: Prepared) -> Prepared:
    """Return the fit with its noise set to zero, if a small fit shows that the noise is too faint to matter.

    The small fit has the narrowest windows that will be tried, which let the most noise through.
    """
    settings = prepared.settings
    if settings.correct_noise or not prepared.data.corrects_noise or prepared.enlargement == 1:
        return prepared
    subsample = prepared.subsample
    factors = dict.fromkeys(open_roles(prepared.data.grid, settings), NARROWER)
    narrowest = rescaled(
        subsample.layouts_like(prepared.first_guess[0]), factors, prepared.expressions, settings
    )
    part = middle_of(subsample.trajectories[0], narrowest[0], SUBSAMPLE_SIZE // 4)
    systems = replace(subsample, trajectories=[part]).assemble(prepared.columns, narrowest, with_noise=True)

    for target, assembled in zip(prepared.targets, systems, strict=True):
        if assembled.system.windows < windows_needed(len(target.names)):
            return prepared
        selector = target.selector(assembled.system)
        problem = selector.problem
        residual = problem.moments.residual(selector.active, problem.weights(selector.active))
        faint = FAINT_SHARE * min(residual.total, FAINT_SHARE)
        lost_in_rounding = (SMALLEST_LIMIT / 2) ** 2
        if residual.noise > max(faint, lost_in_rounding):
            return prepared
    return replace(prepared, data=prepared.data.without_noise(), subsample=subsample.without_noise())
