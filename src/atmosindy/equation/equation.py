"""A discovered equation, and the JSON file that stores it."""

from __future__ import annotations

import json
import math
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from atmosindy.equation import display
from atmosindy.equation.parts import Findings, Term, plain
from atmosindy.runtime.atomic import PathLike, write_json
from atmosindy.runtime.errors import InputError
from atmosindy.terms.syntax import parse

FORMAT = 1


@dataclass(frozen=True, repr=False)
class Equation(Findings):
    """lhs = Σ coefficient × term, with the evidence for it. docs/equation-file.md describes every field."""

    def to_dict(self) -> dict[str, Any]:
        content = {item.name: getattr(self, item.name) for item in fields(self) if item.name not in _UNSTORED}
        content["terms"] = [_without_unset(asdict(term), _ADDED_TO_TERMS) for term in self.terms]
        content = content if self.verdict else _without_unset(content, _ADDED)
        return plain({"format": FORMAT, **content, **self.extra})

    def save(self, path: PathLike) -> None:
        write_json(path, self.to_dict())

    def to_latex(self) -> str:
        return display.as_latex(self)

    def to_sympy(self) -> Any:
        """A `sympy.Eq` in which fields are functions of the coordinates."""
        return display.as_sympy(self)

    def __str__(self) -> str:
        return display.as_text(self)

    def __repr__(self) -> str:
        return f"<Equation {display.one_line(self)}>"

    def _repr_html_(self) -> str:
        return display.as_html(self)

    def _repr_latex_(self) -> str:
        return f"${self.to_latex()}$"


_UNSTORED = ("extra", "residuals")
# Keys that format 1 gained later. A file without them is written back without them.
_ADDED = ("verdict", "alternatives", "left_over", "hidden_limit", "advice")
_ADDED_TO_TERMS = ("systematic",)


def _without_unset(content: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: value for key, value in content.items() if key not in keys or value not in (None, [])}


def load_equation(path: PathLike) -> Equation:
    """Read an equation file. One written by hand needs only `format`, `lhs` and `terms`."""
    try:
        content = json.loads(Path(path).read_bytes())  # From bytes, JSON finds its own encoding.
    except OSError as error:
        raise InputError(
            f"Cannot read the equation file '{path}': {error.strerror}. Check the path."
        ) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"'{path}' is not JSON ({error}). Save one from a fit.") from None
    if not isinstance(content, dict) or not {"format", "lhs", "terms"} <= content.keys():
        raise InputError(f"'{path}' is no equation file: it needs the keys format, lhs and terms.")
    if (version := content.pop("format")) != FORMAT:
        remedy = "Upgrade it." if isinstance(version, int) and version > FORMAT else "Write it as a number."
        raise InputError(f"'{path}' has format {version!r}; this atmosindy reads format {FORMAT}. {remedy}")
    blank = Equation("", [])
    for key, value in content.items():
        empty = getattr(blank, key, None) if key in _STORED else None
        for kind, name in _JSON_NAMES.items():
            if isinstance(empty, kind) and not isinstance(value, kind):
                raise InputError(f"In '{path}', '{key}' must be a {name}.")
    parse(content["lhs"])
    known = {key: value for key, value in content.items() if key in _STORED}
    known["terms"] = [_read_term(entry, path) for entry in content["terms"]]
    return Equation(**known, extra={key: value for key, value in content.items() if key not in _STORED})


_STORED = {item.name for item in fields(Equation)} - set(_UNSTORED)
_JSON_NAMES: dict[type, str] = {str: "string", list: "list", dict: "mapping"}


def _read_term(entry: Any, path: PathLike) -> Term:
    value = entry.get("coefficient") if isinstance(entry, dict) else None
    if not isinstance(value, int | float) or isinstance(value, bool) or not math.isfinite(value):
        raise InputError(f"In '{path}', every term needs a name and a finite coefficient; found {entry!r}.")
    parse(entry.get("name"))
    return Term(**{item.name: entry[item.name] for item in fields(Term) if item.name in entry})
