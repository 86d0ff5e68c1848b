"""Sort the messages of a GRIB file into regular arrays."""

from __future__ import annotations

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import xarray as xr

from atmosindy.fields.recognition import require_unprojected
from atmosindy.runtime.errors import InputError


def open_grib(path: Path, shown: str, scratch: Path) -> list[xr.Dataset]:
    """A parameter that comes on several kinds of level is read on the kind that has the most."""
    try:
        import cfgrib
        from cfgrib.xarray_plugin import CfGribBackend
    except (ImportError, RuntimeError):
        raise InputError(
            f"'{shown}' is GRIB, which needs the grib extra: pip install cfgrib eccodes"
        ) from None
    kinds: dict[int, Counter[tuple[str, str]]] = defaultdict(Counter)
    for _, message in cfgrib.FileStream(str(path), errors="raise").items():
        require_unprojected(message["gridType"])
        kinds[message["paramId"]][message["typeOfLevel"], message["stepType"]] += 1

    # The index goes to scratch, because the data's own folder may be shared or read-only.
    options: dict[str, Any] = {
        "engine": CfGribBackend,
        "indexpath": str(scratch / "{short_hash}.idx"),
        "errors": "raise",
        "time_dims": ("valid_time",),
        "cache": False,
    }
    parts = []
    for parameter, counts in sorted(kinds.items()):
        level, step = max(counts, key=counts.__getitem__)
        keys = {"paramId": parameter, "typeOfLevel": level, "stepType": step}
        parts.append(xr.open_dataset(path, filter_by_keys=keys, **options))
    return parts
