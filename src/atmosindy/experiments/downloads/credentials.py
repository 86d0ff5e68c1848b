"""Find the keys for the data services, and keep them out of messages."""

from __future__ import annotations

import logging
import os
from functools import cache
from pathlib import Path
from urllib.parse import quote_plus

from atmosindy.runtime.text import decode_text

CDS_URL = "https://cds.climate.copernicus.eu/api"
JHTDB_URL = "https://web.idies.jhu.edu/turbulence-svc/values"

CDS_REMEDY = (
    "Create an account at cds.climate.copernicus.eu, accept the ERA5 licence, and put the url and key "
    "from your profile in ~/.cdsapirc, or in CDSAPI_URL and CDSAPI_KEY."
)
JHTDB_REMEDY = "Ask the Johns Hopkins Turbulence Databases for a personal token and put it in JHTDB_TOKEN."

# Characters of a server's message that we repeat: room for its reason, but not for a whole error page.
LONGEST_QUOTATION = 300


def _cds_file() -> dict[str, str]:
    """Read the "key: value" lines of cdsapi's configuration file. An unreadable file counts as empty."""
    path = Path(os.environ.get("CDSAPI_RC", "~/.cdsapirc")).expanduser()
    try:
        text = decode_text(path.read_bytes())
    except (OSError, UnicodeError):
        return {}
    entries = {}
    for line in text.splitlines():
        key, _, value = line.partition(":")
        entries[key.strip()] = value.strip()
    return entries


def cds_credentials() -> tuple[str, str | None]:
    """Find the CDS's address and the user's key where cdsapi would: in the environment, then in its file.

    Returns:
        The address, and the key or None.
    """
    stored = _cds_file()
    url = os.environ.get("CDSAPI_URL") or stored.get("url") or CDS_URL
    key = os.environ.get("CDSAPI_KEY", "").strip() or stored.get("key")
    return url, key or None


def cds_verifies() -> bool:
    """Tell whether cdsapi's file asks for the server's certificate to be checked, as it does by default.

    cdsapi itself ignores `verify` in that file once it is given a key.
    """
    return _cds_file().get("verify", "1").lower() not in ("0", "false", "no")


def jhtdb_credentials() -> tuple[str, str | None]:
    """Find JHTDB's address and the user's token in the environment.

    Returns:
        The address, and the token or None.
    """
    url = os.environ.get("JHTDB_URL") or JHTDB_URL
    token = os.environ.get("JHTDB_TOKEN", "").strip()
    return url, token or None


def redact(text: object, secret: str) -> str:
    """Shorten what a server said to one line, with the secret masked.

    Args:
        text: The server's message, which may echo the request.
        secret: The key or token. It is masked both as written and as quoted in an address.
    """
    masked = str(text).replace(secret, "***").replace(quote_plus(secret), "***")
    single_line = " ".join(masked.split())
    return single_line[:LONGEST_QUOTATION]


@cache
def keep_out_of_logs(secret: str) -> None:
    """Drop urllib3's log records that hold a secret, since it logs whole addresses, query included.

    Args:
        secret: The key or token. The cache adds the filters only once for each.
    """
    for name in ("urllib3.connection", "urllib3.connectionpool"):
        logging.getLogger(name).addFilter(lambda record: quote_plus(secret) not in record.getMessage())
