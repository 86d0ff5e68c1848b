"""Sort the messages of a GRIB file into regular arrays."""

from __future__ import annotations

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import xarray as xr

from atmosindy.grids.projections import REGRID
from atmosindy.runtime.errors import InputError, separate_runs

_KIND = ("paramId", "typeOfLevel", "stepType", "dataType", "edition")  # what cfgrib cannot mix in one array
_PLACE = ("paramId", "level", "number", "validityDate", "validityTime")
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
        if (grid := message["gridType"]) not in ("regular_ll", "regular_gg"):
            kind = (
                "reduced or unstructured"
                if grid.startswith(("reduced", "unstr"))
                else "spectral"
                if grid == "sh"
                else "projected"
            )
            remedy = {
                "sh": "Transform it first, with `cdo sp2gp IN OUT`.",
                "reduced_gg": "Fill it out first, with `cdo setgridtype,regular IN OUT`.",
            }
            raise InputError(f"The grid is {kind} ({grid}). {remedy.get(grid, REGRID)}")
        by_parameter[message["paramId"]].append({key: message.get(key) for key in _KEYS})
    kept = [one for _, same in sorted(by_parameter.items()) for one in _on_one_kind_of_level(same)]
    runs_at = defaultdict(set)
    for one in kept:
        runs_at[tuple(one[key] for key in _PLACE)].add(_run(one))
    overlap = any(len(runs) > 1 for runs in runs_at.values())
    if overlap and len({one["number"] for one in kept}) > 1:
        raise InputError(
            f"'{shown}' holds several ensemble runs with the same valid times. Split it, with "
            f"`grib_copy IN 'run-[dataDate]-[dataTime].grib'`, and use {separate_runs()}."
        )
    groups: dict[tuple[tuple[str, Any], ...], str] = {}
    for one in kept:
        keys = [*_KIND, *(("dataDate", "dataTime") if overlap and _run(one) != "analysis" else ())]
        groups[tuple((key, one[key]) for key in keys if one[key] is not None)] = _run(one)
    # The index goes to scratch, because the data's own folder may be shared or read-only.
    options: dict[str, Any] = {
        "engine": CfGribBackend,
        "indexpath": str(scratch / "{short_hash}.idx"),
        "errors": "raise",
        "time_dims": ("valid_time",),
        "read_keys": ["pv"],
        "cache": False,
    }
    try:
        parts = [xr.open_dataset(path, filter_by_keys=dict(keys), **options) for keys in groups]
    except (cfgrib.DatasetBuildError, ValueError, KeyError) as error:
        raise InputError(
            f"'{shown}' is sound GRIB, but its messages do not form regular arrays "
            f"({str(error).splitlines()[0]}). Pick those of one grid and product with `grib_copy -w`."
        ) from None
    if not overlap:
        return parts
    note = (
        f"The file holds {len(set(groups.values()))} runs whose valid times overlap. They are read as "
        "separate runs."
    )
    return [
        part.drop_vars("number", errors="ignore").assign_coords(run=run).assign_attrs(atmosindy_notes=note)
        for part, run in zip(parts, groups.values(), strict=True)
    ]


def _on_one_kind_of_level(messages: list[dict[str, Any]]) -> list[dict[str, Any]]:
    counts = Counter((one["typeOfLevel"], one["stepType"]) for one in messages)
    best = max(counts, key=lambda kind: (kind[0] == "isobaricInhPa", counts[kind]))
    return [one for one in messages if (one["typeOfLevel"], one["stepType"]) == best]


def _run(message: dict[str, Any]) -> str:
    return "analysis" if message["dataType"] == "an" else f"{message['dataDate']}T{message['dataTime']:04}"
