"""Equations rearranged as  dt(field) = tendency,  on the data that they will be run against."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from atmosindy.equation import Equation, Term
from atmosindy.grids.trajectory import Trajectory
from atmosindy.runtime.errors import InputError, setting
from atmosindy.terms.algebra import (
    Atom,
    Coordinate,
    Derived,
    Expression,
    Observed,
    Piece,
    Pressure,
    Stencil,
    applied,
)
from atmosindy.terms.evaluation import values_on_frames
from atmosindy.terms.presets import subject_of
from atmosindy.terms.stencils import difference_weights, half_width
from atmosindy.terms.syntax import Name, parse, walk
from atmosindy.terms.vocabulary import Vocabulary

State = np.ndarray  # (forecast field, space...)


@dataclass(frozen=True)
class Tendency:
    name: str  # of the field, as the equation spells it
    atom: Atom  # the field as it is stored, or as it is derived
    terms: dict[str, Expression]  # by name, with their coefficients
    shown: bool = True  # False for the rate of a field whose equation is of second order

    @cached_property
    def expression(self) -> Expression:
        return reduce(Expression.__add__, self.terms.values(), Expression())


@dataclass(frozen=True, eq=False)
class Problem:
    """`frames` are positions along time, the first of them the start. `beyond` are times after the last."""

    trajectory: Trajectory
    vocabulary: Vocabulary
    tendencies: list[Tendency]
    frames: range
    periodic: Sequence[str] | None = None  # the axes that the user named
    beyond: tuple[float, ...] = ()

    @property
    def atoms(self) -> list[Atom]:
        return [tendency.atom for tendency in self.tendencies]

    @property
    def times(self) -> np.ndarray:
        return np.append(self.trajectory.grid.time.values[self.frames.start : self.frames.stop], self.beyond)

    def observed(self, frame: int) -> State:
        return np.concatenate([self.at_frames(atom, range(frame, frame + 1)) for atom in self.atoms])

    def at_frames(self, atom: Atom, frames: range) -> np.ndarray:
        """A rate is differenced from the frames around these."""
        segment = next(one for one in self.trajectory.grid.time.segments if frames.start in one)
        margin = 2 * half_width(1) * _along_time(atom)
        around = np.arange(max(frames.start - margin, segment.start), min(frames.stop + margin, segment.stop))
        if margin and len(around) < 3:
            raise InputError("An equation of second order in time needs three frames, for the initial rate.")
        if not isinstance(atom, Stencil) or not margin:
            return values_on_frames(self.trajectory, Expression.of(atom), around)
        field = values_on_frames(self.trajectory, Expression(((Piece(atom.of), 1.0),)), around)
        times, rates = self.trajectory.grid.time.values, []
        for frame in frames:
            nearest = np.argsort(np.abs(around - frame), kind="stable")[: margin + 1]
            rates.append(
                np.tensordot(difference_weights(times[around[nearest]] - times[frame], 1), field[nearest], 1)
            )
        return np.stack(rates)

    def changing_inputs(self) -> list[str]:
        """What is prescribed and not static: without it the equations are closed."""
        readings, variables = self.trajectory.readings, self.trajectory.dataset.variables
        time = self.trajectory.grid.time.name
        return [
            n for n in self.prescribed() if n not in readings or time in variables[readings[n].variable].dims
        ]

    def prescribed(self) -> list[str]:
        """The fields in the tendencies that are not themselves forecast."""
        texts = [text for tendency in self.tendencies for text in tendency.terms if text]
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
    equations: Sequence[Equation],
    trajectory: Trajectory,
    frames: range,
    periodic: Sequence[str] | None,
    beyond: Sequence[float] = (),
) -> Problem:
    vocabulary = Vocabulary(trajectory, forecasting=True)
    tendencies = [tendency for equation in equations for tendency in _solve(equation, vocabulary)]
    problem = Problem(trajectory, vocabulary, tendencies, frames, periodic, tuple(beyond))
    for tendency in tendencies:
        if problem.atoms.count(tendency.atom) > 1:
            raise InputError(f"Two equations forecast {tendency.name}. Give one for each field.")
    unknown = "it holds a time derivative"
    problem.refuse(
        "forecast", lambda atom: unknown if _along_time(atom) and atom not in problem.atoms else None
    )
    if beyond and (inputs := problem.changing_inputs()):
        raise InputError(
            "The forecast runs past the data, but its equations are not closed: they take "
            f"{', '.join(inputs)} from the data. Add equations for them, or stay within the "
            f"{len(frames) - 1} steps that the data allow from position {frames.start} with "
            f"{setting('steps')} or {setting('start')}."
        )
    return problem


def _along_time(atom: Atom) -> bool:
    return isinstance(atom, Stencil) and atom.role == "t"


def weighted(term: Term, vocabulary: Vocabulary) -> Expression:
    """A term times its coefficient, or times its profile."""
    expression, grid = vocabulary.expand(term.name), vocabulary.grid
    if term.profile is None:
        return expression.scaled(term.coefficient)
    by_level, (at, values) = term.profile.axis == "level", term.along_profile()
    if grid.levels is None if by_level else not grid.geometry.angles:
        raise InputError(
            f"The coefficient of {term.name!r} varies with {term.profile.axis}, which these data lack."
        )
    role = grid.levels.role if grid.levels and by_level else "y"
    place = Expression.of(Pressure(1.0) if role == "p" else Coordinate(role))
    scale = {"p": 100, "y": np.pi / 180}.get(role, 1)
    return applied("table", (place,), (*(scale * one for one in at), *values)) * expression


def _solve(equation: Equation, vocabulary: Vocabulary) -> list[Tendency]:
    """An equation of second order is two of first order."""
    left = vocabulary.expand(equation.lhs)
    order = max((piece.order("t") for piece, _ in left.pieces), default=0)
    timed = [(piece, weight) for piece, weight in left.pieces if piece.order("t") == order]
    atoms = timed[0][0].monomial if len(timed) == 1 and order in (1, 2) else ()
    if (
        len(atoms) != 1
        or timed[0][0] != Piece(atoms, (("t", order),))
        or not isinstance(atoms[0], Observed | Derived)
    ):
        free = f" A balance can join a whole model, with {setting('free', True)}." * (not order)
        raise InputError(
            f"Cannot forecast with the left-hand side {equation.lhs!r}: it needs exactly one first or second "
            f"time derivative of a field, as in 'dt(u)'.{free}"
        )
    scale, name = 1 / timed[0][1], subject_of(equation.lhs, vocabulary)
    terms: dict[str, Expression] = {}
    if (known := Expression(tuple(timed)) - left).pieces:
        terms[equation.lhs] = known.scaled(scale)
    for term in equation.terms:
        terms[term.name] = terms.get(term.name, Expression()) + weighted(term, vocabulary).scaled(scale)
    if order == 1:
        return [Tendency(name, atoms[0], terms)]
    rate = Stencil("t", 1, atoms)
    return [Tendency(name, atoms[0], {"": Expression.of(rate)}), Tendency(name, rate, terms, shown=False)]
