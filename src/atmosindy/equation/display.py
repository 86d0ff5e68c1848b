"""An equation as text for the terminal, as HTML for a notebook, and as LaTeX."""

from __future__ import annotations

import math
import shlex
import textwrap
from collections.abc import Sequence
from html import escape

from tabulate import tabulate

from atmosindy.equation.parts import Findings, Profile, Term
from atmosindy.terms import typeset
from atmosindy.terms.syntax import Sum, parse

_HEADINGS = ("term", "coefficient", "std. error", "systematic", "unit", "selected", "share")
LINE_WIDTH = 100  # the column at which sentences are wrapped
VERDICT_WIDTH = len("approximate")  # the longest verdict, so that a system's equations line up
RULE_WIDTH = 40  # of the line between a system's equations
# A gain in held-out R² from keeping the terms is reported above this. Less would report more chance gains.
NOTABLE_REFIT_GAIN = 0.1
SUGGESTIONS_SHOWN = 3  # The file holds the others.
_SUGGESTIONS_HEADING = "To explain what is left, add one of these, or --grow:"


def number(value: float | None, spec: str) -> str:
    """Format `value` by the format specification `spec`, or as "n/a" if it is None."""
    return "n/a" if value is None else format(value, spec)


def percent(share: float | None) -> str:
    """Format `share` as a percentage with two significant digits, or as "n/a" if it is None."""
    if share is None:
        return "n/a"
    rounded = float(f"{100 * share:.2g}")  # Reading it back turns 1e+02 into 100.
    return f"{rounded:g}%"


def aligned(rows: Sequence[Sequence[str]], numbers: bool = True) -> str:
    """Lay out an indented table of plain text.

    Args:
        rows: The cells, row by row.
        numbers: Whether every column but the first is set to the right.
    """
    side = "right" if numbers else "left"
    sides = ["left"] + [side] * (len(rows[0]) - 1)
    table = tabulate(rows, tablefmt="plain", disable_numparse=True, colalign=sides)
    return textwrap.indent(table, "  ")


def _is_sum(term: Term) -> bool:
    return isinstance(parse(term.name), Sum)


def _sign(term: Term, is_first: bool) -> str:
    """Return what stands before a term. The first has no plus, and no space after its minus."""
    if term.coefficient < 0:
        return "-" if is_first else "- "
    return "" if is_first else "+ "


def one_line(equation: Findings) -> str:
    """Return `equation` on one line, such as "dt(u) = -0.5 dx(u^2) + 0.1 dxx(u)"."""
    pieces = [f"{equation.lhs} ="]
    for position, term in enumerate(equation.terms):
        piece = _sign(term, is_first=position == 0) + f"{abs(term.coefficient):.4g}"
        if term.profile:
            piece += f"[by {term.profile.axis}]"
        if _is_sum(term):
            piece += f" ({term.name})"
        elif term.name != "1":
            piece += f" {term.name}"
        pieces.append(piece)
    if not equation.terms:
        pieces.append("0")
    return " ".join(pieces)


def latex_pieces(equation: Findings) -> list[str]:
    """Return the LaTeX of the left-hand side and of each signed term, between which a line may break.

    A coefficient that varies is written as its mean times a shape c.
    """
    pieces = [typeset.latex(equation.lhs) + " ="]
    for position, term in enumerate(equation.terms):
        piece = _sign(term, is_first=position == 0) + typeset.latex_number(abs(term.coefficient))
        if term.profile:
            piece += r"\,c(p)" if term.profile.axis == "level" else r"\,c(\varphi)"
        if _is_sum(term):
            piece += rf"\,\left[{typeset.latex(term.name)}\right]"
        elif term.name != "1":
            piece += rf"\,{typeset.latex(term.name)}"
        pieces.append(piece)
    if not equation.terms:
        pieces.append("0")
    return pieces


def as_latex(equation: Findings) -> str:
    """Return `equation` as LaTeX for mathematics mode."""
    return " ".join(latex_pieces(equation))


def _marked_name(term: Term) -> str:
    if term.given and term.verdict:
        return f"{term.name} (given: {term.verdict}, {'firm' if term.firm else 'not firm'})"
    if term.given:
        return f"{term.name} (given)"
    if term.firm is False:
        return f"{term.name} (not firm)"
    return term.name


