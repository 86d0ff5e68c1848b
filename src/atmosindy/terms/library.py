"""Gather the candidates of one equation, without those that would make the fit an identity."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from atmosindy.runtime.errors import InputError, setting, suggest
from atmosindy.settings.fit import Candidates
from atmosindy.terms import redundancy
from atmosindy.terms.algebra import Applied, Expression, Observed
from atmosindy.terms.presets import PHYSICS, default_preset, field_of, preset_terms, standard_fields
from atmosindy.terms.syntax import Sum, names_in, parse
from atmosindy.terms.units import coefficient_unit
from atmosindy.terms.vocabulary import Unavailable, Vocabulary

MAX_CANDIDATES = 400  # It bounds the time and memory of assembly and selection.
COMPLEXITY_STEP = 0.05  # what a factor adds to a term's complexity of 1: just enough to settle a tie
# The best of n meaningless terms gains 2 ln n more squared standard errors than a single one. For the 60 of
# the wide dictionary that is 8, and a complexity of 1 stands for 12.
COMPLEXITY_OF_SEARCH = 8 / 12
_OF_THE_WINDS = {"zeta": "dx(v) - dy(u)", "div": "dx(u) + dy(v)"}


@dataclass(frozen=True)
class Library:
    """The left-hand side of one equation and its candidate terms, all in normal form."""

    lhs: Expression
    candidates: dict[str, Expression]
    dropped: dict[str, str]  # name → reason
    unavailable: list[str]  # preset terms that need a field or axis the data lack
    preset: str | None
    variable: Collection[str]  # the candidates whose coefficient may be a profile
    # Products with a field that stays far from zero, as T does in kelvin. T² is then 2T̄ T plus a constant.
    nearly_linear: Collection[str] = ()
    grown: Collection[str] = ()  # the candidates that a search of the wide dictionary added
    notes: Sequence[str] = ()
    # For some candidates, another form that is the same on these data by definition.
    definitions: Mapping[str, Expression] = field(default_factory=dict)

    @property
    def columns(self) -> list[Expression]:
        """The columns of the weak system [G | b]: the candidates, and then the left-hand side."""
        return [*self.candidates.values(), self.lhs]

    @property
    def with_functions(self) -> list[str]:
        """The names of the candidates that hold a function, a fractional power or a division by a field."""
        names = []
        for name, expression in self.candidates.items():
            if any(isinstance(atom, Applied) for atom in expression.atoms()):
                names.append(name)
        return names

    @cached_property
    def complexity(self) -> np.ndarray:
        """The complexity of each candidate, 1 + COMPLEXITY_STEP × (factors + derivatives / 2)."""
        sizes = [expression.degree() + expression.order() / 2 for expression in self.candidates.values()]
        # A term that is nearly a simpler one must earn its place as a second term would.
        surcharges = [
            (name in self.nearly_linear) + COMPLEXITY_OF_SEARCH * (name in self.grown)
            for name in self.candidates
        ]
        return 1 + COMPLEXITY_STEP * np.array(sizes) + np.array(surcharges)

    def respells(self, ours: Collection[str], theirs: Collection[str]) -> bool:
        """Return whether other candidates hold an equation in other words, as dxx and dyy hold lap.

        Some terms fit equally only where they are in effect one, so they count as the same here: flux(q) and
        advect(q) where the flow has no divergence, and f*v and v, or p*div and div, where f or p hardly
        changes. So do T² and T, where T stays far from zero.

        Args:
            ours: The names of the equation's terms.
            theirs: The names of the other candidates. If they include all of `ours`, the answer is no.
        """
        if any(name in self.nearly_linear and name not in ours for name in theirs):
            return True
        our_forms = [self._comparable_form(name) for name in ours]
        their_forms = [self._comparable_form(name) for name in theirs]
        if set(ours) <= set(theirs):
            return False
        return redundancy.rank(their_forms) == redundancy.rank(our_forms + their_forms)

    def with_offset_fields(self, variables: Collection[str], user_terms: Collection[str]) -> Library:
        """Return the library with its nearly linear terms marked.

        Args:
            variables: The variables that stay far from zero.
            user_terms: The terms that the user asked for, which are taken at their word.
        """
        nearly_linear = []
        for name, expression in self.candidates.items():
            if name in user_terms or len(expression.pieces) > 1:
                continue
            ((piece, _),) = expression.pieces
            factors = [atom.variable for atom in piece.monomial if isinstance(atom, Observed)]
            if len(factors) > 1 and any(factor in variables for factor in factors):
                nearly_linear.append(name)
        return replace(self, nearly_linear=nearly_linear)

    def _comparable_form(self, name: str) -> Expression:
        """Return a candidate without known factors, and advect(q) as flux(q) if that is a candidate too."""
        as_flux = re.sub(r"^advect\(", "flux(", name)
        name = as_flux if as_flux in self.candidates else name
        return self.definitions.get(name) or redundancy.without_known_factors(self.candidates[name])


class _Expansion(NamedTuple):
    """A term as it was spelled, with its normal form."""

    name: str
    expression: Expression


def build_library(
    vocabulary: Vocabulary,
    lhs: str,
    wanted: Candidates | None = None,
    shared: bool = False,
    grown: Sequence[str] = (),
) -> Library:
    """Gather the candidates of one equation. A user's terms come first, so that their spelling wins.

    Args:
        vocabulary: The names and operators of the dataset.
        lhs: The left-hand side, as text.
        wanted: The user's terms, preset and exclusions. By default the preset follows from `lhs`.
        shared: Whether several equations share `wanted`, which may then exclude terms that this one lacks.
        grown: Terms that earlier fits suggested. They come last, and an exclusion holds for them too.
    """
    wanted = wanted or Candidates()
    user_terms = wanted.terms or ()
    lhs_expression = vocabulary.expand(lhs)
    if not lhs_expression.variables():
        raise InputError(f"The left-hand side {lhs!r} is constant. Try, say, 'dt(u)'.")

    preset = wanted.library
    if preset is None and (wanted.system or not user_terms):
        preset = default_preset(lhs, vocabulary)
    offered = []
    if preset is not None:
        offered = preset_terms(preset, lhs, vocabulary, wanted.max_degree, wanted.max_order)
    physics = PHYSICS.get(lhs, []) if wanted.system else []
    offered = list(dict.fromkeys([*offered, *physics]))
    count = len(user_terms) + len(offered)
    if count > MAX_CANDIDATES:
        raise InputError(
            f"The library has {count} candidates; the limit is {MAX_CANDIDATES}. "
            f"Give fewer terms, or lower {setting('max_degree')} or {setting('max_order')}."
        )

    expansions = [_Expansion(name, vocabulary.expand(name)) for name in user_terms]
    unavailable = []
    for name in offered:
        expression = _expand_if_available(name, preset, vocabulary)
        if expression is None:
            unavailable.append(name)
        else:
            expansions.append(_Expansion(name, expression))
    expansions = _without_excluded(expansions, wanted.exclude or (), vocabulary, shared)
    suggested = [_Expansion(name, vocabulary.expand(name)) for name in grown]
    expansions += _without_excluded(suggested, wanted.exclude or (), vocabulary, shared=True)

    candidates, dropped = _drop_redundant(expansions, lhs, vocabulary, wanted)
    if not candidates:
        raise InputError(
            f"No candidate is left once the left-hand side is set aside. Add {setting('terms')} or "
            f"{setting('library')}."
        )
    may_vary: Collection[str] = candidates
    if wanted.system:
        may_vary = [*user_terms, *physics]
    notes = []
    if preset == "standard":
        notes = standard_fields(lhs, field_of(lhs, vocabulary), vocabulary).notes()
    return Library(
        lhs_expression,
        candidates,
        dropped,
        unavailable,
        preset,
        may_vary,
        grown=grown,
        notes=notes,
        definitions=_definitions(candidates, vocabulary),
    )


def _definitions(candidates: Mapping[str, Expression], vocabulary: Vocabulary) -> dict[str, Expression]:
    """A stored vorticity or divergence is its winds' own, and any term of a static field is one source."""
    static = {vocabulary.readings[name].variable for name in vocabulary.static}
    definitions = {}
    has_flat_winds = not vocabulary.geometry.angles and vocabulary.can_express("dx(v) - dy(u)")
    for name, expression in candidates.items():
        variables = expression.variables()
        if len(variables) == 1 and variables[0] in static:
            definitions[name] = Expression.of(Observed(variables[0]))
        elif has_flat_winds and name in _OF_THE_WINDS:
            definitions[name] = redundancy.without_known_factors(vocabulary.expand(_OF_THE_WINDS[name]))
    return definitions


