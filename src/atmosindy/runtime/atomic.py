"""Outputs that appear whole or not at all."""

from __future__ import annotations

import atexit
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from atmosindy.runtime.errors import InputError

PathLike = str | os.PathLike[str]


@contextmanager
def atomic_path(destination: PathLike) -> Iterator[Path]:
    """Yield a scratch path, whose file replaces `destination` only if the block succeeds.

    Args:
        destination: The file to write. Its folder is made if need be.
    """
    destination = Path(destination)
    if destination.is_dir():
        raise InputError(f"Cannot write '{destination}': it is a folder. Give a file name.")
    if destination.exists() and not destination.is_file():
        raise InputError(f"Cannot write '{destination}': it is a device or a pipe. Give a file name.")
    # The suffix stays last because some writers pick their format from it.
    scratch = destination.with_name(f".partial-{uuid.uuid4().hex[:8]}{destination.suffix}")
    try:
        destination.parent.mkdir(parents=True, exist_ok=True)
        scratch.touch()
    except OSError as error:
        raise InputError(f"Cannot write '{destination}': {error.strerror}. Choose another path.") from None
    try:
        yield scratch
        os.replace(scratch, destination)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(destination: PathLike, text: str) -> None:
    """Write a text file in UTF-8, whole or not at all.

    Args:
        destination: The file to write.
        text: Its content. Line endings are written as they are.
    """
    with atomic_path(destination) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_json(destination: PathLike, content: object) -> None:
    """Write a JSON file, whole or not at all.

    Args:
        destination: The file to write.
        content: Plain data without NaN or infinity, which JSON lacks.
    """
    write_text(destination, json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def scratch_folder() -> Path:
    """Make a folder that lasts as long as the process, since data in it are read lazily."""
    folder = Path(tempfile.mkdtemp(prefix="atmosindy-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