def _term_rows(equation: Findings) -> list[tuple[str, ...]]:
    """Return a row for each term, with the columns of `_HEADINGS`."""
    return [
        (
            _marked_name(term),
            f"{term.coefficient:.6g}",
            number(term.stderr, ".2g"),
            number(term.systematic, ".2g"),
            term.unit or "-",
            number(term.frequency, ".0%"),
            number(term.share, ".2f"),
        )
        for term in equation.terms
    ]


def _profile_rows(equation: Findings) -> list[tuple[str, ...]]:
    """Return a heading and a row for each level or latitude, with a column for each term that varies."""
    profiles = {term.name: term.profile for term in equation.terms if term.profile}
    if not profiles:
        return []
    first = next(iter(profiles.values()))
    axis_heading = f"{first.axis} ({first.unit})" if first.unit else first.axis
    columns = [_profile_cells(profile) for profile in profiles.values()]
    rows = [(axis_heading, *profiles)]
    for place in sorted(set().union(*columns)):
        cells = [column.get(place, "") for column in columns]
        rows.append((f"{place:.4g}", *cells))
    return rows


def _profile_cells(profile: Profile) -> dict[float, str]:
    """Return the coefficient at each level or latitude as text, with its standard error if it has one."""
    errors = profile.stderr or [None] * len(profile.at)
    cells = {}
    for place, coefficient, error in zip(profile.at, profile.coefficients, errors, strict=False):
        cells[place] = f"{coefficient:.4g}"
        if error:
            cells[place] += f" ± {error:.2g}"
    return cells


def verdict_sentences(equation: Findings) -> list[str]:
    """Return the verdict of `equation` in plain words, or nothing if it has none.

    A file from before there were four verdicts has only `trustworthy`.
    """
    doubts = "; ".join(equation.doubts)
    if equation.verdict == "complete":
        return [
            "Complete: the residual is what noise and the grid explain, and no other set of candidates does "
            "as well. A further term could hide only if what it adds is below "
            f"{percent(equation.hidden_limit)} of the left-hand side."
        ]
    if equation.terms and all(term.given for term in equation.terms) and not equation.verdict:
        return ["Given: this equation was supplied to close the system, and not found in the data."]
    if equation.verdict == "approximate":
        return [_approximate_sentence(equation)]
    if equation.verdict == "ambiguous":
        return [f"Ambiguous: {doubts}. The simplest of the best follows."]
    if equation.trustworthy is False:
        return [f"No trustworthy equation was found: {doubts}. The best fit follows."]
    return []


def _approximate_sentence(equation: Findings) -> str:
    if equation.left_over:
        share = percent(equation.left_over)
        cause = f"something real is left over: {share} of the left-hand side, beyond the noise."
    elif equation.suggestions:
        cause = "terms outside the library fit these data better."
    else:
        caveat = equation.advice[0] if equation.advice else ""
        if equation.doubts:
            return f"Approximate, and not to be trusted: {'; '.join(equation.doubts)}. {caveat}"
        return f"Approximate: these terms are stable and explain the data, with a caveat. {caveat}"
    if equation.doubts:
        return f"Approximate, and not to be trusted: {cause[:-1]}, and {'; '.join(equation.doubts)}."
    if all(term.firm for term in equation.terms):
        return f"Approximate: every term is firm, but {cause}"
    return f"Approximate: {cause} A missing term could bias the coefficients."


def constant_lines(equation: Findings) -> list[str]:
    """Return a line for each constant inside the terms of `equation`, such as "k = 0.7 ± 0.001"."""
    lines = []
    for name, constant in equation.constants.items():
        error = f" ± {constant.stderr:.2g}" if constant.stderr is not None else ""
        lines.append(f"{name} = {constant.value:.6g}{error}")
    return lines


def suggestion_lines(equation: Findings) -> list[str]:
    """Return the best suggestions for `equation`, each as options to paste and the share that it explains."""
    lines = []
    for suggestion in equation.suggestions[:SUGGESTIONS_SHOWN]:
        options = " ".join(f"--term {shlex.quote(name)}" for name in suggestion.add)
        # Terms that are given alone are the whole library, so the preset must be named to be kept.
        preset = equation.settings.get("library")
        if preset and not equation.settings.get("terms"):
            options = f"--library {preset} {options}"
        effect = f"explains {percent(suggestion.explains)}"
        if suggestion.remove:
            effect += f", in place of {', '.join(suggestion.remove)}"
        lines.append(f"{options}  # {effect}")
    return lines


