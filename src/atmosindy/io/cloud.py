"""Zarr stores behind an address, read anonymously and chunk by chunk."""

from __future__ import annotations

import asyncio
import hashlib
import os
import shutil
from http import HTTPStatus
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

ATTEMPTS = 5  # for each chunk. More ride out a longer outage, but delay the report of a lasting one.
FIRST_PAUSE_SECONDS = 0.5  # It doubles with each attempt.
SILENCE_SECONDS = 60  # The longest wait to connect, or for more bytes. A slow but steady reply is let finish.
SPARED_DISK_BYTES = 4 * 2**30  # Chunks are cached only while the disk has more than this free.


def http_address(address: str) -> str:
    """Turn the address of a public bucket into the HTTPS address at which it also answers.

    The usual variables, STORAGE_EMULATOR_HOST and AWS_ENDPOINT_URL, name another server.

    Args:
        address: A gs:// or s3:// address. Any other is returned as it is.
    """
    parts = urlsplit(address)
    bucket = parts.netloc
    if parts.scheme == "gs":
        host = os.environ.get("STORAGE_EMULATOR_HOST", "https://storage.googleapis.com")
        if "://" not in host:
            host = f"http://{host}"
        return f"{host.rstrip('/')}/{bucket}{parts.path}"
    if parts.scheme == "s3":
        endpoint = os.environ.get("AWS_ENDPOINT_URL", "").rstrip("/")
        if endpoint:
            return f"{endpoint}/{bucket}{parts.path}"
        return f"https://{bucket}.s3.amazonaws.com{parts.path}"
    return address


class PatientStore(WrapperStore[FsspecStore]):
    """A Zarr store that tries failed reads again, and caches chunks on disk.

    Only "not found" means an absent chunk. Other failures are tried again, and then raised.
    Chunks are kept on disk while there is room, since a fit looks at some of them more than once.

    Args:
        store: The remote store.
        shown: Its address as messages may show it.
        cache_folder: Where to keep the chunks. The default is a new scratch folder.
    """

    def __init__(self, store: FsspecStore, shown: str = "", cache_folder: Path | None = None) -> None:
        super().__init__(store)
        self.shown = shown
        self.cache_folder = cache_folder or scratch_folder()

    def _with_store(self, store: FsspecStore) -> PatientStore:
        return PatientStore(store, self.shown, self.cache_folder)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        """Read an object from the cache, or else from the remote store.

        Args:
            key: The object's name in the store.
            prototype: Zarr's description of the kind of buffer to return.
            byte_range: The part to read, or None for the whole.

        Returns:
            A buffer, or None if the store has no such object.
        """
        cached = self.cache_folder / hashlib.sha256(f"{key} {byte_range}".encode()).hexdigest()
        if cached.exists():
            return prototype.buffer.from_bytes(cached.read_bytes())
        content = await self._fetch(key, prototype, byte_range)
        if content is not None and self._cache_has_room():
            with atomic_path(cached) as scratch:
                scratch.write_bytes(content.to_bytes())
        return content

    def _cache_has_room(self) -> bool:
        return self.cache_folder.is_dir() and shutil.disk_usage(self.cache_folder).free > SPARED_DISK_BYTES

    async def _fetch(self, key: str, prototype: Any, byte_range: Any) -> Any:
        """Read an object from the remote store, trying again after failures that may pass."""
        for attempt in range(1, ATTEMPTS + 1):
            try:
                return await self._store.get(key, prototype, byte_range)
            except aiohttp.ClientResponseError as error:  # Its own text would quote the whole address.
                cause = f"HTTP {error.status}"
                server_busy = error.status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
                if error.status < HTTPStatus.INTERNAL_SERVER_ERROR and not server_busy:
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
    """Open a remote Zarr store lazily, reading only its metadata and coordinates.

    Args:
        address: An http(s)://, gs:// or s3:// address. The query of an http(s) one goes with every request.
        shown: The address as messages may show it.

    Raises:
        InputError: If there is no store with consolidated metadata there, or it cannot be read.
    """
    parts = urlsplit(http_address(address))
    # `trust_env` makes aiohttp use the environment's proxy, which could not reach a server on this machine.
    is_local = parts.hostname in ("127.0.0.1", "localhost")
    timeout = aiohttp.ClientTimeout(total=None, sock_connect=SILENCE_SECONDS, sock_read=SILENCE_SECONDS)
    options = {
        "client_kwargs": {"timeout": timeout, "trust_env": not is_local},
        "params": parts.query or None,
    }
    url = parts._replace(query="").geturl().rstrip("/")
    store = FsspecStore.from_url(url, options, read_only=True)
    try:
        dataset = open_with(ZarrBackendEntrypoint, PatientStore(store, shown), consolidated=True)
    except InputError:
        raise
    except (ValueError, KeyError, OSError):
        raise InputError(
            f"There is no Zarr store with consolidated metadata at '{shown}'. Check the address. Files of "
            "other formats must be downloaded first."
        ) from None
    return _within_valid_times(dataset).assign_attrs(atmosindy_address=shown)


def _within_valid_times(dataset: xr.Dataset) -> xr.Dataset:
    """Keep only the times that the store declares valid. ARCO-ERA5's time axis runs far beyond its data."""
    start = dataset.attrs.get("valid_time_start")
    stop = dataset.attrs.get("valid_time_stop")
    if not start or not stop or "time" not in dataset.indexes:
        return dataset
    # Adding 1 steps by the unit that `stop` is written in, so a date includes its whole day.
    bounds = [np.datetime64(start), np.datetime64(stop) + 1]
    first, after_last = np.searchsorted(dataset.time.values, bounds)
    return dataset.isel(time=slice(first, after_last))
