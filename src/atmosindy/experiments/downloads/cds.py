"""ERA5 on pressure levels from the Climate Data Store, one day to a request."""

from __future__ import annotations

import datetime
import hashlib
import json
import re
import tempfile
import time
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cdsapi
import numpy as np
import requests
import urllib3
import xarray as xr
from ecmwf.datastores.processing import DownloadError, LinkError, ProcessingFailedError

from atmosindy.experiments.downloads.credentials import CDS_REMEDY, cds_credentials, cds_verifies, redact
from atmosindy.runtime.atomic import PathLike, write_text
from atmosindy.runtime.errors import InputError
from atmosindy.runtime.netcdf import open_netcdf, write_netcdf
from atmosindy.runtime.progress import logger

DATASET = "reanalysis-era5-pressure-levels"
VARIABLES = {
    "u": "u_component_of_wind", "v": "v_component_of_wind", "w": "vertical_velocity", "z": "geopotential",
    "d": "divergence", "pv": "potential_vorticity", "t": "temperature",
}  # fmt: skip
REPLY_SECONDS = 60
SHORTEST_PAUSE_SECONDS = 0.05
_OLDER_NAMES = {"time": "valid_time", "level": "pressure_level"}
_AXES = ("valid_time", "pressure_level", "latitude", "longitude")


def day_request(day: datetime.date, levels: Sequence[int]) -> dict[str, Any]:
    return {
        "product_type": ["reanalysis"],
        "variable": list(VARIABLES.values()),
        "year": [f"{day:%Y}"],
        "month": [f"{day:%m}"],
        "day": [f"{day:%d}"],
        "time": [f"{hour:02}:00" for hour in range(24)],
        "pressure_level": [str(level) for level in levels],
        "data_format": "netcdf",
        "download_format": "unarchived",
    }


def download_day(
    path: PathLike,
    day: str,
    *,
    levels: Sequence[int],
    thin: int,
    retries: int,
    retry_seconds: float,
    queue_seconds: float,
) -> None:
    """Write every `thin`-th grid point of the day to `path`, once the reply has been checked."""
    url, key = cds_credentials()
    if not key:
        raise InputError(f"There is no CDS key. {CDS_REMEDY}")
    if ":" in key:
        raise InputError(f"The CDS key has the retired form UID:KEY. {CDS_REMEDY}")
    date = datetime.date.fromisoformat(day)
    request = day_request(date, levels)
    # The ticket lets a later run collect a request that was still queued when this one ended.
    digest = hashlib.sha256(json.dumps([url, request]).encode()).hexdigest()[:12]
    ticket = Path(path).with_name(f".request-{digest}")
    ticket.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=ticket.parent, prefix=".partial-") as folder:
        reply = Path(folder) / f"{day}.nc"
        try:
            client = cdsapi.Client(
                url, key, quiet=True, progress=False, timeout=REPLY_SECONDS, delete=False,
                verify=cds_verifies(),
                retry_max=retries + 1, sleep_max=retry_seconds, wait_until_complete=False,
            )  # fmt: skip
            job = _resumed_job(client, ticket) or _submit(client, request, day, queue_seconds, retry_seconds)
            write_text(ticket, job.request_id)
            _wait(job, day, queue_seconds, retry_seconds)
            job.download(str(reply))
        except Exception as error:  # cdsapi and the libraries under it raise a dozen kinds.
            if isinstance(error, InputError):
                raise
            raise InputError(_explain(error, day, url, key)) from None
        ticket.unlink()
        write_netcdf(path, _checked(reply, date, levels, thin))


def _resumed_job(client: Any, ticket: Path) -> Any:
    if not ticket.exists():
        return None
    try:
        job = client.client.get_remote(ticket.read_text(encoding="utf-8"))
        if (status := job.status) == "successful":
            job.get_results()  # A job stays successful after its result has expired.
        return job if status in ("accepted", "running", "successful") else None
    except (requests.HTTPError, LinkError) as error:  # The CDS has forgotten it, unless it is only busy.
        if _is_busy(error) or (_status(error) or 0) >= 500:
            raise
        return None


def _status(error: Exception) -> int | None:
    return getattr(getattr(error, "response", None), "status_code", None)


def _is_busy(error: Exception) -> bool:
    return _status(error) == 429 or bool(
        re.search(r"queue is full|queued requests|too many", str(error).lower())
    )


