"""What a run of the workflow needs around its jobs: their logs, a lock, and the reference copy."""

from __future__ import annotations

import fcntl
import logging
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from atmosindy.runtime.atomic import PathLike, atomic_path
from atmosindy.runtime.errors import InputError, speaking
from atmosindy.runtime.memory import keep_freed_memory
from atmosindy.runtime.progress import logger


@contextmanager
def logged(path: str) -> Iterator[None]:
    """Send progress and errors to both the log at `path` and the terminal. Bad input gets no traceback."""
    logger.handlers = [logging.FileHandler(path, "w", encoding="utf-8"), logging.StreamHandler()]
    logger.setLevel(logging.INFO)
    logger.propagate = False
    # Dedalus gives the root logger a handler on the terminal, and chatters while it builds its matrices.
    logging.getLogger("subsystems").setLevel(logging.WARNING)
    keep_freed_memory()
    try:
        with speaking("configuration"):
            yield
    except InputError as error:
        logger.error("atmosindy: %s", error)
        sys.exit(2)
    except Exception:
        logger.exception("The job failed.")
        sys.exit(1)


# A lock lasts only while its file is open, so the files are kept here until the process ends.
_lock_files: list[IO[str]] = []


def lock_results(folder: Path) -> None:
    """Lock `folder` against other runs, or exit if another run has it.

    Unlike Snakemake's lock, this one dies with its process, so a killed run needs no --unlock.
    """
    folder.mkdir(parents=True, exist_ok=True)
    lock_file = (folder / ".lock").open("w")
    _lock_files.append(lock_file)
    try:
        fcntl.flock(lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise SystemExit(f"atmosindy: Another run is writing to {folder}. Wait for it, or stop it.") from None
    except OSError:  # Some cluster file systems have no locks.
        return


def replace_reference(destination: PathLike, sources: Sequence[PathLike]) -> None:
    """Copy results into the reference folder, and delete the other files in the subfolders copied to.

    Args:
        destination: The reference folder.
        sources: The files to copy. Each goes into a subfolder named as its own folder is.
    """
    copies = {Path(destination, Path(source).parent.name, Path(source).name): source for source in sources}
    for copy, source in copies.items():
        with atomic_path(copy) as scratch:
            shutil.copyfile(source, scratch)
    for folder in {copy.parent for copy in copies}:
        for stale in set(folder.iterdir()) - copies.keys():
            stale.unlink()
