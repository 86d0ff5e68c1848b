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


def _cds_file() -> dict[str, str]:
    try:
        text = decode_text(Path(os.environ.get("CDSAPI_RC", "~/.cdsapirc")).expanduser().read_bytes())
    except (OSError, UnicodeError):
        return {}
    return {
        key.strip(): value.strip() for key, _, value in (line.partition(":") for line in text.splitlines())
    }


def cds_credentials() -> tuple[str, str | None]:
    """The address and key, from the places that cdsapi reads."""
    stored = _cds_file()
    url = os.environ.get("CDSAPI_URL") or stored.get("url") or CDS_URL
    return url, os.environ.get("CDSAPI_KEY", "").strip() or stored.get("key") or None


def cds_verifies() -> bool:
    """Whether to check the certificate. cdsapi ignores `verify` in its file once it is given a key."""
    return _cds_file().get("verify", "1").lower() not in ("0", "false", "no")


def jhtdb_credentials() -> tuple[str, str | None]:
    return os.environ.get("JHTDB_URL") or JHTDB_URL, os.environ.get("JHTDB_TOKEN", "").strip() or None


def redact(text: object, secret: str) -> str:
    """One line of what a server said, which may echo the request."""
    return " ".join(str(text).replace(secret, "***").replace(quote_plus(secret), "***").split())[:300]


@cache
def keep_out_of_logs(secret: str) -> None:
    """urllib3 logs whole addresses, query included."""
    for name in ("urllib3.connection", "urllib3.connectionpool"):
        logging.getLogger(name).addFilter(lambda record: quote_plus(secret) not in record.getMessage())
