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
_IRREGULAR_FLAGS = {"names": "--map", "terms": "--term", "refine": "--no-refine"}


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy."""


@contextmanager
def speaking(language: Language) -> Iterator[None]:
    """Within this block, messages spell settings as this kind of caller types them."""
    token = _language.set(language)
    try:
        yield
    finally:
        _language.reset(token)


def flag_of(name: str) -> str:
    return _IRREGULAR_FLAGS.get(name, "--" + name.replace("_", "-"))


def setting(name: str, value: object = None) -> str:
    """A setting for a message: `--map u=U` in the shell, `names={'u': 'U'}` in Python, and so on."""
    language = _language.get()
    if language == "shell":
        if value is None or value is True:
            return flag_of(name)
        if isinstance(value, Mapping):
            value = ",".join(f"{key}={item}" for key, item in value.items())
        elif isinstance(value, list):
            value = ",".join(f"{item:g}" if isinstance(item, float) else str(item) for item in value)
        return f"{flag_of(name)} {shlex.quote(str(value))}"
    if value is None:
        return f"`{name}`"
    return f"{name}={value!r}" if language == "python" else f"`{name}: {value}`"


def separate_runs() -> str:
    """How the caller says that each file is a run of its own."""
    return "a list of datasets" if _language.get() == "python" else setting("runs", True)


def suggest(name: str, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, then lists them all."""
    names = sorted({str(item) for item in known})
    if not names:
        return "There are none."
    folded = {item.lower(): item for item in names}
    nearest = difflib.get_close_matches(name.lower(), folded, n=1, cutoff=0.5)
    hint = f"Did you mean '{folded[nearest[0]]}'? " if nearest else ""
    return f"{hint}Choose from: {', '.join(names[:40])}{', ...' if len(names) > 40 else ''}."
