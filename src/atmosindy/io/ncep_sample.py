"""Five daily means of the NCEP/NCAR Reanalysis 1, from a public copy at a pinned address."""

from __future__ import annotations

import hashlib
import http.client
import os
import tempfile
import urllib.error
import urllib.request
from functools import partial
from pathlib import Path

from atmosindy.io.packaged import has_checksum
from atmosindy.runtime.atomic import PathLike, atomic_path
from atmosindy.runtime.errors import InputError
from atmosindy.runtime.outputs import OutputKind

ADDRESS = (
    "https://raw.githubusercontent.com/shenyulu/easyclimate-data/7c8962df969d1db43fdb1848c6b52c7a82af873a"
)
# The name of each file → its checksum.
SHA256 = {
    "air_2022_day5.nc": "2ac0258f10363004d2138fdbce854ead694ca2f15ea7bcb31cf7eddb0d481f71",
    "hgt_2022_day5.nc": "e9decfb7052256e36111aa36a2c64a35e55a2fcd96519c191634883b62cc0fc2",
    "omega_2022_day5.nc": "a5e1415ede3296bde579df6b958d720859161c20cf7e75587c73a52fe2db4363",
    "uwnd_2022_day5.nc": "d7413b7f7f8a43203db87b3438fe52362a18016691459709c75e3f008b8c1478",
    "vwnd_2022_day5.nc": "594d2d9c1aaadf143ffc7cd7e19c05acf70e7c98f6fa24c9211e16243750e35a",
}
CREDIT = "Daily means of the NCEP/NCAR Reanalysis 1, provided by NOAA PSL, Boulder, Colorado."
REPLY_SECONDS = 60  # The longest silence before the download counts as failed.


def fetch_ncep(path: PathLike, name: str) -> None:
    """Download one file, and keep it only if its checksum is right.

    The environment variable NCEP_URL may name a mirror.

    Args:
        path: The file to write.
        name: A key of `SHA256`.
    """
    address = os.environ.get("NCEP_URL", ADDRESS)
    remedy = f"Run again later, or put your own copy at {path}."
    try:
        with urllib.request.urlopen(f"{address}/{name}", timeout=REPLY_SECONDS) as reply:
            content = reply.read()
    except urllib.error.HTTPError as error:
        raise InputError(f"Cannot download {name}: HTTP {error.code}. {remedy}") from None
    except (OSError, http.client.HTTPException):
        raise InputError(f"Cannot download {name}: no whole answer. {remedy}") from None
    if hashlib.sha256(content).hexdigest() != SHA256[name]:
        raise InputError(f"The download of {name} fails its checksum. {remedy}")
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)


def fetch_ncep_sample(path: PathLike, overwrite: bool = False) -> None:
    """Download the five files into a folder, but for those of which a sound copy is already there.

    Args:
        path: The folder. If it ends in .nc, it is instead one file that holds all five variables.
        overwrite: Whether to replace files that are not the sample's.
    """
    if Path(path).suffix == ".nc":
        _fetch_as_one_file(path, overwrite)
        return
    if Path(path).is_file():
        raise InputError(f"'{path}' is a file. Name a folder, or a file that ends in .nc.")
    for name, checksum in SHA256.items():
        kind = OutputKind("that sample", partial(has_checksum, checksum=checksum))
        kind.require_replaceable(Path(path, name), overwrite)
    for name, checksum in SHA256.items():
        if not has_checksum(Path(path, name), checksum):
            fetch_ncep(Path(path, name), name)


def _fetch_as_one_file(path: PathLike, overwrite: bool) -> None:
    from atmosindy.io.opening import open_fields
    from atmosindy.runtime.netcdf import open_netcdf, write_netcdf

    def is_ours(file: Path) -> bool:
        with open_netcdf(file) as dataset:
            return bool(dataset.attrs.get("credit") == CREDIT)

    OutputKind("that sample", is_ours).require_replaceable(path, overwrite)
    if Path(path).is_file() and Path(path).stat().st_size and not overwrite:
        return
    with tempfile.TemporaryDirectory(prefix="atmosindy-") as folder:
        fetch_ncep_sample(folder)
        merged = open_fields(sorted(Path(folder).iterdir())).load().drop_encoding()
        merged.attrs = {"title": "NCEP/NCAR Reanalysis 1, daily means", "credit": CREDIT}
        write_netcdf(path, merged, overwrite=True)
