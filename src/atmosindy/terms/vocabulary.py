"""What names and operators mean on one dataset: from a parsed term to its normal form."""

from __future__ import annotations

import copy
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

import numpy as np

from atmosindy.cf import marks
from atmosindy.cf.variables import GAS_CONSTANT, STANDARD, STANDARD_GRAVITY
from atmosindy.grids.geometry import Curvilinear, Factor
from atmosindy.grids.grid import Axis
from atmosindy.grids.plausibility import examine
from atmosindy.grids.trajectory import Trajectory
from atmosindy.runtime.errors import InputError, setting, suggest
from atmosindy.terms.algebra import Coordinate, Derived, Expression, Observed, Pressure, applied
from atmosindy.terms.functions import FUNCTIONS, SEVERAL_ARGUMENTS
from atmosindy.terms.stencils import LAG_POINTS
from atmosindy.terms.stored_derivatives import disagreement, is_empty
from atmosindy.terms.syntax import Call, Name, Node, Number, Power, Product, Sum, names_in, parse

HEAT_CAPACITY = 1004.6  # cₚ of dry air, in J kg⁻¹ K⁻¹
KAPPA = GAS_CONSTANT / HEAT_CAPACITY  # κ in the Exner function (p/p₀)^κ
REFERENCE_PRESSURE = 1e5  # p₀, the conventional 1000 hPa, in Pa
# Fields that are computed when a dataset lacks them. The geometry defines vorticity.
_DEFINITIONS = {
    "div": "flux(1)",
    "theta": "T/exner",
    # Ertel's potential vorticity in hydrostatic pressure coordinates.
    "pv": f"-{STANDARD_GRAVITY}*((zeta + f)*dp(theta) - dp(v)*dx(theta) + dp(u)*dy(theta))",
}
# The parts of the vorticity and the divergence that come from the sphere's curvature.
_METRIC_TERMS = {"zeta": "u*tan(lat)/radius", "div": "-v*tan(lat)/radius"}

# Each function as its powers of (cos, sin).
TRIGONOMETRIC = {"sin": (0, 1), "cos": (1, 0), "tan": (-1, 1)}
_DERIVATIVE = re.compile(r"d((?:lon|lat|[txyzp])+)")
_VECTOR_OPERATORS = ("lap", "flux", "advect")
# What is suggested in place of a misspelt operator.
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
    "lag",
    "mean",
    *_VECTOR_OPERATORS,
    *FUNCTIONS,
)
# Levels are few and far apart, so this bounds a term's vertical order when several are fitted together.
MOST_DERIVATIVES_ACROSS_LEVELS = 2


def derivative_directions(function: str) -> list[str]:
    """Return the directions of a derivative: ['x', 'x', 'y'] for 'dxxy', and [] for any other `function`."""
    match = _DERIVATIVE.fullmatch(function)
    if not match:
        return []
    return re.findall(r"lon|lat|.", match[1])


class Unavailable(InputError):
    """A well-formed term that these data cannot express. Presets leave such terms out."""


