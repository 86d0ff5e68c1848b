"""An earlier release of the package, taken from the clone's history, to measure against."""

from __future__ import annotations

import io
import os
import subprocess
import tarfile
from pathlib import Path

RELEASE = "e624be1"  # Its commit.


def released_environment(folder: Path) -> dict[str, str] | None:
    """Unpack the release, and return the environment variables under which Python imports it.

    Args:
        folder: Where to unpack it.

    Returns:
        The environment, or None if this copy of the project lacks the release in its history.
    """
    root = Path(__file__).parents[4]
    archive = subprocess.run(["git", "-C", root, "archive", RELEASE, "src"], capture_output=True)
    if archive.returncode:
        return None
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        for member in files:
            if not member.isfile():
                continue
            content = files.extractfile(member)
            assert content is not None
            path = folder / member.name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content.read())
    return {**os.environ, "PYTHONPATH": str(folder / "src")}
