"""What an output may replace: an empty file, or our own output of the same kind, and nothing else."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from atmosindy.runtime.atomic import PathLike
from atmosindy.runtime.errors import InputError, setting

# No JSON file or page of ours comes near this size, so a larger file is not read to find out.
LARGEST_TEXT_BYTES = 256 * 2**20


@dataclass(frozen=True)
class OutputKind:
    """A kind of file that we write.

    Attributes:
        name: What messages call it, with its article.
        recognises: Tells by its content whether an existing file is of this kind.
    """

    name: str
    recognises: Callable[[Path], bool]

    def require_replaceable(self, destination: PathLike, overwrite: bool = False) -> None:
        """Raise an `InputError` if writing to `destination` would destroy something else.

        Args:
            destination: The path to be written.
            overwrite: Whether the user allows any file to be replaced.
        """
        path = Path(destination)
        if not path.is_file() or overwrite or path.stat().st_size == 0:
            return
        try:
            if self.recognises(path):
                return
        except (OSError, ValueError, RecursionError):  # What cannot be read is not ours.
            pass
        raise InputError(
            f"'{destination}' already holds something else than {self.name}, and was left as it is. Choose "
            f"another path, or add {setting('overwrite', True)} to replace it."
        )


def small_file_bytes(path: Path) -> bytes:
    """Return a file's content, or nothing if it is too large to be one of our texts."""
    if path.stat().st_size > LARGEST_TEXT_BYTES:
        return b""
    return path.read_bytes()


def _json_keys(path: Path) -> set[str]:
    content: Any = json.loads(small_file_bytes(path))
    return set(content) if isinstance(content, dict) else set()


def _is_equation_file(path: Path) -> bool:
    """Every release writes the versions of its software, which no one types."""
    content: Any = json.loads(small_file_bytes(path))
    if not isinstance(content, dict) or "format" not in content:
        return False
    equations = content.get("equations", [content])
    return isinstance(equations, list) and all(
        isinstance(one, dict) and {"lhs", "terms", "versions"} <= one.keys() for one in equations
    )


def _is_scores_file(path: Path) -> bool:
    keys = _json_keys(path)
    return (
        {"fields", "leads", "blow_up"} <= keys
        or {"similarities", "blow_up"} <= keys
        or keys
        in (
            {"lhs", "r2", "pointwise_r2", "coefficients"},
            {"scores"},
        )
    )


EQUATION_FILE = OutputKind("an equation file that atmosindy wrote", _is_equation_file)
SCORES_FILE = OutputKind("scores that atmosindy wrote", _is_scores_file)
