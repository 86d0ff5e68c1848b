"""Equations rearranged as  dt(field) = tendency,  on the data that they will be run against."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from atmosindy.equation import Equation
from atmosindy.fields.trajectory import Trajectory
from atmosindy.runtime.errors import InputError
from atmosindy.terms.algebra import Atom, Derived, Expression, Observed, Piece, Stencil
from atmosindy.terms.evaluation import values_on_frames
from atmosindy.terms.presets import subject_of
from atmosindy.terms.syntax import Name, parse, walk
from atmosindy.terms.vocabulary import Vocabulary

State = np.ndarray  # (forecast field, space...)


@dataclass(frozen=True)
class Tendency:
    name: str  # of the field, as the equation spells it
    atom: Atom  # the field as it is stored, or as it is derived
    terms: dict[str, Expression]  # by name, with their coefficients

    @cached_property
    def expression(self) -> Expression:
        return reduce(Expression.__add__, self.terms.values(), Expression())


@dataclass(frozen=True, eq=False)
class Problem:
    """`frames` are positions along time; the first holds the initial state."""

    trajectory: Trajectory
    vocabulary: Vocabulary
    tendencies: list[Tendency]
    frames: range
    periodic: Sequence[str] | None = None  # the axes that the user named

    @property
    def atoms(self) -> list[Atom]:
        return [tendency.atom for tendency in self.tendencies]

    @property
    def times(self) -> np.ndarray:
        return self.trajectory.grid.time.values[self.frames.start : self.frames.stop]

    def observed(self, frame: int) -> State:
        at = np.array([frame])
        return np.concatenate([values_on_frames(self.trajectory, Expression.of(a), at) for a in self.atoms])

    def prescribed(self) -> list[str]:
        """The fields in the tendencies that are not themselves forecast."""
        texts = [text for tendency in self.tendencies for text in tendency.terms]
        names = [node.name for text in texts for node in walk(parse(text)) if isinstance(node, Name)]
        if any("flux" in text or "advect" in text for text in texts):
            names += ["u", "v"]
        atoms = {
            name: {
                atom for atom in self.vocabulary.expand(name).atoms() if isinstance(atom, Observed | Derived)
            }
            for name in names
            if self.vocabulary.can_express(name)
        }
        fields = [name for name, found in atoms.items() if found and found.isdisjoint(self.atoms)]
        used = (atom for tendency in self.tendencies for atom in tendency.expression.atoms())
        vertical = any(isinstance(a, Stencil) and a.role not in self.trajectory.grid.roles for a in used)
        return fields + ["vertical derivatives"] * vertical

    def refuse(self, integrator: str, objection: Callable[[Atom], str | None]) -> None:
        """Name the first term that holds an atom to which the integrator objects."""
        for tendency in self.tendencies:
            for name, expression in tendency.terms.items():
                for reason in filter(None, map(objection, expression.pointwise_atoms())):
                    raise InputError(
                        f"The {integrator} integrator cannot integrate the term {name!r} in the equation for "
                        f"{tendency.name}: {reason}. Fit again with that term excluded."
                    )


def pose(
    equations: Sequence[Equation], trajectory: Trajectory, frames: range, periodic: Sequence[str] | None
) -> Problem:
    vocabulary = Vocabulary(trajectory)
    problem = Problem(
        trajectory, vocabulary, [_solve(one, vocabulary) for one in equations], frames, periodic
    )
    for tendency in problem.tendencies:
        if problem.atoms.count(tendency.atom) > 1:
            raise InputError(f"Two equations forecast {tendency.name}. Give one for each field.")
    problem.refuse("forecast", lambda atom: "it holds a time derivative" if _along_time(atom) else None)
    return problem


def _along_time(atom: Atom) -> bool:
    return isinstance(atom, Stencil) and atom.role == "t"


def _solve(equation: Equation, vocabulary: Vocabulary) -> Tendency:
    left = vocabulary.expand(equation.lhs)
    timed = [(piece, weight) for piece, weight in left.pieces if piece.order("t")]
    atoms = timed[0][0].monomial if len(timed) == 1 else ()
    if (
        len(atoms) != 1
        or timed[0][0] != Piece(atoms, (("t", 1),))
        or not isinstance(atoms[0], Observed | Derived)
    ):
        raise InputError(
            f"Cannot forecast with the left-hand side {equation.lhs!r}: it needs exactly one first time "
            "derivative of a field, as in 'dt(u)'."
        )
    scale = 1 / timed[0][1]
    terms: dict[str, Expression] = {}
    if (known := Expression(tuple(timed)) - left).pieces:
        terms[equation.lhs] = known.scaled(scale)
    for term in equation.terms:
        expression = vocabulary.expand(term.name).scaled(term.coefficient * scale)
        terms[term.name] = terms.get(term.name, Expression()) + expression
    return Tendency(subject_of(equation.lhs, vocabulary), atoms[0], terms)
