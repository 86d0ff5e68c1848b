"""Spare a long record the noise correction, which more than doubles the work, where it would do nothing."""

from __future__ import annotations

from dataclasses import replace

from atmosindy.discovery.preparation import Prepared
from atmosindy.discovery.selection import SMALLEST_LIMIT
from atmosindy.discovery.subsample import SUBSAMPLE_SIZE, middle_of
from atmosindy.discovery.targets import by_law
from atmosindy.discovery.widths.first_guess import NARROWER, open_roles, rescaled

# Noise below this share of the residual cannot change a verdict. If it is also below the square of this
# share of ‖b‖², it shrinks a coefficient by about a thousandth at most.
FAINT_SHARE = 0.03


def without_faint_noise(prepared: Prepared) -> Prepared:
    """Return the fit with its noise set to zero, if a small fit shows that the noise is too faint to matter.

    The small fit has the narrowest windows that will be tried, which let the most noise through.
    """
    settings = prepared.settings
    if settings.correct_noise or not prepared.record.corrects_noise or prepared.enlargement == 1:
        return prepared
    subsample = prepared.subsample
    factors = dict.fromkeys(open_roles(subsample.grid, settings), NARROWER)
    narrowest = rescaled(
        subsample.layouts_like(prepared.first_guess), factors, prepared.expressions, settings
    )[0]
    part = replace(
        subsample.first, trajectory=middle_of(subsample.first.trajectory, narrowest, SUBSAMPLE_SIZE // 4)
    )
    systems = replace(subsample, runs=[part]).assemble(prepared.columns, narrowest)

    for law, own in zip(prepared.laws, by_law(prepared.laws, systems), strict=True):
        if not law.can_be_fitted(own):
            return prepared
        selector = law.selector(own)
        problem = selector.problem
        residual = problem.moments.residual(selector.active, problem.weights(selector.active))
        faint = FAINT_SHARE * min(residual.total, FAINT_SHARE)
        lost_in_rounding = (SMALLEST_LIMIT / 2) ** 2
        if residual.noise > max(faint, lost_in_rounding):
            return prepared
    return replace(prepared, record=prepared.record.without_noise(), subsample=subsample.without_noise())
