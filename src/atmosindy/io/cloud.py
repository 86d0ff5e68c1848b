"""Zarr stores behind an address, read anonymously and chunk by chunk."""

from __future__ import annotations

import asyncio
import hashlib
import os
import shutil
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import aiohttp
import numpy as np
import xarray as xr
from xarray.backends import ZarrBackendEntrypoint
from zarr.storage import FsspecStore, WrapperStore

from atmosindy.io.formats import open_with
from atmosindy.runtime.atomic import atomic_path, scratch_folder
from atmosindy.runtime.errors import InputError
from atmosindy.runtime.progress import logger

ATTEMPTS = 5
FIRST_PAUSE_SECONDS = 0.5  # It doubles with each attempt.
SILENCE_SECONDS = 60
SPARED_DISK_BYTES = 4 * 2**30


def http_address(address: str) -> str:
    """Public buckets answer plain HTTPS. The usual variables name another server."""
    parts = urlsplit(address)
    if parts.scheme == "gs":
        host = os.environ.get("STORAGE_EMULATOR_HOST", "https://storage.googleapis.com")
        return f"{host if '://' in host else 'http://' + host}".rstrip("/") + f"/{parts.netloc}{parts.path}"
    if parts.scheme == "s3":
        endpoint = os.environ.get("AWS_ENDPOINT_URL", "").rstrip("/")
        return (
            f"{endpoint}/{parts.netloc}" if endpoint else f"https://{parts.netloc}.s3.amazonaws.com"
        ) + parts.path
    return address


class PatientStore(WrapperStore[FsspecStore]):
    """Only "not found" means an absent chunk. Other failures are tried again, and then raised.

    Chunks are kept on disk while there is room, since a fit looks at some of them more than once.
    """

    def __init__(self, store: FsspecStore, shown: str = "", kept: Path | None = None) -> None:
        super().__init__(store)
        self.shown, self.kept = shown, kept or scratch_folder()

    def _with_store(self, store: FsspecStore) -> PatientStore:
        return PatientStore(store, self.shown, self.kept)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        copy = self.kept / hashlib.sha256(f"{key} {byte_range}".encode()).hexdigest()
        if copy.exists():
            return prototype.buffer.from_bytes(copy.read_bytes())
        content = await self._fetch(key, prototype, byte_range)
        if (
            content is not None
            and self.kept.is_dir()
            and shutil.disk_usage(self.kept).free > SPARED_DISK_BYTES
        ):
            with atomic_path(copy) as scratch:
                scratch.write_bytes(content.to_bytes())
        return content

    async def _fetch(self, key: str, prototype: Any, byte_range: Any) -> Any:
        for attempt in range(1, ATTEMPTS + 1):
            try:
                return await self._store.get(key, prototype, byte_range)
            except aiohttp.ClientResponseError as error:  # Its own text would quote the whole address.
                cause = f"HTTP {error.status}"
                if error.status < 500 and error.status not in (408, 429):
                    raise InputError(
                        f"'{self.shown}' refused '{key}' ({cause}). Only public stores can be read: check "
                        "the address."
                    ) from None
            except aiohttp.ClientPayloadError:
                cause = "a truncated reply"
            except (aiohttp.ClientError, TimeoutError, OSError):
                cause = "no answer"
            if attempt < ATTEMPTS:
                logger.info("Reading %s: %s. Trying again.", key, cause)
                await asyncio.sleep(FIRST_PAUSE_SECONDS * 2 ** (attempt - 1))
        raise InputError(
            f"Cannot read '{key}' from '{self.shown}': {cause} in {ATTEMPTS} tries. Check the network, and "
            "run again."
        )


def open_store(address: str, shown: str) -> xr.Dataset:
    parts = urlsplit(http_address(address))
    timeout = aiohttp.ClientTimeout(total=None, sock_connect=SILENCE_SECONDS, sock_read=SILENCE_SECONDS)
    options = {
        "client_kwargs": {"timeout": timeout, "trust_env": parts.hostname not in ("127.0.0.1", "localhost")},
        "params": parts.query or None,
    }
    store = FsspecStore.from_url(parts._replace(query="").geturl().rstrip("/"), options, read_only=True)
    try:
        dataset = open_with(ZarrBackendEntrypoint, PatientStore(store, shown), consolidated=True)
    except InputError:
        raise
    except (ValueError, KeyError, OSError):
        raise InputError(
            f"There is no Zarr store with consolidated metadata at '{shown}'. Check the address. Files of "
            "other formats must be downloaded first."
        ) from None
    span = [dataset.attrs.get(f"valid_time_{end}") for end in ("start", "stop")]
    if all(span) and "time" in dataset.indexes:  # ARCO-ERA5's time axis runs far beyond its data.
        first, last = map(np.datetime64, span)
        dataset = dataset.isel(time=slice(*np.searchsorted(dataset.time.values, [first, last + 1])))
    return dataset.assign_attrs(atmosindy_address=shown)