def widened(library: Library, lhs: str, names: Sequence[str], vocabulary: Vocabulary) -> Library:
    """Return a library with further terms, less those that the data cannot express or that repeat others.

    Args:
        library: The library. Its candidates come first, in their order.
        lhs: Its left-hand side, as text.
        names: The terms to add.
        vocabulary: The names and operators of the dataset.
    """
    expansions = [_Expansion(*candidate) for candidate in library.candidates.items()]
    preset = default_preset(lhs, vocabulary)
    for name in names:
        try:
            expression = (
                None if name in library.candidates else _expand_if_available(name, preset, vocabulary)
            )
        except InputError:  # A fault in a field that the user did not ask for must not stop the fit.
            continue
        if expression is not None:
            expansions.append(_Expansion(name, expression))
    candidates, _ = _drop_redundant(expansions, lhs, vocabulary, Candidates(terms=list(library.candidates)))
    candidates = library.candidates | candidates
    return replace(library, candidates=candidates, definitions=_definitions(candidates, vocabulary))


def _expand_if_available(name: str, preset: str | None, vocabulary: Vocabulary) -> Expression | None:
    """Expand a preset's term, or return None if these data cannot supply it."""
    # Only the standard preset assumes nothing about what a name such as T or omega means.
    if any(map(vocabulary.is_impostor, names_in(name))) and preset != "standard":
        return None
    try:
        expression = vocabulary.expand(name)
    except Unavailable:
        return None
    for axis in vocabulary.grid.axes:
        order = max((piece.order(axis.role) for piece, _ in expression.pieces), default=0)
        samples_needed = order + 3 + order % 2
        # Low orders stay: an axis that is too short for any derivative is left for the windows to name.
        if order > 2 and len(axis.longest_segment) < samples_needed:
            return None
    return expression


