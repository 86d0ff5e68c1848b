"""What names and operators mean on one dataset: from a parsed term to its normal form."""

from __future__ import annotations

import re
from functools import reduce

from atmosindy.cf.variables import GAS_CONSTANT, STANDARD, STANDARD_GRAVITY
from atmosindy.grids.geometry import Factor
from atmosindy.grids.grid import Axis
from atmosindy.grids.trajectory import Trajectory
from atmosindy.runtime.errors import InputError, setting, suggest
from atmosindy.terms.algebra import Coordinate, Derived, Expression, Observed, Pressure, applied
from atmosindy.terms.functions import FUNCTIONS, SEVERAL_ARGUMENTS
from atmosindy.terms.syntax import Call, Name, Node, Number, Power, Product, Sum, names_in, parse

KAPPA = GAS_CONSTANT / 1004.6
REFERENCE_PRESSURE = 1e5
# Fields that are computed when a dataset lacks them. Vorticity is the geometry's own.
_DEFINITIONS = {
    "div": "flux(1)",
    "theta": "T/exner",
    # Ertel's potential vorticity in hydrostatic pressure coordinates.
    "pv": f"-{STANDARD_GRAVITY}*((zeta + f)*dp(theta) - dp(v)*dx(theta) + dp(u)*dy(theta))",
}

TRIGONOMETRIC = {"sin": (0, 1), "cos": (1, 0), "tan": (-1, 1)}
_DERIVATIVE = re.compile(r"d((?:lon|lat|[txyzp])+)")
_OPERATORS = ("dt", "dx", "dy", "dz", "dp", "dxx", "dxy", "dlon", "dlat", "lap", "flux", "advect", *FUNCTIONS)
MOST_DERIVATIVES_ACROSS_LEVELS = 2


def derivative_directions(function: str) -> list[str]:
    """['x', 'x', 'y'] for 'dxxy', and [] for a function that is no derivative."""
    match = _DERIVATIVE.fullmatch(function)
    return re.findall(r"lon|lat|.", match[1]) if match else []


class Unavailable(InputError):
    """A well-formed term that these data cannot express. Presets leave such terms out."""


