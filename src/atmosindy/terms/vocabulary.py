"""What names and operators mean on one dataset: from a parsed term to its normal form."""

from __future__ import annotations

import re
from functools import reduce

from atmosindy.fields.geometry import Factor
from atmosindy.fields.trajectory import Trajectory
from atmosindy.fields.variables import STANDARD, STANDARD_GRAVITY
from atmosindy.runtime.errors import InputError, setting, suggest
from atmosindy.terms.algebra import Derived, Expression, Observed, Pressure
from atmosindy.terms.syntax import Call, Name, Node, Number, Power, Product, Sum, parse

KAPPA = 287.05 / 1004.6
REFERENCE_PRESSURE = 1e5
# Fields that are computed when a dataset lacks them. Vorticity is the geometry's own.
_DEFINITIONS = {
    "div": "flux(1)",
    "theta": "T/exner",
    # Ertel's potential vorticity in hydrostatic pressure coordinates.
    "pv": f"-{STANDARD_GRAVITY}*((zeta + f)*dp(theta) - dp(v)*dx(theta) + dp(u)*dy(theta))",
}

ONE = Expression.known(1.0)
TRIGONOMETRIC = {"sin": (0, 1), "cos": (1, 0), "tan": (-1, 1)}
_DERIVATIVE = re.compile(r"d((?:lon|lat|[txyzp])+)")
_OPERATORS = (
    "dt",
    "dx",
    "dy",
    "dz",
    "dp",
    "dxx",
    "dxy",
    "dlon",
    "dlat",
    "lap",
    "flux",
    "advect",
    *TRIGONOMETRIC,
)


def derivative_directions(function: str) -> list[str]:
    """['x', 'x', 'y'] for 'dxxy', and [] for a function that is no derivative."""
    match = _DERIVATIVE.fullmatch(function)
    return re.findall(r"lon|lat|.", match[1]) if match else []


class Unavailable(InputError):
    """A well-formed term that these data cannot express. Presets leave such terms out."""


