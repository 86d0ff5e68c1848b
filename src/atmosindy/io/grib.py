"""Sort the messages of a GRIB file into regular arrays."""

from __future__ import annotations

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from atmosindy.cf import marks
from atmosindy.cf.marks import with_note
from atmosindy.grids.projections import REGRID
from atmosindy.runtime.errors import InputError, separate_runs

_KIND = ("paramId", "typeOfLevel", "stepType", "dataType", "edition")  # what cfgrib cannot mix in one array
_PLACE = ("paramId", "level", "number", "validityDate", "validityTime")
_GRIDS = (
    "regular_ll",
    "regular_gg",
    "lambert",
    "polar_stereographic",
    "mercator",
    "rotated_ll",
    "lambert_azimuthal_equal_area",
)
_KEYS = (*_KIND, *_PLACE, "dataDate", "dataTime")


def open_grib(path: Path, shown: str, scratch: Path) -> list[xr.Dataset]:
    """A parameter that comes on several kinds of level is read on pressure levels, or else on the commonest.

    Forecasts that share valid times become separate runs, and all the analyses together are one more.
    """
    try:
        import cfgrib
        from cfgrib.xarray_plugin import CfGribBackend
    except (ImportError, RuntimeError):
        raise InputError(
            f"'{shown}' is GRIB, which needs the grib extra: pip install cfgrib eccodes"
        ) from None
    by_parameter: dict[int, list[dict[str, Any]]] = defaultdict(list)
    for _, message in cfgrib.FileStream(str(path), errors="raise").items():
        _require_regular(message["gridType"])
        if message.get("jPointsAreConsecutive"):
            raise InputError(
                f"'{shown}' is scanned by columns (jPointsAreConsecutive), which is not read. Rewrite "
                "it with `cdo copy IN OUT`."
            )
        by_parameter[message["paramId"]].append({key: message.get(key) for key in _KEYS})
    kept = []
    for _, messages in sorted(by_parameter.items()):
        kept += _on_one_kind_of_level(messages)
    runs_at = defaultdict(set)
    for message in kept:
        runs_at[tuple(message[key] for key in _PLACE)].add(_run(message))
    overlap = any(len(runs) > 1 for runs in runs_at.values())
    if overlap and len({message["number"] for message in kept}) > 1:
        raise InputError(
            f"'{shown}' holds several ensemble runs with the same valid times. Split it, with "
            f"`grib_copy IN 'run-[dataDate]-[dataTime].grib'`, and use {separate_runs()}."
        )
    groups: dict[tuple[tuple[str, Any], ...], str] = {}
    for message in kept:
        keys = list(_KIND)
        if overlap and _run(message) != "analysis":
            keys += ["dataDate", "dataTime"]
        groups[tuple((key, message[key]) for key in keys if message[key] is not None)] = _run(message)
    # The index goes to scratch, because the data's own folder may be shared or read-only.
    options: dict[str, Any] = {
        "engine": CfGribBackend,
        "indexpath": str(scratch / "{short_hash}.idx"),
        "errors": "raise",
        "time_dims": ("valid_time",),
        "read_keys": ["pv", "uvRelativeToGrid", "radius", "iScansNegatively"],
        "cache": False,
    }
    try:
        parts = [xr.open_dataset(path, filter_by_keys=dict(keys), **options) for keys in groups]
    except (cfgrib.DatasetBuildError, ValueError, KeyError) as error:
        raise InputError(
            f"'{shown}' is sound GRIB, but its messages do not form regular arrays "
            f"({str(error).splitlines()[0]}). Pick those of one grid and product with `grib_copy -w`."
        ) from None
    parts = [_with_its_projection(part) for part in parts]
    if not overlap:
        return parts
    note = (
        f"The file holds {len(set(groups.values()))} runs whose valid times overlap. They are read as "
        "separate runs."
    )
    return [
        with_note(part.drop_vars("number", errors="ignore").assign_coords(run=run), note)
        for part, run in zip(parts, groups.values(), strict=True)
    ]


def _with_its_projection(part: xr.Dataset) -> xr.Dataset:
    """Pass on what GRIB knows of a projected grid: its planet's radius, and which way its x axis runs."""
    keys = next(iter(part.data_vars.values())).attrs
    if "latitude" not in part.coords:
        return part
    if part["latitude"].ndim < 2:
        longitudes = part["longitude"].variable
        # cfgrib may label the columns eastward, although it leaves the values in the order of the scan.
        if keys.get("GRIB_iScansNegatively") and np.median(np.diff(longitudes.values)) > 0:
            return part.assign_coords(longitude=longitudes[::-1])
        return part
    latitude = part["latitude"].variable.copy()
    latitude.attrs[marks.X_IS_REVERSED.key] = keys.get("GRIB_iScansNegatively", 0)
    part = part.assign_coords(latitude=latitude)
    if isinstance(keys.get("GRIB_radius"), int | float):
        part = part.assign_attrs(earth_radius=keys["GRIB_radius"])
    return with_note(part, f"The GRIB grid is {keys['GRIB_gridType']}.")


def _require_regular(grid: str) -> None:
    if grid in _GRIDS:
        return
    if grid == "sh":
        raise InputError("The grid is spectral (sh). Transform it first, with `cdo sp2gp IN OUT`.")
    kind = "reduced or unstructured" if grid.startswith(("reduced", "unstr")) else "projected"
    remedy = "Fill it out first, with `cdo setgridtype,regular IN OUT`." if grid == "reduced_gg" else REGRID
    raise InputError(f"The grid is {kind} ({grid}). {remedy}")


def _on_one_kind_of_level(messages: list[dict[str, Any]]) -> list[dict[str, Any]]:
    kinds = [(message["typeOfLevel"], message["stepType"]) for message in messages]
    counts = Counter(kinds)
    best = max(counts, key=lambda kind: (kind[0] == "isobaricInhPa", counts[kind]))
    return [message for message, kind in zip(messages, kinds, strict=True) if kind == best]


def _run(message: dict[str, Any]) -> str:
    if message["dataType"] == "an":
        return "analysis"
    return f"{message['dataDate']}T{message['dataTime']:04}"
