"""Choose the support, degree and stride of the test functions from the data.

Along each axis, a bump (1 − s²)ᵖ has a radius, which is the half-width of its support, and a degree p.
Together they give its spread, or standard deviation, which decides the scales that it lets through. Radius,
spread and stride are all counted in samples.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from atmosindy.discovery.widths.spectrum import corner_wavenumber, widen_until_resolved
from atmosindy.grids.grid import Axis, Grid
from atmosindy.grids.trajectory import Trajectory
from atmosindy.runtime.errors import InputError, setting
from atmosindy.settings.fit import WindowSizes
from atmosindy.terms.algebra import Expression
from atmosindy.weak.bump import highest_order, paper_degree, spread
from atmosindy.weak.windows import NARROWEST_RADIUS, Layout, Windows, on_axes

# The lowest degree that is chosen. A lower one is wider for its radius, but less smooth at its edges.
BLUNTEST_DEGREE = 4
# The highest degree that may be asked for. It bounds the number of Gauss points in the quadrature.
LARGEST_DEGREE = 200
# A bump with a smaller spread, in samples, is a finite difference in disguise.
NARROWEST_SPREAD = 1.5
# The largest radius that is chosen, which bounds the work and the memory of one window.
LARGEST_RADIUS = 128
# The corner of the data's spectrum is put this many standard deviations into the bump's spectrum.
CORNER_IN_SPREADS = 2.0
# Windows this many spreads apart already correlate as exp(−1.5²/4) = 0.57, so closer ones add little.
STRIDE_IN_SPREADS = 1.5
# The first guess at a radius fits this many times in a long axis, which leaves room for many windows.
FIRST_RADII_PER_AXIS = 5
# A radius that is widened later still fits this many times.
WIDEST_RADII_PER_AXIS = 3
# A short axis is exempt from those two rules up to this radius.
SHORT_AXIS_RADIUS = 4
# The widest first guess on a sphere. Beyond synoptic scale, a globe holds too few independent windows.
WIDEST_ANGLE = math.radians(24)
# On a coarse globe that angle is very few samples, so a radius of this many is allowed in any case.
COARSE_GLOBE_RADIUS = 6
# A small grid must still fill both held-out halves, so the stride shrinks to give each axis this many
# windows, by the number of axes.
FEWEST_WINDOWS = {1: 256, 2: 32}
# The same for three axes or more, whose counts multiply to plenty.
FEWEST_WINDOWS_ON_MANY_AXES = 12
# The factors on the first guess that are tried, about 1.6 apart. Most are wider, because noise and coarse
# frames, which the spectrum cannot fully show, both call for wider windows.
NARROWER = 0.6
WIDTH_FACTORS = (NARROWER, 1, 1.6, 2.5, 4)


class _Bump(NamedTuple):
    """The test function along one axis."""

    radius: int
    degree: int


# Along an axis with no room for a bump, each sample stands alone.
_SINGLE_SAMPLE = _Bump(radius=0, degree=1)


def choose_layouts(
    trajectories: Sequence[Trajectory],
    lhs: Expression,
    candidates: Sequence[Expression],
    sizes: WindowSizes,
) -> list[Layout]:
    """Make a first guess at the windows, from the spectrum of the longest trajectory.

    Args:
        trajectories: The data.
        lhs: The left-hand side, whose variables give the spectrum.
        candidates: The library, whose derivatives decide how smooth the bumps must be.
        sizes: Any support, degree or stride that the user gave. These are never changed.

    Returns:
        The windows of each trajectory, which have the same size in samples on all of them.

    Raises:
        InputError: If an axis is too short, or a given support or degree does not suit it.
    """
    grid = trajectories[0].grid
    given_radii = grid.by_role(sizes.support)
    given_degrees = grid.by_role(sizes.degree)
    given_strides = grid.by_role(sizes.stride)
    orders = [highest_order([lhs, *candidates], role) for role in grid.roles]
    longest = max(trajectories, key=lambda trajectory: len(trajectory.grid.time.longest_segment))
    for axis, order in zip(longest.grid.axes, orders, strict=True):
        _check_length(axis, order, given_radii.get(axis.role))
    spreads = []
    if len(given_radii) < len(grid.axes):
        spreads = _wanted_spreads(longest, lhs.variables())

    chosen = []
    for position, (axis, order) in enumerate(zip(longest.grid.axes, orders, strict=True)):
        length = len(axis.longest_segment)
        given_radius = given_radii.get(axis.role)
        if length == 1:
            bump = _SINGLE_SAMPLE
        elif given_radius is not None:
            bump = _Bump(given_radius, default_degree(given_radius, order))
        elif length < 2 * NARROWEST_RADIUS + 1:
            bump = _SINGLE_SAMPLE  # Nothing is differentiated along so short an axis.
        else:
            bump = _automatic_bump(axis, spreads[position], order)
        bump = _Bump(bump.radius, given_degrees.get(axis.role, bump.degree))
        if not order < bump.degree <= LARGEST_DEGREE:
            raise InputError(
                f"{setting('degree')} along '{axis.name}' must be from {order + 1} to {LARGEST_DEGREE}."
            )
        stride = given_strides.get(axis.role) or _automatic_stride(bump, axis, grid)
        chosen.append(Windows(axis, bump.radius, bump.degree, stride))
    return [on_axes(chosen, trajectory.grid.axes) for trajectory in trajectories]


def rescaled(
    layouts: Sequence[Layout],
    factors: Mapping[str, float],
    expressions: Sequence[Expression],
    sizes: WindowSizes,
) -> list[Layout]:
    """Return the layouts with wider or narrower bumps, as far as there is room.

    Args:
        layouts: The windows of each trajectory.
        factors: The factor on the spread along each axis, by its role. Other axes are left alone.
        expressions: The terms, whose derivatives decide how smooth the bumps must be.
        sizes: Any degree or stride that the user gave. These are never changed.
    """
    grid = Grid(tuple(windows.axis for windows in layouts[0]))
    given_degrees = grid.by_role(sizes.degree)
    given_strides = grid.by_role(sizes.stride)
    chosen = []
    for same_axis in zip(*layouts, strict=True):
        old = max(same_axis, key=lambda windows: len(windows.axis.longest_segment))
        role = old.axis.role
        factor = factors.get(role, 1)
        if factor == 1 or not old.radius:
            chosen.append(old)
            continue
        bump = _rescaled_bump(old, factor, highest_order(expressions, role), given_degrees.get(role))
        stride = given_strides.get(role) or _automatic_stride(bump, old.axis, grid)
        chosen.append(Windows(old.axis, bump.radius, bump.degree, stride))
    return [on_axes(chosen, [windows.axis for windows in layout]) for layout in layouts]


def bump_sizes(layouts: Sequence[Layout]) -> tuple[tuple[int, int], ...]:
    """The radius and degree along each axis, which tell one width from another."""
    return tuple((windows.radius, windows.degree) for windows in layouts[0])


def with_own_strides(layouts: Sequence[Layout], sizes: WindowSizes) -> list[Layout]:
    """Return the layouts with strides that suit the full length of their axes.

    This is for windows that were sized on a subsample, where they had to lie closer.

    Args:
        layouts: The windows of each trajectory.
        sizes: Any stride that the user gave, which is never changed.
    """
    grid = Grid(tuple(windows.axis for windows in layouts[0]))
    strides = {}
    for windows in layouts[0]:
        bump = _Bump(windows.radius, windows.degree)
        strides[windows.axis.role] = _automatic_stride(bump, windows.axis, grid)
    strides.update(grid.by_role(sizes.stride))
    return [
        tuple(replace(windows, stride=strides[windows.axis.role]) for windows in layout) for layout in layouts
    ]


def open_roles(grid: Grid, sizes: WindowSizes) -> list[str]:
    """Return the roles of the axes whose support is to be chosen automatically.

    Args:
        grid: The grid.
        sizes: The supports that the user gave.
    """
    return [role for role in grid.roles if role not in grid.by_role(sizes.support)]


def default_degree(radius: int, order: int) -> int:
    """Return the degree by the paper's rule, or a lower one if the grid could not resolve that bump.

    Args:
        radius: The half-width of the support, in samples.
        order: The highest derivative that will be moved onto the bump.
    """
    degree = paper_degree(radius, order)
    if spread(radius, degree) >= NARROWEST_SPREAD:
        return degree
    return _degree_for(radius, 2 * NARROWEST_SPREAD, order)


def _degree_for(radius: int, wanted_spread: float, order: int) -> int:
    """Return the degree that gives this spread, between the lowest that is smooth enough and the paper's."""
    degree = round(((radius / wanted_spread) ** 2 - 3) / 2)  # from spread = radius / √(2p + 3)
    return max(min(degree, paper_degree(radius, order)), BLUNTEST_DEGREE, order + 2)