class Vocabulary:
    """The names and operators of one trajectory. It is also the `Calculus` of normal forms."""

    def __init__(self, trajectory: Trajectory) -> None:
        self.grid, self.readings = trajectory.grid, trajectory.readings
        self.geometry, self.attributes = trajectory.grid.geometry, trajectory.dataset.attrs
        self.notes: dict[str, None] = {}  # an ordered set of the assumptions behind the names used so far
        self._expanded: dict[str, Expression] = {}

    def expand(self, text: str) -> Expression:
        if isinstance(text, str) and text in self._expanded:
            return self._expanded[text]
        tree = parse(text)
        try:
            return self._expanded.setdefault(text, self.expand_tree(tree))
        except InputError as error:
            cause = str(error).rstrip(".")
            raise type(error)(
                f"Cannot use the term {text!r}: {cause}{'' if cause.endswith('?') else '.'}"
            ) from None

    def can_express(self, text: str) -> bool:
        try:
            self.expand(text)
        except Unavailable:
            return False
        return True

    def expand_tree(self, node: Node) -> Expression:
        match node:
            case Number(value):
                return Expression.known(value)
            case Name(name):
                return self._name(name)
            case Call(function, argument):
                return self._call(function, argument)
            case Power(base, exponent):
                return reduce(Expression.__mul__, [self.expand_tree(base)] * exponent, ONE)
            case Product(factors, divisors):
                inverses = [self.expand_tree(divisor).reciprocal() for divisor in divisors]
                return reduce(Expression.__mul__, [*map(self.expand_tree, factors), *inverses])
            case Sum(parts):
                return reduce(
                    Expression.__add__, (self.expand_tree(part).scaled(sign) for sign, part in parts)
                )

    def _name(self, name: str) -> Expression:
        if reading := self.readings.get(name):
            if reading.problem:
                raise InputError(reading.problem)
            if reading.note:
                self.notes[reading.note] = None
            return Expression.of(Observed(reading.variable)).scaled(reading.factor) + Expression.known(
                reading.offset
            )
        if name == "zeta" or name in _DEFINITIONS:
            try:
                return Expression.of(Derived(name, self._definition(name)))
            except Unavailable as error:
                raise Unavailable(f"the data lack '{name}', and it cannot be derived: {error}") from None
        if name in ("p", "exner"):
            self._require("p", name)
            power = 1.0 if name == "p" else KAPPA
            return Expression.of(Pressure(power)).scaled(1 if name == "p" else REFERENCE_PRESSURE**-power)
        if factor := self.geometry.known_factors().get(name):
            return self.factor(factor)
        if name in ("f", "beta") and name in self.attributes:
            return Expression.known(float(self.attributes[name]))
        if name in ("f", "beta", "radius"):
            otherwise = ", or a variable or global attribute of that name" * (name != "radius")
            raise Unavailable(f"'{name}' needs a latitude-longitude grid{otherwise}")
        remedy = (
            f" If it goes by another name, add {setting('names', {name: 'NAME'})}."
            if name in STANDARD
            else ""
        )
        derivable = ["zeta", "div"] if {"u", "v"} <= self.readings.keys() else []
        raise Unavailable(f"unknown field '{name}'. {suggest(name, [*self.readings, *derivable])}{remedy}")

    def _definition(self, name: str) -> Expression:
        if name == "zeta":
            return self.geometry.curl(self, {"y": self._name("v"), "x": self._name("u")})
        return self.expand_tree(parse(_DEFINITIONS[name]))

    def _angle(self, name: str, needed_by: str) -> str:
        """The role of the axis that is this angle."""
        for role, angle in self.geometry.angles.items():
            if angle == name:
                return role
        raise Unavailable(f"'{needed_by}' needs a latitude-longitude grid")

    def _require(self, role: str, needed_by: str) -> None:
        levels = self.grid.levels
        if role not in self.grid.roles and not (levels and levels.role == role):
            axis = "pressure levels" if role == "p" else f"a {role} axis"
            found = " (they are on model levels)" if role == "p" and levels and levels.role == "k" else ""
            raise Unavailable(f"'{needed_by}' needs {axis}, which the data lack{found}")

    def _call(self, function: str, argument: Node) -> Expression:
        if function in TRIGONOMETRIC:
            if argument not in (Name("lat"), Name("latitude")):
                raise InputError(f"'{function}' applies only to latitude, as in {function}(lat)")
            self._angle("lat", f"{function}(lat)")
            return Expression.known(1.0, *TRIGONOMETRIC[function])
        directions = derivative_directions(function)
        if not directions and function not in ("lap", "flux", "advect"):
            raise InputError(f"unknown operator '{function}'. {suggest(function, _OPERATORS)}")
        operand = self.expand_tree(argument)
        if function == "lap":
            roles = "".join(role for role in self.grid.roles if role in "xyz")
            return self.geometry.laplacian(self, operand, roles)
        if function == "flux":
            return self.geometry.divergence(
                self, {role: operand * part for role, part in self._wind().items()}
            )
        if function == "advect":
            return self._advection(operand)
        return reduce(self._derivative, reversed(directions), operand)

    def factor(self, factor: Factor) -> Expression:
        return Expression.known(*factor)

    def partial(self, value: Expression, role: str) -> Expression:
        """∂ with respect to the coordinate itself."""
        self._require(role, f"d{role}")
        levels = self.grid.levels
        if not levels or role != levels.role:
            return value.derivative(role)
        if len(levels) < 2:
            raise Unavailable(f"'d{role}' needs neighbouring levels, and the data hold only one")
        if self.grid.level in (0, len(levels) - 1):
            self.notes[f"The level is the outermost, so d{role} is one-sided."] = None
        return value.derivative(role, pointwise=True)

    def _derivative(self, operand: Expression, direction: str) -> Expression:
        if direction in ("lon", "lat"):
            return self.partial(operand, self._angle(direction, f"d{direction}"))
        return self.geometry.derivative(self, operand, direction)

    def _wind(self) -> dict[str, Expression]:
        wind = {role: self._name(name) for role, name in (("x", "u"), ("y", "v")) if role in self.grid.roles}
        if not wind:
            raise Unavailable("'flux' and 'advect' need a horizontal axis")
        return wind

    def _advection(self, operand: Expression) -> Expression:
        # Not flux(q) − q div: the two would differ by the stencil's error times the mean of q, which for
        # temperature or geopotential is larger than the advection itself.
        wind = self._wind()
        turned = {wind["x"]: wind["y"].scaled(-1), wind["y"]: wind["x"]} if len(wind) == 2 else {}
        return self.geometry.advection(self, operand, wind, turned.get(operand, Expression()))
