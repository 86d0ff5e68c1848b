"""Tests of whether expressions repeat one another, whatever the data. They compare normal forms only."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from atmosindy.terms.algebra import Expression, Observed, Piece, Pressure

RATIO_TOLERANCE = 1e-12  # Ratios of weights that agree to this share differ only by rounding.
SPAN_TOLERANCE = 1e-9  # A unit vector this near to a span lies in it, but for rounding.


def are_proportional(left: Expression, right: Expression) -> bool:
    """Return whether `left` is a number times `right`, with neither of them zero."""
    if len(left.pieces) != len(right.pieces) or not left.pieces:
        return False
    if len(left.pieces) == 1:
        # Most pairs end here, without the cost of hashing.
        left_piece, _ = left.pieces[0]
        right_piece, _ = right.pieces[0]
        if left_piece != right_piece:
            return False
    right_weights = dict(right.pieces)
    ratios = [right_weights.get(piece, 0.0) / weight for piece, weight in left.pieces]
    return all(ratio != 0 and abs(ratio - ratios[0]) <= RATIO_TOLERANCE * abs(ratio) for ratio in ratios)


def is_plain_field(expression: Expression) -> bool:
    """Return whether an `expression` is one of the data's variables, but for its unit."""
    pieces = [piece for piece, _ in expression.pieces if piece.monomial]
    return (
        len(pieces) == 1
        and not pieces[0].orders
        and [type(atom) for atom in pieces[0].monomial] == [Observed]
    )


def restates(candidate: Expression, lhs: Expression, allow_fields: bool) -> bool:
    """Return whether a candidate is the left-hand side times a known factor, such as f.

    Args:
        candidate: The candidate in normal form.
        lhs: The left-hand side in normal form.
        allow_fields: Whether the factor may also hold any fields, where the left-hand side has no derivative.
    """

    def contains(piece: Piece, lhs_piece: Piece) -> bool:
        if piece.orders != lhs_piece.orders:
            return False
        if allow_fields and not lhs_piece.orders:
            return Counter(piece.monomial) >= Counter(lhs_piece.monomial)
        return Counter(piece.monomial) == Counter(lhs_piece.monomial)

    pieces = [piece for piece, _ in candidate.pieces if piece.monomial]
    lhs_pieces = [piece for piece, _ in lhs.pieces if piece.monomial]
    if len(pieces) != len(lhs_pieces):
        return False
    return all(any(contains(piece, lhs_piece) for piece in pieces) for lhs_piece in lhs_pieces)


def without_known_factors(expression: Expression) -> Expression:
    """Return `expression` without its signs and its factors of latitude and pressure."""
    pieces = []
    for piece, weight in expression.pieces:
        monomial = tuple(atom for atom in piece.monomial if not isinstance(atom, Pressure))
        pieces.append((Piece(monomial, piece.orders), abs(weight)))
    return Expression.collect(pieces)


def rank(expressions: Sequence[Expression]) -> int:
    """Return how many of the `expressions` are linearly independent."""
    return int(np.linalg.matrix_rank(_unit_vectors(expressions), SPAN_TOLERANCE))


def completing_the_span(lhs: Expression, candidates: dict[str, Expression]) -> list[str]:
    """Return the names of the candidates that, with those kept before them, add up to the left-hand side.

    With such a candidate the fit would be an identity. They are found by Gram–Schmidt orthogonalisation.

    Args:
        lhs: The left-hand side in normal form.
        candidates: The candidates by name, in order of preference.
    """
    vectors = _unit_vectors([lhs, *candidates.values()])
    remainder = vectors[0]  # the part of the left-hand side outside the span of the basis
    basis = np.empty((0, len(remainder)))
    completing = []
    for name, vector in zip(candidates, vectors[1:], strict=True):
        direction = vector - (basis @ vector) @ basis
        if np.linalg.norm(direction) < SPAN_TOLERANCE:
            continue
        direction /= np.linalg.norm(direction)
        next_remainder = remainder - (direction @ remainder) * direction
        if np.linalg.norm(next_remainder) < SPAN_TOLERANCE:
            completing.append(name)
        else:
            remainder = next_remainder
            basis = np.vstack([basis, direction])
    return completing


def _unit_vectors(expressions: Sequence[Expression]) -> np.ndarray:
    """Return a row of unit length for each expression, with a column for the weight of each piece."""
    column_of: dict[Piece, int] = {}
    for expression in expressions:
        for piece, _ in expression.pieces:
            column_of.setdefault(piece, len(column_of))
    vectors = np.zeros((len(expressions), len(column_of)))
    for row, expression in enumerate(expressions):
        for piece, weight in expression.pieces:
            vectors[row, column_of[piece]] = weight
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    vectors /= np.abs(vectors).max(axis=0)  # The metric makes some pieces many orders smaller than others.
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors
