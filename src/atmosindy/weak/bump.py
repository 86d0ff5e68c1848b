"""The test function of one axis, φ(s) = (1 − s²)ᵖ on [−1, 1], and the matrices that integrate against it.

A[k, i] = quadrature weight × (−1)ᵃ ∂ᵃ[metric factor × φ(x − x_k)] at sample i.
"""

from __future__ import annotations

import math
from collections import Counter
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from atmosindy.grids.grid import is_even
from atmosindy.terms.algebra import differentiate_trigonometric
from atmosindy.terms.stencils import difference_weights

EDGE_TOLERANCE = 1e-10


def paper_degree(radius: int, order: int) -> int:
    """The lowest degree for which φ < 1e-10 one sample from the edge and has `order` derivatives."""
    if radius < 2:
        return order + 1
    return max(math.ceil(math.log(EDGE_TOLERANCE) / math.log((2 * radius - 1) / radius**2)), order + 1)


def spread(radius: float, degree: int) -> float:
    """The standard deviation of φ, in the units of `radius`."""
    return radius / math.sqrt(2 * degree + 3)


def full_width(radius: float, degree: int) -> float:
    """The width of φ at half its maximum, in the units of `radius`."""
    return 2 * radius * math.sqrt(1 - 0.5 ** (1 / degree))


def bump(s: np.ndarray, degree: int, order: int) -> np.ndarray:
    """The derivative φ⁽ᵒʳᵈᵉʳ⁾(s), scaled so that φ has unit integral."""
    area = math.sqrt(math.pi) * math.exp(math.lgamma(degree + 1) - math.lgamma(degree + 1.5))
    return _cofactor(degree, order)(s) * np.clip(1 - s * s, 0, None) ** (degree - order) / area


@cache
def _cofactor(degree: int, order: int) -> Polynomial:
    """q such that φ⁽ᵏ⁾ = q · (1 − s²)ᵖ⁻ᵏ; expanding φ itself would cancel badly at high degree."""
    if order == 0:
        return Polynomial([1.0])
    previous = _cofactor(degree, order - 1)
    return previous.deriv() * Polynomial([1, 0, -1]) - previous * Polynomial([0, 2 * (degree - order + 1)])


INTERPOLATION_POINTS = 8
GAUSS_POINTS = 6

# Nodes on [−1, 1], their weights, and the matrices that take samples to nodes.
Rule = tuple[np.ndarray, np.ndarray, np.ndarray | None]


class Kernel(NamedTuple):
    """Which matrix: the derivative's order, and the powers of cos and sin that multiply it from outside."""

    order: int = 0
    cos: int = 0
    sin: int = 0
    alternating: bool = False


class Quadrature:
    """Integrals against the test function over windows whose sample positions are the rows of `positions`.

    The trapezoid rule is spectrally accurate on an even axis when the bump meets the paper's degree
    rule. Otherwise the bump is integrated against the local polynomial interpolant of the data, so
    that uneven spacing or a blunt bump still leaves polynomials exact.
    """

    def __init__(self, positions: np.ndarray, degree: int) -> None:
        self.positions, self.degree = positions, degree
        self.radius = positions.shape[1] // 2
        self.even = is_even(positions)
        self.trapezoid = self.even and degree >= paper_degree(self.radius, 0)

    def weights(self, kernel: Kernel) -> np.ndarray:
        if kernel.alternating:
            return self._alternating(self.weights(kernel._replace(alternating=False)))
        positions = self.positions
        if self.radius == 0:
            return np.cos(positions) ** kernel.cos * np.sin(positions) ** kernel.sin
        centre, half = (positions[:, -1:] + positions[:, :1]) / 2, (positions[:, -1:] - positions[:, :1]) / 2
        nodes, measure, interpolation = self._rule
        integrand = np.zeros((len(positions), nodes.shape[1]))
        factors: Counter[tuple[int, int]] = Counter({(kernel.cos, kernel.sin): 1})
        for taken in range(kernel.order + 1):  # Leibniz's rule; `taken` derivatives fall on the metric
            left = kernel.order - taken
            derivative = math.comb(kernel.order, taken) * bump(nodes, self.degree, left) / half**left
            following: Counter[tuple[int, int]] = Counter()
            for (cos, sin), factor in factors.items():
                angle = centre + half * nodes
                integrand += (
                    factor * derivative * (np.cos(angle) ** cos * np.sin(angle) ** sin if cos or sin else 1)
                )
                for step, *powers in differentiate_trigonometric(cos, sin):
                    following[powers[0], powers[1]] += factor * step
            factors = following
        integrand *= (-1) ** kernel.order * measure
        return integrand if interpolation is None else (integrand[:, None] @ interpolation)[:, 0]

    def _alternating(self, weights: np.ndarray) -> np.ndarray:
        """Half the difference between the rules on the even samples and on the odd ones.

        Like the rules themselves it is blind to polynomials, so it shows only detail near the grid's limit.
        """
        samples = np.linspace(-1, 1, weights.shape[1])
        degree = min(self.radius, INTERPOLATION_POINTS - 1)
        smooth = np.linalg.qr(np.polynomial.legendre.legvander(samples, degree))[0]
        signed = weights * (-1) ** np.arange(len(samples))
        return signed - signed @ smooth @ smooth.T

    @cached_property
    def _rule(self) -> Rule:
        if self.trapezoid:
            width = 2 * self.radius + 1
            return np.linspace(-1, 1, width)[None], np.full((1, width), 1 / self.radius), None
        if self.even:
            return _even_rule(self.radius, self.degree)
        offsets = self.positions - self.positions[:, :1]
        return _interpolating_rule(
            2 * offsets / np.ptp(self.positions, axis=1, keepdims=True) - 1, self.degree
        )


@lru_cache(maxsize=4)
def _even_rule(radius: int, degree: int) -> Rule:
    """Axes, tiles and steps in time ask for the same one. That of a wide window is large, so few are kept."""
    return _interpolating_rule(np.linspace(-1, 1, 2 * radius + 1)[None], degree)


def _interpolating_rule(samples: np.ndarray, degree: int) -> Rule:
    width = samples.shape[1]
    # Enough Gauss points to resolve the bump even when one cell holds most of it.
    points, measure = np.polynomial.legendre.leggauss(GAUSS_POINTS + degree // (width // 2))
    cells = np.diff(samples)[..., None]
    nodes = (samples[:, :-1, None] + cells * (points + 1) / 2).reshape(len(samples), -1)
    count = min(INTERPOLATION_POINTS, width)
    cell = np.repeat(np.arange(width - 1), len(points))
    neighbours = np.clip(cell + 1 - count // 2, 0, width - count)[:, None] + np.arange(count)
    interpolation = np.zeros((*nodes.shape, width))
    for matrix, own, at in zip(interpolation, samples, nodes, strict=True):
        np.put_along_axis(matrix, neighbours, difference_weights(own[neighbours] - at[:, None], 0), 1)
    return nodes, (cells * measure / 2).reshape(nodes.shape), interpolation


Kernels = tuple[Kernel, ...]  # one for each axis of space
