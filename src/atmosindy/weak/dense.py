"""`weak_form`: the columns of G themselves, for figures, checks and other regressions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from atmosindy.fields.loading import Fields, load
from atmosindy.runtime.threads import thread_map
from atmosindy.settings.fit import DataSettings, WindowSizes
from atmosindy.settings.options import takes
from atmosindy.terms.vocabulary import Vocabulary
from atmosindy.weak.columns import WeakForm
from atmosindy.weak.tuning import choose_layouts


@dataclass(frozen=True)
class _Settings(WindowSizes, DataSettings):
    pass


@takes(_Settings)
def weak_form(
    fields: Fields, terms: Sequence[str], *, threads: int | None = None, **options: Any
) -> xr.DataArray:
    """∫ ψₖ × term for every term and every window k of the first trajectory, where ∫ ψₖ = 1.

    On the sphere the integrand carries cos(lat). A window that touches a missing value is NaN.

    Args:
        fields: A dataset, or paths.
        terms: The columns. Automatic windows take the first for the left-hand side.
        threads: By default OMP_NUM_THREADS, or the available cores.
        **options
    """
    settings = _Settings.of(options)
    trajectory = load(fields, settings, settings).trajectories[0]
    vocabulary = Vocabulary(trajectory)
    expressions = [vocabulary.expand(term) for term in terms]
    (layout,) = choose_layouts([trajectory], expressions[0], expressions[1:], settings)
    form = WeakForm(trajectory, layout, expressions)
    values = np.empty((len(terms), *(len(windows.centres) for windows in layout)))
    with thread_map(threads) as run:
        for tile in form.tiles():
            columns = form.columns(tile, run)
            columns.values[:, ~columns.valid] = np.nan
            values[:, *(slice(span.windows.start, span.windows.stop) for span in tile)] = columns.values
    centres = {w.axis.name: trajectory.coordinate(w.axis, w.centres) for w in layout}
    return xr.DataArray(values, {"term": list(terms), **centres}, ["term", *centres])
