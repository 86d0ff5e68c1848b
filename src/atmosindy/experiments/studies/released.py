"""An earlier release of the package, taken from the clone's history, to measure against."""

from __future__ import annotations

import io
import os
import subprocess
import tarfile
from pathlib import Path

RELEASE = "e624be1"


def released_environment(folder: Path) -> dict[str, str] | None:
    """The environment in which Python imports the release, unpacked in `folder`. None without a history."""
    root = Path(__file__).parents[4]
    archive = subprocess.run(["git", "-C", root, "archive", RELEASE, "src"], capture_output=True)
    if archive.returncode:
        return None
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        for member in filter(tarfile.TarInfo.isfile, files):
            (path := folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(files.extractfile(member).read())  # type: ignore[union-attr]
    return {**os.environ, "PYTHONPATH": str(folder / "src")}
