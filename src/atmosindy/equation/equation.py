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

FORMAT = 1  # the file format of one equation with constant coefficients
LATEST_FORMAT = 2  # the file format that adds systems and profiles

# Fields of an equation that are not keys of its file.
_UNSTORED = ("extra", "residuals")
# Keys that format 1 gained later. A file without them is written back without them.
_LATER_KEYS = ("verdict", "alternatives", "left_over", "hidden_limit", "advice")
_LATER_TERM_KEYS = ("systematic", "profile", "given")
# What messages call each type of value in the file.
_JSON_NAMES: dict[type, str] = {str: "string", list: "list", dict: "mapping"}


@dataclass(frozen=True, repr=False)
class Equation(Findings):
    """lhs = Σ coefficient × term, with the evidence for it. docs/equation-file.md describes every field."""

    def to_dict(self) -> dict[str, Any]:
        """Return the content of the equation's file, in the oldest format that can hold it."""
        content = {item.name: getattr(self, item.name) for item in fields(self) if item.name not in _UNSTORED}
        content["terms"] = [_without_unset(vars(term), _LATER_TERM_KEYS) for term in self.terms]
        if not self.verdict:
            content = _without_unset(content, _LATER_KEYS)
        has_profile = any(term.profile for term in self.terms)
        version = LATEST_FORMAT if has_profile else FORMAT
        return plain({"format": version, **content, **self.extra})

    def save(self, path: PathLike) -> None:
        """Write the equation to the JSON file `path`, which `load_equation` reads."""
        write_json(path, self.to_dict())

    def to_latex(self) -> str:
        """Return the equation as LaTeX for mathematics mode."""
        return display.as_latex(self)

    def to_sympy(self) -> Any:
        """Return a `sympy.Eq` in which fields are functions of the coordinates."""
        from atmosindy.equation.symbolic import as_sympy  # SymPy is slow to load.

        return as_sympy(self)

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
        if isinstance(key, str):
            by_lhs = {equation.lhs: equation for equation in self.equations}
            return by_lhs[key]
        return self.equations[key]

    @property
    def trustworthy(self) -> bool:
        """Whether no equation was judged untrustworthy. One that was never judged does not count against."""
        return all(equation.trustworthy is not False for equation in self)

    def to_dict(self) -> dict[str, Any]:
        """Return the content of the system's file."""
        return {"format": LATEST_FORMAT, "equations": [equation.to_dict() for equation in self], **self.extra}

    def save(self, path: PathLike) -> None:
        """Write the system to the JSON file `path`, which `load_equation` reads."""
        write_json(path, self.to_dict())

    def to_latex(self) -> str:
        """Return the system as a LaTeX `aligned` environment, with one equation to a line."""
        lines = (equation.to_latex().replace(" = ", " &= ", 1) for equation in self)
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"

    def to_sympy(self) -> list[Any]:
        """Return a `sympy.Eq` for each equation."""
        return [equation.to_sympy() for equation in self]

    def __str__(self) -> str:
        return display.system_as_text(self.equations)

    def __repr__(self) -> str:
        return f"<EquationSystem {'; '.join(map(display.one_line, self))}>"

    def _repr_html_(self) -> str:
        return "<hr>".join(map(display.as_html, self))

    def _repr_latex_(self) -> str:
        return f"$${self.to_latex()}$$"


_STORED = {item.name for item in fields(Equation)} - set(_UNSTORED)


def equations_in(result: Equation | EquationSystem) -> list[Equation]:
    """Return the equations of `result` as a list, whether it is one equation or a system."""
    if isinstance(result, Equation):
        return [result]
    return list(result)


def _without_unset(content: dict[str, Any], optional_keys: tuple[str, ...]) -> dict[str, Any]:
    """Leave out each optional key whose value is None, False or an empty list. A zero stays."""
    kept = {}
    for key, value in content.items():
        if key in optional_keys and (value is False or value in (None, [])):
            continue
        kept[key] = value
    return kept


def load_equation(path: PathLike) -> Any:
    """Read an equation file. An equation written by hand needs only `format`, `lhs` and `terms`.

    Args:
        path: The JSON file.

    Returns:
        An `Equation`, or an `EquationSystem` if the file lists `equations`.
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
    version = content["format"]
    if version not in (FORMAT, LATEST_FORMAT):
        if isinstance(version, int) and version > LATEST_FORMAT:
            remedy = "Upgrade it."
        else:
            remedy = "Write it as a number."
        raise InputError(
            f"'{path}' has format {version!r}; this atmosindy reads formats up to {LATEST_FORMAT}. {remedy}"
        )
    if "lhs" in content or "equations" not in content:
        return _read_equation(content, path)
    entries = content["equations"]
    if not isinstance(entries, list) or not entries:
        raise InputError(f"In '{path}', 'equations' must be a list of at least one equation.")
    extra = {key: value for key, value in content.items() if key not in ("format", "equations")}
    return EquationSystem([_read_equation(entry, path) for entry in entries], extra)


def _read_equation(entry: Any, path: PathLike) -> Equation:
    """Check one equation's entry in a file and build it. `path` serves only for messages."""
    if not isinstance(entry, dict) or not {"lhs", "terms"} <= entry.keys():
        raise InputError(f"'{path}' is no equation file: it needs the keys format, lhs and terms.")
    known = {key: value for key, value in entry.items() if key in _STORED}
    extra = {key: value for key, value in entry.items() if key not in _STORED and key != "format"}
    # A value must be a string, a list or a mapping wherever a blank equation holds one.
    blank = Equation("", [])
    for key, value in known.items():
        for kind, name in _JSON_NAMES.items():
            if isinstance(getattr(blank, key), kind) and not isinstance(value, kind):
                raise InputError(f"In '{path}', '{key}' must be a {name}.")
    parse(known["lhs"])  # This raises if the text is no term.
    known["terms"] = [_read_term(term_entry, path) for term_entry in known["terms"]]
    return Equation(**known, extra=extra)


def _is_finite_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _read_term(entry: Any, path: PathLike) -> Term:
    """Check one term's entry in a file and build it. `path` serves only for messages."""
    if not isinstance(entry, dict) or not _is_finite_number(entry.get("coefficient")):
        raise InputError(f"In '{path}', every term needs a name and a finite coefficient; found {entry!r}.")
    name = entry.get("name", 0)
    parse(name)  # This raises if the name is missing, or is no term.
    term = Term(**{item.name: entry[item.name] for item in fields(Term) if item.name in entry})
    if term.profile is None:
        return term
    profile = Profile(**term.profile) if isinstance(term.profile, dict) else Profile()
    if not _is_valid_profile(profile):
        raise InputError(
            f"In '{path}', the profile of {name!r} needs an axis (level or latitude), and lists of numbers "
            "of equal length: distinct places in 'at', and 'coefficients'."
        )
    return replace(term, profile=profile)


def _is_valid_profile(profile: Profile) -> bool:
    """Return whether a profile has a known axis, and one finite coefficient at each of distinct places."""
    places = profile.at
    coefficients = profile.coefficients
    if profile.axis not in ("level", "latitude"):
        return False
    if not isinstance(places, list) or not isinstance(coefficients, list):
        return False
    if not places or len(places) != len(coefficients):
        return False
    if not all(map(_is_finite_number, places + coefficients)):
        return False
    return len(set(places)) == len(places)
