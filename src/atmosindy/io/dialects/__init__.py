"""Each model's own way of writing its output, turned into CF. An adapter knows nothing of fitting.

To add a dialect, write one module here with `recognises` and `adapt`, and add one line to `DIALECTS`. A
module may also have `adapt_file`, for what must be done to each file before the files can be joined, and
`CONVENTIONS`, the attributes that its variables have unless the file or the user says otherwise.
"""

from __future__ import annotations

from importlib import import_module
from types import ModuleType

import xarray as xr

from atmosindy.cf import marks
from atmosindy.cf.accumulations import with_step_types
from atmosindy.cf.authority import with_conventions
from atmosindy.cf.decoding import decode
from atmosindy.cf.hints import Hints
from atmosindy.cf.marks import with_note
from atmosindy.grids.cells import on_a_grid
from atmosindy.grids.staggering import declared_faces, unstaggered
from atmosindy.io.times import with_time_axis

# The name that the user sees, and the module.
DIALECTS = {
    "WRF": "wrf",
    "ROMS or CROCO": "roms",
    "NEMO": "nemo",
    "CM1": "cm1",
    "Oceananigans": "oceananigans",
    "SPEEDY": "speedy",
    "PyQG": "pyqg",
    "MPAS": "mpas",
    "HEALPix": "healpix",
}


def _dialect_of(dataset: xr.Dataset) -> tuple[str, ModuleType | None]:
    for name, module_name in DIALECTS.items():
        module = import_module(f"{__name__}.{module_name}")
        if module.recognises(dataset):
            return name, module
    return "", None


def ready_to_join(part: xr.Dataset) -> xr.Dataset:
    """Return the `part` that one file holds, as its dialect needs it before it is joined with others."""
    _, module = _dialect_of(part)
    if marks.DIALECT.of(part) or module is None or not hasattr(module, "adapt_file"):
        return part
    adapted: xr.Dataset = module.adapt_file(part)
    return adapted


def as_cf(dataset: xr.Dataset, hints: Hints) -> xr.Dataset:
    """Return a record in CF's terms, with all its fields on one grid of rows and columns.

    Args:
        dataset: The record as a model wrote it. One that is in CF already is returned as it is.
        hints: What the user said about it.
    """
    if marks.DIALECT.of(dataset):
        return decode(dataset)
    dataset = ready_to_join(with_time_axis(dataset))
    name, module = _dialect_of(dataset)
    if module is not None:
        dataset = with_conventions(decode(dataset), getattr(module, "CONVENTIONS", {}), hints)
        dataset = marks.DIALECT.set(module.adapt(with_note(dataset, f"The data are {name} output.")), name)
    if faces := declared_faces(dataset):
        dataset = unstaggered(decode(dataset), faces)
    return on_a_grid(with_step_types(decode(dataset)), hints)
