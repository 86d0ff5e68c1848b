"""Zarr stores behind an address, read anonymously and chunk by chunk."""

from __future__ import annotations

import asyncio
import hashlib
import re
from collections import defaultdict
from http import HTTPStatus
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import aiohttp
import numpy as np
import xarray as xr
from xarray.backends import ZarrBackendEntrypoint
from zarr.storage import FsspecStore, WrapperStore

from atmosindy.cf import marks
from atmosindy.io.buckets import bucket_region, http_address
from atmosindy.io.formats import open_with
from atmosindy.io.large_chunks import has_room, one_chunk_at_a_time
from atmosindy.runtime.atomic import atomic_path, scratch_folder
from atmosindy.runtime.errors import InputError
from atmosindy.runtime.progress import logger

ATTEMPTS = 5  # for each chunk. More ride out a longer outage, but delay the report of a lasting one.
FIRST_PAUSE_SECONDS = 0.5  # It doubles with each attempt.
SILENCE_SECONDS = 60  # The longest wait to connect, or for more bytes. A slow but steady reply is let finish.
# The objects that describe a store. Zarr looks for several, of which some never exist.
_METADATA = re.compile(r"(.*/)?(zarr\.json|\.z\w+)")
_fetching: defaultdict[Path, asyncio.Lock] = defaultdict(asyncio.Lock)


class PatientStore(WrapperStore[FsspecStore]):
    """A Zarr store that tries failed reads again, and caches chunks on disk.

    Only "not found" means an absent chunk, or "forbidden" from a bucket that answers so for one. Other
    failures are tried again, and then raised. Chunks are kept on disk while there is room, since a fit looks
    at some of them more than once.

    Args:
        store: The remote store.
        shown: Its address as messages may show it.
        cache_folder: Where to keep the chunks. The default is a new scratch folder.
        on_s3: Whether it is a public S3 bucket, which answers 403 for a missing key unless it can be listed.
    """

    def __init__(
        self, store: FsspecStore, shown: str = "", cache_folder: Path | None = None, on_s3: bool = False
    ) -> None:
        super().__init__(store)
        self.shown = shown
        self.cache_folder = cache_folder or scratch_folder()
        self.on_s3 = on_s3

    def _with_store(self, store: FsspecStore) -> PatientStore:
        return PatientStore(store, self.shown, self.cache_folder, self.on_s3)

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
        async with _fetching[cached]:  # Two threads that want one chunk must not both fetch it.
            if cached.exists():
                return prototype.buffer.from_bytes(cached.read_bytes())
            content = await self._fetch(key, prototype, byte_range)
            if content is not None and has_room(self.cache_folder):
                with atomic_path(cached) as scratch:
                    scratch.write_bytes(content.as_numpy_array().data)
            return content

    async def _fetch(self, key: str, prototype: Any, byte_range: Any) -> Any:
        """Read an object from the remote store, trying again after failures that may pass."""
        for attempt in range(1, ATTEMPTS + 1):
            try:
                return await self._store.get(key, prototype, byte_range)
            except aiohttp.ClientResponseError as error:  # Its own text would quote the whole address.
                if error.status == HTTPStatus.FORBIDDEN and _METADATA.fullmatch(key):
                    return None
                if error.status == HTTPStatus.FORBIDDEN and self.on_s3:
                    logger.info(
                        "'%s' has no chunk '%s' (HTTP 403), so its values are missing.", self.shown, key
                    )
                    return None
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
    parts = urlsplit(http_address(address, bucket_region(address)))
    # `trust_env` makes aiohttp use the environment's proxy, which could not reach a server on this machine.
    is_local = parts.hostname in ("127.0.0.1", "localhost")
    timeout = aiohttp.ClientTimeout(total=None, sock_connect=SILENCE_SECONDS, sock_read=SILENCE_SECONDS)
    options = {
        "client_kwargs": {"timeout": timeout, "trust_env": not is_local},
        "params": parts.query or None,
    }
    url = parts._replace(query="").geturl().rstrip("/")
    store = FsspecStore.from_url(url, options, read_only=True)
    # With a signature in the query, 403 means that it has expired.
    on_s3 = address.startswith("s3://") or (
        str(parts.hostname).endswith(".amazonaws.com") and not parts.query
    )
    try:
        patient = PatientStore(store, shown, on_s3=on_s3)
        dataset = open_with(ZarrBackendEntrypoint, patient, consolidated=True)
    except InputError:
        raise
    except (ValueError, KeyError, OSError):
        raise InputError(
            f"There is no Zarr store with consolidated metadata at '{shown}', or it is not public. Check the "
            "address. Files of other formats must be downloaded first."
        ) from None
    return marks.ADDRESS.set(_within_valid_times(one_chunk_at_a_time(dataset)), shown)


def _within_valid_times(dataset: xr.Dataset) -> xr.Dataset:
    """Keep only the times that the store declares valid. ARCO-ERA5's time axis runs far beyond its data."""
    start = dataset.attrs.get("valid_time_start")
    stop = dataset.attrs.get("valid_time_stop_era5t") or dataset.attrs.get("valid_time_stop")
    if not start or not stop or "time" not in dataset.indexes:
        return dataset
    # Adding 1 steps by the unit that `stop` is written in, so a date includes its whole day.
    bounds = [np.datetime64(start), np.datetime64(stop) + 1]
    first, after_last = np.searchsorted(dataset.time.values, bounds)
    return dataset.isel(time=slice(first, after_last))
