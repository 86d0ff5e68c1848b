"""An equation for the terminal, a notebook, LaTeX and SymPy."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from html import escape
from typing import Any

from tabulate import tabulate

from atmosindy.equation.parts import Findings, Term
from atmosindy.grids.geometry import Sphere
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
        return (
            f"{abs(term.coefficient):.4g}"
            + (f"[by {term.profile.axis}]" if term.profile else "")
            + ("" if name == "1" else f" {name}")
        )

    return _joined(equation.lhs, [(term.coefficient, spelled(term)) for term in equation.terms])


def latex_pieces(equation: Findings) -> list[str]:
    """The left-hand side and each signed term, between which a line may break.

    A coefficient that varies is its mean times a shape c.
    """
    pieces = [typeset.latex(equation.lhs) + " ="]
    for term in equation.terms:
        name = rf"\left[{typeset.latex(term.name)}\right]" if _is_sum(term) else typeset.latex(term.name)
        shape = (r"\,c(p)" if term.profile.axis == "level" else r"\,c(\varphi)") if term.profile else ""
        sign = ("- " if pieces[1:] else "-") if term.coefficient < 0 else "+ " * bool(pieces[1:])
        size = typeset.latex_number(abs(term.coefficient))
        pieces.append(sign + size + shape + ("" if term.name == "1" else rf"\,{name}"))
    return pieces if equation.terms else [*pieces, "0"]


def as_latex(equation: Findings) -> str:
    return " ".join(latex_pieces(equation))


def as_sympy(equation: Findings) -> Any:
    import sympy

    axes, spherical = equation.data.axes or [], equation.data.geometry == "sphere"
    roles = [axis.role for axis in axes] or ["t", "y", "x"]
    texts = [equation.lhs, *equation.coefficients]
    calls = [node for text in texts for node in walk(parse(text)) if isinstance(node, Call)]
    directions = {direction for call in calls for direction in derivative_directions(call.function)}
    levels = sorted((directions & {"p", "z"}) - set(roles))  # apart from the grid, but differentiated across
    symbols = {role: Sphere.angles.get(role, role) if spherical else role for role in roles}
    constants = {name: name for name in ("f", "beta", "radius", "p", "lat", "lon", *symbols.values())}
    constants |= {"latitude": "lat", "longitude": "lon"} | {axis.name: symbols[axis.role] for axis in axes}
    constants = {
        name: symbol for name, symbol in constants.items() if name not in (equation.data.fields or ())
    }

    def convert(text: str) -> Any:
        return typeset.to_sympy(text, roles, spherical, constants, levels)

    def coefficient(term: Term) -> Any:
        if not term.profile:
            return term.coefficient
        (at, values), by_level = term.along_profile(), term.profile.axis == "level"
        place = sympy.Symbol("p") / 100 if by_level else sympy.Symbol("lat") * 180 / sympy.pi
        if by_level and term.profile.unit not in (None, "hPa"):
            place = sympy.Symbol("z")
        lines = [
            (low + (high - low) * (place - a) / (b - a), place <= b)
            for a, b, low, high in zip(at, at[1:], values, values[1:], strict=False)
        ]
        return sympy.Piecewise((values[0], place <= at[0]), *lines, (values[-1], True))

    right = sympy.Add(*(coefficient(term) * convert(term.name) for term in equation.terms))
    return sympy.Eq(convert(equation.lhs), right, evaluate=False)


def number(value: float | None, spec: str) -> str:
    return "n/a" if value is None else format(value, spec)


def _rows(equation: Findings) -> list[tuple[str, ...]]:
    return [
        (
            t.name + " (given)" * t.given,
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
            "as well. A further term could hide only if what it adds is below "
            f"{percent(equation.hidden_limit)} of the left-hand side."
        ]
    if equation.terms and all(term.given for term in equation.terms):
        return ["Given: this equation was supplied to close the system, and not found in the data."]
    if equation.verdict == "approximate" and not equation.left_over:
        return [
            "Approximate: these terms are stable and explain the data, with a caveat. "
            f"{' '.join(equation.advice[:1])}"
        ]
    if equation.verdict == "approximate":
        return [
            "Approximate: these terms are stable and explain most of the data, but something real is left "
            f"over: {percent(equation.left_over)} of the left-hand side, beyond the noise. A missing term "
            "could bias the coefficients."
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
    if equation.r2 is None and equation.notes:
        return equation.notes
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
        if windows.undefined:
            lost = (
                f"; {windows.dropped:,} dropped, {windows.undefined:,} of them for a zero divisor or a "
                "value outside a function's domain"
            )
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


def _profile_rows(equation: Findings) -> list[tuple[str, ...]]:
    """A heading and a row for each place, with a column for each term that varies."""
    profiles = {term.name: term.profile for term in equation.terms if term.profile}
    cells = [
        {
            at: f"{value:.4g}" + (f" ± {error:.2g}" if error else "")
            for at, value, error in zip(
                one.at, one.coefficients, one.stderr or [None] * len(one.at), strict=False
            )
        }
        for one in profiles.values()
    ]
    if not cells:
        return []
    first = next(iter(profiles.values()))
    rows = [(f"{at:.4g}", *(one.get(at, "") for one in cells)) for at in sorted(set().union(*cells))]
    return [(first.axis + f" ({first.unit})" * bool(first.unit), *profiles), *rows]


def system_as_text(equations: Sequence[Findings]) -> str:
    """Every equation with its verdict, and then each in full. What all of them say stands once."""
    verdicts = [
        one.verdict or ("given" if all(term.given for term in one.terms) else "") for one in equations
    ]
    summary = "\n".join(
        f"{verdict:<11}  {one_line(one)}" for verdict, one in zip(verdicts, equations, strict=True)
    )
    fitted = [_facts(one) for one in equations if one.verdict]
    shared = [fact for fact in fitted[0] if all(fact in facts for facts in fitted)] if fitted[1:] else []
    parts = [summary, *(as_text(one, shared) for one in equations), *[_wrapped(shared)] * bool(shared)]
    return f"\n\n{'-' * 40}\n".join(parts)


def _wrapped(sentences: Sequence[str]) -> str:
    return "\n".join(
        textwrap.fill(s, LINE_WIDTH, subsequent_indent="  ", break_on_hyphens=False) for s in sentences
    )


def as_text(equation: Findings, unsaid: Sequence[str] = ()) -> str:
    table = aligned([_HEADINGS, *_rows(equation)]) if equation.terms else ""

    others = "\n  ".join(["These fit as well:", *_alternatives(equation)]) if equation.alternatives else ""
    parts = [
        _wrapped(verdict_sentences(equation)),
        one_line(equation),
        table,
        aligned(profiles) if (profiles := _profile_rows(equation)) else "",
        others,
        _wrapped([fact for fact in _facts(equation) if fact not in unsaid]),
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
    if profiles := _profile_rows(equation):
        cells = "".join(row(one, "td") for one in profiles[1:])
        others = f"<table>{row(profiles[0], 'th')}{cells}</table>{others}"
    facts = "<br>".join(map(escape, _facts(equation)))
    return (
        f"<div>{verdict}<p><code>{escape(one_line(equation))}</code></p>"
        f"<table>{row(_HEADINGS, 'th')}{body}</table>{others}<p><small>{facts}</small></p></div>"
    )
