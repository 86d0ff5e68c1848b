"""An equation for the terminal, a notebook, LaTeX and SymPy."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from html import escape
from typing import Any

from tabulate import tabulate

from atmosindy.equation.parts import Findings, Term
from atmosindy.terms import typeset
from atmosindy.terms.syntax import Call, Sum, parse, walk
from atmosindy.terms.vocabulary import derivative_directions

_HEADINGS = ("term", "coefficient", "std. error", "systematic", "unit", "selected", "share")
LINE_WIDTH = 100


def _joined(lhs: str, terms: list[tuple[float, str]]) -> str:
    right = " ".join(f"{'-' if coefficient < 0 else '+'} {text}" for coefficient, text in terms)
    return f"{lhs} = {'-' + right[2:] if right.startswith('-') else right[2:] or '0'}"


def _is_sum(term: Term) -> bool:
    return isinstance(parse(term.name), Sum)


def one_line(equation: Findings) -> str:
    def spelled(term: Term) -> str:
        name = f"({term.name})" if _is_sum(term) else term.name
        return f"{abs(term.coefficient):.4g}" + ("" if name == "1" else f" {name}")

    return _joined(equation.lhs, [(term.coefficient, spelled(term)) for term in equation.terms])


def as_latex(equation: Findings) -> str:
    def spelled(term: Term) -> str:
        name = rf"\left[{typeset.latex(term.name)}\right]" if _is_sum(term) else typeset.latex(term.name)
        return typeset.latex_number(abs(term.coefficient)) + ("" if term.name == "1" else rf"\,{name}")

    return _joined(
        typeset.latex(equation.lhs), [(term.coefficient, spelled(term)) for term in equation.terms]
    )


def as_sympy(equation: Findings) -> Any:
    import sympy

    roles = [axis["role"] for axis in equation.data.get("axes", [])] or ["t", "y", "x"]
    texts = [equation.lhs, *equation.coefficients]
    calls = [node for text in texts for node in walk(parse(text)) if isinstance(node, Call)]
    directions = {direction for call in calls for direction in derivative_directions(call.function)}
    levels = sorted((directions & {"p", "z"}) - set(roles))  # fitted on one level, but differentiated across
    constants = {"f", "beta", "radius", "p"} - equation.data.get("fields", {}).keys()

    def convert(text: str) -> Any:
        return typeset.to_sympy(text, roles, equation.data.get("geometry") == "sphere", constants, levels)

    right = sympy.Add(*(term.coefficient * convert(term.name) for term in equation.terms))
    return sympy.Eq(convert(equation.lhs), right, evaluate=False)


def number(value: float | None, spec: str) -> str:
    return "n/a" if value is None else format(value, spec)


def _rows(equation: Findings) -> list[tuple[str, ...]]:
    return [
        (
            t.name,
            f"{t.coefficient:.6g}",
            number(t.stderr, ".2g"),
            number(t.systematic, ".2g"),
            t.unit or "-",
            number(t.frequency, ".0%"),
            number(t.share, ".2f"),
        )
        for t in equation.terms
    ]


def percent(share: float | None) -> str:
    return "n/a" if share is None else f"{float(f'{100 * share:.2g}'):g}%"


def verdict_sentences(equation: Findings) -> list[str]:
    """The verdict in plain words. A file from before there were four has only `trustworthy`."""
    doubts = "; ".join(equation.doubts)
    if equation.verdict == "complete":
        return [
            "Complete: the residual is what noise and the grid explain, and no other set of candidates does "
            "as well. "
            f"A further term could hide only if what it adds is below {percent(equation.hidden_limit)} of "
            "the left-hand side."
        ]
    if equation.verdict == "approximate":
        return [
            "Approximate: these terms are stable and explain most of the data, but something real is left "
            "over: "
            f"{percent(equation.left_over)} of the left-hand side, beyond the noise. A missing term could "
            "bias the coefficients."
        ]
    if equation.verdict == "ambiguous":
        return [f"Ambiguous: {doubts}. The simplest of the best follows."]
    if equation.trustworthy is False:
        return [f"No trustworthy equation was found: {doubts}. The best fit follows."]
    return []


def _alternatives(equation: Findings) -> list[str]:
    return [
        one_line(Findings(equation.lhs, [Term(t.name, t.coefficient) for t in one.terms]))
        for one in equation.alternatives
    ]


def _facts(equation: Findings) -> list[str]:
    """Sentences on the quality of the fit and how it was made."""
    scores = f"R² {number(equation.r2, '.4f')}, held-out R² {number(equation.heldout_r2, '.4f')}"
    if equation.heldout_signal_r2 is not None:
        scores += f" ({equation.heldout_signal_r2:.4f} of the signal)"
    condition = number(equation.condition_number, ".3g")
    facts = [f"{scores}, loss {number(equation.loss, '.3f')}, condition number {condition}"]
    if (refit := equation.refit_r2 or 0) > max(
        equation.heldout_signal_r2 or equation.heldout_r2 or 0, 0
    ) + 0.1:
        facts.append(f"Half of the data selects other terms. With these kept, held-out R² is {refit:.4f}.")
    facts += [f"These data cannot tell {one.term} from {one.rival}." for one in equation.rivals]
    facts += equation.advice
    if windows := equation.windows:
        lost = f"; {windows['dropped']:,} dropped for missing values or gaps" if windows["dropped"] else ""
        runs = f" from {equation.data['trajectories']} trajectories" if equation.data.trajectories > 1 else ""
        facts.append(f"{len(equation.candidates)} candidates, {windows['used']:,} windows{runs}{lost}")
        for option in ("support", "degree", "stride"):
            chosen = ",".join(f"{axis}={value}" for axis, value in equation.settings[option].items())
            facts.append(f"{option} {chosen}" + (" (automatic)" if option in windows["automatic"] else ""))
        units = {axis["name"]: axis["unit"] for axis in equation.data.axes if axis["unit"] != "rad"}
        units |= {name: one["unit"] for name, one in equation.data.fields.items()}
        stated = [f"{name} in {unit}" for name, unit in units.items() if unit not in (None, "1")]
        own = [name for name, unit in units.items() if unit in (None, "1")]
        facts.append("Units: " + ", ".join(stated + [f"the data's own for {', '.join(own)}"] * bool(own)))
    if any(equation.noise.values()):
        facts.append(
            "Corrected for noise of σ: " + ", ".join(f"{k} {v:.3g}" for k, v in equation.noise.items())
        )
    if stencilled := [term.name for term in equation.terms if term.stencil]:
        facts.append("Inner derivatives use a centred stencil in: " + ", ".join(stencilled))
    return (
        facts
        + [f"Dropped {entry['name']}: it {entry['reason']}." for entry in equation.dropped]
        + equation.notes
    )


def aligned(rows: Sequence[Sequence[str]], numbers: bool = True) -> str:
    """An indented table. With `numbers`, every column but the first is set to the right."""
    sides = ["left", *["right" if numbers else "left"] * (len(rows[0]) - 1)]
    return textwrap.indent(tabulate(rows, tablefmt="plain", disable_numparse=True, colalign=sides), "  ")


def as_text(equation: Findings) -> str:
    table = aligned([_HEADINGS, *_rows(equation)]) if equation.terms else ""

    def wrapped(sentences: list[str]) -> str:
        return "\n".join(
            textwrap.fill(s, LINE_WIDTH, subsequent_indent="  ", break_on_hyphens=False) for s in sentences
        )

    others = "\n  ".join(["These fit as well:", *_alternatives(equation)]) if equation.alternatives else ""
    parts = [
        wrapped(verdict_sentences(equation)),
        one_line(equation),
        table,
        others,
        wrapped(_facts(equation)),
    ]
    return "\n\n".join(part for part in parts if part)


def as_html(equation: Findings) -> str:
    def row(cells: tuple[str, ...], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    verdict = "".join(
        f"<p><strong>{escape(sentence)}</strong></p>" for sentence in verdict_sentences(equation)
    )
    body = "".join(row(cells, "td") for cells in _rows(equation))
    others = "".join(f"<li><code>{escape(line)}</code></li>" for line in _alternatives(equation))
    others = others and f"<p>These fit as well:</p><ul>{others}</ul>"
    facts = "<br>".join(map(escape, _facts(equation)))
    return (
        f"<div>{verdict}<p><code>{escape(one_line(equation))}</code></p>"
        f"<table>{row(_HEADINGS, 'th')}{body}</table>{others}<p><small>{facts}</small></p></div>"
    )
