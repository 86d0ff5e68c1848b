"""Terms as LaTeX and as SymPy expressions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from atmosindy.grids.geometry import PLANE, Factor, Sphere
from atmosindy.terms.functions import FUNCTIONS
from atmosindy.terms.syntax import Call, Name, Node, Number, Power, Product, Sum, parse
from atmosindy.terms.vocabulary import derivative_directions

_GREEK = {"zeta", "omega", "Phi", "beta", "theta", "psi", "phi", "rho", "eta", "xi", "nu", "tau", "sigma"}
_SYMBOLS = {"lat": r"\varphi", "latitude": r"\varphi", "lon": r"\lambda", "radius": "a", "div": r"\delta"}
_OPERATORS = {"lap": r"\nabla^2 ", "advect": r"(\mathbf{u}\cdot\nabla)"}


def latex(text: str) -> str:
    return _latex(parse(text))


def latex_number(value: float, digits: int = 4) -> str:
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    return rf"{mantissa}\times 10^{{{int(exponent)}}}" if exponent else mantissa


def _symbol(name: str) -> str:
    if name in _GREEK:
        return f"\\{name} "
    escaped = name.replace("_", r"\_")  # The grammar admits no other character that TeX treats specially.
    return (
        _SYMBOLS[name] + " " if name in _SYMBOLS else escaped if len(name) == 1 else rf"\mathrm{{{escaped}}}"
    )


def _wrapped(node: Node, *bare: type) -> str:
    return _latex(node) if isinstance(node, (Name, Number, *bare)) else rf"\left({_latex(node)}\right)"


def _latex(node: Node) -> str:
    match node:
        case Number(value):
            return latex_number(value, 6)
        case Name(name):
            return _symbol(name)
        case Power(base, exponent):
            return f"{{{_wrapped(base)}}}^{{{exponent:.4g}}}"
        case Product(factors, divisors):
            above, below = (
                r"\,".join(_wrapped(n, Power, Call) for n in nodes) for nodes in (factors, divisors)
            )
            return rf"\frac{{{above}}}{{{below}}}" if divisors else above
        case Sum(parts):
            signed = (
                f"{'+' if sign > 0 else '-'} {_wrapped(part, Power, Call, Product)}" for sign, part in parts
            )
            return " ".join(signed).removeprefix("+ ")
        case Call("sqrt", argument):
            return rf"\sqrt{{{_latex(argument)}}}"
        case Call("abs", argument):
            return rf"\left|{_latex(argument)}\right|"
        case Call(function, argument, others) if others:
            name = f"\\{function}" if function in FUNCTIONS else _symbol(function)
            return rf"{name}\left({', '.join(map(_latex, (argument, *others)))}\right)"
        case Call("flux", argument):
            return rf"\nabla\cdot\left({_wrapped(argument, Power, Product)}\,\mathbf{{u}}\right)"
        case Call(function, argument):
            operator = (
                rf"\{function} " if function in FUNCTIONS else _OPERATORS.get(function, _symbol(function))
            )
            if directions := derivative_directions(function):
                operator = rf"\partial_{{{''.join(map(_symbol, directions))}}}"
            return operator + _wrapped(argument)


def to_sympy(
    text: str, roles: Sequence[str], spherical: bool, constants: Mapping[str, str], levels: Sequence[str] = ()
) -> Any:
    """Fields become functions of the coordinates and `levels`; `constants` renames what is no field."""
    import sympy

    radius, rotation, latitude = sympy.symbols("a Omega lat")
    geometry = Sphere(radius, rotation) if spherical else PLANE
    coordinates = {role: sympy.Symbol(geometry.angles.get(role, role)) for role in roles}
    time, *space = coordinates.values()
    arguments = [time, *map(sympy.Symbol, levels), *space]

    class Symbolic:
        def partial(self, value: Any, role: str) -> Any:
            return sympy.Derivative(value, coordinates.get(role, sympy.Symbol(role)))

        def factor(self, factor: Factor) -> Any:
            weight, cos, sin = factor
            return weight * sympy.cos(latitude) ** cos * sympy.sin(latitude) ** sin

    calculus, factors = Symbolic(), geometry.known_factors()

    def field(name: str) -> Any:
        if name not in constants:
            return sympy.Function(name)(*arguments)
        return calculus.factor(factors[name]) if name in factors else sympy.Symbol(constants[name])

    wind = {role: field(name) for role, name in (("x", "u"), ("y", "v")) if role in roles}

    def convert(node: Node) -> Any:
        match node:
            case Number(value):
                return sympy.Integer(value) if value.is_integer() else sympy.Float(value)
            case Name(name):
                return field(name)
            case Power(base, exponent):
                return convert(base) ** exponent
            case Product(factors, divisors):
                return sympy.Mul(*map(convert, factors)) / sympy.Mul(*map(convert, divisors))
            case Sum(parts):
                return sympy.Add(*(sign * convert(part) for sign, part in parts))
            case Call(function, argument, others) if function in FUNCTIONS:
                spelled = function.capitalize() if function in ("abs", "max", "min") else function
                return getattr(sympy, spelled)(*map(convert, (argument, *others)))
            case Call(function, argument):
                return apply(function, convert(argument))

    def apply(function: str, value: Any) -> Any:
        if function == "lap":
            return geometry.laplacian(calculus, value, "".join(role for role in roles if role in "xyz"))
        if function == "flux":
            return geometry.divergence(calculus, {role: value * part for role, part in wind.items()})
        if function == "advect":
            turns, turned = {field("u"): -field("v"), field("v"): field("u")}, 0
            for product in sympy.Add.make_args(sympy.expand(value)):
                winds = [one for one in sympy.Mul.make_args(product) if one.as_base_exp()[0] in turns]
                if len(winds) == 1 and winds[0] in turns:
                    turned += product / winds[0] * turns[winds[0]]
            return geometry.advection(calculus, value, wind, turned)
        for direction in reversed(derivative_directions(function)):
            value = geometry.derivative(calculus, value, direction)
        return value

    return convert(parse(text))
