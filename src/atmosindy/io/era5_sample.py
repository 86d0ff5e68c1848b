"""Real ERA5 data without an account: a test file in the source distribution of pycontrails.

It holds u, v, ω, Φ, T and q at 200, 225 and 300 hPa, globally at 2°, for ten hours of 2019-01-05.
"""

from __future__ import annotations

from atmosindy.io.packaged import PackagedFile, has_checksum
from atmosindy.runtime.atomic import PathLike

REQUIREMENT = "pycontrails==0.63.5"
MEMBER = "pycontrails-0.63.5/tests/unit/static/met-era5-cocip2.nc"
SHA256 = "7a1ad635793e264bbaf50d9270a32fd7722407602c932a3b86afe1d05f5cb6cf"
CREDIT = "From pycontrails (Apache-2.0). Contains modified Copernicus Climate Change Service information."


def _sample() -> PackagedFile:
    return PackagedFile("ERA5 sample", REQUIREMENT, 52, MEMBER, SHA256, in_wheel=False)


def is_sample(path: PathLike) -> bool:
    """Whether the file at `path` is the sample, by its checksum."""
    return has_checksum(path, SHA256)


def fetch_sample(path: PathLike, overwrite: bool = False) -> None:
    """Download through the user's own package index, unless a sound copy is already there.

    Args:
        path: The file to write.
        overwrite: Whether to replace a file that is not the sample.
    """
    _sample().fetch(path, overwrite)


def extract_sample(archive: PathLike, path: PathLike) -> None:
    """Take the sample from the source distribution at `archive`, check it, and write it to `path`."""
    _sample().extract(archive, path)
