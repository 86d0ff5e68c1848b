"""Terms as SymPy expressions. SymPy is slow to load, so import this module only when it is needed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import sympy

from atmosindy.grids.geometry import PLANE, Factor, Geometry, Sphere
from atmosindy.terms.functions import FUNCTIONS
from atmosindy.terms.syntax import Call, Name, Node, Number, Power, Product, Sum, parse
from atmosindy.terms.vocabulary import derivative_directions

_SYMPY_NAMES = {"abs": "Abs", "max": "Max", "min": "Min"}  # Other functions have the same name in SymPy.


def to_sympy(
    text: str, roles: Sequence[str], spherical: bool, constants: Mapping[str, str], levels: Sequence[str] = ()
) -> Any:
    """Return a term as a SymPy expression, in which fields are functions of the coordinates.

    Args:
        text: The term.
        roles: The roles of the grid's axes, with time first.
        spherical: Whether the operators are those of a sphere, of radius `a` and rotation rate `Omega`.
        constants: The symbol for each name that is not a field.
        levels: Vertical coordinates that are no axis of the grid, but on which the fields depend.
    """
    return _Converter(roles, spherical, constants, levels).convert(parse(text))


class _Converter:
    """Converts parsed terms on one grid. It is also the `Calculus` of SymPy expressions."""

    def __init__(
        self, roles: Sequence[str], spherical: bool, constants: Mapping[str, str], levels: Sequence[str]
    ) -> None:
        self.roles = roles
        self.constants = constants
        self.geometry: Geometry = PLANE
        if spherical:
            self.geometry = Sphere(sympy.Symbol("a"), sympy.Symbol("Omega"))
        self.coordinates = {role: sympy.Symbol(self.geometry.angles.get(role, role)) for role in roles}
        time, *space = self.coordinates.values()
        self.field_arguments = [time, *map(sympy.Symbol, levels), *space]
        self.wind = {role: self._name(name) for role, name in (("x", "u"), ("y", "v")) if role in roles}

    def partial(self, value: Any, role: str) -> Any:
        """Return the unevaluated derivative of `value` with respect to the coordinate of the axis `role`."""
        return sympy.Derivative(value, self.coordinates.get(role, sympy.Symbol(role)))

    def factor(self, factor: Factor) -> Any:
        """Return a factor of the metric, weight · cos(lat)ᵃ sin(lat)ᵇ."""
        weight, cos, sin = factor
        latitude = sympy.Symbol("lat")
        return weight * sympy.cos(latitude) ** cos * sympy.sin(latitude) ** sin

    def convert(self, node: Node) -> Any:
        """Return the SymPy expression of the parsed term `node`."""
        match node:
            case Number(value):
                return sympy.Integer(value) if value.is_integer() else sympy.Float(value)
            case Name(name):
                return self._name(name)
            case Power(base, exponent):
                return self.convert(base) ** exponent
            case Product(factors, divisors):
                return sympy.Mul(*map(self.convert, factors)) / sympy.Mul(*map(self.convert, divisors))
            case Sum(parts):
                return sympy.Add(*(sign * self.convert(part) for sign, part in parts))
            case Call("lag", argument, (delay,)):
                time = self.coordinates["t"]
                return self.convert(argument).subs(time, time - self.convert(delay))
            case Call("mean" | "volume_mean" as function, argument):
                return sympy.Function(function)(self.convert(argument))
            case Call(function, argument, others) if function in FUNCTIONS:
                sympy_function = getattr(sympy, _SYMPY_NAMES.get(function, function))
                return sympy_function(*map(self.convert, (argument, *others)))
            case Call(function, argument):
                return self._operator(function, self.convert(argument))

    def _name(self, name: str) -> Any:
        if name not in self.constants:
            return sympy.Function(name)(*self.field_arguments)
        known_factors = self.geometry.known_factors()
        if name in known_factors:
            return self.factor(known_factors[name])
        return sympy.Symbol(self.constants[name])

    def _operator(self, operator: str, operand: Any) -> Any:
        if operator == "lap":
            space = "".join(role for role in self.roles if role in "xyz")
            return self.geometry.laplacian(self, operand, space)
        if operator == "flux":
            flux = {role: operand * component for role, component in self.wind.items()}
            return self.geometry.divergence(self, flux)
        if operator == "advect":
            return self.geometry.advection(self, operand, self.wind, self._with_wind_turned(operand))
        for direction in reversed(derivative_directions(operator)):
            operand = self.geometry.derivative(self, operand, direction)
        return operand

    def _with_wind_turned(self, operand: Any) -> Any:
        """Return the products that hold exactly one wind, with u → −v and v → u, as `vocabulary` does."""
        u = self._name("u")
        v = self._name("v")
        turns = {u: -v, v: u}
        total = 0
        for product in sympy.Add.make_args(sympy.expand(operand)):
            winds = [factor for factor in sympy.Mul.make_args(product) if factor.as_base_exp()[0] in turns]
            if len(winds) == 1 and winds[0] in turns:
                total += product / winds[0] * turns[winds[0]]
        return total
