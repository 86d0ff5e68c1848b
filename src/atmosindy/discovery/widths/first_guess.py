"""Choose the support, degree and stride of the test functions from the data."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from atmosindy.discovery.widths.spectrum import corner_wavenumber, widen_until_resolved
from atmosindy.grids.grid import Axis, Grid
from atmosindy.grids.trajectory import Trajectory
from atmosindy.runtime.errors import InputError, setting
from atmosindy.settings.fit import WindowSizes
from atmosindy.terms.algebra import Expression
from atmosindy.weak.bump import paper_degree, spread
from atmosindy.weak.windows import Layout, Windows

BLUNTEST_DEGREE = 4
LARGEST_DEGREE = 200
NARROWEST_SPREAD = 1.5  # samples; a narrower bump is a finite difference in disguise
LARGEST_RADIUS = 128
CORNER_IN_SPREADS = 2.0
STRIDE_IN_SPREADS = 1.5
FIRST_SHARE, WIDEST_SHARE = 5, 3  # A first guess at a radius, and any radius, fit so often in a long axis.
WIDEST_ANGLE = math.radians(24)  # beyond synoptic scale, a globe holds too few independent windows


def choose_layouts(
    trajectories: Sequence[Trajectory],
    lhs: Expression,
    candidates: Sequence[Expression],
    sizes: WindowSizes,
) -> list[Layout]:
    """The same windows, in samples, on every trajectory. Settings that are given are never changed."""
    grid = trajectories[0].grid
    radii, degrees, strides = (grid.by_role(given) for given in (sizes.support, sizes.degree, sizes.stride))
    orders = [_order([lhs, *candidates], role) for role in grid.roles]
    longest = max(trajectories, key=lambda trajectory: len(trajectory.grid.time.longest_segment))
    for axis, order in zip(longest.grid.axes, orders, strict=True):
        _check_length(axis, order, radii.get(axis.role))
    spreads = _wanted_spreads(longest, lhs.variables()) if len(radii) < len(grid.axes) else []
    chosen = []
    for position, (axis, order) in enumerate(zip(longest.grid.axes, orders, strict=True)):
        length, radius = len(axis.longest_segment), radii.get(axis.role)
        if length == 1:
            radius, power = 0, 1
        elif radius is not None:
            power = default_degree(radius, order)
        elif length < 2 * _least_radius(1) + 1:
            # Nothing is differentiated along this short axis, so each sample stands alone.
            radius, power = 0, 1
        else:
            radius, power = _automatic_support(axis, spreads[position], order)
        power = degrees.get(axis.role, power)
        if not order < power <= LARGEST_DEGREE:
            raise InputError(
                f"{setting('degree')} along '{axis.name}' must be from {order + 1} to {LARGEST_DEGREE}."
            )
        chosen.append(
            (
                radius,
                power,
                strides.get(axis.role) or _automatic_stride(radius, power, length, _spanned(grid)),
            )
        )
    return [
        tuple(Windows(axis, *one) for axis, one in zip(t.grid.axes, chosen, strict=True))
        for t in trajectories
    ]


def rescaled(
    layouts: Sequence[Layout],
    factors: Mapping[str, float],
    expressions: Sequence[Expression],
    sizes: WindowSizes,
) -> list[Layout]:
    """The bumps widened by a factor for each role, as far as there is room. Given settings stay."""
    grid = Grid(tuple(windows.axis for windows in layouts[0]))
    degrees, strides = grid.by_role(sizes.degree), grid.by_role(sizes.stride)
    chosen = []
    for same_axis in zip(*layouts, strict=True):
        old = max(same_axis, key=lambda windows: len(windows.axis.longest_segment))
        role, length = old.axis.role, len(old.axis.longest_segment)
        factor, order = factors.get(role, 1), _order(expressions, role)
        if factor == 1 or not old.radius:
            chosen.append((old.radius, old.degree, old.stride))
            continue
        room = max(old.radius, _room(length, WIDEST_SHARE))
        wanted = spread(old.radius, old.degree) * factor
        radii = range(_least_radius(max(order, 1)), room + 1)
        if role in degrees:
            radius, power = min(max(round(old.radius * factor), radii.start), room), degrees[role]
        else:
            radius = next((r for r in radii if spread(r, default_degree(r, order)) >= wanted), room)
            radius = min(radius, max(old.radius * 2 // 3, radii.start)) if factor < 1 else radius
            power = min(default_degree(radius, order), _degree_for(radius, wanted, order))
        chosen.append(
            (radius, power, strides.get(role) or _automatic_stride(radius, power, length, _spanned(grid)))
        )
    return [tuple(Windows(w.axis, *one) for w, one in zip(layout, chosen, strict=True)) for layout in layouts]


def with_own_strides(layouts: Sequence[Layout], sizes: WindowSizes) -> list[Layout]:
    """For windows that were sized on a small part of these axes, where they had to lie closer."""
    grid = Grid(tuple(windows.axis for windows in layouts[0]))
    strides = {
        w.axis.role: _automatic_stride(w.radius, w.degree, len(w.axis.longest_segment), _spanned(grid))
        for w in layouts[0]
    } | grid.by_role(sizes.stride)
    return [tuple(replace(w, stride=strides[w.axis.role]) for w in layout) for layout in layouts]


def open_roles(grid: Grid, sizes: WindowSizes) -> list[str]:
    """The axes whose support the user left to us."""
    return [role for role in grid.roles if role not in grid.by_role(sizes.support)]


def _spanned(grid: Grid) -> int:
    return sum(len(axis) > 1 for axis in grid.axes)


def _order(expressions: Sequence[Expression], role: str) -> int:
    return max((piece.order(role) for one in expressions for piece, _ in one.pieces), default=0)


def default_degree(radius: int, order: int) -> int:
    """The paper's rule, unless that leaves the bump too narrow for the grid to resolve."""
    degree = paper_degree(radius, order)
    return (
        degree
        if spread(radius, degree) >= NARROWEST_SPREAD
        else _degree_for(radius, 2 * NARROWEST_SPREAD, order)
    )


