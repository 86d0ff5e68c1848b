"""An earlier release of the package, taken from the clone's history, to measure against."""

from __future__ import annotations

import io
import os
import subprocess
import tarfile
from pathlib import Path

# The commits of the first release, which the trials compare with, and of the latest, which the benchmarks do.
RELEASE = "e624be1"
LATEST_RELEASE = "2153184"


def released_environment(folder: Path, release: str = RELEASE) -> dict[str, str] | None:
    """Unpack the release, and return the environment variables under which Python imports it.

    Args:
        folder: Where to unpack it.
        release: Its commit.

    Returns:
        The environment, or None if this copy of the project lacks the release in its history.
    """
    root = Path(__file__).parents[4]
    archive = subprocess.run(["git", "-C", root, "archive", release, "src"], capture_output=True)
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
