"""Five daily means of the NCEP/NCAR Reanalysis 1, from a public copy at a pinned address."""

from __future__ import annotations

import hashlib
import os

import requests

from atmosindy.runtime.atomic import PathLike, atomic_path
from atmosindy.runtime.errors import InputError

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
        reply = requests.get(f"{address}/{name}", timeout=REPLY_SECONDS)
        reply.raise_for_status()
    except requests.RequestException as error:
        if error.response is None:
            cause = "no whole answer"
        else:
            cause = f"HTTP {error.response.status_code}"
        raise InputError(f"Cannot download {name}: {cause}. {remedy}") from None
    if hashlib.sha256(reply.content).hexdigest() != SHA256[name]:
        raise InputError(f"The download of {name} fails its checksum. {remedy}")
    with atomic_path(path) as scratch:
        scratch.write_bytes(reply.content)
