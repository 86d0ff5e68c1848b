"""Gather the candidates of one equation, without those that would make the fit an identity."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from atmosindy.runtime.errors import InputError, setting, suggest
from atmosindy.settings.fit import Candidates
from atmosindy.terms.algebra import Applied, Expression, Piece, Pressure
from atmosindy.terms.presets import PHYSICS, default_preset, preset_terms
from atmosindy.terms.syntax import Sum, names_in, parse
from atmosindy.terms.units import coefficient_unit
from atmosindy.terms.vocabulary import Unavailable, Vocabulary

MAX_CANDIDATES = 400
COMPLEXITY_STEP = 0.05


@dataclass(frozen=True)
class Library:
    lhs: Expression
    candidates: dict[str, Expression]
    dropped: dict[str, str]  # name → reason
    unavailable: list[str]  # preset terms that need a field or axis the data lack
    preset: str | None
    variable: Collection[str]  # the candidates whose coefficient may be a profile

    @property
    def columns(self) -> list[Expression]:
        return [*self.candidates.values(), self.lhs]

    @property
    def with_functions(self) -> list[str]:
        return [
            name for name, one in self.candidates.items() if any(isinstance(a, Applied) for a in one.atoms())
        ]

    @cached_property
    def complexity(self) -> np.ndarray:
        """1 for each candidate, and a little for each factor and derivative: enough to settle a tie."""
        return np.array(
            [1 + COMPLEXITY_STEP * (e.degree() + e.order() / 2) for e in self.candidates.values()]
        )

    def respells(self, ours: Collection[str], theirs: Collection[str]) -> bool:
        """Whether the other candidates hold our equation in other words, as dxx and dyy hold lap.

        Some terms fit equally only where they are in effect one: flux(q) and advect(q) where the flow has no
        divergence, and f*v and v, or p*div and div, where f or p hardly changes.
        """

        def vectors(names: Iterable[str]) -> np.ndarray:
            fluxes = {name: re.sub(r"^advect\(", "flux(", name) for name in names}
            same = [self.candidates.get(flux, self.candidates[name]) for name, flux in fluxes.items()]
            return _vectors(
                [Expression.collect((_without_known_factors(p), abs(w)) for p, w in e.pieces) for e in same]
            )

        ranks = (np.linalg.matrix_rank(vectors(names), 1e-9) for names in (theirs, [*ours, *theirs]))
        return not {*ours} <= {*theirs} and len(set(ranks)) == 1


def build_library(
    vocabulary: Vocabulary, lhs: str, wanted: Candidates | None = None, shared: bool = False
) -> Library:
    """A user's own terms come first, so that their spelling wins over a preset's.

    `wanted` may be `shared` by several equations, and then excludes terms that some of them never had.
    """
    wanted = wanted or Candidates()
    preset, terms = wanted.library, wanted.terms or ()
    left = vocabulary.expand(lhs)
    if not left.variables():
        raise InputError(f"The left-hand side {lhs!r} is constant. Try, say, 'dt(u)'.")
    if preset is None and (wanted.system or not terms):
        preset = default_preset(lhs, vocabulary)
    offered = (
        preset_terms(preset, lhs, vocabulary, wanted.max_degree, wanted.max_order)
        if preset is not None
        else []
    )
    physics = PHYSICS.get(lhs, []) if wanted.system else []
    offered = list(dict.fromkeys([*offered, *physics]))
    if len(terms) + len(offered) > MAX_CANDIDATES:
        raise InputError(
            f"The library has {len(terms) + len(offered)} candidates; the limit is {MAX_CANDIDATES}. "
            f"Give fewer terms, or lower {setting('max_degree')} or {setting('max_order')}."
        )
    expansions = [(name, vocabulary.expand(name)) for name in terms]
    unavailable = []
    for name in offered:
        try:
            if any(map(vocabulary.is_impostor, names_in(name))) and preset != "standard":
                raise Unavailable
            expansions.append((name, _fitting_the_grid(vocabulary.expand(name), vocabulary)))
        except Unavailable:
            unavailable.append(name)
    for name in wanted.exclude or ():
        unwanted = vocabulary.expand(name)
        if not shared and not any(_proportional(unwanted, expression) for _, expression in expansions):
            raise InputError(
                f"Cannot exclude {name!r}: it is no candidate. {suggest(name, dict(expansions))}"
            )
        expansions = [entry for entry in expansions if not _proportional(unwanted, entry[1])]

    tree = parse(lhs)
    known = [vocabulary.expand_tree(part) for _, part in tree.parts] if isinstance(tree, Sum) else []
    candidates: dict[str, Expression] = {}
    dropped: dict[str, str] = {}
    for name, expression in expansions:
        twin = next((other for other, kept in candidates.items() if _proportional(expression, kept)), None)
        if not expression.pieces:
            dropped[name] = "is identically zero"
        elif any(_proportional(expression, part) for part in (left, *known)):
            dropped[name] = "is on the left-hand side"
        elif not known and _restates(expression, left, loosely=name not in terms):
            dropped[name] = "would restate the left-hand side, wherever its other factors change little"
        elif wanted.pure_numbers and (unit := coefficient_unit(lhs, name, vocabulary)) != "1":
            if unit is None and coefficient_unit(lhs, "1", vocabulary) is None:
                raise InputError(
                    f"{setting('pure_numbers')} needs SI units. State them with {setting('units')}."
                )
            dropped[name] = f"would need a coefficient in {unit or 'unknown units'}"
        elif twin is None:
            candidates[name] = expression
        elif twin != name:
            dropped[name] = f"is a duplicate of {twin}"
        elif list(terms).count(name) > 1:
            dropped[name] = "is a duplicate of itself, and is kept once"
    for name in _completing_the_span(left, candidates):
        dropped[name] = "would restate the left-hand side, with earlier candidates"
        del candidates[name]
    if not candidates:
        raise InputError(
            f"No candidate is left once the left-hand side is set aside. Add {setting('terms')} or "
            f"{setting('library')}."
        )
    return Library(
        left, candidates, dropped, unavailable, preset, [*terms, *physics] if wanted.system else candidates
    )


def _without_known_factors(piece: Piece) -> Piece:
    return Piece(tuple(atom for atom in piece.monomial if not isinstance(atom, Pressure)), piece.orders)


def _fitting_the_grid(expression: Expression, vocabulary: Vocabulary) -> Expression:
    """An axis that is too short for any derivative is left for the windows to name."""
    for axis in vocabulary.grid.axes:
        order = max((piece.order(axis.role) for piece, _ in expression.pieces), default=0)
        if order > 2 and len(axis.longest_segment) < order + 3 + order % 2:
            raise Unavailable
    return expression


def _proportional(left: Expression, right: Expression) -> bool:
    if len(left.pieces) != len(right.pieces) or not left.pieces:
        return False
    # Most pairs end here, without the cost of hashing.
    if len(left.pieces) == 1 and left.pieces[0][0] != right.pieces[0][0]:
        return False
    theirs = dict(right.pieces)
    ratios = [theirs.get(piece, 0.0) / weight for piece, weight in left.pieces]
    return all(ratio and abs(ratio - ratios[0]) <= 1e-12 * abs(ratio) for ratio in ratios)


def _restates(candidate: Expression, left: Expression, loosely: bool) -> bool:
    """Whether a candidate is the left-hand side times a known factor or, `loosely`, times any fields."""

    def holds(piece: Piece, part: Piece) -> bool:
        ours, theirs = Counter(piece.monomial), Counter(part.monomial)
        return piece.orders == part.orders and (
            ours >= theirs if loosely and not part.orders else ours == theirs
        )

    ours, theirs = ([piece for piece, _ in one.pieces if piece.monomial] for one in (candidate, left))
    return len(ours) == len(theirs) and all(any(holds(piece, part) for piece in ours) for part in theirs)


def _vectors(expressions: Sequence[Expression]) -> np.ndarray:
    """Unit vectors of the weights of the expressions' pieces."""
    rows = {piece: row for row, piece in enumerate({p: None for e in expressions for p, _ in e.pieces})}
    vectors = np.zeros((len(expressions), len(rows)))
    for vector, expression in zip(vectors, expressions, strict=True):
        for piece, weight in expression.pieces:
            vector[rows[piece]] = weight
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    vectors /= np.abs(vectors).max(axis=0)  # The metric makes some pieces many orders smaller than others.
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors


def _completing_the_span(left: Expression, candidates: dict[str, Expression]) -> list[str]:
    """The candidates that, with those before them, add up to `left` whatever the data."""
    vectors = _vectors([left, *candidates.values()])
    remainder, basis, completing = vectors[0], vectors[:0], []
    for name, vector in zip(candidates, vectors[1:], strict=True):
        new = vector - (basis @ vector) @ basis
        if np.linalg.norm(new) < 1e-9:
            continue
        new /= np.linalg.norm(new)
        left_over = remainder - (new @ remainder) * new
        if np.linalg.norm(left_over) < 1e-9:
            completing.append(name)
        else:
            remainder, basis = left_over, np.vstack([basis, new])
    return completing
