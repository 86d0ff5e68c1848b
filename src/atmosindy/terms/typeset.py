"""Terms as LaTeX."""

from __future__ import annotations

from collections.abc import Sequence

from atmosindy.terms.functions import FUNCTIONS
from atmosindy.terms.syntax import Call, Name, Node, Number, Power, Product, Sum, parse
from atmosindy.terms.vocabulary import derivative_directions

_GREEK = {"zeta", "omega", "Phi", "beta", "theta", "psi", "phi", "rho", "eta", "xi", "nu", "tau", "sigma"}
_SYMBOLS = {
    "lat": r"\varphi",
    "latitude": r"\varphi",
    "lon": r"\lambda",
    "radius": "a",
    "div": r"\delta",
    "delta": r"\Delta",
}
_OPERATORS = {"lap": r"\nabla^2 ", "advect": r"(\mathbf{u}\cdot\nabla)"}


def latex(text: str) -> str:
    """Return the term `text` as LaTeX for mathematics mode."""
    return _latex(parse(text))


def latex_number(value: float, digits: int = 4) -> str:
    """Return `value` as LaTeX, to this many significant `digits`, with a power of ten if it needs one."""
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    if not exponent:
        return mantissa
    return rf"{mantissa}\times 10^{{{int(exponent)}}}"


def _symbol(name: str) -> str:
    if name in _GREEK:
        return f"\\{name} "
    if name in _SYMBOLS:
        return _SYMBOLS[name] + " "
    escaped = name.replace("_", r"\_")  # The grammar admits no other character that TeX treats specially.
    if len(name) == 1:
        return escaped
    return rf"\mathrm{{{escaped}}}"


def _bracketed(node: Node, unless: tuple[type, ...] = ()) -> str:
    """Typeset a node in brackets, unless it is a name, a number or of one of the given kinds."""
    if isinstance(node, (Name, Number, *unless)):
        return _latex(node)
    return rf"\left({_latex(node)}\right)"


def _product(factors: Sequence[Node]) -> str:
    return r"\,".join(_bracketed(factor, unless=(Power, Call)) for factor in factors)


def _sum(parts: Sequence[tuple[int, Node]]) -> str:
    words = []
    for sign, part in parts:
        words.append("+" if sign > 0 else "-")
        words.append(_bracketed(part, unless=(Power, Call, Product)))
    return " ".join(words).removeprefix("+ ")


def _operator(function: str) -> str:
    """Typeset what stands before the single argument of an operator or function."""
    if directions := derivative_directions(function):
        subscript = "".join(map(_symbol, directions))
        return rf"\partial_{{{subscript}}}"
    if function in FUNCTIONS:
        return rf"\{function} "
    return _OPERATORS.get(function, _symbol(function))


def _latex(node: Node) -> str:
    match node:
        case Number(value):
            return latex_number(value, digits=6)
        case Name(name):
            return _symbol(name)
        case Power(base, exponent):
            return f"{{{_bracketed(base)}}}^{{{exponent:.4g}}}"
        case Product(factors, divisors):
            if not divisors:
                return _product(factors)
            return rf"\frac{{{_product(factors)}}}{{{_product(divisors)}}}"
        case Sum(parts):
            return _sum(parts)
        case Call("sqrt", argument):
            return rf"\sqrt{{{_latex(argument)}}}"
        case Call("abs", argument):
            return rf"\left|{_latex(argument)}\right|"
        case Call(function, argument, others) if others:
            name = f"\\{function}" if function in FUNCTIONS else _symbol(function)
            arguments = ", ".join(map(_latex, (argument, *others)))
            return rf"{name}\left({arguments}\right)"
        case Call("flux", argument):
            carried = _bracketed(argument, unless=(Power, Product))
            return rf"\nabla\cdot\left({carried}\,\mathbf{{u}}\right)"
        case Call(function, argument):
            return _operator(function) + _bracketed(argument)
