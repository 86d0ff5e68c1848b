"""A system in brief: the equations, which terms are firm, the caveats, and what to try next."""

from __future__ import annotations

import re
from collections.abc import Sequence

from atmosindy.equation import display
from atmosindy.equation.parts import Findings

# With the command's own last lines, a system of five equations then fits in 30.
MOST_LINES = 26
# Remarks that begin with the same few words say the same thing of different variables.
OPENING_WORDS = 5
# These are about the workings of one fit, and not about the data.
_ROUTINE = re.compile(
    r"Kept from|Fitted (on|in)|Left out of the preset|The noise correction is|\d+% of the squared"
)


def brief(equations: Sequence[Findings]) -> str:
    """Sum up the `equations`. Caveats and notes stand once each, as far as there is room for them."""
    lines = display.listed(equations)
    constants = [line for equation in equations for line in display.constant_lines(equation)]
    lines += [*dict.fromkeys(constants), ""]

    sides_by_standing: dict[str, list[str]] = {}
    for equation in equations:
        sides_by_standing.setdefault(_standing(equation), []).append(equation.lhs)
    standings = [f"{', '.join(sides)}: {standing}" for standing, sides in sides_by_standing.items()]
    lines += display.wrapped(standings).splitlines()

    next_steps = []
    for equation in equations:
        next_steps += [f"  {line} in {equation.lhs}" for line in display.suggestion_lines(equation)[:1]]
    if next_steps:
        next_steps = ["", "Try next, or --grow:", *next_steps]
    elif not all(equation.trustworthy for equation in equations if equation.verdict):
        next_steps = ["", "Try next: a longer record, or more candidates with --term."]

    for remark in _remarks(equations):
        wrapped = display.wrapped([remark]).splitlines()
        if len(lines + wrapped + next_steps) <= MOST_LINES:
            lines += wrapped
    return "\n".join([*lines, *next_steps, ""])


def _remarks(equations: Sequence[Findings]) -> list[str]:
    """List each caveat once, and then each note on the data."""
    remarks = [caveat for equation in equations for caveat in equation.advice]
    remarks += [note for equation in equations for note in equation.notes]
    by_opening: dict[tuple[str, ...], str] = {}
    for remark in remarks:
        if not _ROUTINE.match(remark):
            by_opening.setdefault(tuple(remark.split()[:OPENING_WORDS]), remark)
    return list(by_opening.values())


def _with_verdicts(equation: Findings) -> str:
    """Name each source of the given terms, with the verdict that they had there."""
    sources = {term.source: term.verdict for term in equation.terms if term.given and term.source}
    return ", ".join(
        f"{source} ({verdict} there)" if verdict else source for source, verdict in sources.items()
    )


def _standing(equation: Findings) -> str:
    """Say where the terms came from, which of them are firm, and what speaks against the equation."""
    if not equation.verdict:
        sources = dict.fromkeys(term.source for term in equation.terms if term.source)
        return f"given by {_with_verdicts(equation)}." if sources else "given, and not found in the data."
    found = [term for term in equation.terms if not term.given]
    firm = [term.name for term in found if term.firm]
    unsure = [term.name for term in found if not term.firm]
    clauses = []
    if sources := dict.fromkeys(term.source for term in equation.terms if term.given and term.source):
        added = ", ".join(term.name for term in found) or "nothing"
        clauses.append(f"kept the terms of {_with_verdicts(equation)}, and added {added}")
    if firm and unsure:
        clauses.append(f"firm: {', '.join(firm)}; not firm: {', '.join(unsure)}")
    elif found:
        subject = "added term" if sources else "term"
        clauses.append(f"every {subject} is firm" if firm else f"no {subject} is firm")
    if equation.verdict == "approximate" and equation.left_over:
        clauses.append(f"{display.percent(equation.left_over)} of the left-hand side is left over")
    elif equation.verdict == "complete":
        clauses.append("only noise and the grid's error are left")
    if corrections := display.correction_of(equation):
        clauses.append(f"the {corrections}")
    # A doubt's likely cause and its remedy are left to the full account.
    clauses += [
        re.split(r" \(|, so ", doubt)[0] for doubt in equation.doubts[:1] if "could change" not in doubt
    ]
    return "; ".join(clauses) + "."
