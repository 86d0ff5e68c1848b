"""Where the residual of an incomplete equation lies, and whether coarse steps may be its cause."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from atmosindy.cf.dates import format_date
from atmosindy.discovery.estimates import Estimates
from atmosindy.discovery.rows import Assembled
from atmosindy.discovery.selection import Selection
from atmosindy.grids.grid import Axis

# Shares are printed in whole per cent, so a smaller one is not worth a sentence.
NOTABLE = 0.01
# The windows are sorted by a quantity into this many bins, of which up to three in a row form a range.
BINS = 10
MOST_BINS_IN_RANGE = 3
# A range is named if its share of the residual exceeds its share of the windows by this much.
LEAST_CONCENTRATION = 0.25
SECONDS_PER_HOUR = 3600


class _Quantity(NamedTuple):
    """A value for every window. If there are labels, the values are indices into them."""

    values: np.ndarray
    labels: np.ndarray | None = None


def advise(selection: Selection, number: int, estimates: Estimates) -> list[str]:
    """Return sentences that help to find the cause of what is left over.

    Args:
        selection: The selected terms of a law, with their discretisation error.
        number: The equation's position in the law.
        estimates: The coefficients.
    """
    measured = selection.discretisation
    left_over = selection.left_over
    if not left_over or measured.plain is None:
        return []
    _, rows = measured.plain.kept_rows(number)
    squares = (rows[-1] - (1 + estimates.undone) * estimates.statistics.parameters @ rows[:-1]) ** 2
    advice = _locate_residual(squares, measured.means[number], selection.law.targets[number].variables)
    for role, error in measured.aliasing.items():
        if NOTABLE <= left_over <= math.sqrt(error):
            axis = measured.means[number].forms[0].grid.axis(role)
            advice.append(_coarse_axis(axis, math.sqrt(error)))
    return advice


def _coarse_axis(axis: Axis, aliasing: float) -> str:
    change = f"using every second sample would change the balance by {aliasing:.0%}"
    if axis.role != "t":
        return f"The grid is coarse along '{axis.name}': {change}."
    step = f"{axis.step:.3g}"
    if axis.unit == "s" and axis.step >= SECONDS_PER_HOUR:
        step = f"{axis.step / SECONDS_PER_HOUR:g} h"
    return (
        f"The time step of {step} is coarse for this flow: {change}. That shrinks coefficients. More "
        "frequent frames would help most."
    )


def _locate_residual(squares: np.ndarray, assembled: Assembled, variables: Sequence[str]) -> list[str]:
    """Name the range of a field, and of a coordinate, that holds most residual for its number of windows."""
    one, *integrals = np.concatenate(assembled.system.kept_rows, axis=1)
    fields = {name: _Quantity(integral / one) for name, integral in zip(variables, integrals, strict=True)}
    trajectory, window_numbers, layer = assembled.system.places_of_kept_rows()
    form = assembled.forms[0]
    in_first = trajectory == 0  # Coordinates differ between trajectories.
    coordinates = {}
    for windows, numbers in zip(form.layout, window_numbers, strict=True):
        labels = form.trajectory.coordinate(windows.axis, windows.centres).values
        coordinates[windows.axis.name] = _Quantity(numbers[in_first], labels)
    if form.grid.stacked and form.grid.levels:
        coordinates[form.grid.levels.name] = _Quantity(layer[in_first], assembled.layers.labels)

    sentences = [_densest_range(fields, squares), _densest_range(coordinates, squares[in_first])]
    return [sentence for sentence in sentences if sentence]


def _densest_range(quantities: Mapping[str, _Quantity], squares: np.ndarray) -> str | None:
    total = max(squares.sum(), 1e-300)
    concentration = LEAST_CONCENTRATION
    sentence = None
    for name, (values, labels) in quantities.items():
        if not len(values):
            continue
        edges = np.unique(np.quantile(values, np.linspace(0, 1, BINS + 1), method="nearest"))
        for index, low in enumerate(edges):
            for high in edges[index + 1 : index + 1 + MOST_BINS_IN_RANGE]:
                inside = (values >= low) & (values <= high)
                share = squares[inside].sum() / total
                if share - inside.mean() <= concentration:
                    continue
                concentration = share - inside.mean()
                sentence = (
                    f"{share:.0%} of the squared residual lies where {name} is from {_label(low, labels)} to "
                    f"{_label(high, labels)}, in {inside.mean():.0%} of the windows."
                )
    return sentence


def _label(value: Any, labels: np.ndarray | None) -> str:
    if labels is not None:
        value = labels[value]
    if isinstance(value, np.datetime64) or hasattr(value, "calendar"):
        return format_date(value)
    if isinstance(value, np.floating):
        return f"{value:.3g}"
    return str(value)
