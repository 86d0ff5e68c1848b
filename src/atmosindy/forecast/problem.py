"""Equations rearranged as  dt(field) = tendency,  on the data that they will be run against."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from dataclasses import field as dataclass_field
from functools import cached_property

import numpy as np

from atmosindy.equation import Equation
from atmosindy.equation.expressions import weighted_term
from atmosindy.grids.trajectory import Trajectory
from atmosindy.runtime.errors import InputError, setting
from atmosindy.terms.algebra import (
    Atom,
    Derived,
    Expression,
    Observed,
    Piece,
    Stencil,
)
from atmosindy.terms.frames import values_on_frames
from atmosindy.terms.presets import field_of
from atmosindy.terms.stencils import difference_weights, half_width
from atmosindy.terms.syntax import Name, parse, walk
from atmosindy.terms.vocabulary import Vocabulary

State = np.ndarray  # (forecast field, space...)

# A difference of fewer frames would give the initial rate of change only to first order.
FEWEST_FRAMES_FOR_A_RATE = 3


@dataclass(frozen=True)
class Tendency:
    """The right-hand side of  ∂ₜq = Σ wⱼ gⱼ  for one field q."""

    name: str  # of the field, as the equation spells it
    atom: Atom  # the field as it is stored, or as it is derived
    terms: dict[str, Expression]  # by name, with their coefficients
    shown: bool = True  # False for the rate of a field whose equation is of second order

    @cached_property
    def expression(self) -> Expression:
        """The sum of the terms."""
        return sum_of(self.terms.values())


@dataclass(frozen=True, eq=False)
class Problem:
    """An initial-value problem: the tendencies to integrate, the data, and the times to reach."""

    trajectory: Trajectory
    vocabulary: Vocabulary
    tendencies: list[Tendency]
    frames: range  # positions along the data's time axis, the first of them the start
    periodic: Sequence[str] | None = None  # the axes that the user named
    beyond: tuple[float, ...] = ()  # further times, after the last of the frames
    timing: Mapping[str, str] = dataclass_field(default_factory=dict)  # of the inputs that stand for a step

    @property
    def atoms(self) -> list[Atom]:
        """The fields that are forecast, in the order in which a state holds them."""
        return [tendency.atom for tendency in self.tendencies]

    @property
    def times(self) -> np.ndarray:
        """Every time of the forecast, from the start, in the time axis's working unit."""
        within_data = self.trajectory.grid.time.values[self.frames.start : self.frames.stop]
        return np.append(within_data, self.beyond)

    @property
    def leads(self) -> np.ndarray:
        """The same times, counted from the start."""
        times = self.times
        return times - times[0]

    def observed(self, frame: int) -> State:
        """Return the state that the data hold at one frame.

        Args:
            frame: A position along the data's time axis.
        """
        return np.concatenate([self.at_frame(atom, frame) for atom in self.atoms])

    def at_frame(self, atom: Atom, frame: int) -> np.ndarray:
        """Return the data's values of one atom, shaped (1, space...).

        Args:
            atom: A field, or its rate of change, which is differenced from the nearest frames.
            frame: A position along the data's time axis.
        """
        if isinstance(atom, Stencil) and atom.role == "t":
            return self._rate_of_change(atom, frame)[None]
        return values_on_frames(self.trajectory, Expression.of(atom), np.array([frame]))

    def noise_gain_of_rate(self, frame: int) -> float:
        """Return the factor by which the rate of change at a `frame` amplifies the noise of its field."""
        return float(np.linalg.norm(self._rate_stencil(frame)[1]))

    def _rate_of_change(self, rate: Stencil, frame: int) -> np.ndarray:
        frames, weights = self._rate_stencil(frame)
        values = values_on_frames(self.trajectory, Expression(((Piece(rate.of), 1.0),)), frames)
        return np.tensordot(weights, values, 1)

    def _rate_stencil(self, frame: int) -> tuple[np.ndarray, np.ndarray]:
        """The frames and weights of a difference that is centred, or one-sided beside a gap or an end."""
        time = self.trajectory.grid.time
        segment = next(segment for segment in time.segments if frame in segment)
        reach = 2 * half_width(1)  # A one-sided stencil reaches twice as far as a centred one.
        around = np.arange(max(frame - reach, segment.start), min(frame + 1 + reach, segment.stop))
        if len(around) < FEWEST_FRAMES_FOR_A_RATE:
            raise InputError("An equation of second order in time needs three frames, for the initial rate.")
        nearest = np.sort(around[np.argsort(np.abs(around - frame), kind="stable")[: reach + 1]])
        return nearest, difference_weights(time.values[nearest] - time.values[frame], 1)

    def changing_inputs(self) -> list[str]:
        """Return the prescribed fields that change in time. Without any, the system is closed."""
        readings = self.trajectory.readings
        variables = self.trajectory.dataset.variables
        time_name = self.trajectory.grid.time.name

        def is_static(name: str) -> bool:
            return name in readings and time_name not in variables[readings[name].variable].dims

        return [name for name in self.prescribed() if not is_static(name)]

    def prescribed(self) -> list[str]:
        """Return the names of the fields in the tendencies that are not themselves forecast."""
        prescribed = []
        for name in self._names_in_terms():
            if not self.vocabulary.can_express(name):
                continue
            atoms = self.vocabulary.expand(name).atoms()
            fields = {atom for atom in atoms if isinstance(atom, Observed | Derived)}
            if fields and fields.isdisjoint(self.atoms):
                prescribed.append(name)
        if self._has_vertical_derivatives():
            prescribed.append("vertical derivatives")
        return prescribed

    def _names_in_terms(self) -> list[str]:
        """Each name once, in order of appearance, and the winds that `flux` and `advect` imply."""
        texts: list[str] = []
        for tendency in self.tendencies:
            texts.extend(text for text in tendency.terms if text)
        names: list[str] = []
        for text in texts:
            names.extend(node.name for node in walk(parse(text)) if isinstance(node, Name))
        if any("flux" in text or "advect" in text for text in texts):
            names += ["u", "v"]
        return list(dict.fromkeys(names))

    def _has_vertical_derivatives(self) -> bool:
        roles = self.trajectory.grid.roles
        for tendency in self.tendencies:
            for atom in tendency.expression.atoms():
                if isinstance(atom, Stencil) and atom.role not in roles:
                    return True
        return False

    def refuse(self, integrator: str, objection: Callable[[Atom], str | None]) -> None:
        """Raise an `InputError` that names the first term that an integrator cannot handle, if there is one.

        Args:
            integrator: The integrator's name, for the message.
            objection: Gives the reason why an atom cannot be integrated, or None if it can.
        """
        for tendency in self.tendencies:
            for name, expression in tendency.terms.items():
                for atom in expression.pointwise_atoms():
                    reason = objection(atom)
                    if reason:
                        raise InputError(
                            f"The {integrator} integrator cannot integrate the term {name!r} in the equation "
                            f"for {tendency.name}: {reason}. Fit again with that term excluded."
                        )