def _alternatives(equation: Findings) -> list[str]:
    """Return a line for each other equation that fits as well."""
    lines = []
    for alternative in equation.alternatives:
        terms = [Term(term.name, term.coefficient) for term in alternative.terms]
        lines.append(one_line(Findings(equation.lhs, terms)))
    return lines


def _facts(equation: Findings) -> list[str]:
    """Return sentences on the quality of the fit and how it was made."""
    if equation.r2 is None and equation.notes:
        return equation.notes
    facts = _score_facts(equation)
    facts += [f"These data cannot tell {pair.term} from {pair.rival}." for pair in equation.rivals]
    facts += equation.advice
    if equation.windows:
        facts += _window_facts(equation)
        facts.append(_units_fact(equation))
    if any(equation.noise.values()):
        sigmas = [f"{variable} {sigma:.3g}" for variable, sigma in equation.noise.items()]
        facts.append("Corrected for noise of σ: " + ", ".join(sigmas))
    if corrections := correction_of(equation):
        values = [f"{term.name} {term.least_squares:.4g}" for term in equation.terms if term.least_squares]
        facts.append(f"The {corrections}, which gave: {', '.join(values)}")
    with_stencil = [term.name for term in equation.terms if term.stencil]
    if with_stencil:
        facts.append("Inner derivatives use a centred stencil in: " + ", ".join(with_stencil))
    facts += [f"Dropped {entry['name']}: it {entry['reason']}." for entry in equation.dropped]
    return facts + equation.notes


def correction_of(equation: Findings) -> str:
    """Say by how much the coefficients of an `equation` differ from least squares, if they do."""
    changes = [
        term.coefficient / term.least_squares - 1
        for term in equation.terms
        if term.least_squares
        and not term.given
        and not math.isclose(term.coefficient, term.least_squares, rel_tol=1e-4)
    ]
    if not changes:
        return ""
    least, most = (("+" if change >= 0 else "") + percent(change) for change in (min(changes), max(changes)))
    return f"coefficients are {least if least == most else f'{least} to {most}'} from least squares"


def _score_facts(equation: Findings) -> list[str]:
    """State the scores, and say so if the held-out R² is low because the selection is unstable."""
    scores = f"R² {number(equation.r2, '.4f')}, held-out R² {number(equation.heldout_r2, '.4f')}"
    if equation.heldout_signal_r2 is not None:
        scores += f" ({equation.heldout_signal_r2:.4f} of the signal)"
    if equation.pointwise_r2 is not None:
        scores += f", pointwise R² {equation.pointwise_r2:.4f}"
    condition = number(equation.condition_number, ".3g")
    facts = [f"{scores}, loss {number(equation.loss, '.3f')}, condition number {condition}"]
    refit_r2 = equation.refit_r2 or 0
    heldout_r2 = equation.heldout_signal_r2 or equation.heldout_r2 or 0
    if refit_r2 > max(heldout_r2, 0) + NOTABLE_REFIT_GAIN:
        facts.append(f"Half of the data selects other terms. With these kept, held-out R² is {refit_r2:.4f}.")
    return facts


def _window_facts(equation: Findings) -> list[str]:
    """State how many windows were used and dropped, and the settings of their test functions."""
    windows = equation.windows
    counts = f"{len(equation.candidates)} candidates, {windows['used']:,} windows"
    if equation.data.trajectories > 1:
        counts += f" from {equation.data['trajectories']} trajectories"
    if windows.undefined:
        counts += (
            f"; {windows.dropped:,} dropped, {windows.undefined:,} of them for a zero divisor or a "
            "value outside a function's domain"
        )
    elif windows["dropped"]:
        counts += f"; {windows['dropped']:,} dropped for missing values or gaps"
    facts = [counts]
    for option in ("support", "degree", "stride"):
        by_axis = ",".join(f"{axis}={value}" for axis, value in equation.settings[option].items())
        fact = f"{option} {by_axis}"
        if option in windows["automatic"]:
            fact += " (automatic)"
        facts.append(fact)
    return facts


