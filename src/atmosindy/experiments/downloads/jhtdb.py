"""A horizontal slice of the stable boundary layer in the Johns Hopkins Turbulence Databases."""

from __future__ import annotations

import re
import time
from collections.abc import Sequence
from http import HTTPStatus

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
FRAME_SECONDS = 0.075  # between the dataset's stored frames
MISSING_VALUE = -999.9  # What the service sends in place of a value that it lacks.
REPLY_SECONDS = 1000  # as long as its own client waits


def query(variable: str, frames: int) -> dict[str, str | float]:
    """Build the parameters of a request for one variable, as the service's own client spells them.

    Args:
        variable: "temperature" or "velocity".
        frames: The number of stored frames to ask for, from the first.
    """
    return {
        "dataset": DATASET,
        "function": "GetVariable",
        "var": variable,
        "sint": "lag8",  # Interpolate in space with Lagrange polynomials on eight points.
        "sop": "field",  # Give the field itself, and no derivative.
        "tint": "none",  # Do not interpolate in time.
        "t": 0.0,
        "timepoint_end": round(FRAME_SECONDS * (frames - 1), 6),
        "delta_t": FRAME_SECONDS,
    }


def points_text(points: np.ndarray) -> str:
    """Format the body of a request, with a line for each point.

    Args:
        points: A row of (x, y, z) for each point.
    """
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
    """Download one square tile of the slice, whose points are a metre apart.

    The slice comes in tiles because the service cuts larger queries off.

    Args:
        path: The NetCDF file to write.
        row: The tile's index along y.
        column: The tile's index along x.
        size: The number of points along a side of the whole slice.
        tile: The number of points along a side of a tile. The last row and column may have fewer.
        height: The height of the slice, in metres.
        frames: The number of frames.
        retries: How many times to repeat a request that met a passing failure.
        retry_seconds: The pause between tries.

    Raises:
        InputError: If the download fails. The message gives the remedy, and never the token.
    """
    y = _tile_coordinates(row, tile, size)
    x = _tile_coordinates(column, tile, size)
    north, east = np.meshgrid(y, x, indexing="ij")
    points = np.column_stack([east.ravel(), north.ravel(), np.full(east.size, height)])
    shape = (frames, len(y), len(x))
    theta = _fetch("temperature", 1, points, frames, retries, retry_seconds).reshape(shape)
    wind = _fetch("velocity", 3, points, frames, retries, retry_seconds).reshape(*shape, 3)

    dimensions = ("time", "y", "x")
    dataset = xr.Dataset(
        {
            "theta": (dimensions, theta, {"units": "K"}),
            "u": (dimensions, wind[..., 0], {"units": "m s-1"}),
            "v": (dimensions, wind[..., 1], {"units": "m s-1"}),
        },
        coords={
            "time": ("time", FRAME_SECONDS * np.arange(frames), {"units": "s"}),
            "y": ("y", y, {"units": "m"}),
            "x": ("x", x, {"units": "m"}),
        },
        attrs={"title": f"Stable boundary layer (JHTDB {DATASET})"},
    )
    write_netcdf(path, dataset)


def _tile_coordinates(index: int, tile: int, size: int) -> np.ndarray:
    """Return the positions, in metres, that the tile of this index covers along one axis."""
    start = index * tile
    stop = min(start + tile, size)
    return np.arange(start, stop, dtype=float)


def join_tiles(path: PathLike, tiles: Sequence[PathLike]) -> None:
    """Join tiles into the whole slice.

    Args:
        path: The NetCDF file to write.
        tiles: The files that `download_tile` wrote, in any order.
    """
    joined = xr.combine_by_coords(
        [open_netcdf(tile) for tile in tiles], combine_attrs="override", join="exact"
    )
    assert isinstance(joined, xr.Dataset)
    write_netcdf(path, joined.load())


class _TransientFailure(Exception):
    """A failure that another try may not meet."""


def _fetch(
    variable: str, components: int, points: np.ndarray, frames: int, retries: int, retry_seconds: float
) -> np.ndarray:
    """Fetch a variable, trying again after passing failures. It has a row for each frame and point."""
    shape = (frames * len(points), components)
    for attempt in range(retries + 1):
        try:
            reply = _post(variable, points, frames)
            return _checked_values(reply, shape)
        except _TransientFailure as failure:
            cause = str(failure)
        if attempt < retries:
            logger.info("%s Trying again in %g s.", cause, retry_seconds)
            time.sleep(retry_seconds)
    raise InputError(f"{cause} Gave up after {retries + 1} tries. Run again later; finished tiles are kept.")


def _post(variable: str, points: np.ndarray, frames: int) -> requests.Response:
    """Send one request, and return its reply if the service accepted it.

    The token travels in the address, which `requests` quotes in its errors: never pass those on.
    """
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
    status = reply.status_code
    if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN) or re.search(r"\btoken\b", said.lower()):
        raise InputError(f"JHTDB rejected the token ({said}). {JHTDB_REMEDY}")
    server_busy = status in (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
    if server_busy or status >= HTTPStatus.INTERNAL_SERVER_ERROR:
        raise _TransientFailure(f"JHTDB is failing ({said}).")
    raise InputError(f"JHTDB refused the query ({said}). Check the case's source settings.")


def _checked_values(reply: requests.Response, shape: tuple[int, int]) -> np.ndarray:
    """Read the table of numbers in a reply, which must have this shape and no missing value."""
    try:
        values = np.array(reply.json(), np.float32)
    except (ValueError, TypeError):
        raise _TransientFailure("The reply from JHTDB is corrupt: it is no table of numbers.") from None
    if values.shape != shape:
        raise _TransientFailure(
            f"The reply from JHTDB was truncated: it has shape {values.shape}, not {shape}."
        )
    if not np.isfinite(values).all() or np.isclose(values, MISSING_VALUE).any():
        raise _TransientFailure("The reply from JHTDB is corrupt: it has missing values.")
    return values
