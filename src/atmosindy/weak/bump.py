"""The test function of one axis, φ(s) = (1 − s²)ᵖ on [−1, 1], and the matrices that integrate against it.

For a derivative of order a, the row of the window with centre xₖ is

    A[k, i] = quadrature weight × (−1)ᵃ ∂ᵃ[metric factor × φ(x − xₖ)] at sample i,

so that A f is the integral of φ × metric factor × ∂ᵃf, by parts. The power p is called the degree.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.legendre import legvander

from atmosindy.grids.grid import is_even
from atmosindy.terms.algebra import Expression, differentiate_trigonometric
from atmosindy.terms.stencils import lagrange_weights

# The paper's bound on φ at one sample from the edge of its support.
EDGE_TOLERANCE = 1e-10
# The samples in a local interpolant, which is therefore exact for polynomials up to degree 7.
INTERPOLATION_POINTS = 8
# The fewest Gauss points between two samples. They are exact for polynomials up to degree 11.
GAUSS_POINTS = 6
# Where samples bunch, an interpolant of high degree amplifies noise. Beyond this factor a steadier rule is
# used.
LARGEST_AMPLIFICATION = 1.3
# Samples bunch where one step is this many times the next. Short of that the interpolant is well behaved.
BUNCHED_RATIO = 2.5
# That rule is exact up to one degree for so many samples, and no further than the second number.
SAMPLES_PER_DEGREE = 4
HIGHEST_EXACT_DEGREE = 14
# It gives up exactness for any polynomial that the samples show this much more faintly than the others.
PINV_CUTOFF = 1e-3


def highest_order(expressions: Sequence[Expression], role: str) -> int:
    """Return the highest derivative along an axis that these terms move onto the test function.

    Args:
        expressions: The terms.
        role: The axis, such as "t" or "x".
    """
    order = 0
    for expression in expressions:
        for piece, _ in expression.pieces:
            order = max(order, piece.order(role))
    return order


def paper_degree(radius: int, order: int) -> int:
    """Return the lowest degree for which φ < 1e-10 one sample from the edge and φ is smooth enough.

    Args:
        radius: The half-width m of the support, in samples. One sample from the edge, φ = ((2m − 1)/m²)ᵖ.
        order: The highest derivative that will be moved onto φ.
    """
    if radius < 2:
        return order + 1
    base_near_edge = (2 * radius - 1) / radius**2
    return max(math.ceil(math.log(EDGE_TOLERANCE) / math.log(base_near_edge)), order + 1)


def spread(radius: float, degree: int) -> float:
    """Return the standard deviation of φ, which is radius / √(2p + 3).

    Args:
        radius: The half-width of the support. The result has the same units.
        degree: The power p.
    """
    return radius / math.sqrt(2 * degree + 3)


def full_width(radius: float, degree: int) -> float:
    """Return the width of φ at half its maximum.

    Args:
        radius: The half-width of the support. The result has the same units.
        degree: The power p.
    """
    return 2 * radius * math.sqrt(1 - 0.5 ** (1 / degree))


def bump(s: np.ndarray, degree: int, order: int) -> np.ndarray:
    """Return a derivative of φ, scaled so that φ has unit integral.

    Args:
        s: Where to evaluate it. The support is [−1, 1].
        degree: The power p.
        order: The order of the derivative, or 0 for φ itself.
    """
    area = math.sqrt(math.pi) * math.exp(math.lgamma(degree + 1) - math.lgamma(degree + 1.5))
    return _cofactor(degree, order)(s) * np.clip(1 - s * s, 0, None) ** (degree - order) / area


@cache
def _cofactor(degree: int, order: int) -> Polynomial:
    """Return q such that φ⁽ᵏ⁾ = q · (1 − s²)ᵖ⁻ᵏ. Expanding φ itself would cancel badly at high degree."""
    if order == 0:
        return Polynomial([1.0])
    previous = _cofactor(degree, order - 1)
    return previous.deriv() * Polynomial([1, 0, -1]) - previous * Polynomial([0, 2 * (degree - order + 1)])


class Kernel(NamedTuple):
    """What a field f is integrated against along one axis: ∫ φ × cosᵇθ sinᶜθ × ∂ᵃf.

    Attributes:
        order: The order a of the derivative.
        cos: The power b of the cosine of latitude.
        sin: The power c of its sine.
        alternating: Whether an estimate of the quadrature's error is wanted in place of the integral.
    """

    order: int = 0
    cos: int = 0
    sin: int = 0
    alternating: bool = False


Kernels = tuple[Kernel, ...]  # one for each axis of space


class Rule(NamedTuple):
    """A quadrature rule on [−1, 1]. The first axis of each array has length 1 if all windows are alike.

    Attributes:
        nodes: Where the integrand is evaluated, as (window, node).
        weights: The weight of each node.
        interpolation: The weights (window, node, neighbour) that take samples to nodes, or None if the nodes
            are the samples.
        neighbours: The samples that each node is interpolated from, as (node, neighbour).
    """

    nodes: np.ndarray
    weights: np.ndarray
    interpolation: np.ndarray | None = None
    neighbours: np.ndarray | None = None

    def on_samples(self, at_nodes: np.ndarray) -> np.ndarray:
        """Turn weights `at_nodes`, as (window, node), into weights on the samples."""
        if self.interpolation is None or self.neighbours is None:
            return at_nodes
        width = int(self.neighbours.max()) + 1
        places = width * np.arange(len(at_nodes))[:, None, None] + self.neighbours
        shares = at_nodes[..., None] * self.interpolation
        return np.bincount(places.ravel(), shares.ravel()).reshape(-1, width)


class Quadrature:
    """Integrals against the test function, over the windows of one axis.

    The trapezoid rule is spectrally accurate on an even axis when the bump meets the paper's degree
    rule. Otherwise the bump is integrated against the local polynomial interpolant of the data, so
    that uneven spacing or a blunt bump still leaves polynomials exact. Windows in which that would amplify
    noise, as among random times, get a steadier rule.

    Args:
        positions: The coordinates of the samples, as (window, sample).
        degree: The power p of the bump.
    """

    def __init__(self, positions: np.ndarray, degree: int) -> None:
        self.positions = positions
        self.degree = degree
        self.radius = positions.shape[1] // 2
        self.even = is_even(positions)
        # On three samples the trapezoid would see only the zeros of φ′.
        self.trapezoid = self.even and self.radius > 1 and degree >= paper_degree(self.radius, 0)

    def weights(self, kernel: Kernel) -> np.ndarray:
        """Return the weights (window, sample) whose sum against a field's samples is its integral.

        Args:
            kernel: The derivative and the metric factor in the integrand.
        """
        if kernel.alternating:
            return self._alternating(self.weights(kernel._replace(alternating=False)))
        if self.radius == 0:
            return np.cos(self.positions) ** kernel.cos * np.sin(self.positions) ** kernel.sin
        rule = self._rule
        at_nodes = self._derivative_at(rule.nodes, kernel)
        at_nodes *= (-1) ** kernel.order * rule.weights
        weights = rule.on_samples(at_nodes)
        if self.even or not self._bunched.any():
            return weights
        steady = self._steady_weights(at_nodes)
        amplifies = np.linalg.norm(weights, axis=1) > LARGEST_AMPLIFICATION * np.linalg.norm(steady, axis=1)
        return np.where((amplifies & self._bunched)[:, None], steady, weights)

    def _steady_weights(self, at_nodes: np.ndarray) -> np.ndarray:
        """Return the rule of linear interpolation, with the least change that makes it exact for polynomials.

        Linear interpolation never amplifies noise, and a smooth field is near a polynomial over one window.
        """
        linear = self._linear_rule.on_samples(at_nodes)
        on_nodes, on_samples, inverse = self._polynomials
        errors = at_nodes[:, None] @ on_nodes - linear[:, None] @ on_samples
        return np.asarray(linear + (errors @ inverse)[:, 0])

    @cached_property
    def _bunched(self) -> np.ndarray:
        """Whether each window has neighbouring steps of very different lengths."""
        ratios = np.diff(np.log(np.diff(self.positions)))
        return np.asarray(np.abs(ratios).max(axis=1, initial=0) > math.log(BUNCHED_RATIO))

    @cached_property
    def _polynomials(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Legendre's polynomials on the nodes and on the samples, and the pseudo-inverse of the latter."""
        width = self.positions.shape[1]
        degree = min(max(width // SAMPLES_PER_DEGREE, 2), HIGHEST_EXACT_DEGREE, width - 1)
        on_samples = legvander(self._samples, degree)
        return legvander(self._rule.nodes, degree), on_samples, np.linalg.pinv(on_samples, PINV_CUTOFF)

    @cached_property
    def _samples(self) -> np.ndarray:
        """The positions of the samples of each window, on [−1, 1]."""
        offsets = self.positions - self.positions[:, :1]
        return 2 * offsets / np.ptp(self.positions, axis=1, keepdims=True) - 1

    @cached_property
    def _linear_rule(self) -> Rule:
        return _interpolating_rule(self._samples, self.degree, points=2)

    def _derivative_at(self, nodes: np.ndarray, kernel: Kernel) -> np.ndarray:
        """Return ∂ᵃ[metric factor × φ] at the nodes of each window, by Leibniz's rule."""
        first = self.positions[:, :1]
        last = self.positions[:, -1:]
        half_width = (last - first) / 2
        angle = (last + first) / 2 + half_width * nodes
        total = np.zeros((len(self.positions), nodes.shape[1]))
        # The metric factor's current derivative, as a coefficient for each (power of cos, power of sin).
        metric: Counter[tuple[int, int]] = Counter({(kernel.cos, kernel.sin): 1})
        for metric_order in range(kernel.order + 1):
            bump_order = kernel.order - metric_order
            binomial = math.comb(kernel.order, metric_order)
            bump_derivative = binomial * bump(nodes, self.degree, bump_order) / half_width**bump_order
            next_metric: Counter[tuple[int, int]] = Counter()
            for (cos, sin), coefficient in metric.items():
                term = coefficient * bump_derivative
                if cos or sin:
                    term = term * (np.cos(angle) ** cos * np.sin(angle) ** sin)
                total += term
                for factor, next_cos, next_sin in differentiate_trigonometric(cos, sin):
                    next_metric[next_cos, next_sin] += coefficient * factor
            metric = next_metric
        return total

    def _alternating(self, weights: np.ndarray) -> np.ndarray:
        """Return half the difference between the rules on the even samples and on the odd ones.

        Its response to polynomials is projected out, since the rules themselves are exact for those. So it
        shows only detail near the grid's limit.
        """
        samples = np.linspace(-1, 1, weights.shape[1])
        degree = min(self.radius, INTERPOLATION_POINTS - 1)
        polynomials, _ = np.linalg.qr(legvander(samples, degree))
        signed = weights * (-1) ** np.arange(len(samples))
        return signed - signed @ polynomials @ polynomials.T

    @cached_property
    def _rule(self) -> Rule:
        if self.trapezoid:
            width = 2 * self.radius + 1
            return Rule(np.linspace(-1, 1, width)[None], np.full((1, width), 1 / self.radius))
        if self.even:
            return _even_rule(self.radius, self.degree)
        return _interpolating_rule(self._samples, self.degree)


# Axes, tiles and steps in time ask for the same rule. That of a wide window is large, so few are kept.
@lru_cache(maxsize=4)
def _even_rule(radius: int, degree: int) -> Rule:
    return _interpolating_rule(np.linspace(-1, 1, 2 * radius + 1)[None], degree)


def _interpolating_rule(samples: np.ndarray, degree: int, points: int = INTERPOLATION_POINTS) -> Rule:
    """Return a Gauss rule in each cell between samples (window, sample), fed by the nearest samples."""
    width = samples.shape[1]
    # Enough Gauss points to resolve the bump even when one cell holds most of it.
    gauss_points, gauss_weights = np.polynomial.legendre.leggauss(GAUSS_POINTS + degree // (width // 2))
    cell_widths = np.diff(samples)[..., None]
    nodes = (samples[:, :-1, None] + cell_widths * (gauss_points + 1) / 2).reshape(len(samples), -1)
    weights = (cell_widths * gauss_weights / 2).reshape(nodes.shape)

    neighbour_count = min(points, width)
    cell_of_node = np.repeat(np.arange(width - 1), len(gauss_points))
    first_neighbour = np.clip(cell_of_node + 1 - neighbour_count // 2, 0, width - neighbour_count)
    neighbours = first_neighbour[:, None] + np.arange(neighbour_count)
    interpolation = lagrange_weights(np.moveaxis(samples[:, neighbours], -1, 0), nodes)
    return Rule(nodes, weights, np.moveaxis(interpolation, 0, -1), neighbours)
