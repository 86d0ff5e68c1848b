"""What the physicist knows: that two components obey one law, and how coefficients are related.

Both are linear constraints, and join equations into one `Law`. Each is tested against the fit without it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from atmosindy.discovery.rows import Assembled
from atmosindy.discovery.targets import SYMMETRY, Coefficients, Law, Target
from atmosindy.regression.constraints import Constraint, Place, parse_constraint, require_consistent
from atmosindy.regression.moments import SIGNIFICANT, deviations, restrict
from atmosindy.runtime.errors import InputError, setting, suggest
from atmosindy.settings.fit import FitSettings
from atmosindy.terms.algebra import Expression
from atmosindy.terms.presets import field_of
from atmosindy.terms.redundancy import are_proportional
from atmosindy.terms.syntax import parse
from atmosindy.terms.turning import Pairs, turned
from atmosindy.terms.vocabulary import Vocabulary


def join_into_laws(targets: Sequence[Target], vocabulary: Vocabulary, settings: FitSettings) -> list[Law]:
    """Return a law for each group of `targets` that the `settings` tie together, in one `vocabulary`."""
    laws = [Law([target], settings) for target in targets]
    if settings.vector or (settings.system and settings.vector is None):
        laws[:2] = [as_vector(targets[:2], vocabulary, settings)]
    every_target = [target for law in laws for target in law.targets]
    for text in settings.constraints or ():
        constraint = parse_constraint(text, partial(_locate, every_target, vocabulary))
        sides = {lhs for lhs, _ in constraint.factors}
        tied = [law for law in laws if sides & {target.lhs for target in law.targets}]
        constraints = [*(each for law in tied for each in law.constraints), constraint]
        joined = replace(
            tied[0], targets=[target for law in tied for target in law.targets], constraints=constraints
        )
        laws = [joined if law is tied[0] else law for law in laws if law is tied[0] or law not in tied]
        require_consistent(
            [
                each
                for each in constraints
                if each.text != SYMMETRY or each.factors.keys() & constraint.factors.keys()
            ]
        )
    return laws


def as_vector(targets: Sequence[Target], vocabulary: Vocabulary, settings: FitSettings) -> Law:
    """Tie the first two `targets`. The second's candidates become the first's after a quarter turn.

    Args:
        targets: The two components' equations, and then any others of the same law.
        vocabulary: The names of the data.
        settings: The options of the fit.
    """
    if len(targets) < 2:
        raise InputError(
            f"{setting('vector', True)} needs both components, as in {setting('lhs', 'dt(u)')} and then "
            "dt(v)."
        )
    first, second, *others = targets
    pairs = [("u", "v"), (field_of(first.lhs, vocabulary), field_of(second.lhs, vocabulary))]
    if _turned(first.lhs, pairs, vocabulary) != second.library.lhs:
        raise InputError(
            f"With {setting('vector', True)}, the second left-hand side must be the first after a "
            f"quarter turn, as dt(v) is of dt(u). {second.lhs} is not that of {first.lhs}."
        )
    names = {}
    ties = []
    dropped = dict(first.library.dropped)
    for name, candidate in first.library.candidates.items():
        sign, text = turned(name, pairs)
        is_odd = (
            vocabulary.can_express(text)
            and not (_turned(text, pairs, vocabulary).scaled(sign) + candidate).pieces
        )
        if not is_odd:
            if name in (settings.terms or ()):
                dropped[name] = "is no component of a vector"
            continue
        partner = vocabulary.expand(text).scaled(sign)
        names[name] = next(
            (own for own, each in second.library.candidates.items() if are_proportional(each, partner)), text
        )
        factor = _ratio(partner, vocabulary.expand(names[name]))
        ties.append(Constraint(SYMMETRY, {(first.lhs, name): factor, (second.lhs, names[name]): -1.0}))
    if not names:
        raise InputError(f"No candidate is a component of a vector. Add some with {setting('terms')}.")

    kept = {name: first.library.candidates[name] for name in names}
    turned_library = replace(
        second.library,
        candidates={name: vocabulary.expand(name) for name in names.values()},
        variable=[names[name] for name in names if name in first.library.variable],
        grown=[names[name] for name in names if name in first.library.grown],
        dropped={},
    )
    variables = list(dict.fromkeys([*first.variables, *second.variables]))
    components = [
        replace(first, library=replace(first.library, candidates=kept, dropped=dropped), variables=variables),
        replace(second, library=turned_library, variables=variables, layers=first.layers),
    ]
    return Law([*components, *others], settings, ties)


def _turned(term: str, pairs: Pairs, vocabulary: Vocabulary) -> Expression:
    sign, text = turned(term, pairs)
    return vocabulary.expand(text).scaled(sign)


def _ratio(one: Expression, other: Expression) -> float:
    piece, weight = one.pieces[0]
    return weight / dict(other.pieces)[piece]


def _locate(targets: Sequence[Target], vocabulary: Vocabulary, text: str) -> tuple[Place, float]:
    """Find the candidate that "term" or "lhs: term" names, however it is spelled."""
    lhs, _, term = text.rpartition(":")
    chosen = [target for target in targets if not lhs or parse(target.lhs) == parse(lhs)]
    if not chosen:
        sides = [target.lhs for target in targets]
        raise InputError(f"In the constraint, [{text}] names no equation of this fit. {suggest(lhs, sides)}")
    expression = vocabulary.expand(term.strip())
    found = [
        ((target.lhs, name), _ratio(candidate, expression))
        for target in chosen
        for name, candidate in target.library.candidates.items()
        if are_proportional(candidate, expression)
    ]
    if not found:
        raise InputError(
            f"In the constraint, [{text}] is no candidate. {suggest(term.strip(), chosen[0].names)}"
        )
    if len(found) > 1:
        choices = " or ".join(f"[{side}: {name}]" for (side, name), _ in found)
        raise InputError(f"In the constraint, [{text}] could be {choices}. Write one of those.")
    return found[0]


def rejected(law: Law, systems: Sequence[Assembled], found: Sequence[Coefficients]) -> Iterator[str]:
    """Yield a sentence for each constraint of a `law` that its equations reject when each is fitted freely.

    A constraint is rejected if it is missed by more than three standard errors, and what the residual could
    bias besides.

    Args:
        law: The equations, with their constraints.
        systems: The system of each.
        found: The terms that each has under the constraints. The free fit holds those, and any that it
            selects.
    """
    values: dict[Place, float] = {}
    errors: dict[Place, float] = {}
    for target, assembled, ours in zip(law.targets, systems, found, strict=True):
        selector = Law([target], law.settings).selector([assembled])
        problem = selector.problem
        columns = {*selector.active, *map(target.names.index, ours)}
        columns |= {
            target.names.index(name)
            for each in law.constraints
            for lhs, name in each.factors
            if lhs == target.lhs and each.text != SYMMETRY
        }
        active = tuple(sorted(columns.intersection(selector.searched)))
        residual = problem.moments.residual(active, problem.weights(active))
        inverse = np.linalg.pinv(restrict(problem.moments.gram, active)[:-1, :-1], hermitian=True)
        scatter = np.nan_to_num(np.linalg.norm(deviations(problem.moments, active), axis=0))
        # Moments hold half the digits of the data, so no residual below that of rounding is relied on.
        bias = np.sqrt((residual.excess + 1e-8) * np.diag(inverse))
        margins = (SIGNIFICANT * scatter + bias) * problem.to_units[list(active)]
        for column, value, margin in zip(active, problem.coefficients(active), margins, strict=True):
            values[target.lhs, target.names[column]] = value
            errors[target.lhs, target.names[column]] = margin

    for constraint in law.constraints:
        if not constraint.factors.keys() <= values.keys():
            continue
        miss = (
            sum(factor * values[place] for place, factor in constraint.factors.items()) + constraint.constant
        )
        margin = math.hypot(*(factor * errors[place] for place, factor in constraint.factors.items()))
        if (abs(miss) if constraint.is_equality else -miss) > margin:
            freely = " and ".join(
                f"{values[place]:.3g} {place[1]} in {place[0]}" for place in constraint.factors
            )
            what = SYMMETRY if constraint.text == SYMMETRY else f"the constraint {constraint.text}"
            yield f"the data reject {what} (fitted freely, they give {freely})"