def _degree_for(radius: int, wanted_spread: float, order: int) -> int:
    """The degree that gives this spread, between the bluntest that is smooth enough and the paper's."""
    degree = round(((radius / wanted_spread) ** 2 - 3) / 2)
    return max(min(degree, paper_degree(radius, order)), BLUNTEST_DEGREE, order + 2)


def _room(length: int, share: int) -> int:
    """A short axis may give nearly all of itself to one window; a long one must leave room for many."""
    return min(LARGEST_RADIUS, (length - 1) // 2, max(length // share, 4))


def _least_radius(order: int) -> int:
    return max(2, (order + 1) // 2 + 1) if order else 0


def _wanted_spreads(trajectory: Trajectory, variables: Sequence[str]) -> list[float]:
    """Put each spectrum's corner two standard deviations into the bump's; widen if frames are far apart."""
    corners = [
        corner_wavenumber(trajectory, variables, position) for position in range(len(trajectory.grid.axes))
    ]
    in_time, *in_space = (max(CORNER_IN_SPREADS / corner, NARROWEST_SPREAD) for corner in corners)
    return [in_time, *widen_until_resolved(trajectory, variables[0], in_space)]


def _automatic_support(axis: Axis, wanted_spread: float, order: int) -> tuple[int, int]:
    """The smallest radius with that spread. Where there is no room for it, a blunter bump makes up."""
    length = len(axis.longest_segment)
    room = _room(length, FIRST_SHARE)
    widest = max(round(WIDEST_ANGLE / axis.step), 6) if axis.unit == "rad" else room
    for radius in range(_least_radius(max(order, 1)), room + 1):
        if radius >= widest and radius < room or spread(radius, paper_degree(radius, order)) >= wanted_spread:
            return radius, default_degree(radius, order)
    radius = max(room, _least_radius(order))
    return radius, _degree_for(radius, wanted_spread, order)


def _automatic_stride(radius: int, degree: int, length: int, axes: int) -> int:
    """Closer windows would add almost nothing, but a small grid must still fill both held-out halves."""
    fewest = {1: 256, 2: 32}.get(axes, 12)
    return max(1, min(round(STRIDE_IN_SPREADS * spread(radius, degree)), (length - 2 * radius) // fewest))


def _check_length(axis: Axis, order: int, radius: int | None) -> None:
    length, least = len(axis.longest_segment), _least_radius(order)
    stretch = f"{length} samples" + (" between gaps" if len(axis.segments) > 1 else "")
    if length < 2 * least + 1:
        raise InputError(
            f"The axis '{axis.name}' is too short: it has {stretch}, and the minimum is {2 * least + 1} "
            f"for a derivative of order {order}. Supply more {'times' if axis.role == 't' else 'points'}."
        )
    if radius is not None and length > 1 and not least <= radius <= (length - 1) // 2:
        raise InputError(
            f"A support of {radius} does not suit '{axis.name}', which has {stretch}. "
            f"Give {setting('support', {axis.name: 'N'})} with N from {least} to {(length - 1) // 2}, or "
            "leave it out."
        )
