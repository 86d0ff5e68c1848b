"""The plane and the sphere, on any grid: their metric, their operators and the factors that they define.

The operators are written once, over a `Calculus`, so that the weak form and SymPy cannot disagree.
Axes are named by their roles, such as "x" and "y", and a vector maps each role to its component.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from operator import add
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar

import numpy as np

EARTH_RADIUS = 6.371e6  # the mean radius, in metres
EARTH_ROTATION = 7.292115e-5  # Ω, in radians per second

Value = TypeVar("Value")


class Factor(NamedTuple):
    """A known function of latitude: weight × cos(lat)^cos × sin(lat)^sin."""

    weight: Any
    cos: int = 0
    sin: int = 0


class Calculus(Protocol[Value]):
    """What the operators need of their operands, besides + and ×."""

    def partial(self, value: Value, role: str) -> Value:
        """Differentiate `value` with respect to the coordinate of the axis `role`."""
        ...

    def factor(self, factor: Factor) -> Value:
        """Turn a known function of latitude into an operand."""
        ...


@dataclass(frozen=True)
class Geometry:
    """Flat space. Other geometries override the metric, from which the operators follow."""

    name: ClassVar[str] = "cartesian"
    angles: ClassVar[Mapping[str, str]] = {}  # the roles that are angles, with their names in a term
    area: ClassVar[Factor] = Factor(1)  # dA over the product of the coordinates' differentials

    def inverse_scale(self, role: str) -> Factor | None:
        """Return 1/h for the axis `role`, where h × d(coordinate) is a length. None stands for 1."""
        return None

    def curvature(self) -> Factor | None:
        """Return κ, the rate at which the unit vectors turn per unit distance along x. None stands for 0."""
        return None

    def known_factors(self) -> dict[str, Factor]:
        """Return the factors that a term may name, such as the Coriolis parameter f."""
        return {}

    def area_weights(self, y: np.ndarray) -> np.ndarray:
        """Return the weight of area at the coordinates `y`: 1 on the plane, and cos(lat) on the sphere."""
        return np.cos(y) ** self.area.cos

    def derivative(self, calculus: Calculus[Any], value: Any, role: str) -> Any:
        """Compute (1/h) ∂q, the rate of change per unit length.

        Args:
            calculus: How operands are differentiated.
            value: The scalar q.
            role: The axis to differentiate along.
        """
        partial = calculus.partial(value, role)
        inverse_scale = self.inverse_scale(role)
        if inverse_scale is None:
            return partial
        return partial * calculus.factor(inverse_scale)

    def divergence(self, calculus: Calculus[Any], vector: Mapping[str, Any]) -> Any:
        """Compute ∇·F = Σ (1/hᵢ) ∂ᵢFᵢ − κ F_y.

        Args:
            calculus: How operands are differentiated.
            vector: The components of F, by role.
        """
        total = reduce(add, (self.derivative(calculus, part, role) for role, part in vector.items()))
        curvature = self.curvature()
        if curvature is None:
            return total
        return total - vector["y"] * calculus.factor(curvature)

    def curl(self, calculus: Calculus[Any], vector: Mapping[str, Any]) -> Any:
        """Compute k·∇×F = (1/hₓ) ∂ₓF_y − (1/h_y) ∂_y Fₓ + κ Fₓ.

        Args:
            calculus: How operands are differentiated.
            vector: The components of F, by role.
        """
        total = self.derivative(calculus, vector["y"], "x") - self.derivative(calculus, vector["x"], "y")
        curvature = self.curvature()
        if curvature is None:
            return total
        return total + vector["x"] * calculus.factor(curvature)

    def laplacian(self, calculus: Calculus[Any], value: Any, roles: str) -> Any:
        """Compute ∇·∇q.

        Args:
            calculus: How operands are differentiated.
            value: The scalar q.
            roles: The axes that ∇ acts along, such as "xy".
        """
        gradient = {role: self.derivative(calculus, value, role) for role in roles}
        return self.divergence(calculus, gradient)

    def advection(self, calculus: Calculus[Any], value: Any, wind: Mapping[str, Any], turned: Any) -> Any:
        """Compute (u·∇)q + κ u q′. The second term accounts for the turning of the unit vectors.

        Args:
            calculus: How operands are differentiated.
            value: The advected quantity q.
            wind: The components of the wind, by role.
            turned: q′, which is q with the wind turned a quarter: u → −v and v → u.
        """
        total = reduce(add, (part * self.derivative(calculus, value, role) for role, part in wind.items()))
        curvature = self.curvature()
        if curvature is None:
            return total
        return total + wind["x"] * calculus.factor(curvature) * turned


PLANE = Geometry()


@dataclass(frozen=True)
class Sphere(Geometry):
    """A rotating sphere, on which x is longitude and y is latitude, in radians.

    Args:
        radius: a, as a number or a symbol.
        rotation: The angular velocity Ω, as a number or a symbol.
    """

    radius: Any
    rotation: Any

    name: ClassVar[str] = "sphere"
    angles: ClassVar[Mapping[str, str]] = {"x": "lon", "y": "lat"}
    area: ClassVar[Factor] = Factor(1, cos=1)

    def inverse_scale(self, role: str) -> Factor | None:
        """Return 1/(a cos(lat)) for the `role` x, 1/a for y, and None, which stands for 1, for any other."""
        if role == "x":
            return Factor(1 / self.radius, cos=-1)
        if role == "y":
            return Factor(1 / self.radius)
        return None

    def curvature(self) -> Factor:
        """Return κ = tan(lat)/a."""
        return Factor(1 / self.radius, cos=-1, sin=1)

    def known_factors(self) -> dict[str, Factor]:
        """Return f = 2Ω sin(lat), β = 2Ω cos(lat)/a and the radius a, by their names in a term."""
        return {
            "f": Factor(2 * self.rotation, sin=1),
            "beta": Factor(2 * self.rotation / self.radius, cos=1),
            "radius": Factor(self.radius),
        }


@dataclass(frozen=True)
class Curvilinear(Sphere):
    """The sphere under a grid whose rows and columns do not follow latitude and longitude.

    Terms mean what they mean on any sphere. Only their derivatives are taken otherwise, by the chain rule
    along the grid's own axes: see `terms.chain_rule`. Those axes count cells, in units of `step`.

    Args:
        step: A typical cell's size, in radians.
        fields: Arrays over (row, column). "y" and "x" are the latitude and the longitude. "xy" is the rate
            at which the grid's x axis advances with latitude, and so too for "xx", "yx" and "yy".
        outside: The points that the fit leaves out, or None if there are none.
        label: The kind of grid, for the user.
    """

    step: float = 1.0
    fields: Mapping[str, np.ndarray] = field(default_factory=dict, compare=False, repr=False)
    outside: np.ndarray | None = field(default=None, compare=False, repr=False)
    label: str = ""
    _products: dict[tuple[str, int, int], np.ndarray] = field(default_factory=dict, compare=False, repr=False)

    name: ClassVar[str] = "curvilinear"
    # Windows are weighed by cells. The map factor varies little within one, and is the same for every term.
    area: ClassVar[Factor] = Factor(1)

    def cells(self, y: np.ndarray, x: np.ndarray) -> tuple[Any, ...]:
        """Return the index into `fields` of the block at the coordinates `y` and `x` of the grid's axes."""
        rows, columns = (np.rint(values / self.step).astype(int) for values in (y, x))
        if (np.diff(rows) == 1).all() and (np.diff(columns) == 1).all():
            return np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]  # A slice needs no copy.
        return np.ix_(rows, columns)

    def metric(self, name: str, cos: int = 0, sin: int = 0) -> np.ndarray:
        """Return cos(lat)^`cos` sin(lat)^`sin`, times the field of this `name` unless that is empty."""
        key = (name, cos, sin)
        if key not in self._products:
            latitude = self.fields["y"]
            with np.errstate(divide="ignore"):
                self._products[key] = (
                    self.fields.get(name, 1.0) * np.cos(latitude) ** cos * np.sin(latitude) ** sin
                )
        return self._products[key]