class Vocabulary:
    """The names and operators of one trajectory. It is also the `Calculus` of normal forms."""

    def __init__(self, trajectory: Trajectory, forecasting: bool = False) -> None:
        self.forecasting = forecasting  # Then time has derivatives, even if the data hold a single frame.
        self.grid, self.readings = trajectory.grid, trajectory.readings
        self.geometry, self.attributes = trajectory.grid.geometry, trajectory.dataset.attrs
        variables, time = trajectory.dataset.data_vars, self.grid.time
        self.static = [
            str(name) for name in variables if time.name not in variables[name].dims and len(time) > 1
        ]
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

    def is_impostor(self, name: str) -> bool:
        """Whether a variable has a standard field's name, but units or a description that say otherwise."""
        return name in STANDARD and name in self.readings and not self.readings[name].standard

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
            case Call(function, argument, others):
                if bool(others) != (function in SEVERAL_ARGUMENTS):
                    raise InputError(
                        f"'{function}' takes {'one argument' if others else 'two or more arguments'}"
                    )
                if function in FUNCTIONS:
                    return self._function(function, (argument, *others))
                return self._operator(function, argument)
            case Power(base, exponent):
                return self.expand_tree(base).power(exponent)
            case Product(factors, divisors):
                inverses = [self.expand_tree(divisor).power(-1) for divisor in divisors]
                return reduce(Expression.__mul__, [*map(self.expand_tree, factors), *inverses])
            case Sum(parts):
                return reduce(
                    Expression.__add__, (self.expand_tree(part).scaled(sign) for sign, part in parts)
                )

    def _name(self, name: str) -> Expression:
        if reading := self.readings.get(name):
            if reading.problem:
                raise (Unavailable if reading.elsewhere else InputError)(reading.problem)
            if reading.note:
                self.notes[reading.note] = None
            return Expression.of(Observed(reading.variable)).scaled(reading.factor) + Expression.known(
                reading.offset
            )
        if axis := self.coordinate_axis(name):
            return Expression.of(Pressure(1.0) if axis.role == "p" else Coordinate(axis.role))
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
        if name in ("x", "y") and self.geometry.angles:
            raise Unavailable(f"on the sphere the coordinates are lon and lat, in radians, not '{name}'")
        remedy = (
            f" If it goes by another name, add {setting('names', {name: 'NAME'})}."
            if name in STANDARD
            else ""
        )
        derivable = ["zeta", "div"] if {"u", "v"} <= self.readings.keys() else []
        raise Unavailable(f"unknown field '{name}'. {suggest(name, [*self.readings, *derivable])}{remedy}")

    def coordinate_axis(self, name: str) -> Axis | None:
        """The axis that a name stands for in a term, unless a field has that name."""
        axes = (
            [] if name in self.readings else [a for a in (*self.grid.axes, self.grid.levels) if a is not None]
        )
        spellings = {
            self.geometry.angles.get(axis.role, axis.role): axis for axis in axes if axis.role != "k"
        }
        if "lat" in spellings:
            spellings |= {"latitude": spellings["lat"], "longitude": spellings["lon"]}
        return ({axis.name: axis for axis in axes if axis.role in "txyz"} | spellings).get(name)

    def _definition(self, name: str) -> Expression:
        if name == "zeta":
            return self.geometry.curl(self, {"y": self._name("v"), "x": self._name("u")})
        for impostor in filter(self.is_impostor, names_in(_DEFINITIONS[name])):
            raise Unavailable(f"'{impostor}' is something else, by its units or its description")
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
            found = (
                f" (they are on model levels; see {setting('to_pressure')})"
                if role == "p" and levels and levels.role == "k"
                else ""
            )
            raise Unavailable(f"'{needed_by}' needs {axis}, which the data lack{found}")

    def _function(self, function: str, nodes: tuple[Node, ...]) -> Expression:
        arguments = tuple(map(self.expand_tree, nodes))
        if (
            function in TRIGONOMETRIC
            and self.geometry.angles
            and arguments[0] == Expression.of(Coordinate("y"))
        ):
            return Expression.known(1.0, *TRIGONOMETRIC[function])  # These join the test function.
        return arguments[0].power(0.5) if function == "sqrt" else applied(function, arguments)

    def _operator(self, function: str, argument: Node) -> Expression:
        directions = derivative_directions(function)
        if not directions and function not in ("lap", "flux", "advect"):
            raise InputError(f"unknown operator '{function}'. {suggest(function, _OPERATORS)}")
        operand = self.expand_tree(argument)
        if function == "lap":
            roles = "".join(role for role in self.grid.roles if role in "xyz")
            if not roles:
                raise Unavailable("'lap' needs a space axis, which the data lack")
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
        if role == "t" and len(self.grid.time) == 1 and not self.forecasting:
            raise Unavailable(
                "the data have a single time or no time axis. Add more times, name the axis with "
                f"{setting('names', {'time': 'NAME'})}, or seek a balance such as 'lap(u)'"
            )
        if not levels or role != levels.role:
            return value.derivative(role)
        if len(levels) < 2:
            raise Unavailable(f"'d{role}' needs neighbouring levels, and the data hold only one")
        if self.grid.stacked:
            outer = max((piece.order(role) for piece, _ in value.pieces), default=0)
            if outer >= min(MOST_DERIVATIVES_ACROSS_LEVELS, len(self.grid.fitted) - 1):
                raise Unavailable(f"across these levels a term can have at most {outer} of 'd{role}'")
            return value.derivative(role)
        if self.grid.level in (0, len(levels) - 1):
            self.notes[f"The level is the outermost, so d{role} is one-sided."] = None
        return value.derivative(role, pointwise=True)

    def _derivative(self, operand: Expression, direction: str) -> Expression:
        if direction in ("lon", "lat"):
            return self.partial(operand, self._angle(direction, f"d{direction}"))
        return self.geometry.derivative(self, operand, direction)

    def _wind(self) -> dict[str, Expression]:
        if impostor := next(filter(self.is_impostor, "uv"), None):
            raise Unavailable(f"'{impostor}' is no wind, by its units or its description")
        wind = {role: self._name(name) for role, name in (("x", "u"), ("y", "v")) if role in self.grid.roles}
        if not wind:
            raise Unavailable("'flux' and 'advect' need a horizontal axis")
        return wind

    def _advection(self, operand: Expression) -> Expression:
        # Not flux(q) − q div: the two would differ by the stencil's error times the mean of q, which for
        # temperature or geopotential is larger than the advection itself.
        wind = self._wind()
        return self.geometry.advection(self, operand, wind, _turned(operand, wind))


def _turned(operand: Expression, wind: dict[str, Expression]) -> Expression:
    """The products that hold exactly one wind, with u → −v and v → u. They are components of a vector."""
    if len(wind) < 2:
        return Expression()
    (east, east_scale), (north, north_scale) = wind["x"].pieces[0], wind["y"].pieces[0]
    turns = {
        east.monomial[0]: wind["y"].scaled(-1 / east_scale),
        north.monomial[0]: wind["x"].scaled(1 / north_scale),
    }
    total = Expression()
    for piece, weight in operand.pieces:
        winds = [atom for atom in piece.monomial if atom in turns]
        if len(winds) == 1 and not piece.orders:
            rest = piece._replace(monomial=tuple(atom for atom in piece.monomial if atom not in turns))
            total += Expression(((rest, weight),)) * turns[winds[0]]
    return total
