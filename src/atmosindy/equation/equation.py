"""A discovered equation, and the JSON file that stores it."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from atmosindy.equation import display
from atmosindy.equation.parts import Findings, Profile, Term, plain
from atmosindy.runtime.atomic import PathLike, write_json
from atmosindy.runtime.errors import InputError
from atmosindy.terms.syntax import parse

FORMAT = 1  # of one equation with constant coefficients
LATEST_FORMAT = 2  # adds systems and profiles


@dataclass(frozen=True, repr=False)
class Equation(Findings):
    """lhs = Σ coefficient × term, with the evidence for it. docs/equation-file.md describes every field."""

    def to_dict(self) -> dict[str, Any]:
        content = {item.name: getattr(self, item.name) for item in fields(self) if item.name not in _UNSTORED}
        content["terms"] = [_without_unset(vars(term), _ADDED_TO_TERMS) for term in self.terms]
        content = content if self.verdict else _without_unset(content, _ADDED)
        version = LATEST_FORMAT if any(term.profile for term in self.terms) else FORMAT
        return plain({"format": version, **content, **self.extra})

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


@dataclass(frozen=True, repr=False)
class EquationSystem(Sequence[Equation]):
    """Equations that hold together. Index it by position, or by left-hand side as in `system["dt(u)"]`."""

    equations: list[Equation]
    extra: dict[str, Any] = field(default_factory=dict)  # keys that other programs added to the file

    def __len__(self) -> int:
        return len(self.equations)

    def __getitem__(self, key: Any) -> Any:
        return {one.lhs: one for one in self.equations}[key] if isinstance(key, str) else self.equations[key]

    @property
    def trustworthy(self) -> bool:
        return all(equation.trustworthy is not False for equation in self)

    def to_dict(self) -> dict[str, Any]:
        return {"format": LATEST_FORMAT, "equations": [equation.to_dict() for equation in self], **self.extra}

    def save(self, path: PathLike) -> None:
        write_json(path, self.to_dict())

    def to_latex(self) -> str:
        lines = (equation.to_latex().replace(" = ", " &= ", 1) for equation in self)
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"

    def to_sympy(self) -> list[Any]:
        return [equation.to_sympy() for equation in self]

    def __str__(self) -> str:
        return display.system_as_text(self.equations)

    def __repr__(self) -> str:
        return f"<EquationSystem {'; '.join(map(display.one_line, self))}>"

    def _repr_html_(self) -> str:
        return "<hr>".join(map(display.as_html, self))

    def _repr_latex_(self) -> str:
        return f"$${self.to_latex()}$$"


def equations_in(found: Equation | EquationSystem) -> list[Equation]:
    return [found] if isinstance(found, Equation) else list(found)


_UNSTORED = ("extra", "residuals")
# Keys that format 1 gained later. A file without them is written back without them.
_ADDED = ("verdict", "alternatives", "left_over", "hidden_limit", "advice")
_ADDED_TO_TERMS = ("systematic", "profile", "given")


def _without_unset(content: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {
        key: value
        for key, value in content.items()
        if key not in keys or value is not False and value not in (None, [])
    }


def load_equation(path: PathLike) -> Any:
    """Read an `Equation`, or an `EquationSystem` if the file lists `equations`.

    An equation written by hand needs only `format`, `lhs` and `terms`.
    """
    try:
        content = json.loads(Path(path).read_bytes())  # From bytes, JSON finds its own encoding.
    except OSError as error:
        raise InputError(
            f"Cannot read the equation file '{path}': {error.strerror}. Check the path."
        ) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"'{path}' is not JSON ({error}). Save one from a fit.") from None
    if not isinstance(content, dict) or "format" not in content:
        raise InputError(f"'{path}' is no equation file: it needs the keys format, lhs and terms.")
    if (version := content["format"]) not in (FORMAT, LATEST_FORMAT):
        remedy = (
            "Upgrade it." if isinstance(version, int) and version > LATEST_FORMAT else "Write it as a number."
        )
        raise InputError(
            f"'{path}' has format {version!r}; this atmosindy reads formats up to {LATEST_FORMAT}. {remedy}"
        )
    if "lhs" in content or "equations" not in content:
        return _read_equation(content, path)
    if not isinstance(entries := content["equations"], list) or not entries:
        raise InputError(f"In '{path}', 'equations' must be a list of at least one equation.")
    extra = {key: value for key, value in content.items() if key not in ("format", "equations")}
    return EquationSystem([_read_equation(entry, path) for entry in entries], extra)


def _read_equation(entry: Any, path: PathLike) -> Equation:
    if not isinstance(entry, dict) or not {"lhs", "terms"} <= entry.keys():
        raise InputError(f"'{path}' is no equation file: it needs the keys format, lhs and terms.")
    content = {key: value for key, value in entry.items() if key != "format"}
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


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _read_term(entry: Any, path: PathLike) -> Term:
    if not isinstance(entry, dict) or not _is_number(entry.get("coefficient")):
        raise InputError(f"In '{path}', every term needs a name and a finite coefficient; found {entry!r}.")
    parse(name := entry.get("name", 0))
    term = Term(**{item.name: entry[item.name] for item in fields(Term) if item.name in entry})
    if term.profile is None:
        return term
    profile = Profile(**term.profile) if isinstance(term.profile, dict) else Profile()
    lists = [one if isinstance(one, list) else [] for one in (profile.at, profile.coefficients)]
    if (
        profile.axis not in ("level", "latitude")
        or not 0 < len(lists[0]) == len(lists[1])
        or not all(map(_is_number, lists[0] + lists[1]))
        or len(set(lists[0])) < len(lists[0])
    ):
        raise InputError(
            f"In '{path}', the profile of {name!r} needs an axis (level or latitude), and lists of numbers "
            "of equal length: distinct places in 'at', and 'coefficients'."
        )
    return replace(term, profile=profile)
