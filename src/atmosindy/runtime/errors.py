"""The error that users see, and the names of settings in their own language."""

from __future__ import annotations

import difflib
import shlex
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal

Language = Literal["python", "shell", "configuration"]

_language: ContextVar[Language] = ContextVar("language", default="python")
# The settings whose flag is not simply their name.
_IRREGULAR_FLAGS = {
    "names": "--map",
    "terms": "--term",
    "constants": "--constant",
    "constraints": "--constrain",
    "refine": "--no-refine",
}

# A message lists at most this many names, so that a file with hundreds does not bury the remedy.
MOST_NAMES_LISTED = 40
# The similarity, from 0 to 1, at which a name is offered. It lets one of two letters be wrong.
LEAST_SIMILARITY = 0.5


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy."""


@contextmanager
def speaking(language: Language) -> Iterator[None]:
    """Within this block, let messages spell settings as one kind of caller types them.

    Args:
        language: Whether the caller writes Python, a shell command or a configuration file.
    """
    token = _language.set(language)
    try:
        yield
    finally:
        _language.reset(token)


def flag_of(name: str) -> str:
    """Return the command line's flag for a setting.

    Args:
        name: The setting's keyword in Python, such as "time_unit".
    """
    return _IRREGULAR_FLAGS.get(name, "--" + name.replace("_", "-"))


def setting(name: str, value: object = None) -> str:
    """Spell a setting for a message: `--map u=U` in the shell, `names={'u': 'U'}` in Python, and so on.

    Args:
        name: The setting's keyword in Python.
        value: The value to show with it, or None to name the setting alone.
    """
    language = _language.get()
    if language == "shell":
        return _as_flag(name, value)
    if value is None:
        return f"`{name}`"
    if language == "python":
        return f"{name}={value!r}"
    return f"`{name}: {value}`"


def _as_flag(name: str, value: object) -> str:
    if value is None or value is True:
        return flag_of(name)
    if value is False:
        return "--no-" + name.replace("_", "-")
    if isinstance(value, Mapping):
        text = ",".join(f"{key}={item}" for key, item in value.items())
    elif isinstance(value, list):
        text = ",".join(f"{item:g}" if isinstance(item, float) else str(item) for item in value)
    else:
        text = str(value)
    return f"{flag_of(name)} {shlex.quote(text)}"


def separate_runs() -> str:
    """Spell, for a message, how the caller says that each file is a separate run."""
    if _language.get() == "python":
        return "a list of datasets"
    return setting("runs", True)


def suggest(name: str, known: Iterable[object]) -> str:
    """Write the end of a message, which offers the nearest known name and then lists them all.

    Args:
        name: The name that the user gave.
        known: The names that would have been valid.
    """
    names = sorted({str(item) for item in known})
    if not names:
        return "There are none."
    listing = ", ".join(names[:MOST_NAMES_LISTED])
    if len(names) > MOST_NAMES_LISTED:
        listing += ", ..."
    by_lower_case = {item.lower(): item for item in names}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=LEAST_SIMILARITY)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'? Choose from: {listing}."
    return f"Choose from: {listing}."