def _units_fact(equation: Findings) -> str:
    """State the units of the axes and fields, to which the coefficients refer."""
    units = {axis["name"]: axis["unit"] for axis in equation.data.axes if axis["unit"] != "rad"}
    units |= {name: field["unit"] for name, field in equation.data.fields.items()}
    phrases = [f"{name} in {unit}" for name, unit in units.items() if unit not in (None, "1")]
    without_unit = [name for name, unit in units.items() if unit in (None, "1")]
    if without_unit:
        phrases.append(f"the data's own for {', '.join(without_unit)}")
    return "Units: " + ", ".join(phrases)


def wrapped(sentences: Sequence[str]) -> str:
    """Start each sentence on a new line, and indent the lines that continue it."""
    return "\n".join(
        textwrap.fill(sentence, LINE_WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        for sentence in sentences
    )


def as_text(equation: Findings, omitted_facts: Sequence[str] = ()) -> str:
    """Return an equation in full, for the terminal: its verdict, terms, alternatives and facts.

    Args:
        equation: The equation to show.
        omitted_facts: Sentences to leave out, because they are shown elsewhere.
    """
    sections = [
        wrapped(verdict_sentences(equation)),
        "\n  ".join([one_line(equation), *constant_lines(equation)]),
    ]
    if equation.terms:
        sections.append(aligned([_HEADINGS, *_term_rows(equation)]))
    if profile_rows := _profile_rows(equation):
        sections.append(aligned(profile_rows))
    if equation.alternatives:
        sections.append("\n  ".join(["These fit as well:", *_alternatives(equation)]))
    if equation.suggestions:
        sections.append("\n  ".join([_SUGGESTIONS_HEADING, *suggestion_lines(equation)]))
    sections.append(wrapped([fact for fact in _facts(equation) if fact not in omitted_facts]))
    return "\n\n".join(section for section in sections if section)


def listed(equations: Sequence[Findings]) -> list[str]:
    """Return a line for each of the `equations`, after its verdict."""
    return [f"{_verdict_word(equation):<{VERDICT_WIDTH}}  {one_line(equation)}" for equation in equations]


def system_as_text(equations: Sequence[Findings]) -> str:
    """List the `equations` with their verdicts, and then each in full. Facts that they share stand once."""
    shared = _shared_facts(equations)
    sections = ["\n".join(listed(equations))]
    sections += [as_text(equation, shared) for equation in equations]
    if shared:
        sections.append(wrapped(shared))
    separator = "\n\n" + "-" * RULE_WIDTH + "\n"
    return separator.join(sections)


def _verdict_word(equation: Findings) -> str:
    if equation.verdict:
        return equation.verdict
    if all(term.given for term in equation.terms):
        return "given"
    return ""


def _shared_facts(equations: Sequence[Findings]) -> list[str]:
    """Return the facts that hold for every fitted equation, if there are at least two of those."""
    facts_of_each = [_facts(equation) for equation in equations if equation.verdict]
    if len(facts_of_each) < 2:
        return []
    return [fact for fact in facts_of_each[0] if all(fact in facts for facts in facts_of_each)]


def _html_row(cells: Sequence[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _html_table(heading: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    body = "".join(_html_row(row, "td") for row in rows)
    return f"<table>{_html_row(heading, 'th')}{body}</table>"


def _html_list(heading: str, lines: Sequence[str]) -> str:
    items = "".join(f"<li><code>{escape(line)}</code></li>" for line in lines)
    return f"<p>{heading}</p><ul>{items}</ul>"


def as_html(equation: Findings) -> str:
    """Return `equation` in full as a fragment of HTML, with the same content as `as_text`."""
    sections = [f"<p><strong>{escape(sentence)}</strong></p>" for sentence in verdict_sentences(equation)]
    sections += [
        f"<p><code>{escape(line)}</code></p>" for line in (one_line(equation), *constant_lines(equation))
    ]
    sections.append(_html_table(_HEADINGS, _term_rows(equation)))
    if profile_rows := _profile_rows(equation):
        heading, *rows = profile_rows
        sections.append(_html_table(heading, rows))
    if equation.alternatives:
        sections.append(_html_list("These fit as well:", _alternatives(equation)))
    if equation.suggestions:
        sections.append(_html_list(_SUGGESTIONS_HEADING, suggestion_lines(equation)))
    facts = "<br>".join(map(escape, _facts(equation)))
    sections.append(f"<p><small>{facts}</small></p>")
    return "<div>" + "".join(sections) + "</div>"