def _largest_radius(axis: Axis, radii_per_axis: int) -> int:
    """A short axis may give nearly all of itself to one window, but a long one must leave room for many."""
    length = len(axis.longest_segment)
    return min(LARGEST_RADIUS, (length - 1) // 2, max(length // radii_per_axis, SHORT_AXIS_RADIUS))


def _least_radius(order: int, asked_in_time: bool = False) -> int:
    """Return the smallest radius whose window can take a derivative of this order."""
    if not order:
        return 0
    if order == 1 and asked_in_time:
        return 1  # Three times give only a centred difference, so that is taken only when it is asked for.
    return max(NARROWEST_RADIUS, (order + 1) // 2 + 1)


def _wanted_spreads(trajectory: Trajectory, variables: Sequence[str]) -> list[float]:
    """Return the spread along each axis that its spectrum asks for, wider if frames are far apart."""
    spreads = []
    for position in range(len(trajectory.grid.axes)):
        corner = corner_wavenumber(trajectory, variables, position)
        spreads.append(max(CORNER_IN_SPREADS / corner, NARROWEST_SPREAD))
    in_time, *in_space = spreads
    return [in_time, *widen_until_resolved(trajectory, variables[0], in_space)]


def _automatic_bump(axis: Axis, wanted_spread: float, order: int) -> _Bump:
    """Return the bump of least radius with that spread. If there is no room, a lower degree makes up."""
    largest = _largest_radius(axis, FIRST_RADII_PER_AXIS)
    widest_on_globe = largest
    if axis.unit == "rad":
        widest_on_globe = max(round(WIDEST_ANGLE / axis.step), COARSE_GLOBE_RADIUS)
    for radius in range(_least_radius(max(order, 1)), largest + 1):
        wide_enough = spread(radius, paper_degree(radius, order)) >= wanted_spread
        if wide_enough or widest_on_globe <= radius < largest:
            return _Bump(radius, default_degree(radius, order))
    radius = max(largest, _least_radius(order))
    return _Bump(radius, _degree_for(radius, wanted_spread, order))


def _rescaled_bump(old: Windows, factor: float, order: int, given_degree: int | None) -> _Bump:
    """Return a bump with about `factor` times the spread of the old one."""
    least = _least_radius(max(order, 1))
    largest = max(old.radius, _largest_radius(old.axis, WIDEST_RADII_PER_AXIS))
    if given_degree is not None:
        return _Bump(min(max(round(old.radius * factor), least), largest), given_degree)
    wanted_spread = spread(old.radius, old.degree) * factor
    radius = largest
    for candidate in range(least, largest + 1):
        if spread(candidate, default_degree(candidate, order)) >= wanted_spread:
            radius = candidate
            break
    if factor < 1:
        # A narrower bump also gives up at least a third of its support.
        radius = min(radius, max(old.radius * 2 // 3, least))
    return _Bump(radius, min(default_degree(radius, order), _degree_for(radius, wanted_spread, order)))


def _automatic_stride(bump: _Bump, axis: Axis, grid: Grid) -> int:
    """Return a stride of `STRIDE_IN_SPREADS`, or less if the axis would then have too few windows."""
    axis_count = sum(len(grid_axis) > 1 for grid_axis in grid.axes)
    fewest_windows = FEWEST_WINDOWS.get(axis_count, FEWEST_WINDOWS_ON_MANY_AXES)
    possible_centres = len(axis.longest_segment) - 2 * bump.radius
    usual_stride = round(STRIDE_IN_SPREADS * spread(bump.radius, bump.degree))
    return max(1, min(usual_stride, possible_centres // fewest_windows))


def _check_length(axis: Axis, order: int, radius: int | None) -> None:
    """Refuse an axis that is too short for its derivatives, or for the radius that the user gave."""
    length = len(axis.longest_segment)
    least = _least_radius(order, asked_in_time=radius == 1 and axis.role == "t")
    largest = (length - 1) // 2
    extent = f"{length} samples"
    if len(axis.segments) > 1:
        extent += " between gaps"
    if length < 2 * least + 1:
        samples = "times" if axis.role == "t" else "points"
        raise InputError(
            f"The axis '{axis.name}' is too short: it has {extent}, and the minimum is {2 * least + 1} "
            f"for a derivative of order {order}. Supply more {samples}."
        )
    if radius is not None and length > 1 and not least <= radius <= largest:
        raise InputError(
            f"A support of {radius} does not suit '{axis.name}', which has {extent}. "
            f"Give {setting('support', {axis.name: 'N'})} with N from {least} to {largest}, or leave it out."
        )
