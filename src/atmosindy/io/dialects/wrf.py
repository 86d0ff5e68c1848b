"""WRF: a C grid on a map projection, with its state split into base and perturbation."""

from __future__ import annotations

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from atmosindy.cf import marks
from atmosindy.cf.lazy import computed
from atmosindy.cf.marks import with_note
from atmosindy.cf.variables import GAS_CONSTANT, STANDARD_GRAVITY
from atmosindy.grids.staggering import Faces, unstaggered
from atmosindy.runtime.errors import InputError

# WRF's own constants.
RADIUS = 6.37e6
BASE_THETA = 300.0
REFERENCE_PRESSURE = 1e5
KAPPA = 2 / 7
_FACES: dict[Hashable, Faces] = {
    "west_east_stag": Faces("west_east", first_is_before=True),
    "south_north_stag": Faces("south_north", first_is_before=True),
    "bottom_top_stag": Faces("bottom_top", first_is_before=True, vertical=True),
}
CONVENTIONS = {
    "U": {"standard_name": "x_wind"},
    "V": {"standard_name": "y_wind"},
    "PSFC": {"standard_name": "surface_air_pressure"},
    "HGT": {"standard_name": "surface_altitude"},
    "T": {"standard_name": "air_potential_temperature_perturbation"},
}
_OF_THE_GRID = re.compile(r"XLAT|XLONG|CLAT|CLONG|MAPFAC|MF_|XTIME")


def recognises(dataset: xr.Dataset) -> bool:
    """Tell whether a `dataset` has WRF's dimensions."""
    return {"west_east", "south_north"} <= set(dataset.dims)


def adapt_file(dataset: xr.Dataset) -> xr.Dataset:
    """Keep the places of the mass points once, where a `dataset` repeats them at every time."""
    places = {}
    for name, units in (("XLAT", "degrees_north"), ("XLONG", "degrees_east")):
        if name in dataset.variables:
            frames = dataset[name].values[None] if dataset[name].ndim == 2 else dataset[name][[0, -1]].values
            cell = max(np.abs(np.diff(frames[-1], axis=axis)).mean() for axis in (0, 1))
            if np.abs(frames[0] - frames[-1]).mean() > cell / 2:
                raise InputError(
                    "This WRF nest moves, so its points have no fixed places. Use its parent domain."
                )
            places[name] = (dataset[name].dims[-2:], frames[-1], {"units": units})
    of_the_grid = [name for name in dataset.variables if _OF_THE_GRID.match(str(name))]
    return dataset.drop_vars(of_the_grid).assign_coords(places)


def adapt(dataset: xr.Dataset) -> xr.Dataset:
    """Unstagger a `dataset`, put its pressure, temperature and geopotential together, and label its axes."""
    dataset = unstaggered(dataset, _FACES).copy()
    fields = {name: field.variable for name, field in dataset.data_vars.items()}
    for name in fields.keys() - CONVENTIONS.keys():
        fields[name].attrs |= marks.AUXILIARY.as_attribute(True)
    if "U10" in fields:
        fields["U10"].attrs |= marks.PARTNER.as_attribute("V10")
    whole = _whole_state(fields)
    if "theta" in whole:
        del fields["T"]
    dataset = dataset.drop_vars("T", errors="ignore").assign(fields | whole)
    if whole:
        dataset = with_note(
            dataset, f"Put together from base states and perturbations: {', '.join(map(str, whole))}."
        )

    if "bottom_top" in dataset.dims:
        attributes = {"standard_name": "model_level_number", "long_name": "hybrid level", "units": "1"}
        dataset = dataset.assign_coords(
            bottom_top=("bottom_top", np.arange(dataset.sizes["bottom_top"]), attributes)
        )
    if "XLAT" in dataset.coords and np.ptp(dataset["XLAT"].values) > 0:
        return dataset.assign_attrs({"earth_radius": RADIUS} | dataset.attrs)
    if dataset.attrs.get("MAP_PROJ", 0) or not {"DX", "DY"} <= dataset.attrs.keys():
        raise InputError("This WRF file lacks XLAT and XLONG. Add a file that holds them, such as wrfinput.")
    # An idealised run is flat.
    for dimension, axis in (("west_east", "X"), ("south_north", "Y")):
        metres = float(dataset.attrs[f"D{axis}"]) * np.arange(dataset.sizes[dimension])
        dataset = dataset.assign_coords({dimension: (dimension, metres, {"units": "m", "axis": axis})})
    return dataset.drop_vars(["XLAT", "XLONG"], errors="ignore")


def _whole_state(fields: dict[Hashable, xr.Variable]) -> dict[Hashable, xr.Variable]:
    whole: dict[Hashable, xr.Variable] = {}
    if {"PH", "PHB"} <= fields.keys():
        whole["Phi"] = computed(
            _sum, [fields["PH"], fields["PHB"]], standard_name="geopotential", units="m2 s-2"
        )
    meaning = fields["T"].attrs["standard_name"] if "T" in fields else ""
    if "potential" in meaning:
        base = 0.0 if meaning == "air_potential_temperature" else BASE_THETA
        whole["theta"] = computed(
            lambda theta: theta + base,
            [fields["T"]],
            standard_name="air_potential_temperature",
            units="K",
        )
    if {"P", "PB"} <= fields.keys():
        whole["pressure"] = computed(
            _sum, [fields["P"], fields["PB"]], standard_name="air_pressure", units="Pa"
        )
    if {"theta", "pressure"} <= whole.keys():
        whole["T"] = computed(
            _temperature, [whole["theta"], whole["pressure"]], standard_name="air_temperature", units="K"
        )
    temperature = fields["T"] if meaning == "air_temperature" else whole.get("T")
    if temperature is not None and "pressure" in whole and "W" in fields:
        whole["omega"] = computed(
            _omega,
            [fields["W"], whole["pressure"], temperature],
            standard_name="lagrangian_tendency_of_air_pressure",
            units="Pa s-1",
            **marks.DERIVED.as_attribute("w, as −ρ g w"),
        )
    return whole


def _sum(perturbation: np.ndarray, base: np.ndarray) -> np.ndarray:
    return perturbation + base


def _temperature(theta: np.ndarray, pressure: np.ndarray) -> np.ndarray:
    return theta * (pressure / REFERENCE_PRESSURE) ** KAPPA


def _omega(w: np.ndarray, pressure: np.ndarray, temperature: np.ndarray) -> np.ndarray:
    """The hydrostatic part of ω. It leaves out the change of pressure at a fixed height."""
    return -pressure / (GAS_CONSTANT * temperature) * STANDARD_GRAVITY * w