class Vocabulary:
    """Expands terms into normal form, with the names and operators of one trajectory.

    Its methods `partial` and `factor` make it the `Calculus` from which the geometry builds its operators.

    Args:
        trajectory: The data.
        forecasting: Whether time has derivatives even if the data hold a single frame.
        examines: Whether a sample of each field is read when it is first named, to see that it is plausible.

    Attributes:
        readings: For each name of a field, how it is read from a variable of the dataset.
        static: The variables that do not change with time.
        constants: The value of each constant that terms may hold.
        notes: An ordered set of the assumptions behind the names that have been expanded so far.
        findings: An ordered set of what was implausible in their values.
    """

    def __init__(self, trajectory: Trajectory, forecasting: bool = False, examines: bool = True) -> None:
        self.trajectory = trajectory
        self.examines = examines
        self.forecasting = forecasting
        self.grid = trajectory.grid
        self.readings = trajectory.readings
        self.geometry = trajectory.grid.geometry
        self.attributes = trajectory.dataset.attrs
        variables = trajectory.dataset.data_vars
        time = self.grid.time
        self.static: list[str] = []
        if len(time) > 1:
            self.static = [
                str(name)
                for name in variables
                if time.name not in variables[name].dims and not marks.AUXILIARY.of(variables[name])
            ]
        self.constants: Mapping[str, float] = {}
        self.notes: dict[str, None] = {}
        self.findings: dict[str, None] = {}
        self._expanded: dict[str, Expression] = {}
        self._examined: set[str] = set()
        self._replacements: dict[str, Expression | None] = {}
        if surface := trajectory.surface_pressure():  # It decides what is below ground in every field.
            self._examine(surface.variable)

    def with_constants(self, constants: Mapping[str, float]) -> Vocabulary:
        """Return a copy in which these names stand for these numbers. It keeps notes of its own.

        Args:
            constants: The value of each constant, by its name.
        """
        other = copy.copy(self)
        other.constants = dict(constants)
        other.notes = dict(self.notes)
        other.findings = dict(self.findings)
        other._expanded = dict(self._expanded) if constants == self.constants else {}
        return other

    def expand(self, text: str) -> Expression:
        """Return the normal form of the term `text`.

        Raises:
            Unavailable: If the term needs a field or an axis that these data lack.
            InputError: If the term is wrong in any other way.
        """
        # Anything but text may be unhashable, and is left for `parse` to refuse.
        if isinstance(text, str) and text in self._expanded:
            return self._expanded[text]
        tree = parse(text)
        try:
            expression = self.expand_tree(tree)
        except InputError as error:
            cause = str(error).rstrip(".")
            if not cause.endswith("?"):
                cause += "."
            raise type(error)(f"Cannot use the term {text!r}: {cause}") from None
        return self._expanded.setdefault(text, expression)

    def is_impostor(self, name: str) -> bool:
        """Return whether a variable has a standard field's `name`, but another unit or description."""
        return name in STANDARD and name in self.readings and not self.readings[name].standard

    def can_express(self, text: str) -> bool:
        """Return whether these data hold the fields and axes that the term `text` needs."""
        try:
            self.expand(text)
        except Unavailable:
            return False
        return True

    def expand_tree(self, node: Node) -> Expression:
        """Return the normal form of the parsed term `node`."""
        match node:
            case Number(value):
                return Expression.known(value)
            case Name(name):
                return self._name(name)
            case Call("lag", argument, others):
                return self._lag(argument, others)
            case Call("mean", argument, ()):
                return applied("mean", (self.expand_tree(argument),))
            case Call(function, argument, others):
                if others and function not in SEVERAL_ARGUMENTS:
                    raise InputError(f"'{function}' takes one argument")
                if not others and function in SEVERAL_ARGUMENTS:
                    raise InputError(f"'{function}' takes two or more arguments")
                if function in FUNCTIONS:
                    return self._function(function, (argument, *others))
                return self._operator(function, argument)
            case Power(base, exponent):
                return self.expand_tree(base).power(exponent)
            case Product(factors, divisors):
                inverses = [self.expand_tree(divisor).power(-1) for divisor in divisors]
                return reduce(Expression.__mul__, [*map(self.expand_tree, factors), *inverses])
            case Sum(parts):
                signed_parts = (self.expand_tree(part).scaled(sign) for sign, part in parts)
                return reduce(Expression.__add__, signed_parts)

    def _name(self, name: str) -> Expression:
        """Expand a name as a field of the data, or else a coordinate, a derived field or a known factor."""
        if name in self.constants:
            return Expression.known(self.constants[name])
        if name in self.readings:
            return self._replacement(name) or self._observed_field(name)
        if axis := self.coordinate_axis(name):
            if axis.role == "p":
                return Expression.of(Pressure(1.0))
            return Expression.of(Coordinate(axis.role))
        if name == "zeta" or name in _DEFINITIONS:
            try:
                return Expression.of(Derived(name, self._definition(name)))
            except Unavailable as error:
                raise Unavailable(f"the data lack '{name}', and it cannot be derived: {error}") from None
        if name == "p":
            self._require_axis("p", name)
            return Expression.of(Pressure(1.0))
        if name == "exner":
            self._require_axis("p", name)
            return Expression.of(Pressure(KAPPA)).scaled(REFERENCE_PRESSURE**-KAPPA)
        if factor := self.geometry.known_factors().get(name):
            return self.factor(factor)
        if name in ("f", "beta") and name in self.attributes:
            return Expression.known(float(self.attributes[name]))
        raise Unavailable(self._why_unknown(name))

    def _observed_field(self, name: str) -> Expression:
        """Expand a field of the data as factor × variable + offset, and record what that assumes."""
        reading = self.readings[name]
        if reading.problem:
            if reading.elsewhere:
                raise Unavailable(reading.problem)
            raise InputError(reading.problem)
        if reading.note:
            self.notes[reading.note] = None
        self._examine(reading.variable)
        reading = self.readings[name]
        variable = Expression.of(Observed(reading.variable))
        return variable.scaled(reading.factor) + Expression.known(reading.offset)

    def _examine(self, variable: str) -> None:
        if not self.examines or variable in self._examined:
            return
        finding = examine(self.trajectory, variable)
        if finding and finding.fatal:
            raise InputError(finding.message)
        if finding:
            self.findings[finding.message] = None
        if finding and finding.factor:
            # The readings are the trajectory's own, so whatever else reads the variable is corrected too.
            for name, reading in self.readings.items():
                if reading.variable == variable and reading.standard:
                    self.readings[name] = replace(reading, factor=finding.factor)
        self._examined.add(variable)

    def _replacement(self, name: str) -> Expression | None:
        """The derived field that takes the place of a faulty stored one, or None if there is no need."""
        if name not in self._replacements:
            self._replacements[name] = None
            if fault := self._fault_of_stored(name):
                variable = self.readings[name].variable
                self.notes[f"The file's '{variable}' {fault}, so {name} was derived from the winds."] = None
                self._replacements[name] = Expression.of(Derived(name, self._definition(name)))
        return self._replacements[name]

    def _fault_of_stored(self, name: str) -> str | None:
        reading = self.readings[name]
        if name not in ("zeta", "div", "pv") or not reading.standard or reading.problem:
            return None
        if not self.examines or not self.geometry.angles:
            return None
        empty = is_empty(self.trajectory, reading.variable)
        if name not in _METRIC_TERMS and not empty:
            return None
        try:
            derived = self._definition(name)
        except Unavailable:
            return None
        if empty:
            return "holds no values"
        metric_term = self.expand(_METRIC_TERMS[name])
        return disagreement(self.trajectory, self._observed_field(name), derived, metric_term)

    def _why_unknown(self, name: str) -> str:
        """Explain why a name means nothing on these data, and what to do about it."""
        if name == "radius":
            return "'radius' needs a latitude-longitude grid"
        if name in ("f", "beta"):
            return f"'{name}' needs a latitude-longitude grid, or a variable or global attribute of that name"
        if name in ("x", "y") and self.geometry.angles:
            return f"on the sphere the coordinates are lon and lat, in radians, not '{name}'"
        known_names = list(self.readings)
        if "u" in self.readings and "v" in self.readings:
            known_names += ["zeta", "div"]
        message = f"unknown field '{name}'. {suggest(name, known_names)}"
        if name in STANDARD:
            message += f" If it goes by another name, add {setting('names', {name: 'NAME'})}."
        return message

    def coordinate_axis(self, name: str) -> Axis | None:
        """Return the axis that `name` stands for in a term, or None. A field of that name comes first."""
        if name in self.readings:
            return None
        axes = [axis for axis in (*self.grid.axes, self.grid.levels) if axis is not None]
        by_name_in_data = {axis.name: axis for axis in axes if axis.role in "txyz"}
        if isinstance(self.geometry, Curvilinear):  # Its own axes only count cells.
            by_name_in_data = {name: axis for name, axis in by_name_in_data.items() if axis.role in "tz"}
        # Model levels, whose role is k, are only numbered, and have no coordinate.
        by_role = {self.geometry.angles.get(axis.role, axis.role): axis for axis in axes if axis.role != "k"}
        if "lat" in by_role:
            by_role["latitude"] = by_role["lat"]
            by_role["longitude"] = by_role["lon"]
        return (by_name_in_data | by_role).get(name)

    def _definition(self, name: str) -> Expression:
        """Expand the definition of a derived field."""
        if name == "zeta":
            return self.geometry.curl(self, {"y": self._name("v"), "x": self._name("u")})
        for ingredient in names_in(_DEFINITIONS[name]):
            if self.is_impostor(ingredient):
                raise Unavailable(f"'{ingredient}' is something else, by its units or its description")
        return self.expand_tree(parse(_DEFINITIONS[name]))

    def _role_of_angle(self, name: str, needed_by: str) -> str:
        """Return the role of the axis that is the angle lon or lat."""
        for role, angle in self.geometry.angles.items():
            if angle == name:
                return role
        raise Unavailable(f"'{needed_by}' needs a latitude-longitude grid")

    def _require_axis(self, role: str, needed_by: str) -> None:
        """Raise `Unavailable` unless the data have an axis, or levels, with this role."""
        levels = self.grid.levels
        if role in self.grid.roles or (levels and levels.role == role):
            return
        if role != "p":
            raise Unavailable(f"'{needed_by}' needs a {role} axis, which the data lack")
        message = f"'{needed_by}' needs pressure levels, which the data lack"
        if levels and levels.role == "k":
            message += f" (they are on model levels; see {setting('to_pressure')})"
        raise Unavailable(message)

    def _function(self, function: str, nodes: tuple[Node, ...]) -> Expression:
        """Expand a call of one of `FUNCTIONS`."""
        arguments = tuple(map(self.expand_tree, nodes))
        if function == "sqrt":
            return arguments[0].power(0.5)
        is_of_latitude = self.geometry.angles and arguments[0] == Expression.of(Coordinate("y"))
        if function in TRIGONOMETRIC and is_of_latitude:
            cos, sin = TRIGONOMETRIC[function]
            return Expression.known(1.0, cos, sin)  # These join the test function.
        return applied(function, arguments)

    def _lag(self, argument: Node, others: tuple[Node, ...]) -> Expression:
        """Expand lag(q, τ), which is q at the time t − τ."""
        delay = self.expand_tree(others[0]).constant() if len(others) == 1 else None
        if delay is None or delay < 0:
            raise InputError("'lag' takes a field and a delay of 0 or more, as in lag(u, 1.5)")
        delayed = self.expand_tree(argument)
        if not delay:
            return delayed
        times = self.grid.time.values
        # The delay is in the unit in which the file counts time, and the grid's times are in seconds.
        labels = self.trajectory.coordinate(self.grid.time, np.array([0, len(times) - 1])).values
        if labels.dtype.kind in "fiu" and self.grid.time.unit == "s" and len(times) > 1:
            delay *= float(f"{(times[-1] - times[0]) / float(labels[1] - labels[0]):.5g}")
        if delay > times[-1] - times[0]:
            raise InputError(f"the delay of {delay:g} is longer than the record")
        frames_back = np.arange(len(times)) - np.searchsorted(times, times - delay)
        # The interpolation reads this many more frames before the delayed time.
        frames = int(frames_back.max()) + math.ceil(LAG_POINTS / 2)
        return applied("lag", (delayed,), (delay, frames))

    def _operator(self, operator: str, argument: Node) -> Expression:
        """Expand a call of a derivative or of one of `_VECTOR_OPERATORS`."""
        directions = derivative_directions(operator)
        if not directions and operator not in _VECTOR_OPERATORS:
            raise InputError(f"unknown operator '{operator}'. {suggest(operator, _OPERATORS)}")
        operand = self.expand_tree(argument)
        if operator == "lap":
            space = "".join(role for role in self.grid.roles if role in "xyz")
            if not space:
                raise Unavailable("'lap' needs a space axis, which the data lack")
            return self.geometry.laplacian(self, operand, space)
        if operator == "flux":
            flux = {role: operand * component for role, component in self._wind().items()}
            return self.geometry.divergence(self, flux)
        if operator == "advect":
            return self._advection(operand)
        for direction in reversed(directions):
            operand = self._derivative(operand, direction)
        return operand

    def factor(self, factor: Factor) -> Expression:
        """Return a `factor` of the metric, weight · cos(lat)ᵃ sin(lat)ᵇ, as an expression."""
        return Expression.known(*factor)

    def partial(self, value: Expression, role: str) -> Expression:
        """Differentiate with respect to a coordinate itself, without any factor of the metric.

        Args:
            value: The expression to differentiate.
            role: The axis along which to differentiate.
        """
        self._require_axis(role, f"d{role}")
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
            # Several levels are fitted together, so the derivative can stay outside, as along any other axis.
            order = max((piece.order(role) for piece, _ in value.pieces), default=0)
            if order >= min(MOST_DERIVATIVES_ACROSS_LEVELS, len(self.grid.fitted) - 1):
                raise Unavailable(f"across these levels a term can have at most {order} of 'd{role}'")
            return value.derivative(role)
        # One level is fitted, so the derivative is a finite difference between its neighbours.
        if self.grid.level in (0, len(levels) - 1):
            self.notes[f"The level is the outermost, so d{role} is one-sided."] = None
        return value.derivative(role, pointwise=True)

    def _derivative(self, operand: Expression, direction: str) -> Expression:
        """Differentiate once: per radian for lon and lat, and with the metric for every other direction."""
        if direction in ("lon", "lat"):
            return self.partial(operand, self._role_of_angle(direction, f"d{direction}"))
        return self.geometry.derivative(self, operand, direction)

    def _wind(self) -> dict[str, Expression]:
        """Return the wind's component along each horizontal axis, by role."""
        for name in ("u", "v"):
            if self.is_impostor(name):
                raise Unavailable(f"'{name}' is no wind, by its units or its description")
        wind = {role: self._name(name) for role, name in (("x", "u"), ("y", "v")) if role in self.grid.roles}
        if not wind:
            raise Unavailable("'flux' and 'advect' need a horizontal axis")
        return wind

    def _advection(self, operand: Expression) -> Expression:
        # Not flux(q) − q div: the two would differ by the stencil's error times the mean of q, which for
        # temperature or geopotential is larger than the advection itself.
        wind = self._wind()
        return self.geometry.advection(self, operand, wind, _with_wind_turned(operand, wind))


def _with_wind_turned(operand: Expression, wind: dict[str, Expression]) -> Expression:
    """Return the products that hold exactly one wind, with u → −v and v → u.

    Such products are components of a vector, so on the sphere their advection has a curvature term.
    """
    if len(wind) < 2:
        return Expression()
    east, east_scale = wind["x"].pieces[0]
    north, north_scale = wind["y"].pieces[0]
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
