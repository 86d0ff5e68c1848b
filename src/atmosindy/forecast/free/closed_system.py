"""Sort a system's equations into tendencies and balances, and check that together they close."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import reduce

import xarray as xr

from atmosindy.cf.variables import Reading
from atmosindy.equation import Equation
from atmosindy.forecast.problem import weighted
from atmosindy.grids.grid import Grid
from atmosindy.grids.trajectory import Trajectory
from atmosindy.runtime.errors import InputError, setting
from atmosindy.terms.algebra import (
    Atom,
    Coordinate,
    Derived,
    Expression,
    Observed,
    Piece,
    Stencil,
    atoms_within,
)
from atmosindy.terms.syntax import names_in
from atmosindy.terms.vocabulary import Vocabulary

# Names that follow from the state or the grid, unless they have an equation of their own.
_FOLLOWING = {
    "zeta",
    "div",
    "theta",
    "pv",
    "exner",
    "p",
    "f",
    "beta",
    "radius",
    "lat",
    "lon",
    "latitude",
    "longitude",
    "t",
}
_REMEDIES = {"Phi": "'dp(Phi)'", "omega": "'dp(omega)'"}


@dataclass(frozen=True)
class Closure:
    tendencies: dict[str, Expression]  # ∂ₜ of each field
    balances: dict[str, Expression]  # ∂ₚ of Phi and omega
    static: list[str]  # fields that the data hold for all time

    @property
    def scalars(self) -> list[str]:
        return [name for name in self.tendencies if name not in ("u", "v", "zeta", "div")]

    @property
    def has_wind(self) -> bool:
        return len(self.scalars) < len(self.tendencies)


def close(equations: Sequence[Equation], grid: Grid, static: Collection[str]) -> Closure:
    """`grid` is the model's own."""
    texts = [text for one in equations for text in (one.lhs, *one.coefficients)]
    subjects = {name for one in equations for name in names_in(one.lhs)[:1]} - {"zeta", "div", "f", "p"}
    names = {"u", "v", "T", *(name for text in texts for name in names_in(text))} - _FOLLOWING | subjects
    readings = {name: Reading(name, None, standard=True) for name in names}
    vocabulary = Vocabulary(Trajectory(xr.Dataset(), grid, readings), forecasting=True)
    solved: dict[str, dict[str, dict[str, Expression]]] = {"t": {}, "p": {}}
    for equation in equations:
        role, name, terms = _rearranged(equation, vocabulary)
        if any(name in one for one in solved.values()):
            raise InputError(f"Two equations give {name}. Keep one for each field.")
        solved[role][name] = terms
    known = {*solved["t"], *solved["p"]}
    winds = sorted(known & {"u", "v", "zeta", "div"})
    if winds not in ([], ["u", "v"], ["zeta"], ["div", "zeta"]):
        lacking = {"u": "v", "v": "u", "div": "zeta"}[winds[0]] if len(winds) == 1 else None
        raise InputError(
            f"The system is not closed: it has no equation for {lacking}. Add 'dt({lacking})'."
            if lacking
            else f"The equations for {', '.join(winds)} all give the wind. Keep u and v, or zeta and div."
        )
    known |= {"u", "v", "zeta", *["div"] * (winds != ["zeta"])} if winds else set()
    needed: dict[str, str] = {}
    for name, terms in (item for one in solved.values() for item in one.items()):
        for text, expression in terms.items():
            for atom in expression.pointwise_atoms():
                if objection := _objection(atom):
                    raise InputError(
                        f"A free forecast cannot integrate the term {text!r} in the equation for {name}: "
                        f"{objection}. Remove it from the file, or fit again with it excluded."
                    )
                if isinstance(atom, Observed) or isinstance(atom, Derived) and atom.name == "div" and winds:
                    needed.setdefault(atom.variable if isinstance(atom, Observed) else atom.name, text)
    if lacking_all := [name for name in needed if name not in known and name not in static]:
        raise InputError(
            "The system is not closed: it has no equation for "
            f"{', '.join(f'{n} (in {needed[n]})' for n in lacking_all)}. Add "
            f"{', '.join(_REMEDIES.get(n, repr(f'dt({n})')) for n in lacking_all)}, or find a whole model "
            f"with {setting('system', 'primitive')}."
        )
    if not solved["t"] or solved["p"] and winds != ["u", "v"]:
        raise InputError(
            "The system is not closed: balances across levels need 'dt(u)' and 'dt(v)' beside them."
        )
    tendencies, balances = (
        {name: reduce(Expression.__add__, terms.values(), Expression()) for name, terms in one.items()}
        for one in solved.values()
    )
    return Closure(tendencies, balances, [name for name in needed if name not in known])


def _objection(atom: Atom) -> str | None:
    if isinstance(atom, Stencil) and atom.role == "t":
        return "it holds a time derivative"
    if atom == Coordinate("t"):
        return "it depends on the clock"
    if isinstance(atom, Stencil) and atom.role in "xy" and Coordinate("x") in atoms_within(atom.of):
        return "longitude jumps at the seam, so it has no spectral derivative"
    return None


def _rearranged(equation: Equation, vocabulary: Vocabulary) -> tuple[str, str, dict[str, Expression]]:
    """As ∂ₜq or ∂ₚq = terms: the axis, q's name, and the terms."""
    left, leading = vocabulary.expand(equation.lhs), {}
    for piece, weight in left.pieces:
        match piece.pointwise():
            case [Stencil(role, 1, [Observed(name) | Derived(name, _)])] if piece == Piece(*piece[:2]):
                if role == "t" or role == "p" and name in _REMEDIES:
                    leading[role] = (name, piece, weight)
    if not leading:
        raise InputError(
            f"A free forecast cannot use the left-hand side {equation.lhs!r}. It takes 'dt(q)' of a field, "
            "'dp(Phi)' and 'dp(omega)'."
        )
    role = "t" if "t" in leading else "p"
    name, piece, weight = leading[role]
    terms = {equation.lhs: Expression(((piece, weight),)) - left}
    for term in equation.terms:
        terms[term.name] = terms.get(term.name, Expression()) + weighted(term, vocabulary)
    return role, name, {text: expression.scaled(1 / weight) for text, expression in terms.items()}
