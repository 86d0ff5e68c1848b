"""The plane and the sphere: their metric, their operators and the factors that they define.

The operators are written once, over a `Calculus`, so that the weak form and SymPy cannot disagree.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar

import numpy as np

EARTH_RADIUS = 6.371e6
EARTH_ROTATION = 7.292115e-5

Value = TypeVar("Value")


class Factor(NamedTuple):
    """weight × cos(lat)^cos × sin(lat)^sin."""

    weight: Any
    cos: int = 0
    sin: int = 0


class Calculus(Protocol[Value]):
    """What the operators need of their operands, besides + and ×."""

    def partial(self, value: Value, role: str) -> Value: ...
    def factor(self, factor: Factor) -> Value: ...


@dataclass(frozen=True)
class Geometry:
    """Flat space. Other geometries override the metric, from which the operators follow."""

    name: ClassVar[str] = "cartesian"
    angles: ClassVar[Mapping[str, str]] = {}  # the roles that are angles, with their names in a term
    area: ClassVar[Factor] = Factor(1)  # dA over the product of the coordinates' differentials

    def inverse_scale(self, role: str) -> Factor | None:
        """1/h, where h × d(coordinate) is a length. None stands for 1."""
        return None

    def curvature(self) -> Factor | None:
        """The rate at which the unit vectors turn per unit distance along x. None stands for 0."""
        return None

    def known_factors(self) -> dict[str, Factor]:
        return {}

    def area_weights(self, y: np.ndarray) -> np.ndarray:
        return np.cos(y) ** self.area.cos

    def derivative(self, calculus: Calculus[Any], value: Any, role: str) -> Any:
        """(1/h) ∂q: the rate of change per unit length."""
        partial, scale = calculus.partial(value, role), self.inverse_scale(role)
        return partial * calculus.factor(scale) if scale else partial

    def divergence(self, calculus: Calculus[Any], vector: Mapping[str, Any]) -> Any:
        """∇·F = Σ (1/hᵢ) ∂ᵢFᵢ − κ F_y."""
        total = reduce(add, (self.derivative(calculus, part, role) for role, part in vector.items()))
        curvature = self.curvature()
        return total - vector["y"] * calculus.factor(curvature) if curvature else total

    def curl(self, calculus: Calculus[Any], vector: Mapping[str, Any]) -> Any:
        """k·∇×F = ∂ₓF_y − ∂_y Fₓ + κ Fₓ."""
        total = self.derivative(calculus, vector["y"], "x") - self.derivative(calculus, vector["x"], "y")
        curvature = self.curvature()
        return total + vector["x"] * calculus.factor(curvature) if curvature else total

    def laplacian(self, calculus: Calculus[Any], value: Any, roles: str) -> Any:
        """∇·∇q over these axes."""
        return self.divergence(calculus, {role: self.derivative(calculus, value, role) for role in roles})

    def advection(self, calculus: Calculus[Any], value: Any, wind: Mapping[str, Any], turned: Any) -> Any:
        """(u·∇)q + κ u q′, where q′ is q with the wind turned a quarter: u → −v and v → u."""
        total = reduce(add, (part * self.derivative(calculus, value, role) for role, part in wind.items()))
        curvature = self.curvature()
        return total + wind["x"] * calculus.factor(curvature) * turned if curvature else total


PLANE = Geometry()


@dataclass(frozen=True)
class Sphere(Geometry):
    """x is longitude and y latitude, in radians."""

    radius: Any
    rotation: Any

    name: ClassVar[str] = "sphere"
    angles: ClassVar[Mapping[str, str]] = {"x": "lon", "y": "lat"}
    area: ClassVar[Factor] = Factor(1, cos=1)

    def inverse_scale(self, role: str) -> Factor | None:
        return {"x": Factor(1 / self.radius, cos=-1), "y": Factor(1 / self.radius)}.get(role)

    def curvature(self) -> Factor:
        return Factor(1 / self.radius, cos=-1, sin=1)

    def known_factors(self) -> dict[str, Factor]:
        return {
            "f": Factor(2 * self.rotation, sin=1),
            "beta": Factor(2 * self.rotation / self.radius, cos=1),
            "radius": Factor(self.radius),
        }
