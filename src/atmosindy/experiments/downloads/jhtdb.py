"""A horizontal slice of the stable boundary layer in the Johns Hopkins Turbulence Databases."""

from __future__ import annotations

import re
import time
from collections.abc import Sequence

import numpy as np
import requests
import xarray as xr

from atmosindy.experiments.downloads.credentials import (
    JHTDB_REMEDY,
    jhtdb_credentials,
    keep_out_of_logs,
    redact,
)
from atmosindy.runtime.atomic import PathLike
from atmosindy.runtime.errors import InputError
from atmosindy.runtime.netcdf import open_netcdf, write_netcdf
from atmosindy.runtime.progress import logger

DATASET = "sabl2048high"
FRAME_SECONDS = 0.075
UNUSED = -999.9  # also marks a missing value
REPLY_SECONDS = 1000  # as long as its own client waits


def query(variable: str, frames: int) -> dict[str, str | float]:
    return {
        "dataset": DATASET, "function": "GetVariable", "var": variable,
        "sint": "lag8", "sop": "field", "tint": "none",
        "t": 0.0, "timepoint_end": round(FRAME_SECONDS * (frames - 1), 6), "delta_t": FRAME_SECONDS,
    }  # fmt: skip


def points_text(points: np.ndarray) -> str:
    return "\n".join(f"{x:.8f}\t{y:.8f}\t{z:.8f}" for x, y, z in points)


def download_tile(
    path: PathLike,
    row: int,
    column: int,
    *,
    size: int,
    tile: int,
    height: float,
    frames: int,
    retries: int,
    retry_seconds: float,
) -> None:
    """One square of `tile` points a side, a metre apart. The service cuts larger queries off."""
    y, x = (np.arange(index * tile, min((index + 1) * tile, size), dtype=float) for index in (row, column))
    points = np.array([(east, north, height) for north in y for east in x])
    shape = (frames, len(y), len(x))
    theta = _ask("temperature", 1, points, frames, retries, retry_seconds).reshape(shape)
    wind = _ask("velocity", 3, points, frames, retries, retry_seconds).reshape(*shape, 3)
    fields = {"theta": (theta, "K"), "u": (wind[..., 0], "m s-1"), "v": (wind[..., 1], "m s-1")}
    axes = {"time": (FRAME_SECONDS * np.arange(frames), "s"), "y": (y, "m"), "x": (x, "m")}
    dataset = xr.Dataset(
        {name: (list(axes), values, {"units": unit}) for name, (values, unit) in fields.items()},
        {name: (name, values, {"units": unit}) for name, (values, unit) in axes.items()},
        {"title": f"Stable boundary layer (JHTDB {DATASET})"},
    )
    write_netcdf(path, dataset)


def join_tiles(path: PathLike, tiles: Sequence[PathLike]) -> None:
    joined = xr.combine_by_coords(
        [open_netcdf(tile) for tile in tiles], combine_attrs="override", join="exact"
    )
    assert isinstance(joined, xr.Dataset)
    write_netcdf(path, joined.load())


class _TransientFailure(Exception):
    """A failure that another try may not meet."""


def _ask(
    variable: str, components: int, points: np.ndarray, frames: int, retries: int, retry_seconds: float
) -> np.ndarray:
    for attempt in range(retries + 1):
        try:
            return _values(_post(variable, points, frames), (frames * len(points), components))
        except _TransientFailure as failure:
            cause = str(failure)
        if attempt < retries:
            logger.info("%s Trying again in %g s.", cause, retry_seconds)
            time.sleep(retry_seconds)
    raise InputError(f"{cause} Gave up after {retries + 1} tries. Run again later; finished tiles are kept.")


def _post(variable: str, points: np.ndarray, frames: int) -> requests.Response:
    """The token travels in the address, which `requests` quotes in its errors: never pass those on."""
    url, token = jhtdb_credentials()
    if not token:
        raise InputError(f"There is no JHTDB token. {JHTDB_REMEDY}")
    keep_out_of_logs(token)
    try:
        reply = requests.post(
            url,
            points_text(points),
            params={"authToken": token, **query(variable, frames)},
            timeout=REPLY_SECONDS,
        )
    except requests.exceptions.ChunkedEncodingError:
        raise _TransientFailure("The reply from JHTDB was truncated.") from None
    except requests.RequestException:
        raise _TransientFailure(f"JHTDB at {url} does not answer.") from None
    if reply.ok:
        return reply
    try:
        said = redact(reply.json()["description"], token)
    except (ValueError, KeyError, TypeError):
        said = f"HTTP {reply.status_code}"
    if "limit" in said.lower() or "too many" in said.lower():
        raise InputError(f"The query exceeds a JHTDB limit ({said}). Lower `tile`, or use a personal token.")
    if reply.status_code in (401, 403) or re.search(r"\btoken\b", said.lower()):
        raise InputError(f"JHTDB rejected the token ({said}). {JHTDB_REMEDY}")
    if reply.status_code >= 500 or reply.status_code in (408, 429):
        raise _TransientFailure(f"JHTDB is failing ({said}).")
    raise InputError(f"JHTDB refused the query ({said}). Check the case's source settings.")


def _values(reply: requests.Response, shape: tuple[int, int]) -> np.ndarray:
    try:
        values = np.array(reply.json(), np.float32)
    except (ValueError, TypeError):
        raise _TransientFailure("The reply from JHTDB is corrupt: it is no table of numbers.") from None
    if values.shape != shape:
        raise _TransientFailure(
            f"The reply from JHTDB was truncated: it has shape {values.shape}, not {shape}."
        )
    if not np.isfinite(values).all() or np.isclose(values, UNUSED).any():
        raise _TransientFailure("The reply from JHTDB is corrupt: it has missing values.")
    return values
