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
from http import HTTPStatus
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
# The name of each variable in a reply → its name in a request.
VARIABLES = {
    "u": "u_component_of_wind",
    "v": "v_component_of_wind",
    "w": "vertical_velocity",
    "z": "geopotential",
    "d": "divergence",
    "pv": "potential_vorticity",
    "t": "temperature",
}
HOURS_PER_DAY = 24
REPLY_SECONDS = 60  # The longest silence before one HTTP request counts as failed.
SHORTEST_PAUSE_SECONDS = 0.05  # Keeps a `retry_seconds` of zero from flooding a full queue.
# A queued job is polled often at first, to notice a quick one, and then ever less, to spare the server.
FIRST_POLL_SECONDS = 1.0
POLL_GROWTH = 1.5
# The names of axes in the CDS's older layout → their present names.
_OLDER_NAMES = {"time": "valid_time", "level": "pressure_level"}
_AXES = ("valid_time", "pressure_level", "latitude", "longitude")
_TRUNCATION_ERRORS = (
    DownloadError,
    requests.exceptions.ChunkedEncodingError,
    urllib3.exceptions.ProtocolError,
)


def day_request(day: datetime.date, levels: Sequence[int]) -> dict[str, Any]:
    """Build the CDS request for every hour of one day, over the whole globe.

    Args:
        day: The date.
        levels: The pressure levels, in hPa.
    """
    return {
        "product_type": ["reanalysis"],
        "variable": list(VARIABLES.values()),
        "year": [f"{day:%Y}"],
        "month": [f"{day:%m}"],
        "day": [f"{day:%d}"],
        "time": [f"{hour:02}:00" for hour in range(HOURS_PER_DAY)],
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
    """Download one day of ERA5, check the reply, and write it to a file.

    Args:
        path: The NetCDF file to write.
        day: The date, as YYYY-MM-DD.
        levels: The pressure levels, in hPa.
        thin: Every `thin`-th latitude and longitude is kept.
        retries: How many times to repeat an HTTP request that failed.
        retry_seconds: The longest pause between tries, and between polls of the queue.
        queue_seconds: How long to wait for room in the queue, and then how long to wait in it.

    Raises:
        InputError: If the download fails. The message gives the remedy, and never the key.
    """
    url, key = cds_credentials()
    if not key:
        raise InputError(f"There is no CDS key. {CDS_REMEDY}")
    if ":" in key:
        raise InputError(f"The CDS key has the retired form UID:KEY. {CDS_REMEDY}")
    date = datetime.date.fromisoformat(day)
    request = day_request(date, levels)
    # The ticket is a file that holds the job's ID. It lets a later run collect a request that was still
    # queued when this one ended.
    digest = hashlib.sha256(json.dumps([url, request]).encode()).hexdigest()[:12]
    ticket = Path(path).with_name(f".request-{digest}")
    ticket.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=ticket.parent, prefix=".partial-") as folder:
        reply = Path(folder) / f"{day}.nc"
        try:
            client = cdsapi.Client(
                url,
                key,
                quiet=True,
                progress=False,
                timeout=REPLY_SECONDS,
                delete=False,
                verify=cds_verifies(),
                retry_max=retries + 1,
                sleep_max=retry_seconds,
                wait_until_complete=False,
            )
            job = _finished_job(client, request, day, ticket, queue_seconds, retry_seconds)
            job.download(str(reply))
        except InputError:
            raise
        except Exception as error:  # cdsapi and the libraries under it raise a dozen kinds.
            raise InputError(_explain(error, day, url, key)) from None
        ticket.unlink()
        write_netcdf(path, _checked_fields(reply, date, levels, thin))


def _resumed_job(client: Any, ticket: Path) -> Any:
    """Return the job that an earlier run submitted, or None if there is none left to collect."""
    if not ticket.exists():
        return None
    try:
        job = client.client.get_remote(ticket.read_text(encoding="utf-8"))
        job_status = job.status
        if job_status == "successful":
            job.get_results()  # A job stays successful after its result has expired, but then this raises.
    except (requests.HTTPError, LinkError) as error:
        status = _http_status(error)
        server_failed = status is not None and status >= HTTPStatus.INTERNAL_SERVER_ERROR
        if _is_busy(error) or server_failed:
            raise
        return None  # The CDS has forgotten the job.
    if job_status in ("accepted", "running", "successful"):
        return job
    return None


def _http_status(error: Exception) -> int | None:
    """Return the status of the reply that caused an error, or None if there was no reply."""
    response = getattr(error, "response", None)
    return getattr(response, "status_code", None)


def _is_busy(error: Exception) -> bool:
    """Tell whether an error says only that the CDS takes no more requests for now."""
    if _http_status(error) == HTTPStatus.TOO_MANY_REQUESTS:
        return True
    return re.search(r"queue is full|queued requests|too many", str(error).lower()) is not None


def _finished_job(
    client: Any, request: dict[str, Any], day: str, ticket: Path, queue_seconds: float, pause: float
) -> Any:
    """Submit a request, or take up an earlier one, and return its job once the result is ready.

    A full queue accepts a request and then rejects its job. It is sent again for up to `queue_seconds`.
    """
    deadline = time.monotonic() + queue_seconds
    job = _resumed_job(client, ticket)
    while True:
        try:
            if job is None:
                job = client.retrieve(DATASET, request)
            write_text(ticket, job.request_id)
            _wait(job, day, queue_seconds, pause)
            return job
        except (requests.HTTPError, ProcessingFailedError) as error:
            if not _is_busy(error) or time.monotonic() + pause >= deadline:
                raise
            if _http_status(error) != HTTPStatus.TOO_MANY_REQUESTS:  # That leaves a queued job as it was.
                job = None
        logger.info("ERA5 for %s: the CDS takes no more requests for now", day)
        time.sleep(max(pause, SHORTEST_PAUSE_SECONDS))