def _without_excluded(
    expansions: list[_Expansion], excluded: Sequence[str], vocabulary: Vocabulary, shared: bool
) -> list[_Expansion]:
    """Leave out the excluded terms, however they are spelled."""
    for name in excluded:
        unwanted = vocabulary.expand(name)
        kept = [term for term in expansions if not redundancy.are_proportional(unwanted, term.expression)]
        if not shared and len(kept) == len(expansions):
            raise InputError(
                f"Cannot exclude {name!r}: it is no candidate. {suggest(name, dict(expansions))}"
            )
        expansions = kept
    return expansions


def _drop_redundant(
    expansions: list[_Expansion], lhs: str, vocabulary: Vocabulary, wanted: Candidates
) -> tuple[dict[str, Expression], dict[str, str]]:
    """Return the candidates that stay, and the reason for dropping each of the others, both by name."""
    user_terms = list(wanted.terms or ())
    lhs_expression = vocabulary.expand(lhs)
    lhs_tree = parse(lhs)
    lhs_parts = []
    if isinstance(lhs_tree, Sum):
        lhs_parts = [vocabulary.expand_tree(part) for _, part in lhs_tree.parts]

    def reason_to_drop(name: str, expression: Expression) -> str | None:
        if not expression.pieces:
            return "is identically zero"
        if any(redundancy.are_proportional(expression, part) for part in (lhs_expression, *lhs_parts)):
            return "is on the left-hand side"
        from_preset = name not in user_terms
        if not lhs_parts and redundancy.restates(expression, lhs_expression, allow_fields=from_preset):
            return "would restate the left-hand side, wherever its other factors change little"
        if wanted.pure_numbers:
            return _unit_objection(lhs, name, vocabulary)
        return None

    candidates: dict[str, Expression] = {}
    dropped: dict[str, str] = {}
    # A diagnosed field must not explain itself, as sin(S) would explain a small S.
    diagnosed = set(lhs_expression.variables()) if redundancy.is_plain_field(lhs_expression) else set()
    for name, expression in expansions:
        if reason := reason_to_drop(name, expression):
            dropped[name] = reason
            continue
        if name not in user_terms and diagnosed & set(expression.variables()):
            continue
        original = _first_proportional(expression, candidates)
        if original is None:
            candidates[name] = expression
        elif original != name:
            dropped[name] = f"is a duplicate of {original}"
        elif user_terms.count(name) > 1:
            dropped[name] = "is a duplicate of itself, and is kept once"
    for name in redundancy.completing_the_span(lhs_expression, candidates):
        dropped[name] = "would restate the left-hand side, with earlier candidates"
        del candidates[name]
    return candidates, dropped


def _unit_objection(lhs: str, name: str, vocabulary: Vocabulary) -> str | None:
    """Say why a candidate's coefficient would not be a pure number, or return None if it would be one."""
    unit = coefficient_unit(lhs, name, vocabulary)
    if unit == "1":
        return None
    if unit is None and coefficient_unit(lhs, "1", vocabulary) is None:
        raise InputError(f"{setting('pure_numbers')} needs SI units. State them with {setting('units')}.")
    return f"would need a coefficient in {unit or 'unknown units'}"


def _first_proportional(expression: Expression, candidates: dict[str, Expression]) -> str | None:
    """Return the name of the first candidate that is a multiple of the expression, if there is one."""
    for name, candidate in candidates.items():
        if redundancy.are_proportional(expression, candidate):
            return name
    return None
