"""Outputs that appear whole or not at all."""

from __future__ import annotations

import atexit
import errno
import json
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from atmosindy.runtime.errors import InputError

PathLike = str | os.PathLike[str]
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def atomic_path(destination: PathLike) -> Iterator[Path]:
    """Yield a scratch path, whose file replaces `destination` only if the block succeeds.

    Args:
        destination: The file to write. Its folder is made if need be. A symbolic link is written through,
            and an earlier file's mode is kept.
    """
    destination = Path(destination)
    if destination.is_symlink():
        destination = Path(os.path.realpath(destination))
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
        if destination.exists():
            shutil.copymode(destination, scratch)
        os.replace(scratch, destination)
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise InputError(f"Cannot write '{destination}': {error.strerror}. Nothing was replaced.") from None
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def atomic_folder(destination: PathLike, outdated: re.Pattern[str]) -> Iterator[Path]:
    """Yield a scratch folder, whose files move into `destination` only if the block succeeds.

    Args:
        destination: The folder to write to. It is made if need be.
        outdated: The names of earlier files that are removed if no new one replaces them.
    """
    destination = Path(destination)
    try:
        destination.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=destination))
    except OSError as error:
        raise InputError(f"Cannot write '{destination}': {error.strerror}. Choose another path.") from None
    try:
        yield scratch
        names = {path.name for path in scratch.iterdir()}
        with ExitStack() as moves:
            for name in names:
                shutil.move(scratch / name, moves.enter_context(atomic_path(destination / name)))
        for path in destination.iterdir():
            if outdated.fullmatch(path.name) and path.name not in names:
                path.unlink()
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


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