def pose_problem(
    equations: Sequence[Equation],
    trajectory: Trajectory,
    frames: range,
    periodic: Sequence[str] | None,
    beyond: Sequence[float] = (),
) -> Problem:
    """Solve each equation for its time derivative, and check that together they can be integrated.

    Args:
        equations: One equation for each field to forecast.
        trajectory: The data.
        frames: Positions along the data's time axis, the first of them the start.
        periodic: The axes that the user named as periodic, or None to judge that from the data.
        beyond: Further times after the last frame, which only a closed system can reach.
    """
    vocabulary = Vocabulary(trajectory, forecasting=True)
    tendencies: list[Tendency] = []
    for equation in equations:
        tendencies.extend(_solve_for_tendencies(equation, vocabulary))
    timing = {}
    for equation in equations:
        for name, word in (equation.settings.get("timing") or {}).items():
            if name in trajectory.readings:
                timing[trajectory.readings[name].variable] = word
    problem = Problem(trajectory, vocabulary, tendencies, frames, periodic, tuple(beyond), timing)
    for tendency in tendencies:
        if problem.atoms.count(tendency.atom) > 1:
            raise InputError(f"Two equations forecast {tendency.name}. Give one for each field.")

    def objection(atom: Atom) -> str | None:
        if isinstance(atom, Stencil) and atom.role == "t" and atom not in problem.atoms:
            return "it holds a time derivative"
        return None

    problem.refuse("forecast", objection)
    inputs = problem.changing_inputs() if beyond else []
    if inputs:
        raise InputError(
            "The forecast runs past the data, but its equations are not closed: they take "
            f"{', '.join(inputs)} from the data. Add equations for them, or stay within the "
            f"{len(frames) - 1} steps that the data allow from position {frames.start} with "
            f"{setting('steps')} or {setting('start')}."
        )
    return problem


def sum_of(expressions: Iterable[Expression]) -> Expression:
    """Add expressions together.

    Args:
        expressions: Any number of them. The sum of none is the empty expression.
    """
    return sum(expressions, Expression())


def _solve_for_tendencies(equation: Equation, vocabulary: Vocabulary) -> list[Tendency]:
    """Rearrange as ∂ₜq = terms. An equation of second order becomes two: ∂ₜq = r and ∂ₜr = terms."""
    left = vocabulary.expand(equation.lhs)
    order = max((piece.order("t") for piece, _ in left.pieces), default=0)
    leading = [(piece, weight) for piece, weight in left.pieces if piece.order("t") == order]
    if order not in (1, 2) or len(leading) != 1 or not _is_time_derivative_of_a_field(leading[0][0]):
        message = (
            f"Cannot forecast with the left-hand side {equation.lhs!r}: it needs exactly one first or second "
            "time derivative of a field, as in 'dt(u)'."
        )
        if order == 0:
            message += f" A balance can join a whole model, with {setting('free', True)}."
        raise InputError(message)

    derivative, weight = leading[0]
    scale = 1 / weight
    name = field_of(equation.lhs, vocabulary)
    terms: dict[str, Expression] = {}
    moved_to_the_right = Expression(tuple(leading)) - left
    if moved_to_the_right.pieces:
        terms[equation.lhs] = moved_to_the_right.scaled(scale)
    for term in equation.terms:
        terms[term.name] = terms.get(term.name, Expression()) + weighted_term(term, vocabulary).scaled(scale)

    field = derivative.monomial[0]
    if order == 1:
        return [Tendency(name, field, terms)]
    rate = Stencil("t", 1, (field,))
    # The term r has no name, because the user's equation does not hold it.
    return [Tendency(name, field, {"": Expression.of(rate)}), Tendency(name, rate, terms, shown=False)]


def _is_time_derivative_of_a_field(piece: Piece) -> bool:
    """Whether it is ∂ₜⁿq of a single field, with no other derivative or factor."""
    if len(piece.monomial) != 1 or not isinstance(piece.monomial[0], Observed | Derived):
        return False
    return piece == Piece(piece.monomial, (("t", piece.order("t")),))
