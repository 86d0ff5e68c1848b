"""`weak_form`: the columns of G themselves, for figures, checks and other regressions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from atmosindy.discovery.widths.first_guess import choose_layouts
from atmosindy.io.loading import Fields, load
from atmosindy.runtime.threads import thread_map
from atmosindy.settings.fit import DataSettings, WindowSizes
from atmosindy.settings.options import takes
from atmosindy.terms.syntax import names_in
from atmosindy.terms.vocabulary import Vocabulary
from atmosindy.weak.fast.columns import columns_of
from atmosindy.weak.form import ColumnSet, WeakForm
from atmosindy.weak.layers import choose_layers


@dataclass(frozen=True)
class _Settings(WindowSizes, DataSettings):
    """The options of `weak_form`: how to read the data, and how large to make the windows."""


@takes(_Settings)
def weak_form(
    fields: Fields, terms: Sequence[str], *, threads: int | None = None, **options: Any
) -> xr.DataArray:
    """Compute ∫ ψₖ × term for every term and every window k of the first trajectory, where ∫ ψₖ = 1.

    On the sphere the integrand carries cos(lat). A window that touches a missing value is NaN.

    Args:
        fields: A dataset, or paths.
        terms: The columns. Automatic windows take the first for the left-hand side.
        threads: By default OMP_NUM_THREADS, or the available cores.
        **options
    """
    settings = _Settings.of(options)
    names: list[str] = []
    for term in terms:
        names.extend(names_in(term))
    trajectory = load(fields, settings, settings, names).trajectories[0]
    vocabulary = Vocabulary(trajectory)
    expressions = [vocabulary.expand(term) for term in terms]
    (layout,) = choose_layouts([trajectory], expressions[0], expressions[1:], settings)
    layers = choose_layers(trajectory.grid, expressions)
    form = WeakForm(trajectory, layout, [ColumnSet(expressions, layers)])

    values = integrals_by_window(form, threads)

    centres = {windows.axis.name: trajectory.coordinate(windows.axis, windows.centres) for windows in layout}
    levels = trajectory.grid.levels
    if levels and trajectory.grid.stacked:
        centres = {levels.name: xr.Variable(levels.name, layers.labels), **centres}
    else:
        values = values[:, 0]
    return xr.DataArray(values, {"term": list(terms), **centres}, ["term", *centres])


def integrals_by_window(form: WeakForm, threads: int | None) -> np.ndarray:
    """Return the rows of a `form` as (column, layer, window along each axis...). Unusable ones are NaN."""
    (column_set,) = form.sets
    counts = [len(windows.centres) for windows in form.layout]
    values = np.empty((len(column_set.expressions), len(column_set.layers), *counts))
    with thread_map(threads) as run:
        for tile in form.tiles():
            for columns in columns_of(form, tile, run):
                columns.values[:, columns.flaws > 0] = np.nan
                place = [slice(indices.start, indices.stop) for indices in columns.windows]
                values[(slice(None), slice(None), *place)] = columns.values
    return values