def _submit(client: Any, request: dict[str, Any], day: str, queue_seconds: float, pause: float) -> Any:
    """Wait for room in the queue, for as long as we would wait in it."""
    deadline = time.monotonic() + queue_seconds
    while True:
        try:
            return client.retrieve(DATASET, request)
        except requests.HTTPError as error:
            if not _is_busy(error) or time.monotonic() + pause >= deadline:
                raise
        logger.info("ERA5 for %s: the CDS takes no more requests for now", day)
        time.sleep(max(pause, SHORTEST_PAUSE_SECONDS))


def _wait(job: Any, day: str, queue_seconds: float, longest_pause: float) -> None:
    started, pause = time.monotonic(), min(1.0, longest_pause)
    while not job.results_ready:
        waited = time.monotonic() - started
        if waited >= queue_seconds:
            raise InputError(
                f"The CDS still has {day} in its queue after {waited:.0f} s. "
                "Run again later to collect the same request, or raise queue_seconds."
            )
        logger.info("ERA5 for %s: in the CDS queue for %.0f s", day, waited)
        time.sleep(min(pause, queue_seconds - waited))
        pause = min(1.5 * pause, longest_pause)


def _explain(error: Exception, day: str, url: str, key: str) -> str:
    said = redact(error, key)
    status = _status(error)
    if status == 429:
        return (
            "The CDS is limiting the rate of your requests (HTTP 429). Run again later; finished days are "
            "kept."
        )
    if _is_busy(error):
        return (
            f"Your queue at the CDS is full ({said}). Let other requests finish or delete them, then run "
            "again."
        )
    if status == 401:
        return f"The CDS rejected the key. {CDS_REMEDY}"
    if "licence" in said.lower():
        return f"The ERA5 licence is not accepted. Accept it on the CDS page of {DATASET}, then run again."
    if "cost limit" in said.lower():
        return f"The request for {day} exceeds the CDS cost limit. Ask for fewer levels."
    if isinstance(
        error, DownloadError | requests.exceptions.ChunkedEncodingError | urllib3.exceptions.ProtocolError
    ):
        return f"The download of {day} was truncated ({said}). Run again; finished days are kept."
    if isinstance(error, requests.ConnectionError | requests.Timeout):
        return f"The CDS at {url} does not answer. Check the address and the network, then run again."
    if isinstance(error, ProcessingFailedError) or (status and status < 500):
        return f"The CDS refused the request for {day} ({said}). Check the days and levels."
    if isinstance(error, requests.RequestException | LinkError | KeyError | ValueError):
        return f"The CDS is failing, or its reply is corrupt ({said}). Run again later."
    return f"The download of {day} failed ({type(error).__name__}: {said})."


def _opened(reply: Path) -> xr.Dataset:
    """A reply that is named .nc may be a zip of NetCDF files."""
    if not zipfile.is_zipfile(reply):
        return open_netcdf(reply)
    with zipfile.ZipFile(reply) as archive:
        members = [
            archive.extract(name, reply.parent / "zip") for name in archive.namelist() if name.endswith(".nc")
        ]
    return xr.merge(map(open_netcdf, members), join="exact", compat="override")


def _checked(reply: Path, day: datetime.date, levels: Sequence[int], thin: int) -> xr.Dataset:
    """Either CDS layout, zipped or not, as one layout in single precision."""
    try:
        fields = _opened(reply)
        fields = fields.rename({old: new for old, new in _OLDER_NAMES.items() if old in fields.dims})
        if lacking := [name for name in (*VARIABLES, *_AXES) if name not in fields.variables]:
            raise InputError(f"it lacks {', '.join(lacking)}")
        hours = np.datetime64(day) + np.arange(24).astype("timedelta64[h]")
        if not np.array_equal(fields.valid_time, hours) or sorted(fields.pressure_level.values) != sorted(
            levels
        ):
            raise InputError("its hours or levels are not the ones requested")
        kept = {}
        for name in VARIABLES:
            variable = fields[name].load().thin(latitude=thin, longitude=thin).astype(np.float32)
            if "expver" in variable.dims:
                variable = variable.mean("expver", keep_attrs=True)  # Each time is in one of the two only.
            if not np.isfinite(variable.values).all():
                raise InputError(f"'{name}' has missing values")
            kept[name] = variable.reset_coords(drop=True).transpose(*_AXES).drop_encoding()
    except (ValueError, OSError, RuntimeError, zipfile.BadZipFile) as error:
        cause = str(error).replace(str(reply), reply.name).rstrip(".")
        raise InputError(
            f"The CDS sent a corrupt reply for {day}: {cause}. Run again to ask for it anew."
        ) from None
    credit = "Contains modified Copernicus Climate Change Service information."
    return xr.Dataset(kept, attrs={"title": "ERA5 (CDS)", "license": credit})
