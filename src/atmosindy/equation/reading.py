"""Read an equation file, which a person may have edited."""

from __future__ import annotations

import difflib
import json
import math
from collections.abc import Collection
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from atmosindy.equation.equation import FORMAT, LATEST_FORMAT, STORED_KEYS, Equation, EquationSystem
from atmosindy.equation.parts import Profile, Term
from atmosindy.runtime.atomic import PathLike
from atmosindy.runtime.errors import InputError
from atmosindy.runtime.progress import logger
from atmosindy.terms.syntax import parse

# What messages call each type of value in the file.
_JSON_NAMES: dict[type, str] = {str: "string", list: "list", dict: "mapping"}
_TERM_KEYS = {item.name for item in fields(Term)} - {"extra"}
_PROFILE_KEYS = set(Profile.__annotations__)
# Without one of these keys the equation itself is another, so a misspelling of it is refused.
_DEFINING = {
    "format",
    "equations",
    "lhs",
    "terms",
    "name",
    "coefficient",
    "profile",
    "constants",
    *_PROFILE_KEYS,
} - {"stderr"}
# The similarity, from 0 to 1, at which an unknown key is taken for a misspelling.
LEAST_SIMILARITY = 0.7


def load_equation(path: PathLike) -> Any:
    """Read an equation file. An equation written by hand needs only `format`, `lhs` and `terms`.

    Args:
        path: The JSON file.

    Returns:
        An `Equation`, or an `EquationSystem` if the file lists `equations`.
    """
    try:
        # From bytes, JSON finds its own encoding.
        content = json.loads(Path(path).read_bytes(), object_pairs_hook=partial(_without_repeats, path))
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot read the equation file '{path}': {error.strerror}. Check the path."
        ) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"'{path}' is not JSON ({error}). Save one from a fit.") from None
    return from_content(content, path)


def from_content(content: Any, path: PathLike) -> Any:
    """Build an equation or a system from the `content` of its file. `path` serves only for messages."""
    if isinstance(content, dict) and "lhs" not in content:
        _check_keys(content, ("format", "equations", "lhs"), "the top level", path)
    elif isinstance(content, dict):
        _check_keys(content, ("format",), "the top level", path)
    if not isinstance(content, dict) or "format" not in content:
        raise InputError(f"'{path}' is no equation file: it needs the keys format, lhs and terms.")
    version = content["format"]
    if version not in range(FORMAT, LATEST_FORMAT + 1):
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
    if isinstance(entry, dict):
        _check_keys(entry, STORED_KEYS, "an equation", path)
    if not isinstance(entry, dict) or not {"lhs", "terms"} <= entry.keys():
        raise InputError(f"'{path}' is no equation file: it needs the keys format, lhs and terms.")
    known = {key: value for key, value in entry.items() if key in STORED_KEYS}
    extra = {key: value for key, value in entry.items() if key not in STORED_KEYS and key != "format"}
    # A value must be a string, a list or a mapping wherever a blank equation holds one.
    blank = Equation("", [])
    for key, value in known.items():
        for kind, name in _JSON_NAMES.items():
            if isinstance(getattr(blank, key), kind) and not isinstance(value, kind):
                raise InputError(f"In '{path}', '{key}' must be a {name}.")
    parse(known["lhs"])  # This raises if the text is no term.
    known["terms"] = [_read_term(term_entry, path) for term_entry in known["terms"]]
    for name, constant in known.get("constants", {}).items():
        if not isinstance(constant, dict) or not _is_finite_number(constant.get("value")):
            raise InputError(f"In '{path}', the constant '{name}' needs a finite number as its 'value'.")
    return Equation(**known, extra=extra)


def _is_finite_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _read_term(entry: Any, path: PathLike) -> Term:
    """Check one term's entry in a file and build it. `path` serves only for messages."""
    if isinstance(entry, dict):
        _check_keys(entry, _TERM_KEYS, f"the term {entry.get('name', '')!r}", path)
    if not isinstance(entry, dict) or not _is_finite_number(entry.get("coefficient")):
        raise InputError(f"In '{path}', every term needs a name and a finite coefficient; found {entry!r}.")
    name = entry.get("name", 0)
    parse(name)  # This raises if the name is missing, or is no term.
    extra = {key: value for key, value in entry.items() if key not in _TERM_KEYS}
    for key, value in extra.items():
        if isinstance(value, dict) and {"at", "coefficients"} <= value.keys():
            raise InputError(
                f"In '{path}', the term {name!r} has the unknown key '{key}'. Did you mean 'profile'?"
            )
    term = Term(**{key: value for key, value in entry.items() if key in _TERM_KEYS}, extra=extra)
    if term.profile is None:
        return term
    profile = Profile(**term.profile) if isinstance(term.profile, dict) else Profile()
    _check_keys(profile, _PROFILE_KEYS, f"the profile of {name!r}", path)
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


def _without_repeats(path: PathLike, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON lets a later key replace an earlier one, which in an edited file is a slip."""
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content and content[key] != value:
            raise InputError(f"In '{path}', '{key}' is given twice in one place. Remove one.")
        content[key] = value
    return content


def _check_keys(entry: dict[str, Any], known: Collection[str], where: str, path: PathLike) -> None:
    """Refuse a misspelt key that would change the equation, and point out one that would not.

    A key that resembles no absent one is another program's, or a comment, and is kept without a word.
    """
    absent = [key for key in known if key not in entry]
    for key in entry:
        if key in known:
            continue
        nearest = difflib.get_close_matches(key.strip().lower(), absent, n=1, cutoff=LEAST_SIMILARITY)
        if not nearest:
            continue
        message = f"In '{path}', {where} has the unknown key '{key}'. Did you mean '{nearest[0]}'?"
        # A term's `unit` only describes its coefficient.
        if nearest[0] in _DEFINING and (nearest[0] != "unit" or known is _PROFILE_KEYS):
            raise InputError(message)
        logger.warning(message)
