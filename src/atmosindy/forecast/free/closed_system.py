"""Sort a system's equations into tendencies and balances, and check that they form a closed system."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import xarray as xr

from atmosindy.cf.variables import Reading
from atmosindy.equation import Equation
from atmosindy.equation.expressions import weighted_term
from atmosindy.forecast.problem import sum_of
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

Terms = dict[str, Expression]  # a right-hand side's terms by name, with their coefficients

# Names that follow from the state or the grid, unless they have an equation of their own.
_DERIVED_NAMES = {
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
# These follow from the wind or the grid even when a left-hand side begins with them.
_ALWAYS_DERIVED = {"zeta", "div", "f", "p"}
_WIND_NAMES = {"u", "v", "zeta", "div"}
# The field without which each of these gives only part of the wind.
_WIND_PARTNERS = {"u": "v", "v": "u", "div": "zeta"}
# The fields that can be integrated in pressure, because the model has a boundary value for each.
_BALANCED_FIELDS = ("Phi", "omega")


@dataclass(frozen=True)
class ClosedSystem:
    """Equations that need nothing from the data but an initial state and static fields."""

    tendencies: dict[str, Expression]  # ∂ₜ of each field
    balances: dict[str, Expression]  # ∂ₚ of Phi and omega
    static: list[str]  # fields that the data hold for all time

    @property
    def scalars(self) -> list[str]:
        """The fields with a tendency that are not part of the wind."""
        return [name for name in self.tendencies if name not in _WIND_NAMES]

    @property
    def has_wind(self) -> bool:
        """Whether the wind is forecast, as u and v or by its vorticity."""
        return not _WIND_NAMES.isdisjoint(self.tendencies)


def as_closed_system(equations: Sequence[Equation], grid: Grid, static: Collection[str]) -> ClosedSystem:
    """Rearrange equations as ∂ₜq = … or ∂ₚq = …, and raise an `InputError` if a field has no equation.

    Args:
        equations: The equations.
        grid: The model's grid.
        static: The fields of the data that do not change, and so need no equation.
    """
    vocabulary = _model_vocabulary(equations, grid)
    tendencies: dict[str, Terms] = {}
    balances: dict[str, Terms] = {}
    for equation in equations:
        role, name, terms = _rearrange(equation, vocabulary)
        if name in tendencies or name in balances:
            raise InputError(f"Two equations give {name}. Keep one for each field.")
        if role == "t":
            tendencies[name] = terms
        else:
            balances[name] = terms

    right_hand_sides = tendencies | balances
    winds = sorted(_WIND_NAMES.intersection(right_hand_sides))
    known = set(right_hand_sides) | _known_wind_fields(winds)
    needed = _needed_fields(right_hand_sides, has_wind=bool(winds))
    lacking = [name for name in needed if name not in known and name not in static]
    if lacking:
        uses = [f"{name} (in {needed[name]})" for name in lacking]
        remedies = [f"'dp({name})'" if name in _BALANCED_FIELDS else f"'dt({name})'" for name in lacking]
        raise InputError(
            f"The system is not closed: it has no equation for {', '.join(uses)}. Add {', '.join(remedies)}, "
            f"or find a whole model with {setting('system', 'primitive')}."
        )
    if not tendencies or (balances and winds != ["u", "v"]):
        raise InputError(
            "The system is not closed: balances across levels need 'dt(u)' and 'dt(v)' beside them."
        )
    return ClosedSystem(
        tendencies={name: sum_of(terms.values()) for name, terms in tendencies.items()},
        balances={name: sum_of(terms.values()) for name, terms in balances.items()},
        static=[name for name in needed if name not in known],
    )


def _model_vocabulary(equations: Sequence[Equation], grid: Grid) -> Vocabulary:
    """A vocabulary in which every field that the equations name is available, whatever the data hold."""
    mentioned = {"u", "v", "T"}
    targets: set[str] = set()
    for equation in equations:
        targets.update(names_in(equation.lhs)[:1])
        for text in (equation.lhs, *equation.coefficients):
            mentioned.update(names_in(text))
    fields = (mentioned - _DERIVED_NAMES) | (targets - _ALWAYS_DERIVED)
    readings = {name: Reading(name, None, standard=True) for name in fields}
    return Vocabulary(Trajectory(xr.Dataset(), grid, readings), forecasting=True, examines=False)


def _known_wind_fields(winds: list[str]) -> set[str]:
    """What follows from the equations for these wind fields, given in alphabetical order."""
    if not winds:
        return set()
    if winds == ["zeta"]:
        return {"u", "v", "zeta"}
    if winds in (["u", "v"], ["div", "zeta"]):
        return _WIND_NAMES
    if len(winds) == 1:
        partner = _WIND_PARTNERS[winds[0]]
        raise InputError(f"The system is not closed: it has no equation for {partner}. Add 'dt({partner})'.")
    raise InputError(
        f"The equations for {', '.join(winds)} all give the wind. Keep u and v, or zeta and div."
    )


def _needed_fields(right_hand_sides: Mapping[str, Terms], has_wind: bool) -> dict[str, str]:
    """Each field that the terms use, with the first term to use it. Terms that cannot be run are refused."""
    needed: dict[str, str] = {}
    for name, terms in right_hand_sides.items():
        for text, expression in terms.items():
            for atom in expression.pointwise_atoms():
                objection = _objection(atom)
                if objection:
                    raise InputError(
                        f"A free forecast cannot integrate the term {text!r} in the equation for {name}: "
                        f"{objection}. Remove it from the file, or fit again with it excluded."
                    )
                if isinstance(atom, Observed):
                    needed.setdefault(atom.variable, text)
                elif has_wind and isinstance(atom, Derived) and atom.name == "div":
                    needed.setdefault("div", text)  # A vorticity equation gives u and v, but not this.
    return needed


def _objection(atom: Atom) -> str | None:
    """Why a free forecast cannot evaluate an atom, or None if it can."""
    if isinstance(atom, Stencil) and atom.role == "t":
        return "it holds a time derivative"
    if atom == Coordinate("t"):
        return "it depends on the clock"
    if isinstance(atom, Stencil) and atom.role in "xy" and Coordinate("x") in atoms_within(atom.of):
        return "longitude jumps at the seam, so it has no spectral derivative"
    return None


class _Rearranged(NamedTuple):
    """An equation in the form ∂ₜq = terms or ∂ₚq = terms."""

    role: str  # "t" or "p"
    name: str  # of q
    terms: Terms


def _rearrange(equation: Equation, vocabulary: Vocabulary) -> _Rearranged:
    """Solve an equation for its time derivative or, if it has none, for ∂ₚΦ or ∂ₚω."""
    left = vocabulary.expand(equation.lhs)
    derivatives: dict[str, tuple[str, Piece, float]] = {}
    for piece, weight in left.pieces:
        if piece != Piece(piece.monomial, piece.orders):  # It has a metric factor.
            continue
        match piece.pointwise():
            case [Stencil(role, 1, [Observed(name) | Derived(name, _)])]:
                if role == "t" or (role == "p" and name in _BALANCED_FIELDS):
                    derivatives[role] = (name, piece, weight)
    if not derivatives:
        raise InputError(
            f"A free forecast cannot use the left-hand side {equation.lhs!r}. It takes 'dt(q)' of a field, "
            "'dp(Phi)' and 'dp(omega)'."
        )
    role = "t" if "t" in derivatives else "p"
    name, piece, weight = derivatives[role]
    moved_to_the_right = Expression(((piece, weight),)) - left
    terms = {equation.lhs: moved_to_the_right}
    for term in equation.terms:
        terms[term.name] = terms.get(term.name, Expression()) + weighted_term(term, vocabulary)
    scaled_terms = {text: expression.scaled(1 / weight) for text, expression in terms.items()}
    return _Rearranged(role, name, scaled_terms)