def _wait(job: Any, day: str, queue_seconds: float, longest_pause: float) -> None:
    """Poll a job until its result is ready, or until `queue_seconds` have passed."""
    started = time.monotonic()
    pause = min(FIRST_POLL_SECONDS, longest_pause)
    while not job.results_ready:
        waited = time.monotonic() - started
        if waited >= queue_seconds:
            raise InputError(
                f"The CDS still has {day} in its queue after {waited:.0f} s. "
                "Run again later to collect the same request, or raise queue_seconds."
            )
        logger.info("ERA5 for %s: in the CDS queue for %.0f s", day, waited)
        time.sleep(min(pause, queue_seconds - waited))
        pause = min(POLL_GROWTH * pause, longest_pause)


def _explain(error: Exception, day: str, url: str, key: str) -> str:
    """Say what went wrong and what to do about it, without showing the key."""
    said = redact(error, key)
    status = _http_status(error)
    if status == HTTPStatus.TOO_MANY_REQUESTS:
        return (
            "The CDS is limiting the rate of your requests (HTTP 429). Run again later; finished days are "
            "kept."
        )
    if _is_busy(error):
        return (
            f"Your queue at the CDS is full ({said}). Let other requests finish or delete them, then run "
            "again."
        )
    if status == HTTPStatus.UNAUTHORIZED:
        return f"The CDS rejected the key. {CDS_REMEDY}"
    if "licence" in said.lower():
        return f"The ERA5 licence is not accepted. Accept it on the CDS page of {DATASET}, then run again."
    if "cost limit" in said.lower():
        return f"The request for {day} exceeds the CDS cost limit. Ask for fewer levels."
    if isinstance(error, _TRUNCATION_ERRORS):
        return f"The download of {day} was truncated ({said}). Run again; finished days are kept."
    if isinstance(error, requests.ConnectionError | requests.Timeout):
        return f"The CDS at {url} does not answer. Check the address and the network, then run again."
    if isinstance(error, ProcessingFailedError) or (status and status < HTTPStatus.INTERNAL_SERVER_ERROR):
        return f"The CDS refused the request for {day} ({said}). Check the days and levels."
    if isinstance(error, requests.RequestException | LinkError | KeyError | ValueError):
        return f"The CDS is failing, or its reply is corrupt ({said}). Run again later."
    return f"The download of {day} failed ({type(error).__name__}: {said})."


def _open_reply(reply: Path) -> xr.Dataset:
    """Open a reply, which may be a zip of NetCDF files even though it is named .nc."""
    if not zipfile.is_zipfile(reply):
        return open_netcdf(reply)
    with zipfile.ZipFile(reply) as archive:
        names = [name for name in archive.namelist() if name.endswith(".nc")]
        members = [archive.extract(name, reply.parent / "zip") for name in names]
    return xr.merge(map(open_netcdf, members), join="exact", compat="override")


def _require_as_requested(fields: xr.Dataset, day: datetime.date, levels: Sequence[int]) -> None:
    """Raise InputError unless the reply has every variable, and exactly the hours and levels asked for."""
    lacking = [name for name in (*VARIABLES, *_AXES) if name not in fields.variables]
    if lacking:
        raise InputError(f"it lacks {', '.join(lacking)}")
    hours = np.datetime64(day) + np.arange(HOURS_PER_DAY).astype("timedelta64[h]")
    right_hours = np.array_equal(fields.valid_time, hours)
    if not right_hours or sorted(fields.pressure_level.values) != sorted(levels):
        raise InputError("its hours or levels are not the ones requested")


def _checked_fields(reply: Path, day: datetime.date, levels: Sequence[int], thin: int) -> xr.Dataset:
    """Check a reply in either of the CDS's layouts, and return it thinned, in one layout, as float32."""
    try:
        fields = _open_reply(reply)
        fields = fields.rename({old: new for old, new in _OLDER_NAMES.items() if old in fields.dims})
        _require_as_requested(fields, day, levels)
        kept = {}
        for name in VARIABLES:
            variable = fields[name].load().thin(latitude=thin, longitude=thin).astype(np.float32)
            if "expver" in variable.dims:
                # This axis tells final data from preliminary. Each time is in one of the two only.
                variable = variable.mean("expver", keep_attrs=True)
            if not np.isfinite(variable.values).all():
                raise InputError(f"'{name}' has missing values")
            kept[name] = variable.reset_coords(drop=True).transpose(*_AXES).drop_encoding()
    except (ValueError, OSError, RuntimeError, zipfile.BadZipFile) as error:  # InputError is a ValueError.
        cause = str(error).replace(str(reply), reply.name).rstrip(".")
        raise InputError(
            f"The CDS sent a corrupt reply for {day}: {cause}. Run again to ask for it anew."
        ) from None
    credit = "Contains modified Copernicus Climate Change Service information."
    return xr.Dataset(kept, attrs={"title": "ERA5 (CDS)", "license": credit})
